"""The rate at which a receiver's phase drifts from its code.

The slope within the passes gives it only roughly. A satellite's wide lane comes back to the same
fraction of a cycle at each pass, so where the wide lanes are whole, they give it exactly.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.chance import normal_limit
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.satellites import SATELLITE_IDS
from ekfpod.measurements.noise import PASS_S
from ekfpod.measurements.signals import FREQUENCY_HZ
from ekfpod.measurements.tracking import Tracking

_FALSE_DRIFT, _FALSE_WANDER = 1e-3, 1e-4
"""For an arc."""
_FORE_AND_AFT_M = 0.25
"""A code can be this much longer ahead than behind, as on both GRACE satellites. Over a pass that
cannot be told from a drift, and the code's lasting error is there to take it up."""
_LEAST_DRIFT_M_S = 2e-5
"""Two wide lanes a day. The temperature moves a receiver's biases by far less."""
_STEADY_S = 43_200.0
"""For this long, a satellite's wide-lane bias is taken as constant."""
_CLEARLY_BETTER = 2.0
"""In sigmas of the wide lanes' agreement."""
_NEIGHBOURS = 4
"""So many passes before and after one are in view for most of its time."""
_FEWEST_PASSES, _SHORTEST_PASS_S, _RATES_IN_A_CYCLE = 8, 240.0, 8


class PassRows(NamedTuple):
    """For each row."""

    number: Ints
    time_s: Floats
    weight: Floats

    def total(self, values: Floats | float) -> Floats:
        return np.bincount(self.number, self.weight * values).astype(float)

    def mean(self, values: Floats) -> Floats:
        return self.total(values) / self.total(1.0)

    def spread_s2(self) -> Floats:
        return self.mean((self.time_s - self.mean(self.time_s)[self.number]) ** 2)


class Drift(NamedTuple):
    rate_m_s: float
    wander_m_s: float
    """The rms of the rate's changes. Each is zero unless it is clear."""
    is_rough: bool
    """The rate leaves too much for the two clocks to count as one."""


def find_drift(
    tracking: Tracking, rows: Ints, passes: PassRows, apart_m: Floats, stepped_m: Floats
) -> Drift:
    """`apart_m` is the phase less the code in those rows, without their steps of `stepped_m`."""
    slopes = _Slopes.of(passes, apart_m)
    slope_m_s, doubt_m_s = slopes.shared_m_s()
    if np.isinf(doubt_m_s):
        return Drift(0.0, 0.0, False)
    if wander_m_s := slopes.wander_m_s(slope_m_s):
        return Drift(slope_m_s, wander_m_s, True)
    wide_m, lane_m = _wide_lanes_m(tracking, rows)
    lanes = _Lanes.of(passes, tracking.channel[rows], wide_m - stepped_m, lane_m)
    rate_m_s, is_rough = _drift_m_s(lanes, slope_m_s, doubt_m_s)
    return Drift(rate_m_s, 0.0, is_rough)


class _Slopes(NamedTuple):
    """Of the phase less the code, for each pass: the two sides of its normal equation."""

    time_s: Floats
    weight: Floats
    spread_s2: Floats
    pull_m_s: Floats

    @classmethod
    def of(cls, passes: PassRows, apart_m: Floats) -> "_Slopes":
        number, time_s, _ = passes
        total, middle_s = passes.total(1.0), passes.mean(time_s)
        from_mean_m = apart_m - passes.mean(apart_m)[number]
        pull = passes.total((time_s - middle_s[number]) * from_mean_m)
        return cls(middle_s, total, total * passes.spread_s2(), pull)

    def shared_m_s(self) -> tuple[float, float]:
        """The slope that all passes share, and the most that it could be without a drift."""
        whole_s2 = self.spread_s2.sum()
        if whole_s2**2 <= _FEWEST_PASSES * np.sum(self.spread_s2**2):
            return 0.0, np.inf
        rate_m_s = float(self.pull_m_s.sum() / whole_s2)
        sigma_m_s = np.linalg.norm(self.pull_m_s - rate_m_s * self.spread_s2) / whole_s2
        pass_s = np.sqrt(12 * whole_s2 / self.weight.sum())
        return rate_m_s, _FORE_AND_AFT_M / pass_s + normal_limit(_FALSE_DRIFT) * sigma_m_s

    def wander_m_s(self, rate_m_s: float) -> float:
        """The rms by which passes of one time depart together from that slope; zero if in doubt."""
        long = np.flatnonzero(12 * self.spread_s2 > _SHORTEST_PASS_S**2 * self.weight)
        if long.size <= _NEIGHBOURS:
            return 0.0
        long = long[np.argsort(self.time_s[long])]
        products, weights = (
            np.concatenate([own[n:] * own[:-n] for n in range(1, _NEIGHBOURS + 1)])
            for own in ((self.pull_m_s - rate_m_s * self.spread_s2)[long], self.spread_s2[long])
        )
        if products.sum() <= normal_limit(_FALSE_WANDER) * np.linalg.norm(products):
            return 0.0
        wander_m_s = float(np.sqrt(products.sum() / weights.sum()))
        return wander_m_s * (wander_m_s > _FORE_AND_AFT_M / PASS_S)


def _wide_lanes_m(tracking: Tracking, rows: Ints) -> tuple[Floats, Floats]:
    """The combination of Melbourne and Wübbena, and its wavelength."""
    channels, index = np.unique(tracking.channel[rows], return_inverse=True)
    first_hz, second_hz = np.array(
        [
            [FREQUENCY_HZ[chr(own % SATELLITE_IDS // 100)][band] for band, _ in tracking.bands[own]]
            for own in channels.tolist()
        ]
    )[index].T
    code_1, code_2, phase_1, phase_2 = tracking.signals_m[rows].T
    phase_m = (first_hz * phase_1 - second_hz * phase_2) / (first_hz - second_hz)
    code_m = (first_hz * code_1 + second_hz * code_2) / (first_hz + second_hz)
    return phase_m - code_m, SPEED_OF_LIGHT_M_S / (first_hz - second_hz)


class _Lanes(NamedTuple):
    """The mean wide lane of each pass that is long enough."""

    time_s: Floats
    wide_m: Floats
    lane_m: Floats
    starts: Ints
    """Of the groups of passes that share a bias."""

    @classmethod
    def of(cls, passes: PassRows, channel: Ints, wide_m: Floats, lane_m: Floats) -> "_Lanes":
        long = 12 * passes.spread_s2() > _SHORTEST_PASS_S**2
        time_s, wide_m, lane_m = (passes.mean(own)[long] for own in (passes.time_s, wide_m, lane_m))
        block = (time_s - passes.time_s.min()) // _STEADY_S
        opens = np.diff(channel[np.diff(passes.number, prepend=-1) > 0][long], prepend=-1) != 0
        return cls(time_s, wide_m, lane_m, np.flatnonzero(opens | (np.diff(block, prepend=0) != 0)))

    def agreement(self, first_m_s: float, step_m_s: float, count: int) -> Floats:
        """For each drift: the cosines of all pairs' differences, in sigmas of a random sum."""
        turns = np.tile(np.exp(-2j * np.pi * step_m_s * self.time_s / self.lane_m), (count, 1))
        turns[0] = np.exp(2j * np.pi * (self.wide_m - first_m_s * self.time_s) / self.lane_m)
        sums = np.add.reduceat(np.cumprod(turns, axis=0), self.starts, axis=1)
        sizes = np.diff(self.starts, append=self.time_s.size)
        pairs = max(np.sum(sizes * (sizes - 1)), 1)
        return (np.sum(sums.real**2 + sums.imag**2, axis=1) - self.time_s.size) / np.sqrt(pairs)


def _drift_m_s(lanes: _Lanes, slope_m_s: float, doubt_m_s: float) -> tuple[float, bool]:
    """Zero if there is no clear one, and whether it is only rough."""
    is_steep = bool(abs(slope_m_s) > doubt_m_s)
    by_slope = slope_m_s * is_steep, is_steep
    if not lanes.time_s.size:
        return by_slope
    lane_m, span_s = lanes.lane_m.min(), np.clip(np.ptp(lanes.time_s), PASS_S, _STEADY_S)
    step_m_s, reach_m_s = lane_m / (_RATES_IN_A_CYCLE * span_s), min(doubt_m_s, lane_m / PASS_S)
    rates_m_s = slope_m_s + np.arange(-2 * reach_m_s, 2 * reach_m_s, step_m_s)
    scores = lanes.agreement(rates_m_s[0], step_m_s, rates_m_s.size)
    if scores.max() < normal_limit(_FALSE_DRIFT / scores.size):
        return by_slope
    if not is_steep and lanes.agreement(0.0, 0.0, 1)[0] > scores.max() - _CLEARLY_BETTER:
        return 0.0, False
    # Slips of half a cycle that come at an even pace also make the passes agree at some drift.
    halves = lanes._replace(lane_m=lanes.lane_m / 2).agreement(0.0, rates_m_s[scores.argmax()], 2)
    if not is_steep and halves[0] > halves[1] + _CLEARLY_BETTER:
        return 0.0, False
    # Passes that recur at one interval agree as well at drifts of a whole cycle more in it.
    rivals_m_s = rates_m_s[scores > scores.max() - _CLEARLY_BETTER]
    if np.diff(rivals_m_s, prepend=rivals_m_s[0]).max() > 1.5 * step_m_s:
        return float(rivals_m_s[np.abs(rivals_m_s - slope_m_s).argmin()]), True
    first_m_s, fine_m_s = rates_m_s[scores.argmax()] - step_m_s, step_m_s / 50
    rate_m_s = float(first_m_s + fine_m_s * lanes.agreement(first_m_s, fine_m_s, 101).argmax())
    return rate_m_s * (abs(rate_m_s) > _LEAST_DRIFT_M_S), False
