"""Scoring the overlaps of one satellite's arcs, and fading them into one orbit."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ekfpod.analysis.compare import statistics
from ekfpod.base.arrays import Floats, Times, norm, rotate
from ekfpod.base.satellites import satellite_id
from ekfpod.base.version import __version__
from ekfpod.earth.frames import orbit_axes_itrf
from ekfpod.earth.time import after, seconds_since
from ekfpod.formats.atomic import staged
from ekfpod.formats.sp3 import Orbits, format_sp3
from ekfpod.jobs.states_file import OrbitPart, read_orbit_part


class Joint(NamedTuple):
    marker: str
    identifier: str
    step_s: float
    folders: list[Path]
    """Of its finished arcs, in time order."""
    target: Path


def join_arcs(joint: Joint) -> list[dict[str, Any] | None]:
    """Writes the orbit. Returns each arc less the one before, where they overlap."""
    first, last = (read_orbit_part(joint.folders[end] / "states.h5") for end in (0, -1))
    origin = first.time[0]

    def nodes(time: Times) -> np.ndarray:
        return np.rint(seconds_since(origin, time) / joint.step_s).astype(np.int64)

    time = after(origin, joint.step_s * np.arange(nodes(last.time[-1:])[0] + 1))
    orbits = Orbits.blank(time, np.array([satellite_id(joint.identifier)]), first.frame)
    state, predicted = np.full((time.size, 6), np.nan), orbits.orbit_predicted[:, 0]
    sigma_m, overlaps = np.zeros(time.size), []
    for folder in joint.folders:
        part = read_orbit_part(folder / "states.h5")
        rows, share = nodes(part.time), np.ones(part.time.size)
        own = np.flatnonzero(~np.isnan(state[rows, 0]) & ~np.isnan(part.state[:, 0]))
        overlaps.append(_score(part, own[~predicted[rows[own]]], state[rows]))
        share[own] = _share(sigma_m[rows[own]], norm(part.sigma_rtn_m[own]))
        share[np.isnan(part.state[:, 0])] = 0.0
        mixed = state[rows] + share[:, None] * (part.state - state[rows])
        state[rows] = np.select(
            [share[:, None] == 1, share[:, None] > 0], [part.state, mixed], state[rows]
        )
        predicted[rows] = part.predicted & ((share == 1) | predicted[rows])
        sigma_m[rows] = norm(part.sigma_rtn_m)
    orbits.position_m[:, 0], orbits.velocity_m_s[:, 0] = np.hsplit(state, 2)
    comments = [
        f"ekfpod {__version__}: {len(joint.folders)} smoothed arcs, joined",
        f"Centre of mass of {joint.marker}",
    ]
    with staged(joint.target.parent) as scratch:
        (scratch / joint.target.name).write_text(format_sp3(orbits, comments), encoding="ascii")
    return overlaps


def _share(earlier_sigma_m: Floats, later_sigma_m: Floats) -> Floats:
    """The later arc's: by their variances, under a taper that leaves no step at either end."""
    rising = (
        np.sin(np.pi / 2 * (np.arange(later_sigma_m.size) + 0.5) / max(later_sigma_m.size, 1)) ** 2
    )
    later, earlier = rising / later_sigma_m**2, (1 - rising) / earlier_sigma_m**2
    return later / (later + earlier)


def _score(part: OrbitPart, rows: np.ndarray, earlier: Floats) -> dict[str, Any] | None:
    if not (rows := rows[~part.predicted[rows]]).size:
        return None
    apart_m = rotate(orbit_axes_itrf(earlier[rows]), (part.state - earlier)[rows, :3])
    return statistics(part.time[rows], apart_m)
