"""The slr job: an orbit against laser ranges."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.analysis.compare import Ephemeris
from ekfpod.analysis.laser.points import USED, Points, set_aside, tabulate
from ekfpod.analysis.laser.residuals import LaserResiduals, rejections, residuals
from ekfpod.base.arrays import Floats
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.dynamics.attitude import Attitude
from ekfpod.earth.frames import Earth, interpolate_orbit
from ekfpod.earth.time import describe_span, iso, midnight, seconds_since
from ekfpod.formats.crd import LaserPass, read_crd
from ekfpod.formats.sinex import Stations, read_sinex
from ekfpod.formats.source import Kind, Source
from ekfpod.jobs.inputs.gather import Gathered, Inputs, PathLike, gather
from ekfpod.jobs.inputs.instruments import load_attitudes, load_offsets
from ekfpod.jobs.orbits import read_ephemerides
from ekfpod.jobs.summaries import check_out, closing_keys, write_summary
from ekfpod.scenario.settings import Settings

FORMAT_VERSION = 1
_ORBIT_KINDS = Kind.STATES, Kind.LOW_ORBIT, Kind.ORBITS
_OTHER_KINDS = Kind.LASER, Kind.STATIONS, Kind.ATTITUDE, Kind.OFFSETS
_SAME_ORBIT_M = 1e3


def slr(
    inputs: Inputs, settings: Mapping[str, Any] | None = None, *, out: PathLike | None = None
) -> LaserResiduals:
    """Laser residuals of an orbit. The inputs are CRD files, SINEX stations, and the orbit.

    With `out`, that folder gets summary.json and residuals.csv.
    """
    if out is not None:
        check_out(Path(out))
    chosen, gathered = gather(inputs, settings, journal := Journal())
    for kind in set(gathered.files) - {*_ORBIT_KINDS, *_OTHER_KINDS}:
        for path in gathered.files[kind]:
            gathered.skip(path, "it has no part in laser ranging")
    passes, orbit = _passes(gathered), _orbit(gathered, chosen)
    points = tabulate(passes, _stations(gathered), journal)
    set_aside(
        points.status, (points.time < orbit.time[0]) | (points.time > orbit.time[-1]), "no_orbit"
    )
    if not (live := points.status == USED).any():
        raise InputError(
            f"No range can be used: {rejections(points.status)}. The ranges span "
            f"{describe_span(points.time.min(), points.time.max())} and {orbit.name} "
            f"{describe_span(*orbit.time[[0, -1]])}. Give an orbit and stations for those ranges."
        )
    span = np.sort(points.time[live])[[0, -1]]
    earth = Earth(midnight(span[0]), *seconds_since(midnight(span[0]), span))
    reflector = _reflector(orbit, earth, points, chosen, gathered)
    result = residuals(points, passes, earth, reflector, chosen.slr, journal)
    for reason in ("no_station", "no_eccentricity"):
        if lacking := np.unique(result.station[result.status == reason]).tolist():
            what = "coordinates" if reason == "no_station" else "eccentricity on that date"
            journal.warn(f"Dropped {', '.join(lacking)}: the SINEX files have no {what}.")
    result.summary.update(closing_keys(FORMAT_VERSION, journal))
    if out is not None:
        write_summary(Path(out), result.summary, {"residuals.csv": _csv(result)})
    return result


def _passes(gathered: Gathered) -> list[LaserPass]:
    """A pass that a daily and a monthly file both hold counts once."""
    sources = (Source.open(path, gathered.journal) for path in gathered.files[Kind.LASER])
    passes = {
        (
            found.station,
            found.target,
            found.start_utc,
            found.normal_points,
            found.ranges[0][0],
        ): found
        for source in sources
        for found in read_crd(source)
    }
    if not passes:
        raise gathered.missing("laser ranges", "Add a CRD file of normal points.")
    return list(passes.values())


def _stations(gathered: Gathered) -> Stations:
    stations = Stations({}, {})
    for path in gathered.files[Kind.STATIONS]:
        part = read_sinex(Source.open(path, gathered.journal))
        if not any(part):
            gathered.skip(path, "it holds no coordinates or eccentricities", warn=True)
        stations.solutions.update(part.solutions)
        stations.eccentricities.update(part.eccentricities)
    if not stations.solutions:
        raise gathered.missing("station coordinates", "Add a SINEX file, such as the ILRS's SLRF.")
    if not stations.eccentricities:
        gathered.journal.warn(
            "No eccentricities are given, and some telescopes stand 3 m from their marker. Add "
            "the ILRS's ecc_une.snx."
        )
    return stations


def _orbit(gathered: Gathered, settings: Settings) -> Ephemeris:
    """Several files join into one span, in which the later one given wins."""
    paths = [path for kind in _ORBIT_KINDS[::-1] for path in gathered.files[kind]]
    parts = []
    for path in paths:
        found, name = read_ephemerides(path, gathered.journal), settings.spacecraft.sp3_id
        if name in found or len(found) == 1:
            parts.append((found.get(name) or found.popitem()[1]).known())
        else:
            gathered.skip(path, f"none of its {len(found)} satellites is spacecraft.sp3_id, {name}")
    if not parts:
        raise gathered.missing("orbit", "Add an SP3, CPF, GNV1B or states.h5 file.")
    orbit = parts[0]
    for part in parts[1:]:
        apart_m = np.abs(orbit.at(part.time)[:, :3] - part.position_m)
        if (apart_m > _SAME_ORBIT_M).any():
            raise InputError(f"{orbit.name} and {part.name} are of two satellites. Give one's.")
        kept = (orbit.time < part.time[0]) | (orbit.time > part.time[-1])
        if np.count_nonzero(~kept) > 0.5 * kept.size:
            gathered.journal.note(f"Where they overlap, {part.name} replaces {orbit.name}.")
        joined = [np.concatenate([a[kept], b]) for a, b in zip(orbit[1:], part[1:], strict=True)]
        orbit = Ephemeris._make([part.name, *(column[np.argsort(joined[0])] for column in joined)])
    return orbit


def _reflector(
    orbit: Ephemeris, earth: Earth, points: Points, settings: Settings, gathered: Gathered
) -> Callable[[Floats], Floats]:
    marker, given, live = settings.spacecraft.marker or "", settings.slr, points.status == USED
    offset_m = given.reflector_offset_m or load_offsets(gathered, marker).get("reflector")
    if offset_m is None and not given.reflector_range_m and not points.at_centre[live].all():
        gathered.journal.warn(
            "No reflector offset is set, so the ranges are taken to reach the centre of mass. Set "
            "slr.reflector_range_m (0.251 for LAGEOS) or slr.reflector_offset_m."
        )
    attitude = None
    if offset_m is not None:
        measured = load_attitudes(gathered, marker, orbit.time[[0, -1]])
        attitude = Attitude.of(earth, settings.spacecraft, measured)
        unmeasured = ~attitude.is_measured(seconds_since(earth.origin, points.time[live]))
        if unmeasured.any():
            gathered.journal.note(
                f"At {unmeasured.sum()} ranges the reflector is placed by the law {attitude.law}."
            )
    nodes_s = seconds_since(earth.origin, orbit.time)

    def place(time_s: Floats) -> Floats:
        state = earth.state_to_gcrf(time_s, interpolate_orbit(nodes_s, orbit.position_m, time_s))
        if attitude is not None:
            rows = np.flatnonzero(~np.isnan(state[:, 0]) & ~points.at_centre[live])
            rows = rows[np.argsort(time_s[rows])]
            state[rows, :3] += np.array(offset_m) @ attitude.axes(time_s[rows], state[rows])
        return state[:, :3]

    return place


def _csv(result: LaserResiduals) -> str:
    lines = ["time,station,elevation_deg,residual_m,status"]
    for row in np.argsort(result.time_gps, kind="stable"):
        figures = f"{result.elevation_deg[row]:.2f},{result.residual_m[row]:.4f}".replace("nan", "")
        lines.append(
            f"{iso(result.time_gps[row])},{result.station[row]},{figures},{result.status[row]}"
        )
    return "\n".join(lines) + "\n"
