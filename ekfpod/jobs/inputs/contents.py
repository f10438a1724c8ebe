"""Reading one file whole, and saying what it holds."""

import datetime
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ekfpod.base.arrays import Ints, Times
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import SYSTEM_NAMES
from ekfpod.earth.time import MJD_EPOCH, SECOND, TIME_SYSTEMS, after, iso
from ekfpod.formats import grace, readers
from ekfpod.formats.antex import ReceiverEntry, SatelliteAntenna, read_antennas
from ekfpod.formats.archive import on_disk
from ekfpod.formats.crd import read_crd
from ekfpod.formats.erp import read_erp
from ekfpod.formats.icgem import read_gravity_field
from ekfpod.formats.ocean_tides import read_ocean_tides
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.rinex_nav import read_navigation
from ekfpod.formats.rtcm import read_rtcm
from ekfpod.formats.sinex import read_sinex
from ekfpod.formats.source import Kind, Source, open_bytes, open_source
from ekfpod.formats.sp3 import Orbits
from ekfpod.formats.space_weather import observed_span
from ekfpod.formats.vehicles import is_vehicle
from ekfpod.jobs.inputs.classes import product_class
from ekfpod.jobs.orbits import load
from ekfpod.scenario.layers import combine, make_layer, read_toml
from ekfpod.scenario.settings import Settings

Figures = dict[str, Any]
_ANY_DATE = np.datetime64("2010-01-01", "ns")


class Contents(NamedTuple):
    kind: Kind
    figures: Figures
    """Fit for JSON."""
    data: Any = None
    """What the reader gave, where a run's readiness depends on it."""


def read_contents(
    path: Path, kind: Kind, journal: Journal | None, settings: Settings | None = None
) -> Contents:
    """Raises `InputError` for a file that cannot be read or, without a journal, is cut off."""
    if kind == Kind.CORRECTIONS:
        return _corrections(path)
    if kind == Kind.FIXES:
        return _fixes(path, settings or Settings(), journal or Journal(quiet=True))
    if kind == Kind.STATES:
        if on_disk(path) != path:
            return Contents(kind, {"description": "an HDF5 log, which is read only unpacked"})
        solution = load(path)
        return Contents(kind, {"marker": solution.summary["marker"], **_span(solution.time_gps)})
    if kind == Kind.SCENARIO:
        combine([layer := make_layer(str(path), read_toml(path), path.parent)])
        return Contents(kind, {"keys": len(layer.values)}, layer)
    return _READERS[kind](Source.open(path, journal) if journal else open_source(path))


def _span(time: Times, counted: str = "epochs") -> Figures:
    if not (time := np.unique(time)).size:
        return {counted: 0}
    step = {"step_s": float(np.median(np.diff(time) / SECOND))} if time.size > 1 else {}
    return {"start": iso(time[0]), "end": iso(time[-1]), counted: time.size, **step}


def _satellites(identifiers: Ints) -> Figures:
    distinct = np.unique(identifiers)
    letters = Counter(map(chr, (distinct // np.where(is_vehicle(distinct), 1000, 100)).tolist()))
    systems = {SYSTEM_NAMES.get(letter, letter): count for letter, count in letters.items()}
    return {"satellites": letters.total(), "systems": systems}


def _observations(source: Source) -> Contents:
    found = readers.read_observations(source)
    types = [name for name, own in found.observables.items() if not np.isnan(own.value).all()]
    figures = {"marker": found.marker, **_span(found.time), **_satellites(found.satellite)}
    return Contents(
        Kind.OBSERVATIONS, figures | {"records": found.epoch.size, "types": types}, found
    )


def _fixes(path: Path, settings: Settings, journal: Journal) -> Contents:
    from ekfpod.jobs.inputs.fixes import read_fix_file

    found = read_fix_file(path, settings, journal)
    figures = {"velocities": int(np.isfinite(found.state[:, 3]).sum()), "dropped": found.dropped}
    return Contents(Kind.FIXES, _span(found.time, "fixes") | figures, found)


def _orbits(source: Source) -> Contents:
    if parts := readers.read_states_table(source):
        is_timed = all(part.time_system in TIME_SYSTEMS for part in parts)
        time = np.concatenate([part.time for part in parts])
        labels = {
            key: ", ".join(dict.fromkeys(getattr(part, key) for part in parts))
            for key in ("name", "centre", "frame", "time_system")
        }
        figures = _span(time) if is_timed else {"epochs": time.size}
        return Contents(Kind.LOW_ORBIT, labels | figures | {"segments": len(parts)})
    is_product = source.kind == Kind.ORBITS
    found = (readers.read_product_orbits if is_product else readers.read_orbits)(source)
    figures = {**_span(found.time), **_satellites(found.satellite), "frame": found.frame}
    figures["positions"] = int(np.count_nonzero(~np.isnan(found.position_m[..., 0])))
    figures["clocks"] = int(np.count_nonzero(~np.isnan(found.clock_s)))
    figures["velocities"] = int(np.count_nonzero(~np.isnan(found.velocity_m_s[..., 0])))
    figures["antenna_model"] = found.antenna_model
    if found.is_low.all():
        return Contents(Kind.LOW_ORBIT, figures, found)
    return Contents(Kind.ORBITS, figures | _named(source, found, "a JPL orbit file"), found)


def _named(source: Source, found: Orbits | Clocks, if_jpl: str) -> Figures:
    described = {"description": if_jpl} if source.is_jpl else {}
    return described | {"product_class": product_class(found, source.path.name)}


def _clocks(source: Source) -> Contents:
    found = readers.read_product_clocks(source)
    figures = {"records": int(np.count_nonzero(~np.isnan(found.offset_s)))}
    figures |= _named(source, found, "a JPL parameter file")
    return Contents(Kind.CLOCKS, _span(found.time) | _satellites(found.satellite) | figures, found)


def _navigation(source: Source) -> Contents:
    found = read_navigation(source)
    figures = _span(found.clock_time) | _satellites(found.satellite)
    return Contents(Kind.NAVIGATION, figures | {"records": found.satellite.size}, found)


def _antennas(source: Source) -> Contents:
    found = read_antennas(source)
    satellites = [antenna for antenna in found if isinstance(antenna, SatelliteAntenna)]
    receivers = [antenna.read().name for antenna in found if isinstance(antenna, ReceiverEntry)]
    figures = _satellites(np.array([antenna.satellite for antenna in satellites], np.int64))
    figures |= {"satellite_entries": len(satellites), "receiver_entries": len(receivers)}
    figures["antenna_model"] = max((antenna.model for antenna in satellites), default="")
    return Contents(Kind.ANTENNAS, figures, satellites)


def _biases(source: Source) -> Contents:
    found = readers.read_biases(source)
    span = {"start": iso(found.start.min()), "end": iso(found.end.max())} if found.code.size else {}
    figures = span | _satellites(found.satellite) | {"records": found.code.size}
    return Contents(Kind.BIASES, figures, found)


def _yaw(source: Source) -> Contents:
    found = readers.read_orbex(source)
    return Contents(Kind.TRANSMITTER_ATTITUDE, _span(found.time) | _satellites(found.satellite))


def _rotation(source: Source) -> Contents:
    return Contents(Kind.ROTATION, _span(after(MJD_EPOCH, 86_400 * read_erp(source).date_mjd)))


def _weather(source: Source) -> Contents:
    start, end = observed_span(source)
    return Contents(Kind.SPACE_WEATHER, {"start": iso(start), "end": iso(end)})


def _series(kind: Kind, read: Callable[[Source], Any]) -> Callable[[Source], Contents]:
    def describe(source: Source) -> Contents:
        found = read(source)
        flagged = {"flagged": int(found.flagged.sum())}
        return Contents(kind, {"name": found.satellite} | _span(found.time) | flagged)

    return describe


def _offsets(source: Source) -> Contents:
    found = grace.read_offsets(source)
    return Contents(Kind.OFFSETS, {"name": found.satellite, "vectors": list(found.vectors_m)})


def _laser(source: Source) -> Contents:
    passes = read_crd(source)
    times = [own.times(np.array([row[0] for row in own.ranges])) for own in passes]
    figures = _span(np.concatenate(times)) if times else {}
    figures |= {"passes": len(passes), "records": sum(time.size for time in times)}
    figures["stations"] = len({own.station for own in passes})
    return Contents(Kind.LASER, {"name": ", ".join(sorted({p.target for p in passes}))} | figures)


def _stations(source: Source) -> Contents:
    found = read_sinex(source)
    counts = {"stations": len(found.solutions), "eccentricities": len(found.eccentricities)}
    return Contents(Kind.STATIONS, counts)


def _gravity(source: Source) -> Contents:
    field = read_gravity_field(source, 720, _ANY_DATE)
    return Contents(Kind.GRAVITY, {"degree": field.degree, "tide_system": field.tide_system})


def _tides(source: Source) -> Contents:
    waves, rows, *_ = read_ocean_tides(source, 100).amplitudes.shape
    return Contents(Kind.OCEAN_TIDES, {"waves": waves, "degree": rows - 1})


def _corrections(path: Path) -> Contents:
    """RTCM tells only the second of the week, so it has no span."""
    found = read_rtcm(open_bytes(path), np.datetime64(datetime.date.today(), "ns"))
    counts = {
        "ephemerides": found.ephemerides.satellite.size,
        "orbit_corrections": found.orbits.time.size,
        "clock_corrections": found.clocks.time.size + found.high_rate.time.size,
        "code_biases": found.biases.time.size,
        "accuracies": found.accuracies.time.size,
    }
    return Contents(Kind.CORRECTIONS, counts)


_READERS: dict[Kind, Callable[[Source], Contents]] = {
    Kind.OBSERVATIONS: _observations,
    Kind.ORBITS: _orbits,
    Kind.LOW_ORBIT: _orbits,
    Kind.CLOCKS: _clocks,
    Kind.NAVIGATION: _navigation,
    Kind.ANTENNAS: _antennas,
    Kind.BIASES: _biases,
    Kind.TRANSMITTER_ATTITUDE: _yaw,
    Kind.ROTATION: _rotation,
    Kind.SPACE_WEATHER: _weather,
    Kind.ATTITUDE: _series(Kind.ATTITUDE, readers.read_attitudes),
    Kind.ACCELEROMETER: _series(Kind.ACCELEROMETER, grace.read_accelerations),
    Kind.K_BAND: _series(Kind.K_BAND, grace.read_k_band),
    Kind.OFFSETS: _offsets,
    Kind.LASER: _laser,
    Kind.STATIONS: _stations,
    Kind.GRAVITY: _gravity,
    Kind.OCEAN_TIDES: _tides,
}
