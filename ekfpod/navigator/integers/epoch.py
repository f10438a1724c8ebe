"""The integers of the passes in view at one epoch, under the model of `biases`.

The errors that passes in one direction share are left out. They matter where hundreds of passes are
averaged, and not for ten.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.compiled import kernel, routine
from ekfpod.base.satellites import SATELLITE_IDS
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.navigator.edit import OFFER, SOLUTION
from ekfpod.navigator.integers.biases import (
    ERRORS,
    NARROW,
    WIDE,
    solution_number,
)
from ekfpod.navigator.integers.floats import (
    FURTHEST_WIDE,
    NOISIEST_WIDE,
    narrow_lanes_per_wide,
    wide_lane_cycles,
    wide_lanes_per_m,
)
from ekfpod.navigator.integers.rounding import (
    DATUM,
    FIXED,
    FREE,
    Rounded,
    log_likelihood_ratio,
    round_floats,
    unrounded,
)
from ekfpod.navigator.system import Rows

_WIDE_OF_CODE = 0.28
"""The wide lane's noise in cycles, for a metre of noise in the ionosphere-free code."""
_WIDE_WALK_PER_S, _NARROW_WALK_PER_S = (errors.satellite_walk_per_s for errors in ERRORS)
_PASS, _WEIGHT, _SUM = range(3)
_FEWEST = 3
"""Integers that were tested. Fewer could not show that the biases have gone stale."""


class Seen(NamedTuple):
    """As `Links` and `Forward` have them."""

    satellite: Ints
    group: Ints
    pass_number: Ints
    turning: Bools
    signals_m: Floats
    narrow_m: Floats
    start_bias_m: Floats
    weighting: Floats
    rejected: Bools
    restarted: Bools
    marks: Floats
    """Of the receiver's channels."""
    lasting: Ints
    """The places of the `LASTING` states in a row, counted from its end."""


class Known(NamedTuple):
    row: Ints
    """By satellite: its place in the next four, which are as `Learned` has them, or -1."""
    group: Ints
    solution: Ints
    mean: Floats
    covariance: Floats
    given: Floats
    """(lanes, satellites): the products' biases, or NaN."""


class Sizes(NamedTuple):
    sigma: tuple[float, float]
    step: tuple[float, float]
    code_m2: float
    """As though each epoch's error were its own."""
    age_s: float
    """Of the learned biases."""
    failure_rate: float


def no_sums() -> Floats:
    return np.zeros((SATELLITE_IDS, 3))


@kernel
def fix_epoch(
    seen: Seen,
    rows: Rows,
    x: Floats,
    P: Floats,
    shared: int,
    known: Known,
    sizes: Sizes,
    sums: Floats,
) -> tuple[Floats, Floats, Bools, float]:
    """The first `shared` states and their covariance, given the integers, and the links fixed.

    There are no states if too few are fixed. Last comes the evidence that the fractions give.
    """
    fixed = np.zeros(seen.satellite.size, np.bool_)
    link = _offered(seen, rows, known, sums, _WIDE_OF_CODE**2 * sizes.code_m2 / NOISIEST_WIDE**2)
    floats, K = _less_biases(WIDE, link, 0, seen, known, sizes)
    for i in range(link.size):
        own, per_m = sums[seen.satellite[link[i]]], wide_lanes_per_m(seen.narrow_m[link[i]])
        floats[i] += own[_SUM] / own[_WEIGHT] + per_m * seen.start_bias_m[link[i]]
        K[i, i] += _WIDE_OF_CODE**2 * sizes.code_m2 / own[_WEIGHT]
    wide = _rounded(floats, K, link.size, sizes.step[WIDE], sizes.failure_rate)[0]
    whole, count = np.empty(link.size), 0
    for i in range(link.size):
        near = not abs(wide.fraction[i]) * sizes.step[WIDE] > FURTHEST_WIDE
        if near and (wide.status[i] == DATUM or wide.status[i] == FIXED):
            link[count], whole[count] = link[i], wide.integers[i] * sizes.step[WIDE]
            count += 1

    floats, K = _less_biases(NARROW, link[:count], shared, seen, known, sizes)
    for i in range(count):
        narrow_m = seen.narrow_m[link[i]]
        floats[i] += (
            seen.start_bias_m[link[i]] / narrow_m - narrow_lanes_per_wide(narrow_m) * whole[i]
        )
    _add_states(link[:count], seen, rows, x, P, floats, K)
    step = sizes.step[NARROW]
    narrow, L = _rounded(floats, K, count, step, sizes.failure_rate)
    evidence, tested = 0.0, 0
    for i in range(count):
        if narrow.tells[i]:
            evidence += float(log_likelihood_ratio(narrow.fraction[i], narrow.variance[i]))
        tested += narrow.status[i] == FIXED
        for j in range(count):
            if narrow.status[j] == FIXED and seen.group[link[i]] == seen.group[link[j]]:
                fixed[link[i]] = narrow.status[i] == DATUM or narrow.status[i] == FIXED
    n = shared if tested >= _FEWEST else 0
    state, covariance = np.empty(n), np.empty((n, n))
    for i in range(n):
        state[i] = floats[count + i] * step
        for j in range(n):
            covariance[i, j] = P[i, j]
            for k in range(len(L)):
                covariance[i, j] -= L[k, count + i] * L[k, count + j] * step**2
    return state, covariance, fixed, evidence


@routine
def _offered(seen: Seen, rows: Rows, known: Known, sums: Floats, least_weight: float) -> Ints:
    """Add to the sums. Returns the links that have a bias, the surest wide lane first."""
    link, count = np.empty(seen.satellite.size, np.int64), 0
    for i in range(link.size):
        s, code, phase = seen.satellite[i], 2 * i + CODE, 2 * i + PHASE
        if rows.variance[phase] == np.inf or seen.rejected[phase] or seen.pass_number[i] < 0:
            continue
        if sums[s, _PASS] != seen.pass_number[i] or seen.restarted[phase]:
            sums[s, _PASS], sums[s, _WEIGHT], sums[s, _SUM] = seen.pass_number[i], 0.0, 0.0
        if rows.variance[code] < np.inf and not seen.rejected[code]:
            own, narrow_m = seen.signals_m[i], seen.narrow_m[i]
            cycles = wide_lane_cycles(own[0], own[1], own[2], own[3], narrow_m)
            cycles -= wide_lanes_per_m(narrow_m) * seen.start_bias_m[i]
            sums[s, _WEIGHT] += 1.0 / seen.weighting[i]
            sums[s, _SUM] += cycles / seen.weighting[i]
        row, solution = known.row[s], solution_number(seen.marks[s, OFFER], seen.marks[s, SOLUTION])
        holds = row >= 0 and known.group[row] == seen.group[i]
        holds = holds and (known.solution[row] == solution or known.solution[row] < 0)
        if (
            (holds or np.isfinite(known.given[WIDE, s]))
            and sums[s, _WEIGHT] > least_weight
            and not seen.turning[i]
        ):
            at, count = count, count + 1
            while at and sums[seen.satellite[link[at - 1]], _WEIGHT] < sums[s, _WEIGHT]:
                link[at], at = link[at - 1], at - 1
            link[at] = i
    return link[:count]


@routine
def _less_biases(
    lane: int, link: Ints, more: int, seen: Seen, known: Known, sizes: Sizes
) -> tuple[Floats, Floats]:
    """Floats of zero less the biases, and the covariance of that, with room for so many more."""
    floats, K = np.zeros(link.size + more), np.zeros((link.size + more, link.size + more))
    walk = sizes.age_s * (_WIDE_WALK_PER_S if lane == WIDE else _NARROW_WALK_PER_S)
    for i in range(link.size):
        s = seen.satellite[link[i]]
        learns = np.isnan(known.given[lane, s])
        floats[i] = -(known.mean[lane, known.row[s]] if learns else known.given[lane, s])
        K[i, i] = sizes.sigma[lane] ** 2 * (1.0 + walk * learns)
        for j in range(link.size):
            other = seen.satellite[link[j]]
            K[i, j] += FREE * (seen.group[link[i]] == seen.group[link[j]])
            if learns and np.isnan(known.given[lane, other]):
                K[i, j] += known.covariance[lane, known.row[s], known.row[other]]
    return floats, K


@routine
def _add_states(
    link: Ints, seen: Seen, rows: Rows, x: Floats, P: Floats, floats: Floats, K: Floats
) -> None:
    """Each link's bias in narrow lanes, and after those the leading states."""
    count, width = link.size, rows.columns.shape[1]
    across = np.zeros((floats.size, len(P)))
    for i in range(count):
        row = 2 * link[i] + PHASE
        for place in seen.lasting:
            column = rows.columns[row, width + place]
            partial = rows.partials[row, width + place] / seen.narrow_m[link[i]]
            floats[i] += partial * x[column]
            for j in range(len(P)):
                across[i, j] += partial * P[column, j]
    for i in range(count, floats.size):
        floats[i] = x[i - count]
        for j in range(len(P)):
            across[i, j] = P[i - count, j]
    for i in range(floats.size):
        for j in range(count):
            row, narrow_m = 2 * link[j] + PHASE, seen.narrow_m[link[j]]
            for place in seen.lasting:
                partial = rows.partials[row, width + place] / narrow_m
                K[i, j] += partial * across[i, rows.columns[row, width + place]]
        for j in range(count, floats.size):
            K[i, j] = across[i, j - count]


@routine
def _rounded(
    floats: Floats, K: Floats, count: int, step: float, failure_rate: float
) -> tuple[Rounded, Floats]:
    """The first `count` floats. All of them and K are turned into steps."""
    found, order = unrounded(count), np.arange(count)
    for i in range(floats.size):
        floats[i] /= step
        for j in range(floats.size):
            K[i, j] /= step**2
    return found, round_floats(floats, K, order, order, failure_rate, found)
