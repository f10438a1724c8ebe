"""Editing against the first orbit, after Montenbruck et al. (2005), section 2.6.

Code is judged by its residual from the epoch's median. Phase is judged by its change since the
satellite's previous row, less the change that all satellites share.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import (
    Bools,
    Bytes,
    Floats,
    Ints,
    group_starts,
    rms,
    robust_sigma,
)
from ekfpod.base.chance import normal_limit
from ekfpod.base.compiled import helper, kernel, routine
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.medians import group_median
from ekfpod.measurements.epoch_fit import fit_epoch
from ekfpod.measurements.reasons import Reason, reject

MILLISECOND_M = 1e-3 * SPEED_OF_LIGHT_M_S
_CLOCK_AGREEMENT_M = 50.0
"""Half the prior of an epoch's clock. A phase that leaves the code's clock by more was reset."""
_JUMP_SIGMAS = normal_limit(5e-5)
"""A sound phase is taken for a jump about once in a day of 30 s epochs."""
_MOVE_SIGMAS = normal_limit(3e-3)
"""With ten satellites, one true move in thirty is refused, and only costs new passes."""
_FEWEST_FOR_MOVE = 6
"""Four satellites give a move and the clock, and two more check them."""
_CALMEST = 0.25
"""A clock that seems calmer than this is lost in the noise of the epoch's median."""
_ANY_MOVE_M = 100.0
"""In one step: what a burn of 3 m/s does in 30 s."""


class PhaseSeries(NamedTuple):
    """Rows in time order."""

    node: Ints
    satellite: Ints
    residual_m: Floats
    """Observed less modelled, less the code's clock; NaN for rows to leave out."""
    variance_m2: Floats
    wander_m2: Floats
    """What the error of the products adds to the variance of a change over one step."""
    step_m2: Floats
    """What it adds besides, where this row is the first of a new issue of the products."""
    lost_lock: Bools
    sight: Floats


@dataclass(frozen=True)
class Passes:
    """Stretches of unbroken phase, numbered in order of their start."""

    number: Ints
    """For each row; -1 if it belongs to none."""
    start_bias_m: Floats
    """For each row: the value from which its bias is counted."""

    @property
    def count(self) -> int:
        return int(self.number.max(initial=-1)) + 1

    def split(self, at: Bools) -> "Passes":
        """Start a new pass at each of those rows."""
        rows = np.flatnonzero(self.number >= 0)
        rows = rows[np.argsort(self.number[rows], kind="stable")]
        opens = (np.diff(self.number[rows], prepend=-1) != 0) | at[rows]
        number = self.number.copy()
        number[rows] = np.argsort(np.argsort(rows[opens]))[np.cumsum(opens) - 1]
        return Passes(number, self.start_bias_m)


def epoch_residuals(node: Ints, value: Floats, nodes: int) -> tuple[Floats, Floats]:
    """The median of each epoch's values, NaN skipped, and each value's distance from it."""
    known = ~np.isnan(value)
    common = group_median(node[known], value[known], nodes)
    return common, value - common[node]


def code_noise_m(residual_m: Floats, weighting: Floats) -> float:
    """The zenith sigma of residuals from `epoch_residuals`, or of anything reduced by a median."""
    scaled = residual_m / np.sqrt(weighting)
    return robust_sigma(scaled[~np.isnan(scaled) & (scaled != 0)])  # zero is the median itself


def _changes(series: PhaseSeries, nodes: int) -> tuple[Ints, Floats, Floats, Floats]:
    """Each change of a satellite's residual from one epoch to the next, less the epoch's median.

    Returns its later row, its size, and the two parts of its variance: white, and wander.
    """
    order = np.argsort(series.satellite, kind="stable")
    apart = np.diff(series.node[order])
    usual = np.median(apart[apart > 0]) if (apart > 0).any() else 1
    follows = (np.diff(series.satellite[order]) == 0) & (apart == usual)
    earlier, later = order[:-1][follows], order[1:][follows]
    change = series.residual_m[later] - series.residual_m[earlier]
    residual_m = epoch_residuals(series.node[later], change, nodes)[1]
    known = ~np.isnan(residual_m) & (residual_m != 0)  # zero is the median itself
    white = series.variance_m2[earlier] + series.variance_m2[later]
    wander = usual * np.maximum(series.wander_m2[earlier], series.wander_m2[later])
    return later[known], residual_m[known], white[known], wander[known]


def phase_noise_m(series: PhaseSeries, nodes: int) -> float:
    """The scale of the series' white noise against its `variance_m2`, from successive changes."""
    _, change_m, white, wander = _changes(series, nodes)
    sigma = robust_sigma(change_m / np.sqrt(white))
    for _ in range(8 if sigma and wander.any() else 0):  # shrink it to what the products leave
        sigma *= robust_sigma(change_m / np.sqrt(sigma**2 * white + wander))
    return sigma


def change_rms_m(series: PhaseSeries, nodes: int) -> float:
    """The same of a series that is screened already, with its heavy tails; zero of none."""
    _, change_m, white, _ = _changes(series, nodes)
    return rms(change_m / np.sqrt(white)) if white.size else 0.0


def wander_factors(series: PhaseSeries, nodes: int) -> Floats:
    """For each row: how many times its `wander_m2` its satellite's changes show.

    Some clocks are far rougher over seconds than their nodes, minutes apart, suggest.
    """
    row, change_m, white, wander = _changes(series, nodes)
    satellite = np.unique(series.satellite, return_inverse=True)[1]
    own, count = satellite[row[wander > 0]], satellite.max() + 1
    change_m, white, wander = (part[wander > 0] for part in (change_m, white, wander))
    seen = np.nan_to_num(group_median(own, change_m**2, count)) * 1.4826**2
    usual_white, usual_wander = (group_median(own, part, count) for part in (white, wander))
    factor = np.maximum((seen - usual_white) / usual_wander, _CALMEST)
    # The median of one or two changes may be a slip.
    return np.where(np.bincount(own, minlength=count) > 2, factor, 1.0)[satellite]


def screen_code(
    status: Bytes, node: Ints, residual_m: Floats, limit_m: Floats, nodes: int
) -> Bools:
    """Reject large residuals. Returns the rows whose epoch is left with no clock to trust."""
    reject(status, np.abs(residual_m) > limit_m, Reason.CODE_RESIDUAL)
    return (np.bincount(node[status == Reason.USED], minlength=nodes) < 2)[node]


def screen_phase(status: Bytes, series: PhaseSeries, motion_m: Floats, max_gap: int) -> Passes:
    """Cut the phase into passes, and reject what jumps or stands alone.

    `motion_m` is the sigma of the first orbit's error in the step into each node. A pass survives
    `max_gap` nodes without a row.
    """
    count = status.size
    passes, jumped = Passes(np.full(count, -1), np.zeros(count)), np.zeros(count, dtype=bool)
    channel = np.unique(series.satellite, return_inverse=True)[1]
    starts = group_starts(series.node, motion_m.size)
    series = series._replace(satellite=channel)
    _follow(series, starts, motion_m, max_gap, passes.number, passes.start_bias_m, jumped)
    reject(status, jumped, Reason.PHASE_JUMP)
    sizes = np.bincount(passes.number[(passes.number >= 0) & ~jumped], minlength=passes.count + 1)
    short = (passes.number >= 0) & (sizes[passes.number] < 2)
    reject(status, short, Reason.SHORT_PASS)
    passes.number[short] = -1
    return passes.split(np.zeros(count, dtype=bool))


@kernel
def _follow(
    series: PhaseSeries,
    starts: Ints,
    motion_m: Floats,
    max_gap: int,
    number: Ints,
    start_bias_m: Floats,
    jumped: Bools,
) -> None:
    """A row that fails once is an outlier. If the next fails too, that one starts a new pass."""
    channels = 1
    for row in range(number.size):
        channels = max(channels, series.satellite[row] + 1)
    last_row, expected = np.full(channels, -1), np.zeros(channels)
    suspect, bias = np.zeros(channels, np.bool_), np.zeros(channels)
    step, opened = np.zeros(4), 0
    for k in range(starts.size - 1):
        first, count = starts[k], starts[k + 1] - starts[k]
        change, weight = np.zeros(count), np.zeros(count)
        for i in range(count):
            row, channel = first + i, series.satellite[first + i]
            last = last_row[channel]
            if last >= 0 and (series.lost_lock[row] or k - series.node[last] > max_gap + 1):
                last = last_row[channel] = -1
            if last >= 0 and not np.isnan(series.residual_m[row]):
                change[i] = series.residual_m[row] - expected[channel]
                weight[i] = 1.0 / _change_variance(series, last, row)
        if not _common_change(
            series.sight[first : first + count], change, weight, motion_m[k], step
        ):
            if count:
                last_row[:] = -1
            step[:] = 0.0
        # Some receivers step their code and time tags by a millisecond, and not their phase.
        whole = MILLISECOND_M * np.rint(step[3] / MILLISECOND_M)
        if abs(step[3] - whole) > _CLOCK_AGREEMENT_M:
            last_row[:] = -1
        for channel in range(channels):
            expected[channel] += step[3]
            bias[channel] += whole
        for i in range(count):
            row, channel = first + i, series.satellite[first + i]
            for axis in range(3):
                if not np.isnan(series.sight[row, axis]):
                    expected[channel] -= series.sight[row, axis] * step[axis]
            if np.isnan(series.residual_m[row]):
                continue
            if last_row[channel] < 0 or (weight[i] == 0.0 and suspect[channel]):
                number[row], bias[channel] = opened, series.residual_m[row]
                opened += 1
            else:
                number[row], jumped[row] = number[last_row[channel]], weight[i] == 0.0
            suspect[channel], start_bias_m[row] = jumped[row], bias[channel]
            if not jumped[row]:
                last_row[channel], expected[channel] = row, series.residual_m[row]


@helper
def _change_variance(series: PhaseSeries, last: int, row: int) -> float:
    wander = max(series.wander_m2[row], series.wander_m2[last]) * (
        series.node[row] - series.node[last]
    )
    return series.variance_m2[row] + series.variance_m2[last] + wander + series.step_m2[row]


@routine
def _common_change(
    sight: Floats, change: Floats, weight: Floats, motion_m: float, step: Floats
) -> bool:
    """Fit the change of position and clock, zeroing the weight of rows that disagree."""
    covariance, offered_weight = np.zeros((4, 4)), weight.copy()
    offered = 0
    for row in range(weight.size):
        offered += weight[row] > 0.0
    kept = offered
    while kept:
        worst, score = fit_epoch(sight, change, weight, 1.0 / motion_m**2, step, covariance)
        if score <= _JUMP_SIGMAS**2:
            break
        weight[worst], kept = 0.0, kept - 1
    if offered >= _FEWEST_FOR_MOVE and kept < offered - 1:
        # Several slips at once are less likely than a move that the orbit does not know of.
        free = np.zeros(4)
        score = fit_epoch(sight, change, offered_weight, 1.0 / _ANY_MOVE_M**2, free, covariance)[1]
        if score <= _MOVE_SIGMAS**2 and np.isfinite(free[3]):
            for i in range(4):
                step[i] = free[i]
            for row in range(weight.size):
                weight[row] = offered_weight[row]
            return True
    # Fewer than half may agree by chance, and one alone always does.
    return kept > 0 and (kept == offered or kept >= max(2, offered / 2)) and np.isfinite(step[3])
