"""Orbits that a user names: loading a result, and comparing two."""

import datetime
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.analysis.compare import Ephemeris, difference_at, differences, statistics
from ekfpod.analysis.verdict import with_verdict
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import satellite_name
from ekfpod.estimators.solution import Solution
from ekfpod.formats.readers import read_orbits
from ekfpod.formats.source import Kind, Source, identify
from ekfpod.jobs.inputs.gather import PathLike
from ekfpod.scenario.options import parse_time
from ekfpod.scenario.settings import Settings


def load(path: PathLike) -> Solution:
    """Read a solution from its ``states.h5``, or from the folder that holds one."""
    from ekfpod.jobs.states_file import read_states  # most callers need no h5py

    path = Path(path)
    return read_states(path / "states.h5" if path.is_dir() else path)


def compare(
    a: PathLike | Solution,
    b: PathLike | Solution,
    *,
    start: str | datetime.datetime | None = None,
    end: str | datetime.datetime | None = None,
) -> dict[str, Any]:
    """Statistics of `a` minus `b`: solutions, or SP3, OEM, CSV, GNV1B, CPF or HDF5 files.

    Two files of one satellite each are compared whatever they call it. Otherwise the satellites
    that both name are pooled. `start` and `end` are in GPS time.
    """
    first, second = read_ephemerides(a, Journal()), read_ephemerides(b, Journal())
    pairs = [(first[name], second[name]) for name in first if name in second]
    if len(first) == len(second) == 1:
        pairs = list(zip(first.values(), second.values(), strict=True))
    if not pairs:
        raise InputError(
            f"{a} and {b} have no satellite in common: {', '.join(list(first)[:5])} against "
            f"{', '.join(list(second)[:5])}. Give two orbits of the same satellite."
        )
    span = _instant("start", start), _instant("end", end)
    times, parts = zip(*(differences(*pair, *span) for pair in pairs), strict=True)
    return statistics(np.concatenate(times), np.concatenate(parts))


def _instant(name: str, value: str | datetime.datetime | None) -> np.datetime64 | None:
    try:
        return None if value is None else np.datetime64(parse_time(value), "ns")
    except ValueError as error:
        raise InputError(f"{name} = {value!r} is not valid: it {error}.") from None


def ephemeris_of(solution: Solution, name: str) -> Ephemeris:
    return Ephemeris(name, solution.time_gps, solution.position_itrf_m, solution.velocity_itrf_m_s)


def read_ephemerides(orbit: PathLike | Solution, journal: Journal) -> dict[str, Ephemeris]:
    """By satellite."""
    if isinstance(orbit, Solution):
        return {orbit.settings["spacecraft"]["sp3_id"]: ephemeris_of(orbit, "the solution")}
    path = Path(orbit)
    if (path / "states.h5").is_file() or identify(path) == Kind.STATES:
        solution = load(path)
        return {solution.settings["spacecraft"]["sp3_id"]: ephemeris_of(solution, path.name)}
    orbits = read_orbits(Source.open(path, journal, Kind.ORBITS, Kind.LOW_ORBIT))
    return {
        satellite_name(satellite): Ephemeris(
            path.name, orbits.time, orbits.position_m[:, column], orbits.velocity_m_s[:, column]
        )
        for column, satellite in enumerate(orbits.satellite)
        if not np.isnan(orbits.position_m[:, column]).all()
    }


def read_one_orbit(path: Path, satellite: str, journal: Journal) -> Ephemeris:
    """The only satellite of a file, or the one of that name."""
    found = read_ephemerides(path, journal)
    if len(found) > 1 and satellite not in found:
        raise InputError(
            f"{path} holds {len(found)} satellites and none is {satellite}. Give the low orbiter's "
            "own orbit, or set spacecraft.sp3_id."
        )
    return found.get(satellite) or next(iter(found.values()))


def read_reference(
    settings: Settings, journal: Journal, given: PathLike | None
) -> Ephemeris | None:
    """The orbit given, or else the scenario's, named by its path."""
    if (path := given or settings.reference) is None:
        return None
    orbit = read_one_orbit(Path(path), settings.spacecraft.sp3_id, journal)
    return orbit._replace(name=str(path))


def with_reference(solution: Solution, reference: Ephemeris) -> Solution:
    """With the comparison in its summary, and the error at each epoch that was compared."""
    own = ephemeris_of(solution, "the solution")
    time, difference_m = differences(own, reference)
    figures = {"file": reference.name, **statistics(time, difference_m)}
    if not np.isin(time, own.time).all():  # a sparse reference on a grid of its own
        time, difference_m = difference_at(own, reference, own.time)
    error_m = np.full((own.time.size, 3), np.nan)
    error_m[np.searchsorted(own.time, time)] = difference_m
    summary = solution.summary | {"reference": figures}
    epochs = solution.epochs | {"reference_error_rtn_m": error_m}
    return with_verdict(replace(solution, summary=summary, epochs=epochs))
