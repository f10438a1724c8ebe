"""Tabulated products: orbits by Lagrange polynomials, clocks by straight lines between nodes."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.display import first_few
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import SATELLITE_IDS
from ekfpod.earth.frames import OrbitCurves
from ekfpod.earth.time import after, iso, seconds_since
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.sp3 import Orbits
from ekfpod.measurements.clock_series import ClockSeries, study_clocks
from ekfpod.measurements.products import REACH_S, SatelliteStates
from ekfpod.measurements.reasons import Reason, reject
from ekfpod.measurements.seams import OrbitSeams, find_orbit_seams

_LONGEST_CLOCK_INTERVAL_S = 1850.0
"""Across a longer hole, a clock's error is more than a bridge can describe."""


@dataclass(frozen=True)
class PreciseProducts:
    """Each solution holds up to the first node of the next, and no curve spans a seam's step."""

    origin: np.datetime64
    orbits: Orbits
    """Of the centres of mass."""
    orbit_seams: OrbitSeams
    clocks: dict[int, ClockSeries]
    seams_s: Floats
    """Of the orbits and of the clocks."""

    @classmethod
    def of(
        cls,
        origin: np.datetime64,
        orbits: Orbits,
        clocks: Clocks,
        observed: Ints,
        span_s: Floats,
        journal: Journal,
    ) -> "PreciseProducts":
        """The journal is told of what touches the `observed` satellites within the span."""
        smooth_m = np.where(orbits.manoeuvred[..., None], np.nan, orbits.position_m)
        orbit_seams = find_orbit_seams(seconds_since(origin, orbits.time), smooth_m)
        known_s = orbit_seams.time_s.tolist()
        series, seams_s = study_clocks(clocks, origin, observed, span_s, journal, known_s)
        if (within := seams_s[(seams_s > span_s[0]) & (seams_s <= span_s[1])]).size:
            listed = first_few([iso(time) for time in after(origin, within)])
            journal.note(f"The GPS products change solution at {listed}. New passes start there.")
        return cls(origin, orbits, orbit_seams, series, seams_s)

    @property
    def frame(self) -> str:
        return self.orbits.frame

    def sample(self, satellite: Ints, time_s: Floats) -> SatelliteStates:
        states = SatelliteStates.missing(satellite.size)
        states.solution[:] = _passed(self.seams_s, time_s)
        # A satellite's rows together, since neighbours in time share the polynomial's weights.
        order = np.argsort(satellite, kind="stable")
        for listed, curves, levels_m in self._curves:
            rows, which = _rows_of(listed, satellite, order)
            state = curves.at(which, time_s[rows], REACH_S)
            state[:, :3] += levels_m[_passed(self.orbit_seams.time_s, time_s[rows]), which]
            states.state_itrf[rows] = state
        if self._clock_table:
            rows, which = _rows_of(self._clock_table.satellite, satellite, order)
            _sample_clocks(self._clock_table, which, time_s[rows], rows, states)
        reject(states.status, np.isnan(states.state_itrf[:, 0]), Reason.NO_ORBIT)
        reject(states.status, np.isnan(states.clock_m), Reason.NO_CLOCK)
        return states

    def orbit_places(self, satellite: Ints, time_s: Floats) -> tuple[Ints, Ints]:
        """How many seams of the orbits lie before each row, and its column in them, or -1."""
        column = np.full(SATELLITE_IDS, -1)
        column[self.orbits.satellite] = np.arange(self.orbits.satellite.size)
        return _passed(self.orbit_seams.time_s, time_s), column[satellite]

    @cached_property
    def _curves(self) -> list[tuple[Ints, OrbitCurves, Floats]]:
        """Satellites that have the same nodes, their orbits without the seams, and those steps."""
        orbits, seams = self.orbits, self.orbit_seams
        nodes_s = seconds_since(self.origin, orbits.time)
        levels_m = np.cumsum(np.insert(seams.step_itrf_m, 0, 0.0, axis=0), axis=0)
        position_m = np.where(orbits.manoeuvred[..., None], np.nan, orbits.position_m)
        position_m = (position_m - levels_m[_passed(seams.time_s, nodes_s)]).swapaxes(0, 1)
        known, alike = ~np.isnan(position_m[..., 0]), defaultdict(list)
        for column in np.argsort(orbits.satellite).tolist():
            alike[known[column].tobytes()].append(column)
        return [
            (
                orbits.satellite[own],
                OrbitCurves.of(nodes_s[known[own[0]]], position_m[own][:, known[own[0]]]),
                levels_m[:, own],
            )
            for own in alike.values()
        ]

    @cached_property
    def _clock_table(self) -> "_ClockTable | None":
        listed = sorted(self.clocks.keys() & set(self.orbits.satellite.tolist()))
        return _ClockTable.of(listed, [self.clocks[own] for own in listed]) if listed else None


class _ClockTable(NamedTuple):
    """The series of all satellites, end to end. An interval has the row of its first node."""

    satellite: Ints
    starts: Ints
    drift_m_s: Floats
    key: np.ndarray
    """The series' number plus i times the node: complex numbers sort by one and then the other."""
    offset_m: Floats
    rate_m2_s: Floats
    seam_m: Floats
    jumps: Ints
    """How many lie before each node."""

    @classmethod
    def of(cls, listed: list[int], series: list[ClockSeries]) -> "_ClockTable":
        counts = [own.node_s.size for own in series]
        which = np.repeat(np.arange(len(series)), counts)
        return cls(
            np.array(listed),
            np.cumsum([0, *counts]),
            np.array([own.drift_m_s for own in series]),
            which + 1j * np.concatenate([own.node_s for own in series]),
            np.concatenate([own.offset_m for own in series]),
            np.concatenate([part for own in series for part in (own.rate_m2_s, [0.0])]),
            np.concatenate([part for own in series for part in (own.seam_m, [0.0])]),
            np.concatenate([part for own in series for part in ([0], np.cumsum(own.jump_m != 0))]),
        )


def _rows_of(listed: Ints, satellite: Ints, order: Ints) -> tuple[Ints, Ints]:
    """The rows whose satellite is in that sorted list, and its place there."""
    which = np.searchsorted(listed, satellite[order]).clip(max=listed.size - 1)
    found = listed[which] == satellite[order]
    return order[found], which[found]


def _passed(moments_s: Floats, time_s: Floats) -> Ints:
    """How many of the moments each time has reached."""
    return np.searchsorted(moments_s, time_s + REACH_S, side="right")


def _sample_clocks(
    table: _ClockTable, which: Ints, time_s: Floats, rows: Ints, out: SatelliteStates
) -> None:
    first, node_s, offset_m = table.starts[which], table.key.imag, table.offset_m
    interval = np.searchsorted(table.key, which + 1j * time_s) - 1
    interval = np.clip(interval, first, table.starts[which + 1] - 2)
    since_s, until_s = time_s - node_s[interval], node_s[interval + 1] - time_s
    length_s = since_s + until_s
    on_node = np.minimum(np.abs(since_s), np.abs(until_s)) <= REACH_S
    between = (since_s > 0) & (until_s > 0) & (length_s <= _LONGEST_CLOCK_INTERVAL_S) & ~on_node
    # Beside a node the slope is the steady drift, which stays true next to a jump or a hole.
    nearest = interval + (until_s < since_s)
    beside = offset_m[nearest] + table.drift_m_s[which] * (time_s - node_s[nearest])
    seam_m = table.seam_m[interval]
    change_m = offset_m[interval + 1] - offset_m[interval] - seam_m
    line = offset_m[interval] + change_m * since_s / length_s
    out.clock_m[rows] = np.where(on_node, beside, np.where(between, line, np.nan))
    out.age_s[rows] = np.where(on_node, 0.0, since_s)
    # A node of the next solution does not tie the walk down.
    rate, tied = table.rate_m2_s[interval], (seam_m == 0) | on_node
    out.stretch[rows], out.error_rate_m2_s[rows] = interval - first, rate
    out.tied_in_s[rows] = np.where(tied, until_s, np.inf)
    out.error_variance_m2[rows] = between * rate * since_s * np.where(tied, until_s / length_s, 1)
    # A jump may be the product's and not the clock's, and then it stays in the ranges.
    out.solution[rows] += table.jumps[interval + (until_s <= REACH_S)]
