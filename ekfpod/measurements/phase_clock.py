"""A receiver whose phase runs on another clock than its code.

The difference of the two, which the ionosphere-free combination leaves constant in a pass, then
drifts or steps alike for all satellites. The time tags are taken to follow the code.

The slope within the passes gives a drift only roughly. A satellite's wide lane comes back to the
same fraction of a cycle at each pass, so where the wide lanes are whole, they give it exactly.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints, median, robust_sigma
from ekfpod.base.chance import normal_limit
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.display import first_few
from ekfpod.base.journal import Journal
from ekfpod.base.medians import group_median
from ekfpod.base.satellites import SATELLITE_IDS
from ekfpod.earth.time import after, iso
from ekfpod.measurements.noise import LONGEST_DROPOUT_S, PASS_S
from ekfpod.measurements.signals import FREQUENCY_HZ
from ekfpod.measurements.tracking import Combination, Tracking

_FALSE_DRIFT, _FALSE_STEP = 1e-3, 1e-9
"""For an arc, and for an epoch. Multipath has far heavier tails than a Gaussian."""
_FORE_AND_AFT_M = 0.25
"""A code can be this much longer ahead than behind, as on both GRACE satellites. Over a pass that
cannot be told from a drift, and the code's lasting error is there to take it up."""
_LEAST_DRIFT_M_S = 2e-5
"""Two wide lanes a day. The temperature moves a receiver's biases by far less."""
_STEADY_S = 43_200.0
"""For this long, a satellite's wide-lane bias is taken as constant."""
_CLEARLY_BETTER = 2.0
"""In sigmas of the wide lanes' agreement."""
_SHORTEST_PASS_S, _RATES_IN_A_CYCLE = 240.0, 8
_LEAST_STEP_M, _RESET_M = 3.0, 50.0
"""Editing bears a smaller step as noise, and takes a larger one for a reset of the receiver."""
_FEWEST_PASSES, _FEWEST_SATELLITES = 8, 4
_MEDIAN_OVER_MEAN = np.sqrt(np.pi / 2)


def on_one_clock(
    tracking: Tracking, weighting: Floats, origin: np.datetime64, journal: Journal
) -> Tracking:
    """With the phase moved onto the code's clock, and a warning, if it clearly was not on it.

    `weighting` is the variance of each row's code over that at zenith.
    """
    apart_m = tracking.phase_m - tracking.code_m
    rows = np.flatnonzero(~np.isnan(apart_m + weighting) & ~tracking.single)
    if tracking.combination != Combination.DUAL or rows.size < 2:
        return tracking
    rows = rows[np.argsort(tracking.channel[rows], kind="stable")]
    time_s, node = tracking.tag_s[rows], tracking.node[rows] - tracking.node[0]
    elapsed_s, change_m = np.diff(time_s, prepend=0.0), np.diff(apart_m[rows], prepend=0.0)
    follows = (np.diff(tracking.channel[rows], prepend=-1) == 0) & ~tracking.lost_lock[rows]
    if not follows.any():
        return tracking
    follows &= elapsed_s <= max(LONGEST_DROPOUT_S, 1.5 * median(elapsed_s[follows]))
    rough_m_s = median((change_m / np.maximum(elapsed_s, 1e-9))[follows])
    change_m -= rough_m_s * elapsed_s
    spread = np.sqrt(weighting[rows])
    sigma_m = robust_sigma(change_m[follows])

    step_m = _steps_m(node[follows], change_m[follows], sigma_m, int(node.max()) + 1)
    change_m -= step_m[node]
    zenith_m = robust_sigma((change_m / spread)[follows])
    follows &= np.abs(change_m) <= normal_limit(_FALSE_STEP) * zenith_m * spread
    rest_m = np.cumsum(change_m * follows) + rough_m_s * time_s
    passes = _Passes(np.cumsum(~follows) - 1, time_s, 1 / weighting[rows])
    wide_m, lane_m = _wide_lanes_m(tracking, rows)
    lanes = _Lanes.of(passes, tracking.channel[rows], wide_m - np.cumsum(step_m)[node], lane_m)
    rate_m_s, is_rough = _drift_m_s(lanes, *_slope_m_s(passes, rest_m))
    if rate_m_s:
        journal.warn(
            f"The phase drifts from the code by about {1e3 * rate_m_s:.2g} mm/s, alike for all "
            "satellites: they run on different clocks. The drift is estimated."
        )
    if (stepped := np.flatnonzero(step_m)).size:
        times = after(
            origin, tracking.tag_s[np.searchsorted(tracking.node, stepped + tracking.node[0])]
        )
        listed = [f"{step_m[k]:.1f} m at {iso(t)}" for k, t in zip(stepped, times, strict=True)]
        journal.warn(
            f"The phase steps against the code, alike for all satellites, by {first_few(listed)}: "
            "they run on different clocks. The steps are taken out."
        )
    if not (rate_m_s or stepped.size):
        return tracking
    own = np.minimum(tracking.node - tracking.node[0], step_m.size - 1)
    lead_m = rate_m_s * (tracking.tag_s - tracking.tag_s[0]) + np.cumsum(step_m)[own]
    signals_m = tracking.signals_m - np.outer(lead_m * ~tracking.single, [0, 0, 1, 1])
    phase_m = tracking.phase_m - lead_m / (1 + tracking.single)  # GRAPHIC is half phase
    return replace(tracking, phase_m=phase_m, signals_m=signals_m, two_clocks=is_rough)


def _steps_m(node: Ints, change_m: Floats, sigma_m: float, nodes: int) -> Floats:
    """For each node: the change that its satellites agree on, where that is clear."""
    common_m, count = group_median(node, change_m, nodes), np.bincount(node, minlength=nodes)
    spread_m = np.fmax(
        sigma_m, 1.4826 * group_median(node, np.abs(change_m - common_m[node]), nodes)
    )
    limit_m = normal_limit(_FALSE_STEP) * _MEDIAN_OVER_MEAN * spread_m / np.sqrt(count.clip(1))
    clear = (np.abs(common_m) > np.maximum(limit_m, _LEAST_STEP_M)) & (np.abs(common_m) < _RESET_M)
    return np.where(clear & (count >= _FEWEST_SATELLITES), common_m, 0.0)


class _Passes(NamedTuple):
    """For each row."""

    number: Ints
    time_s: Floats
    weight: Floats

    def mean(self, values: Floats) -> Floats:
        return np.bincount(self.number, self.weight * values) / np.bincount(
            self.number, self.weight
        )

    def spread_s2(self) -> Floats:
        return self.mean((self.time_s - self.mean(self.time_s)[self.number]) ** 2)


def _slope_m_s(passes: _Passes, apart_m: Floats) -> tuple[float, float]:
    """The slope that all passes share, and the most that it could be without a drift."""
    number, time_s, weight = passes
    total, from_middle_s = np.bincount(number, weight), time_s - passes.mean(time_s)[number]
    spread_s2 = total * passes.spread_s2()
    if spread_s2.sum() ** 2 <= _FEWEST_PASSES * np.sum(spread_s2**2):
        return 0.0, np.inf
    pull = np.bincount(number, weight * from_middle_s * (apart_m - passes.mean(apart_m)[number]))
    rate_m_s = float(pull.sum() / spread_s2.sum())
    sigma_m_s = np.linalg.norm(pull - rate_m_s * spread_s2) / spread_s2.sum()
    pass_s = np.sqrt(12 * spread_s2.sum() / total.sum())
    return rate_m_s, _FORE_AND_AFT_M / pass_s + normal_limit(_FALSE_DRIFT) * sigma_m_s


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
    def of(cls, passes: _Passes, channel: Ints, wide_m: Floats, lane_m: Floats) -> "_Lanes":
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
    if not (np.isfinite(doubt_m_s) and lanes.time_s.size):
        return by_slope
    lane_m, span_s = lanes.lane_m.min(), np.clip(np.ptp(lanes.time_s), PASS_S, _STEADY_S)
    step_m_s, reach_m_s = lane_m / (_RATES_IN_A_CYCLE * span_s), min(doubt_m_s, lane_m / PASS_S)
    rates_m_s = slope_m_s + np.arange(-2 * reach_m_s, 2 * reach_m_s, step_m_s)
    scores = lanes.agreement(rates_m_s[0], step_m_s, rates_m_s.size)
    if scores.max() < normal_limit(_FALSE_DRIFT / scores.size):
        return by_slope
    if not is_steep and lanes.agreement(0.0, 0.0, 1)[0] > scores.max() - _CLEARLY_BETTER:
        return 0.0, False
    # Passes that recur at one interval agree as well at drifts of a whole cycle more in it.
    rivals_m_s = rates_m_s[scores > scores.max() - _CLEARLY_BETTER]
    if np.diff(rivals_m_s, prepend=rivals_m_s[0]).max() > 1.5 * step_m_s:
        return float(rivals_m_s[np.abs(rivals_m_s - slope_m_s).argmin()]), True
    first_m_s, fine_m_s = rates_m_s[scores.argmax()] - step_m_s, step_m_s / 50
    rate_m_s = float(first_m_s + fine_m_s * lanes.agreement(first_m_s, fine_m_s, 101).argmax())
    return rate_m_s * (abs(rate_m_s) > _LEAST_DRIFT_M_S), False
