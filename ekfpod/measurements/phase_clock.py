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
from ekfpod.measurements.noise import LONGEST_DROPOUT_S
from ekfpod.measurements.phase_drift import PassRows, find_drift
from ekfpod.measurements.tracking import Combination, Tracking

_FALSE_STEP = 1e-9
"""For an epoch. Multipath has far heavier tails than a Gaussian."""
_LEAST_STEP_M, _RESET_M = 3.0, 50.0
"""Editing bears a smaller step as noise, and takes a larger one for a reset of the receiver."""
_FEWEST_SATELLITES = 4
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
    passes = PassRows(np.cumsum(~follows) - 1, time_s, 1 / weighting[rows])
    rate_m_s, wander_m_s, is_rough = find_drift(
        tracking, rows, passes, rest_m, np.cumsum(step_m)[node]
    )
    if wander_m_s:
        journal.warn(
            f"The phase drifts from the code at a rate that changes by {1e3 * wander_m_s:.2g} mm/s "
            "rms, alike for all satellites: they run on different clocks. Both are estimated."
        )
    elif rate_m_s:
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
    if not (rate_m_s or is_rough or stepped.size):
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
