"""Broadcast ephemeris with state-space corrections: RTCM 10403.3 and IGS SSR 1.00."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ekfpod.base.arrays import Floats, Ints, unit
from ekfpod.base.medians import group_median
from ekfpod.base.satellites import in_system
from ekfpod.earth.time import GPS_EPOCH, SECOND, seconds_since
from ekfpod.formats.bias_sinex import CodeBiases
from ekfpod.formats.rinex_nav import refer_to_e5a
from ekfpod.formats.rtcm import BIAS_STEP_S, Broadcast, Corrections
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.clock_series import TYPICAL_RATE_M2_S
from ekfpod.measurements.products import REACH_S, Point, SatelliteStates
from ekfpod.measurements.reasons import Reason, reject

# RINEX names, by the signal's number in a message.
_SIGNALS = {
    "G": "1C 1P 1W 1S 1L 2C 2D 2S 2L 2X 2P 2W -- -- 5I 5Q 5X",
    "E": "1A 1B 1C 1X 1Z 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6A 6B 6C 6X 6Z",
}
_BIASES_LAST = 2 * 86_400 * SECOND
"""Some providers renew them once a day, and stamp them with that time."""
_UNBOUNDED = 63
"""The accuracy that means worse than 5.5 m."""


@dataclass(frozen=True)
class CorrectedProducts:
    broadcast: BroadcastProducts
    stream: Broadcast
    max_age_s: float
    point: Point
    """The stream does not say which point it corrects to; its provider does."""
    frame = "ITRF"

    @cached_property
    def _as_sent(self) -> BroadcastProducts:
        """Galileo's corrections are to the I/NAV message, with its clock as it was sent."""
        records = self.broadcast.records
        records = records.take(records.is_inav | ~in_system(records.satellite, "E"))
        return replace(self.broadcast, records=refer_to_e5a(records, undo=True))

    @cached_property
    def _excess_m2(self) -> Floats:
        """For each stated accuracy, its variance beyond the median of those sent with it.

        What all satellites have alike is the slow range error, which the filter estimates.
        """
        table = self.stream.accuracies
        variance_m2 = accuracy_m(table.values[:, 0]) ** 2
        known = variance_m2 > 0
        times, epoch = np.unique(table.time[known], return_inverse=True)
        if times.size:
            variance_m2[known] -= group_median(epoch, variance_m2[known], times.size)[epoch]
        return variance_m2.clip(0)

    def sample(self, satellite: Ints, time_s: Floats) -> SatelliteStates:
        stream = self.stream
        orbit, orbit_age_s = self._latest(stream.orbits, satellite, time_s)
        clock, clock_age_s = self._latest(stream.clocks, satellite, time_s)
        fine, fine_age_s = self._latest(stream.high_rate, satellite, time_s)
        stated = self._latest(stream.accuracies, satellite, time_s)[0]
        solution = _at(stream.orbits.solution, orbit)
        values = _at(stream.orbits.values, orbit)
        states = self._as_sent.sample_issue(satellite, time_s, values[:, 0])

        position, velocity = states.state_itrf[:, :3], states.state_itrf[:, 3:]
        dt = _since_reference_s(stream.orbits, orbit, orbit_age_s)[:, None]
        shift = values[:, 1:4] + dt * values[:, 4:7]
        position -= np.einsum("ni,inj->nj", shift, correction_axes(position, velocity))
        c0, c1, c2 = _at(stream.clocks.values, clock).T
        dt = _since_reference_s(stream.clocks, clock, clock_age_s)
        states.clock_m[:] += c0 + dt * (c1 + dt * c2)
        states.clock_m[_at(stream.clocks.solution, clock) != solution] = np.nan
        # A high-rate term goes on top of the polynomial that was current when it was sent.
        refined = (_at(stream.high_rate.solution, fine) == solution) & (fine_age_s <= clock_age_s)
        states.clock_m[refined] += stream.high_rate.values[fine[refined], 0]

        reject(states.status, np.isnan(position[:, 0]), Reason.NO_ORBIT)
        reject(states.status, np.isnan(states.clock_m), Reason.NO_CLOCK)
        states.age_s[:] = np.nan_to_num(np.where(refined, fine_age_s, clock_age_s)).clip(0)
        states.stretch[:] = np.rint(time_s - states.age_s)
        states.error_rate_m2_s[:] = TYPICAL_RATE_M2_S
        states.error_variance_m2[:] = TYPICAL_RATE_M2_S * states.age_s
        states.error_variance_m2[:] += np.nan_to_num(_at(self._excess_m2, stated))
        unbounded = _at(stream.accuracies.values[:, 0], stated) == _UNBOUNDED
        reject(states.status, unbounded, Reason.UNHEALTHY)
        states.at_phase_centre[:], states.point[:] = False, self.point
        return states

    def _latest(self, table: Corrections, satellite: Ints, time_s: Floats) -> tuple[Ints, Floats]:
        """Each satellite's newest correction and its age; -1 and NaN if it is too old."""
        sent_s, found = (
            seconds_since(self.broadcast.origin, table.time),
            np.full(satellite.size, -1),
        )
        for identifier in np.unique(satellite) if sent_s.size else ():
            own, rows = np.flatnonzero(table.satellite == identifier), satellite == identifier
            own = own[np.argsort(sent_s[own], kind="stable")]
            found[rows] = np.append(-1, own)[np.searchsorted(sent_s[own], time_s[rows] + REACH_S)]
        found[~(time_s - _at(sent_s, found) <= self.max_age_s)] = -1
        return found, time_s - _at(sent_s, found)


def accuracy_m(stated: Floats) -> Floats:
    """From the six bits of the user range accuracy. Zero means that it is not known."""
    return 1e-3 * (3 ** (stated // 8) * (1 + stated % 8 / 4) - 1)


def stream_biases(table: Corrections) -> CodeBiases | None:
    """As a bias file has them. Each holds from the quarter of an hour in which it was sent."""
    starts = table.time - (table.time - GPS_EPOCH) % (BIAS_STEP_S * SECOND)
    series: dict[tuple[int, str], dict[np.datetime64, float]] = {}
    for row in np.argsort(table.time, kind="stable").tolist():
        satellite, (signal, added_m) = int(table.satellite[row]), table.values[row].tolist()
        name = _SIGNALS[chr(satellite // 100)][3 * int(signal) :][:2]
        if name.isalnum() and not np.isnan(added_m):
            series.setdefault((satellite, f"C{name}"), {}).setdefault(starts[row], -added_m)
    for satellite, code in list(series):
        if code[2] == "P":  # civil receivers track the same code as W
            series.setdefault((satellite, f"{code[:2]}W"), series[satellite, code])
    rows = []
    for (satellite, code), sent in series.items():
        times, values_m = list(sent), list(sent.values())
        changes = [i for i, value in enumerate(values_m) if i == 0 or value != values_m[i - 1]]
        ends = [*(times[i] for i in changes[1:]), times[-1] + _BIASES_LAST]
        spans = zip(changes, ends, strict=True)
        rows += [(satellite, code, "", times[i], end, values_m[i]) for i, end in spans]
    return CodeBiases._make(map(np.array, zip(*rows, strict=True))) if rows else None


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
