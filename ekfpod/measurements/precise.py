"""Tabulated products: orbits by Lagrange polynomials, clocks by straight lines between nodes."""

from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.display import first_few
from ekfpod.base.journal import Journal
from ekfpod.earth.frames import interpolate_orbit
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
        nodes_s, seams = seconds_since(self.origin, self.orbits.time), self.orbit_seams
        levels_m = np.cumsum(np.insert(seams.step_itrf_m, 0, 0.0, axis=0), axis=0)
        for column, identifier in enumerate(self.orbits.satellite.tolist()):
            if (rows := np.flatnonzero(satellite == identifier)).size:
                position = self.orbits.smooth_positions_m(column)
                position -= levels_m[_passed(seams.time_s, nodes_s), column]
                state = interpolate_orbit(nodes_s, position, time_s[rows], REACH_S)
                state[:, :3] += levels_m[_passed(seams.time_s, time_s[rows]), column]
                states.state_itrf[rows] = state
                if identifier in self.clocks:
                    _sample_clock(self.clocks[identifier], time_s[rows], rows, states)
        reject(states.status, np.isnan(states.state_itrf[:, 0]), Reason.NO_ORBIT)
        reject(states.status, np.isnan(states.clock_m), Reason.NO_CLOCK)
        return states


def _passed(moments_s: Floats, time_s: Floats) -> Ints:
    """How many of the moments each time has reached."""
    return np.searchsorted(moments_s, time_s + REACH_S, side="right")


def _sample_clock(clock: ClockSeries, time_s: Floats, rows: Ints, out: SatelliteStates) -> None:
    interval = np.clip(np.searchsorted(clock.node_s, time_s) - 1, 0, clock.node_s.size - 2)
    since_s, until_s = time_s - clock.node_s[interval], clock.node_s[interval + 1] - time_s
    length_s = since_s + until_s
    on_node = np.minimum(np.abs(since_s), np.abs(until_s)) <= REACH_S
    between = (since_s > 0) & (until_s > 0) & (length_s <= _LONGEST_CLOCK_INTERVAL_S) & ~on_node
    # Beside a node the slope is the steady drift, which stays true next to a jump or a hole.
    nearest = interval + (until_s < since_s)
    beside = clock.offset_m[nearest] + clock.drift_m_s * (time_s - clock.node_s[nearest])
    seam_m = clock.seam_m[interval]
    line = np.interp(time_s, clock.node_s, clock.offset_m) - seam_m * since_s / length_s
    out.clock_m[rows] = np.where(on_node, beside, np.where(between, line, np.nan))
    out.age_s[rows] = np.where(on_node, 0.0, since_s)
    # A node of the next solution does not tie the walk down.
    rate, tied = clock.rate_m2_s[interval], (seam_m == 0) | on_node
    out.stretch[rows], out.error_rate_m2_s[rows] = interval, rate
    out.tied_in_s[rows] = np.where(tied, until_s, np.inf)
    out.error_variance_m2[rows] = between * rate * since_s * np.where(tied, until_s / length_s, 1)
    # A jump may be the product's and not the clock's, and then it stays in the ranges.
    out.solution[rows] += _passed(clock.node_s[1:][clock.jump_m != 0], time_s)
