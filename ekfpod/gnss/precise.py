"""Tabulated products: orbits by Lagrange polynomials, clocks by straight lines between nodes."""

from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.earth.frames import interpolate_orbit
from ekfpod.earth.time import seconds_since
from ekfpod.formats.sp3 import Orbits
from ekfpod.gnss.clock_series import ClockSeries
from ekfpod.gnss.products import REACH_S, SatelliteStates
from ekfpod.gnss.reasons import Reason, reject

_LONGEST_CLOCK_INTERVAL_S = 1850.0
"""Across a longer hole, a clock's error is more than a bridge can describe."""


@dataclass(frozen=True)
class PreciseProducts:
    origin: np.datetime64
    orbits: Orbits
    """Of the centres of mass."""
    clocks: dict[int, ClockSeries]

    @property
    def frame(self) -> str:
        return self.orbits.frame

    def sample(self, satellite: Ints, time_s: Floats) -> SatelliteStates:
        states = SatelliteStates.missing(satellite.size)
        nodes_s = seconds_since(self.origin, self.orbits.time)
        for column, identifier in enumerate(self.orbits.satellite.tolist()):
            if (rows := np.flatnonzero(satellite == identifier)).size:
                position = self.orbits.smooth_positions_m(column)
                states.state_itrf[rows] = interpolate_orbit(
                    nodes_s, position, time_s[rows], REACH_S
                )
                if identifier in self.clocks:
                    _sample_clock(self.clocks[identifier], time_s[rows], rows, states)
        reject(states.status, np.isnan(states.state_itrf[:, 0]), Reason.NO_ORBIT)
        reject(states.status, np.isnan(states.clock_m), Reason.NO_CLOCK)
        return states


def _sample_clock(clock: ClockSeries, time_s: Floats, rows: Ints, out: SatelliteStates) -> None:
    interval = np.clip(np.searchsorted(clock.node_s, time_s) - 1, 0, clock.node_s.size - 2)
    since_s, until_s = time_s - clock.node_s[interval], clock.node_s[interval + 1] - time_s
    length_s = since_s + until_s
    on_node = np.minimum(np.abs(since_s), np.abs(until_s)) <= REACH_S
    between = (since_s > 0) & (until_s > 0) & (length_s <= _LONGEST_CLOCK_INTERVAL_S) & ~on_node
    # Beside a node the slope is the steady drift, which stays true next to a jump or a hole.
    nearest = interval + (until_s < since_s)
    beside = clock.offset_m[nearest] + clock.drift_m_s * (time_s - clock.node_s[nearest])
    line = np.interp(time_s, clock.node_s, clock.offset_m)
    out.clock_m[rows] = np.where(on_node, beside, np.where(between, line, np.nan))
    out.age_s[rows] = np.where(on_node, 0.0, since_s)
    rate = clock.rate_m2_s[interval]
    out.stretch[rows], out.error_rate_m2_s[rows], out.tied_in_s[rows] = interval, rate, until_s
    out.error_variance_m2[rows] = np.where(between, rate * since_s * until_s / length_s, 0.0)
