"""Preparing an arc from the inputs of a job."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.base.arrays import Times
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.memory import set_aside
from ekfpod.base.parallel import meanwhile
from ekfpod.dynamics.model import build_forces
from ekfpod.earth.time import midnight, seconds_since
from ekfpod.estimators.arc import Arc, ArcParts, arc_from_fixes, set_up
from ekfpod.estimators.time_tags import with_true_tags
from ekfpod.formats.observations import Observations
from ekfpod.jobs.inputs.data import (
    load_observations,
)
from ekfpod.jobs.inputs.gather import Gathered, Inputs, gather
from ekfpod.jobs.inputs.instruments import load_attitudes, load_readings, with_antenna_offset
from ekfpod.jobs.inputs.products import ProductFiles
from ekfpod.jobs.warm import link_ahead
from ekfpod.measurements.observables import Sources
from ekfpod.measurements.sanity.fits import Sky
from ekfpod.measurements.sanity.mend import mended
from ekfpod.scenario.layers import combine, make_layer, settings_layer
from ekfpod.scenario.settings import Settings

# What may change after an arc is prepared.
_ESTIMATION_KEYS = (
    "process_noise.",
    "batch.",
    "ambiguities.",
    "measurements.code_sigma_m",
    "measurements.phase_sigma_m",
    "measurements.code_bias_sigma_m",
    "measurements.correlated_",
    "measurements.screening_sigmas",
    "spacecraft.antenna_offset_sigma_m",
    "spacecraft.antenna_offset_error_m",
    "tune.",
    "output.",
    "measurements.inter_system",
    "accelerometer.scale",
    "accelerometer.mean",
    "dynamics.strategy",
    "dynamics.find_manoeuvres",
    "products.error_states",
    "products.origin_error_m",
    "products.range_error",
    "reference",
)


def prepare(inputs: Inputs, settings: Mapping[str, Any] | None = None) -> Arc:
    """Read the inputs, find a first orbit and edit the measurements.

    `inputs` are scenarios, data files or folders, and `settings` override scenario keys:
    ``{"spacecraft.preset": "grace"}``. The result can be given to `smooth` again and again.
    """
    return prepare_gathered(*gather(inputs, settings, Journal()))


def as_arc(inputs: Inputs | Arc, settings: Mapping[str, Any] | None) -> Arc:
    """Files prepared, or a prepared arc with other settings and a journal of its own."""
    if not isinstance(inputs, Arc):
        return prepare(inputs, settings)
    layer = make_layer("settings", settings or {}, Path())
    for key in layer.values:
        if not key.startswith(_ESTIMATION_KEYS):
            raise InputError(f"{key} shapes the prepared arc. Give it to prepare() instead.")
    changed = combine([settings_layer(inputs.settings), layer])
    return replace(inputs, settings=changed, journal=inputs.journal.copy())


def as_parts(inputs: Inputs | Arc, settings: Mapping[str, Any] | None) -> ArcParts:
    """The same, short of any orbit, and with no epoch mended by what later ones show."""
    if isinstance(inputs, Arc):
        arc = as_arc(inputs, settings)
        return set_up(arc.sources, arc.settings, arc.journal)
    return read_parts(*gather(inputs, settings, Journal()), causal=True)


def prepare_gathered(settings: Settings, gathered: Gathered) -> Arc:
    parts = read_parts(settings, gathered)
    links = parts.links.tracking.node.size
    return set_aside(with_true_tags(arc_from_fixes(set_aside(parts, links))), links)


def read_parts(settings: Settings, gathered: Gathered, causal: bool = False) -> ArcParts:
    journal = gathered.journal
    journal.stage("Reading")
    gathered.read_ahead()
    observations = load_observations(gathered, settings.spacecraft.marker)
    span = _span(observations.time, settings)
    # The force models are kept once read, so this only has them ready.
    origin = midnight(span[0])
    meanwhile(build_forces, settings, origin, seconds_since(origin, span), Journal(quiet=True))
    meanwhile(link_ahead, "smooth")
    settings = with_antenna_offset(settings, gathered, observations.marker)
    attitudes = load_attitudes(gathered, observations.marker, span)
    readings = load_readings(gathered, settings, observations.marker, span, attitudes)
    sources = load_sources(gathered, settings, [observations])
    sky = Sky(sources.products, sources.origin)
    observations = mended(observations, sky, journal, causal=causal)
    sources = replace(sources, observations=observations, attitudes=attitudes, readings=readings)
    return set_up(set_aside(sources, observations.epoch.size), settings, journal)


def load_sources(
    gathered: Gathered, settings: Settings, receivers: Sequence[Observations]
) -> Sources:
    """The first receiver's observations, with products that serve them all."""
    observations = receivers[0]
    span = _span(observations.time, settings)
    single_frequency = settings.measurements.mode != "dual" and (
        settings.measurements.mode == "graphic"
        or all(c[1] == "1" for c in observations.observables)
    )
    observed = np.flatnonzero(np.bincount(np.concatenate([r.satellite for r in receivers])))
    files = ProductFiles.read(gathered, span, group_delays=single_frequency)
    files.require_orbits(gathered)
    found = files.ready(midnight(span[0]), settings, gathered.journal, observed, span)
    return Sources(**vars(found), observations=observations)


def _span(time: Times, settings: Settings) -> Times:
    """The observed part of the requested arc or, if there is none, the whole of the data."""
    start, end = (
        np.datetime64(t, "ns") if t else None for t in (settings.arc.start, settings.arc.end)
    )
    inside = time[(time >= (start or time[0])) & (time <= (end or time[-1]))]
    return (inside if inside.size else time)[[0, -1]]
