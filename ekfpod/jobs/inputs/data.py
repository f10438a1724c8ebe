"""Reading the data files of a job, each kind joined into one span."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ekfpod.base.arrays import Times
from ekfpod.base.display import first_few
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.earth.orientation import Rotation
from ekfpod.earth.time import SECOND, describe_span, modified_julian_date
from ekfpod.formats.bias_sinex import CodeBiases, join_biases
from ekfpod.formats.erp import read_erp
from ekfpod.formats.observations import Observations, join_observations
from ekfpod.formats.orbex import TransmitterAttitudes, join_transmitter_attitudes
from ekfpod.formats.readers import read_biases, read_orbex, read_product_clocks, read_product_orbits
from ekfpod.formats.rinex_clock import Clocks, join_clocks
from ekfpod.formats.rinex_nav import Ephemerides, join_ephemerides, read_navigation
from ekfpod.formats.source import Kind
from ekfpod.formats.sp3 import Orbits, join_orbits
from ekfpod.formats.vehicles import Table, by_prn, is_vehicle
from ekfpod.jobs.inputs.gather import NEVER_USED, Gathered
from ekfpod.systems.registry import any_system

SPARSE_CLOCKS = (
    "No RINEX clock file is given, so the sparse clocks of the SP3 file are used. Add 30 s "
    "clocks for the best orbit."
)
NO_CLOCKS = (
    "The GPS orbits come without clocks. Add the RINEX clock file or JPL's .tdp file that goes "
    "with them."
)


_OR_FIXES = (
    "Add the receiver's RINEX observation file. Its own fixes serve smooth, filter, batch and "
    "stream: give a CSV file of time,x,y,z, or name an orbit file in fixes.file."
)


def load_receivers(gathered: Gathered) -> list[Observations]:
    """One for each marker name, in the order of the inputs."""
    paths = gathered.files[Kind.OBSERVATIONS]
    if not paths:
        raise gathered.missing("observations", _OR_FIXES)
    receivers = defaultdict(list)
    for path in paths:
        part = gathered.read_observations(path)
        if part.time.size:
            receivers[part.marker.upper()].append(part)
    if not receivers:
        raise InputError("The observations have no epoch in this span. Add the file that has.")
    return [
        join_observations(sorted(parts, key=lambda p: p.time[0])) if len(parts) > 1 else parts[0]
        for parts in receivers.values()
    ]


def load_observations(gathered: Gathered, marker: str | None = None) -> Observations:
    receivers = load_receivers(gathered)
    chosen = [r for r in receivers if marker is None or r.marker.upper() == marker.upper()]
    if len(chosen) != 1:
        listed = ", ".join(f'"{receiver.marker}"' for receiver in receivers)
        problem = "are of several receivers" if chosen else f'hold no "{marker}", only'
        raise InputError(f"The observations {problem}: {listed}. Set spacecraft.marker to one.")
    return chosen[0]


def _require_overlap(
    what: str,
    spans: Sequence[tuple[Path, Times]],
    wanted: Times | None,
    reach: np.timedelta64 = -SECOND,
) -> None:
    if wanted is not None and not any(
        time[0] - reach < wanted[1] and time[-1] + reach > wanted[0] for _, time in spans
    ):
        listed = "; ".join(f"{p.name} spans {describe_span(t[0], t[-1])}" for p, t in spans[:4])
        raise InputError(
            f"No GPS {what} cover {describe_span(*wanted)}: {listed}. Give that day's products."
        )


def _with_prns(table: Table | None, gathered: Gathered) -> Table | None:
    if table is None or not is_vehicle(table.satellite).any():
        return table
    return by_prn(table, gathered.antennas, gathered.journal)


def load_orbits(gathered: Gathered, span: Times | None) -> Orbits | None:
    return _with_prns(orbits_as_named(gathered, span), gathered)


def orbits_as_named(gathered: Gathered, span: Times | None) -> Orbits | None:
    """Their satellites may be vehicles."""
    parts = []
    for path in gathered.files[Kind.ORBITS]:
        orbits = gathered.read(path, read_product_orbits)
        if orbits.is_low.all():
            del gathered.journal.inputs[str(path)]
            gathered.skip(path, NEVER_USED)
        else:
            parts.append((path, orbits.only(~orbits.is_low)))
    if not parts:
        return None
    _require_overlap("orbits", [(path, orbits.time) for path, orbits in parts], span)
    if len(frames := {orbits.frame for _, orbits in parts}) > 1:
        gathered.journal.warn(
            f"The GPS orbits are in different frames: {', '.join(sorted(frames))}."
        )
    return join_orbits(sorted((orbits for _, orbits in parts), key=lambda part: part.time[0]))


def load_ephemerides(gathered: Gathered, span: Times | None) -> Ephemerides | None:
    parts = []
    for path in gathered.files[Kind.NAVIGATION]:
        records = gathered.read(path, read_navigation)
        if records.satellite.size:
            parts.append((path, records))
        else:
            gathered.skip(path, f"it holds no {any_system()} ephemeris of use")
    if not parts:
        return None
    _require_overlap(
        "ephemerides", [(p, np.sort(r.clock_time)) for p, r in parts], span, 7200 * SECOND
    )
    return join_ephemerides([records for _, records in parts])


def load_clock_files(gathered: Gathered, span: Times | None) -> Clocks | None:
    return _with_prns(clocks_as_named(gathered, span), gathered)


def clocks_as_named(gathered: Gathered, span: Times | None) -> Clocks | None:
    """Their satellites may be vehicles."""
    parts = []
    for path in gathered.files[Kind.CLOCKS]:
        clocks = gathered.read(path, read_product_clocks)
        if clocks.time.size:
            parts.append((path, clocks))
        elif not clocks.satellite.size:
            gathered.skip(path, "it holds no satellite clocks", warn=True)
    if not parts:
        return None
    _require_overlap("clocks", [(path, clocks.time) for path, clocks in parts], span)
    return join_clocks(sorted((clocks for _, clocks in parts), key=lambda part: part.time[0]))


def load_clocks(gathered: Gathered, orbits: Orbits, span: Times | None) -> Clocks:
    if clocks := load_clock_files(gathered, span):
        return clocks
    return clocks_of(orbits, gathered.journal)


def no_clocks(gathered: Gathered) -> str:
    names = [p.name for p in gathered.files[Kind.ORBITS] if str(p) in gathered.journal.inputs]
    verb = "hold" if len(names) > 1 else "holds"
    return f"{first_few(names)} {verb} no clocks, or only zeros in their place. {NO_CLOCKS}"


def clocks_of(orbits: Orbits, journal: Journal) -> Clocks:
    """For want of a clock file."""
    if np.isnan(orbits.clock_s).all():
        raise InputError(NO_CLOCKS)
    journal.warn(SPARSE_CLOCKS)
    return orbits.observed_clocks()


def load_biases(gathered: Gathered) -> CodeBiases | None:
    parts = [gathered.read(p, read_biases) for p in gathered.files[Kind.BIASES]]
    return join_biases(parts) if parts else None


def load_yaw(gathered: Gathered) -> TransmitterAttitudes | None:
    paths = gathered.files[Kind.TRANSMITTER_ATTITUDE]
    parts = [gathered.read(path, read_orbex) for path in paths]
    return join_transmitter_attitudes(parts) if parts else None


def load_rotation(gathered: Gathered, span: Times | None) -> Rotation | None:
    """All of the files, unless none is of the span's dates."""
    paths = gathered.files[Kind.ROTATION]
    parts = [gathered.read(path, read_erp) for path in paths]
    if span is not None:
        first, last = modified_julian_date(span)
        if not any(p.date_mjd.min() - 1 <= last and p.date_mjd.max() + 1 >= first for p in parts):
            for path in paths:
                gathered.skip(path, "it is of other dates", warn=True)
            return None
    return join_rotations(parts) if parts else None


def join_rotations(parts: Sequence[Rotation]) -> Rotation:
    """Of repeated dates the first one given counts. A table of years gives way to the others."""
    own, tables = ([p for p in parts if (p.date_mjd.size > 366) == is_table] for is_table in (0, 1))
    dates = np.concatenate([np.zeros(0), *(part.date_mjd for part in own)])
    near = np.concatenate([np.floor(dates), np.ceil(dates)])
    tables.sort(key=lambda part: -part.date_mjd.max())
    parts = own + [Rotation._make(c[~np.isin(p.date_mjd, near)] for c in p) for p in tables]
    return Rotation._make(map(np.concatenate, zip(*parts, strict=True)))
