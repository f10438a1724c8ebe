"""Where the navigation satellites are and what their clocks read, from tabulated products."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Protocol

import numpy as np

from ekfpod.base.arrays import Bools, Bytes, Floats, Ints
from ekfpod.base.constants import EARTH_RATE_RAD_S, SPEED_OF_LIGHT_M_S
from ekfpod.base.interpolation import lagrange
from ekfpod.earth.time import seconds_since
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.sp3 import Orbits
from ekfpod.gnss.reasons import Reason, reject

ORBIT_POINTS = 10
_FEWEST_ORBIT_POINTS = 8
REACH_S = 1.0
"""How far past a node products still hold: a midnight epoch's signal left the day before."""


@dataclass(frozen=True)
class SatelliteStates:
    """A row for each satellite and time asked for."""

    state_itrf: Floats
    clock_m: Floats
    """Without the periodic relativistic term, as the IGS gives it."""
    status: Bytes

    @classmethod
    def missing(cls, count: int) -> "SatelliteStates":
        return cls(np.full((count, 6), np.nan), np.full(count, np.nan), np.zeros(count, np.uint8))

    def take(self, rows: Bools | Ints) -> "SatelliteStates":
        return SatelliteStates(*(getattr(self, field.name)[rows] for field in fields(self)))


class Products(Protocol):
    def sample(self, satellite: Ints, time_s: Floats) -> SatelliteStates: ...


@dataclass(frozen=True)
class PreciseProducts:
    """Orbits of the centre of mass by Lagrange polynomials, and clocks by straight lines."""

    origin: np.datetime64
    orbits: Orbits
    clocks: Clocks

    @cached_property
    def _orbit_nodes_s(self) -> Floats:
        return seconds_since(self.origin, self.orbits.time)

    @cached_property
    def _clock_nodes_s(self) -> Floats:
        return seconds_since(self.origin, self.clocks.time)

    def sample(self, satellite: Ints, time_s: Floats) -> SatelliteStates:
        states = SatelliteStates.missing(satellite.size)
        for column, identifier in enumerate(self.orbits.satellite):
            if (rows := np.flatnonzero(satellite == identifier)).size:
                position = self.orbits.position_m[:, column]
                states.state_itrf[rows] = _orbit(self._orbit_nodes_s, position, time_s[rows])
        for column, identifier in enumerate(self.clocks.satellite):
            if (rows := np.flatnonzero(satellite == identifier)).size:
                clock_m = self.clocks.offset_s[:, column] * SPEED_OF_LIGHT_M_S
                states.clock_m[rows] = _clock(self._clock_nodes_s, clock_m, time_s[rows])
        reject(states.status, np.isnan(states.state_itrf[:, 0]), Reason.NO_ORBIT)
        reject(states.status, np.isnan(states.clock_m), Reason.NO_CLOCK)
        return states


def _turn(vectors: Floats, angle_rad: Floats) -> Floats:
    x, y, z = vectors.T
    cosine, sine = np.cos(angle_rad), np.sin(angle_rad)
    return np.column_stack([cosine * x - sine * y, sine * x + cosine * y, z])


def unbroken_stretches(nodes_s: Floats, time_s: Floats) -> tuple[Ints, Ints]:
    """For each time, the first node and the node count of the gapless stretch around it, or 0."""
    if nodes_s.size < 2:
        return np.zeros(time_s.size, np.int64), np.zeros(time_s.size, np.int64)
    spacing = np.diff(nodes_s)
    # Joined files may differ in spacing, so a gap is an interval longer than both its neighbours.
    beside = np.maximum(np.append(0.0, spacing[:-1]), np.append(spacing[1:], 0.0))
    gap = (spacing > 1.5 * beside) | (spacing > 4 * np.median(spacing))
    first = np.append(0, np.flatnonzero(gap & (beside > 0)) + 1)
    after = np.append(first[1:], nodes_s.size)
    stretch = np.maximum(np.searchsorted(nodes_s[first] - REACH_S, time_s, side="right") - 1, 0)
    inside = (time_s >= nodes_s[0] - REACH_S) & (time_s <= nodes_s[after[stretch] - 1] + REACH_S)
    return first[stretch], np.where(inside, (after - first)[stretch], 0)


def _orbit(nodes_s: Floats, position_itrf_m: Floats, time_s: Floats) -> Floats:
    known = ~np.isnan(position_itrf_m[:, 0])
    nodes_s = nodes_s[known]
    # Seen from axes that do not spin, the path is smoother and the ends of a file do far better.
    still = _turn(position_itrf_m[known], EARTH_RATE_RAD_S * nodes_s)
    first, count = unbroken_stretches(nodes_s, time_s)
    state = np.full((time_s.size, 6), np.nan)
    for points in range(_FEWEST_ORBIT_POINTS, ORBIT_POINTS + 1):
        if (rows := np.flatnonzero(np.minimum(count, ORBIT_POINTS) == points)).size:
            centred = np.searchsorted(nodes_s, time_s[rows]) - points // 2
            window = np.clip(centred, first[rows], first[rows] + count[rows] - points)
            position, velocity = lagrange(nodes_s, still, time_s[rows], window, points)
            velocity[:, :2] += EARTH_RATE_RAD_S * position[:, 1::-1] * [1.0, -1.0]
            angle = -EARTH_RATE_RAD_S * time_s[rows]
            state[rows] = np.hstack([_turn(position, angle), _turn(velocity, angle)])
    return state


def _clock(nodes_s: Floats, clock_m: Floats, time_s: Floats) -> Floats:
    known = ~np.isnan(clock_m)
    nodes_s, clock_m = nodes_s[known], clock_m[known]
    if not nodes_s.size:
        return np.full(time_s.size, np.nan)
    _, count = unbroken_stretches(nodes_s, time_s)
    return np.where(count > 0, np.interp(time_s, nodes_s, clock_m), np.nan)
