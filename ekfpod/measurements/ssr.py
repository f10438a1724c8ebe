"""Broadcast ephemeris with state-space corrections: RTCM 10403.3 and IGS SSR 1.00."""

from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Floats, Ints, unit
from ekfpod.earth.time import seconds_since
from ekfpod.formats.rtcm import Corrections
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.clock_series import TYPICAL_RATE_M2_S
from ekfpod.measurements.products import REACH_S, SatelliteStates
from ekfpod.measurements.reasons import Reason, reject


@dataclass(frozen=True)
class CorrectedProducts:
    broadcast: BroadcastProducts
    orbits: Corrections
    clocks: Corrections
    high_rate: Corrections
    max_age_s: float
    at_phase_centre: bool
    """The stream does not say which point it corrects to; its provider does."""
    frame = "ITRF"

    def sample(self, satellite: Ints, time_s: Floats) -> SatelliteStates:
        orbit, orbit_age_s = self._latest(self.orbits, satellite, time_s)
        clock, clock_age_s = self._latest(self.clocks, satellite, time_s)
        fine, fine_age_s = self._latest(self.high_rate, satellite, time_s)
        solution = _at(self.orbits.solution, orbit)
        values = _at(self.orbits.values, orbit)
        states = self.broadcast.sample_issue(satellite, time_s, values[:, 0])

        position, velocity = states.state_itrf[:, :3], states.state_itrf[:, 3:]
        dt = _since_reference_s(self.orbits, orbit, orbit_age_s)[:, None]
        shift = values[:, 1:4] + dt * values[:, 4:7]
        position -= np.einsum("ni,inj->nj", shift, correction_axes(position, velocity))
        c0, c1, c2 = _at(self.clocks.values, clock).T
        dt = _since_reference_s(self.clocks, clock, clock_age_s)
        states.clock_m[:] += c0 + dt * (c1 + dt * c2)
        states.clock_m[_at(self.clocks.solution, clock) != solution] = np.nan
        # A high-rate term goes on top of the polynomial that was current when it was sent.
        refined = (_at(self.high_rate.solution, fine) == solution) & (fine_age_s <= clock_age_s)
        states.clock_m[refined] += self.high_rate.values[fine[refined], 0]

        reject(states.status, np.isnan(position[:, 0]), Reason.NO_ORBIT)
        reject(states.status, np.isnan(states.clock_m), Reason.NO_CLOCK)
        states.age_s[:] = np.nan_to_num(np.where(refined, fine_age_s, clock_age_s)).clip(0)
        states.stretch[:] = np.rint(time_s - states.age_s)
        states.error_rate_m2_s[:] = TYPICAL_RATE_M2_S
        states.error_variance_m2[:] = TYPICAL_RATE_M2_S * states.age_s
        states.at_phase_centre[:] = self.at_phase_centre
        return states

    def _latest(self, table: Corrections, satellite: Ints, time_s: Floats) -> tuple[Ints, Floats]:
        """Each satellite's newest correction and its age; -1 and NaN if it is too old."""
        sent_s, found = (
            seconds_since(self.broadcast.origin, table.time),
            np.full(satellite.size, -1),
        )
        for identifier in np.unique(satellite):
            own, rows = np.flatnonzero(table.satellite == identifier), satellite == identifier
            own = own[np.argsort(sent_s[own], kind="stable")]
            found[rows] = np.append(-1, own)[np.searchsorted(sent_s[own], time_s[rows] + REACH_S)]
        found[~(time_s - _at(sent_s, found) <= self.max_age_s)] = -1
        return found, time_s - _at(sent_s, found)


def correction_axes(position: Floats, velocity: Floats) -> Floats:
    """(3, n, 3): radial, along, cross as SSR has them, with along on the Earth-fixed velocity."""
    along, cross = unit(velocity), unit(np.cross(position, velocity))
    return np.array([np.cross(along, cross), along, cross])


def _at(column: np.ndarray, rows: Ints) -> Floats:
    """Those rows; NaN for -1."""
    return np.concatenate([column, np.full((1, *column.shape[1:]), np.nan)])[rows]


def _since_reference_s(table: Corrections, rows: Ints, age_s: Floats) -> Floats:
    """Polynomials count from the middle of the update interval, unless that is one second."""
    interval_s = _at(table.interval_s, rows)
    return age_s - np.where(interval_s > 1, interval_s / 2, 0.0)
