"""A receiver whose phase runs on another clock than its code.

The difference of the two, which the ionosphere-free combination leaves constant in a pass, then
drifts or steps alike for all satellites. The time tags are taken to follow the code.
"""

from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Floats, Ints, median, robust_sigma
from ekfpod.base.chance import normal_limit
from ekfpod.base.display import first_few
from ekfpod.base.journal import Journal
from ekfpod.base.medians import group_median
from ekfpod.earth.time import after, iso
from ekfpod.measurements.noise import LONGEST_DROPOUT_S, PASS_S
from ekfpod.measurements.tracking import Combination, Tracking

_FALSE_DRIFT, _FALSE_STEP = 1e-3, 1e-9
"""For an arc, and for an epoch. Multipath has far heavier tails than a Gaussian."""
_FORE_AND_AFT_M = 0.25
"""A code can be this much longer ahead than behind, as on both GRACE satellites. Over a pass that
cannot be told from a drift, and the code's lasting error is there to take it up."""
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
    rate_m_s = _drift_m_s(np.cumsum(~follows) - 1, time_s, rest_m, 1 / weighting[rows])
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
    return replace(tracking, phase_m=phase_m, signals_m=signals_m, two_clocks=True)


def _steps_m(node: Ints, change_m: Floats, sigma_m: float, nodes: int) -> Floats:
    """For each node: the change that its satellites agree on, where that is clear."""
    common_m, count = group_median(node, change_m, nodes), np.bincount(node, minlength=nodes)
    spread_m = np.fmax(
        sigma_m, 1.4826 * group_median(node, np.abs(change_m - common_m[node]), nodes)
    )
    limit_m = normal_limit(_FALSE_STEP) * _MEDIAN_OVER_MEAN * spread_m / np.sqrt(count.clip(1))
    clear = (np.abs(common_m) > np.maximum(limit_m, _LEAST_STEP_M)) & (np.abs(common_m) < _RESET_M)
    return np.where(clear & (count >= _FEWEST_SATELLITES), common_m, 0.0)


def _drift_m_s(number: Ints, time_s: Floats, apart_m: Floats, weight: Floats) -> float:
    """The slope that all passes share, or zero if their scatter leaves it in doubt."""
    total = np.bincount(number, weight)
    from_middle_s = time_s - (np.bincount(number, weight * time_s) / total)[number]
    from_mean_m = apart_m - (np.bincount(number, weight * apart_m) / total)[number]
    spread_s2 = np.bincount(number, weight * from_middle_s**2)
    if spread_s2.sum() ** 2 <= _FEWEST_PASSES * np.sum(spread_s2**2):
        return 0.0
    pull = np.bincount(number, weight * from_middle_s * from_mean_m)
    rate_m_s = float(pull.sum() / spread_s2.sum())
    sigma_m_s = np.linalg.norm(pull - rate_m_s * spread_s2) / spread_s2.sum()
    limit_m_s = _FORE_AND_AFT_M / PASS_S + normal_limit(_FALSE_DRIFT) * sigma_m_s
    return rate_m_s if abs(rate_m_s) > limit_m_s else 0.0
