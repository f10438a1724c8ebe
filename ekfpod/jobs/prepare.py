"""Reading the data files of a job, and preparing its arc from them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.base.arrays import Times
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.earth.time import SECOND, describe_span, seconds_since
from ekfpod.estimation.arc import Arc, prepare_arc
from ekfpod.estimation.links import Sources
from ekfpod.formats.antex import SatelliteAntenna, read_antex
from ekfpod.formats.observations import Observations, join_observations
from ekfpod.formats.rinex_clock import Clocks, join_clocks, read_clocks
from ekfpod.formats.rinex_nav import join_ephemerides, read_navigation
from ekfpod.formats.rinex_obs import read_observations
from ekfpod.formats.source import Kind, Source
from ekfpod.formats.sp3 import Orbits, join_orbits, read_sp3
from ekfpod.gnss.broadcast import BroadcastProducts
from ekfpod.gnss.clock_series import study_clocks
from ekfpod.gnss.precise import PreciseProducts
from ekfpod.jobs.inputs import Gathered, Inputs, gather
from ekfpod.scenario.settings import Settings


def prepare(inputs: Inputs, settings: Mapping[str, Any] | None = None) -> Arc:
    """Read the inputs, find a first orbit and edit the measurements.

    `inputs` are scenarios, data files or folders, and `settings` override scenario keys:
    ``{"spacecraft.preset": "grace"}``. The result can be given to `smooth` again and again.
    """
    return prepare_gathered(*gather(inputs, settings, Journal()))


def prepare_gathered(settings: Settings, gathered: Gathered) -> Arc:
    journal = gathered.journal
    journal.stage("Reading")
    observations = _observations(gathered)
    span = _span(observations.time, settings)
    origin = span[0].astype("datetime64[D]").astype("datetime64[ns]")
    orbits = _orbits(gathered, span)
    single_frequency = settings.measurements.mode != "dual" and (
        settings.measurements.mode == "graphic"
        or all(c[1] == "1" for c in observations.observables)
    )
    broadcast = None
    if orbits is None or single_frequency:
        broadcast = _broadcast(gathered, settings, origin, span)
    else:
        for path in gathered.files[Kind.NAVIGATION]:
            gathered.skip(path, "precise orbits are given")
    if orbits is not None:
        observed = np.flatnonzero(np.bincount(observations.satellite))
        clocks = _clocks(gathered, orbits, span)
        series = study_clocks(clocks, origin, observed, seconds_since(origin, span), journal)
        products = PreciseProducts(origin, orbits, series)
        sources = Sources(observations, origin, products, _antennas(gathered), broadcast)
    elif broadcast is not None:
        journal.warn(
            "Only broadcast ephemeris is given: expect decimetres. Add precise orbits and clocks."
        )
        for path in (*gathered.files[Kind.CLOCKS], *gathered.files[Kind.ANTENNAS]):
            gathered.skip(path, "it goes with precise orbits, and there are none")
        sources = Sources(observations, origin, broadcast, [], broadcast)
    else:
        cure = "Add an SP3 file of the GPS satellites, or a RINEX navigation file, for that day."
        raise gathered.missing("GPS orbits", cure)
    return prepare_arc(sources, settings, journal)


def _span(time: Times, settings: Settings) -> Times:
    """The observed part of the requested arc or, if there is none, the whole of the data."""
    start, end = (
        np.datetime64(t, "ns") if t else None for t in (settings.arc.start, settings.arc.end)
    )
    inside = time[(time >= (start or time[0])) & (time <= (end or time[-1]))]
    return (inside if inside.size else time)[[0, -1]]


def _observations(gathered: Gathered) -> Observations:
    paths = gathered.files[Kind.OBSERVATIONS]
    if not paths:
        raise gathered.missing("observations", "Add the receiver's RINEX observation file.")
    parts = [read_observations(Source.open(path, gathered.journal)) for path in paths]
    markers = {part.marker.upper(): path for part, path in zip(parts, paths, strict=True)}
    if len(markers) > 1:
        listed = ", ".join(f'"{marker}" in {path.name}' for marker, path in markers.items())
        raise InputError(f"The observations are of several receivers: {listed}. Give those of one.")
    return join_observations(sorted(parts, key=lambda p: p.time[0])) if len(parts) > 1 else parts[0]


def _require_overlap(
    what: str, spans: Sequence[tuple[Path, Times]], wanted: Times, reach: np.timedelta64 = -SECOND
) -> None:
    if not any(time[0] - reach < wanted[1] and time[-1] + reach > wanted[0] for _, time in spans):
        listed = "; ".join(f"{p.name} spans {describe_span(t[0], t[-1])}" for p, t in spans[:4])
        raise InputError(
            f"No GPS {what} cover {describe_span(*wanted)}: {listed}. Give that day's products."
        )


def _orbits(gathered: Gathered, span: Times) -> Orbits | None:
    parts = []
    for path in gathered.files[Kind.ORBITS]:
        orbits = read_sp3(Source.open(path, gathered.journal))
        if orbits.is_low.all():
            del gathered.journal.inputs[str(path)]
            gathered.skip(path, "a low orbiter's orbit is never used for estimation")
        else:
            parts.append((path, orbits.only(~orbits.is_low)))
    if not parts:
        return None
    _require_overlap("orbits", [(path, orbits.time) for path, orbits in parts], span)
    if len(frames := {orbits.frame for _, orbits in parts}) > 1:
        gathered.journal.warn(
            f"The GPS orbits are in different frames: {', '.join(sorted(frames))}."
        )
    return join_orbits([orbits for _, orbits in parts])


def _broadcast(
    gathered: Gathered, settings: Settings, origin: np.datetime64, span: Times
) -> BroadcastProducts | None:
    parts = []
    for path in gathered.files[Kind.NAVIGATION]:
        records = read_navigation(Source.open(path, gathered.journal))
        if records.satellite.size:
            parts.append((path, records))
        else:
            gathered.skip(path, "it holds no GPS ephemeris")
    if not parts:
        return None
    _require_overlap(
        "ephemerides", [(p, np.sort(r.clock_time)) for p, r in parts], span, 7200 * SECOND
    )
    errors = settings.products
    walk_m2_s = errors.broadcast_walk_m_sqrt_h**2 / 3600
    records = join_ephemerides([records for _, records in parts])
    return BroadcastProducts(origin, records, errors.broadcast_sigma_m, walk_m2_s)


def _clocks(gathered: Gathered, orbits: Orbits, span: Times) -> Clocks:
    parts = []
    for path in gathered.files[Kind.CLOCKS]:
        clocks = read_clocks(Source.open(path, gathered.journal))
        if clocks.time.size:
            parts.append((path, clocks))
        else:
            gathered.skip(path, "it holds no satellite clocks", warn=True)
    if parts:
        _require_overlap("clocks", [(path, clocks.time) for path, clocks in parts], span)
        return join_clocks([clocks for _, clocks in parts])
    gathered.journal.warn(
        "No RINEX clock file is given, so the sparse clocks of the SP3 file are used. Add 30 s "
        "clocks for the best orbit."
    )
    # A predicted clock is wrong by metres.
    observed_s = np.where(orbits.clock_predicted, np.nan, orbits.clock_s)
    return Clocks(orbits.time, orbits.satellite, observed_s)


def _antennas(gathered: Gathered) -> list[SatelliteAntenna]:
    paths = gathered.files[Kind.ANTENNAS]
    antennas = [a for path in paths for a in read_antex(Source.open(path, gathered.journal))]
    if not antennas:
        gathered.journal.warn(
            "NO ANTEX FILE with satellite antennas is given. The GPS phase centres lie up to 2.7 m "
            "from the orbits' centres of mass, so expect errors of decimetres. Add the ANTEX file "
            "that the products were made with."
        )
    return antennas
