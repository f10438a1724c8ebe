"""Preparing an arc from the inputs of a job."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.base.arrays import Ints, Times
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.earth.time import midnight, seconds_since
from ekfpod.estimators.arc import Arc, prepare_arc
from ekfpod.formats.antex import read_antennas
from ekfpod.formats.observations import Observations
from ekfpod.formats.rinex_clock import read_clocks
from ekfpod.formats.source import Kind
from ekfpod.jobs.inputs.data import (
    load_antennas,
    load_biases,
    load_broadcast,
    load_clocks,
    load_observations,
    load_orbits,
    load_rotation,
    load_yaw,
)
from ekfpod.jobs.inputs.gather import Gathered, Inputs, gather
from ekfpod.jobs.inputs.instruments import load_attitudes, load_readings, with_antenna_offset
from ekfpod.measurements.observables import ProductSet, Sources
from ekfpod.measurements.precise import PreciseProducts
from ekfpod.measurements.products import Products
from ekfpod.scenario.layers import combine, make_layer, settings_layer
from ekfpod.scenario.settings import Settings

# What may change after an arc is prepared.
_ESTIMATION_KEYS = (
    "process_noise.",
    "batch.",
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


def prepare_gathered(settings: Settings, gathered: Gathered) -> Arc:
    journal = gathered.journal
    journal.stage("Reading")
    gathered.read_ahead(Kind.CLOCKS, read_clocks)
    gathered.read_ahead(Kind.ANTENNAS, read_antennas)
    observations = load_observations(gathered, settings.spacecraft.marker)
    span = _span(observations.time, settings)
    settings = with_antenna_offset(settings, gathered, observations.marker)
    attitudes = load_attitudes(gathered, observations.marker, span)
    readings = load_readings(gathered, settings, observations.marker, span, attitudes)
    sources = load_sources(gathered, settings, [observations])
    return prepare_arc(replace(sources, attitudes=attitudes, readings=readings), settings, journal)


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
    found = load_products(gathered, settings, midnight(span[0]), span, observed, single_frequency)
    return Sources(**vars(found), observations=observations)


def load_products(
    gathered: Gathered,
    settings: Settings,
    origin: np.datetime64,
    span: Times | None,
    observed: Ints,
    single_frequency: bool,
) -> ProductSet:
    """The span and the `observed` satellites only say what to check and to warn of."""
    journal = gathered.journal
    gathered.skip_unused()
    orbits = load_orbits(gathered, span)
    broadcast = None
    if orbits is None or single_frequency:
        broadcast = load_broadcast(gathered, settings, origin, span)
    else:
        for path in gathered.files[Kind.NAVIGATION]:
            gathered.skip(path, "precise orbits are given")
    if orbits is not None:
        clocks = load_clocks(gathered, orbits, span)
        span_s = seconds_since(origin, orbits.time[[0, -1]] if span is None else span)
        products: Products = PreciseProducts.of(origin, orbits, clocks, observed, span_s, journal)
    elif broadcast is not None:
        journal.warn(
            "Only broadcast ephemeris is given: expect decimetres. Add precise orbits and clocks."
        )
        for path in gathered.files[Kind.CLOCKS]:
            gathered.skip(path, "it goes with precise orbits, and there are none")
        products = broadcast
    else:
        cure = "Add an SP3 file of the GPS satellites, or a RINEX navigation file, for that day."
        raise gathered.missing("GPS orbits", cure)
    return ProductSet(
        origin,
        products,
        load_antennas(gathered, orbits),
        broadcast,
        biases=load_biases(gathered),
        yaw=load_yaw(gathered),
        rotation=load_rotation(gathered, span),
    )


def _span(time: Times, settings: Settings) -> Times:
    """The observed part of the requested arc or, if there is none, the whole of the data."""
    start, end = (
        np.datetime64(t, "ns") if t else None for t in (settings.arc.start, settings.arc.end)
    )
    inside = time[(time >= (start or time[0])) & (time <= (end or time[-1]))]
    return (inside if inside.size else time)[[0, -1]]
