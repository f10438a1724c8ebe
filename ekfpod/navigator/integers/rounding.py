"""Partial fixing: rounding floats in turn, each given those before it.

The surest float is always next, and the order takes no notice of its value. So if the fractions
are random, each one's distance from its integer is uniform, and the ratio of the likelihoods with
and without integers has a mean of one. It then reaches K less than once in K arcs.

A bias that nothing has told yet has the variance `FREE`. The first float that holds it is rounded
without a test: that only defines the bias.
"""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.chance import normal_limit
from ekfpod.base.compiled import helper, kernel, routine

FREE = 1e5
UNTOLD = 300.0
"""In cycles². A larger variance holds a share of `FREE`."""
_HOPELESS = 0.3**2
"""With more variance than this, a fraction is all but uniform."""
STRAYS = 0.05
"""The share of the passes that may lie anywhere, as after a slip of half a cycle."""
_GATE, _RELEASE = normal_limit(1e-3), normal_limit(1e-4)
FLOAT, DATUM, FIXED, REFUSED, _GIVEN = range(5)


class Rounded(NamedTuple):
    """A row for each float."""

    status: Ints
    integers: Floats
    fraction: Floats
    """Its distance from an integer when its turn came; NaN if it had none."""
    variance: Floats
    """Of that."""
    tells: Bools
    """It is evidence."""

    @property
    def held(self) -> Bools:
        return (self.status == DATUM) | (self.status == FIXED)

    def evidence(self, chosen: Bools, more_variance: float = 0.0) -> float:
        """The logarithm of the ratio of their likelihoods with and without integers."""
        variance = np.maximum(self.variance + more_variance, self.variance / 4)[chosen]
        return float(np.sum(log_likelihood_ratio(self.fraction[chosen], variance)))


@routine
def log_likelihood_ratio(fraction: Floats, variance: Floats) -> Floats:
    density = np.exp(-0.5 * fraction**2 / variance)
    for whole in (-1.0, 1.0):
        density = density + np.exp(-0.5 * (fraction + whole) ** 2 / variance)
    return np.log((1 - STRAYS) * density / np.sqrt(2 * np.pi * variance) + STRAYS)


class Start(NamedTuple):
    """Integers that were found by other means."""

    rows: Ints
    integers: Floats
    spent: Ints
    """The floats that went into them, and so are no further evidence."""
    fraction: Floats
    variance: Floats
    """These two are of those, as in `Rounded`."""
    evidence: float


def round_in_turn(
    floats: Floats,
    covariance: Floats,
    datums: Ints,
    track: Ints,
    failure_rate: float,
    start: Start | None = None,
) -> Rounded:
    """`datums` lists all floats, the best to define a bias first.

    The floats of one track may share a fraction, so only the first of them is evidence.
    """
    found = unrounded(floats.size)
    if start:
        found.status[start.rows], found.integers[start.rows] = _GIVEN, start.integers
    track = np.unique(track, return_inverse=True)[1]
    _round(floats.copy(), np.ascontiguousarray(covariance), datums, track, failure_rate, found)
    if start:
        found.tells[np.isin(track, track[start.spent])] = False
        found.fraction[start.spent], found.variance[start.spent] = start.fraction, start.variance
    return found


@helper
def _chance_of_failure(fraction: float, variance: float) -> float:
    """That the nearest integer is not the true one. It is 1 for a float that lies too far off."""
    if fraction**2 > _GATE**2 * variance or variance > _HOPELESS:
        return 1.0
    odds = math.exp((fraction - 0.5) / variance) + math.exp((-fraction - 0.5) / variance)
    return odds / (1.0 + odds)


@helper
def _condition(
    own: int, count: int, miss: float, floats: Floats, variance: Floats, K: Floats, L: Floats
) -> None:
    """Take `miss` off that float, and tell the others. L gets one more column of a root of K."""
    root, mine = math.sqrt(variance[own]), L[own]
    for j in range(floats.size):
        if variance[j] != 0.0:
            total, other = K[own, j], L[j]
            for k in range(count):
                total -= mine[k] * other[k]
            other[count] = total / root
            floats[j] -= other[count] * miss / root
            variance[j] -= other[count] ** 2
    variance[own] = 0.0


@kernel
def _round(
    floats: Floats, K: Floats, datums: Ints, track: Ints, failure_rate: float, out: Rounded
) -> None:
    round_floats(floats, K, datums, track, failure_rate, out)


@routine
def unrounded(count: int) -> Rounded:
    status, tells = np.zeros(count, np.int64), np.zeros(count, np.bool_)
    return Rounded(status, np.zeros(count), np.full(count, np.nan), np.zeros(count), tells)


@routine
def round_floats(
    floats: Floats, K: Floats, datums: Ints, track: Ints, failure_rate: float, out: Rounded
) -> Floats:
    """In place. Any floats beyond those of `out` are not whole, and only follow the others.

    Returns L, such that K - LᵀL is the covariance afterwards.
    """
    n, count, offered = datums.size, 0, 0
    L, variance, met = np.zeros((floats.size, n)), np.empty(floats.size), np.zeros(n, np.bool_)
    for i in range(floats.size):
        variance[i] = K[i, i]
    while True:
        if offered < n:
            own, offered = datums[offered], offered + 1
            if variance[own] < UNTOLD:
                continue
            out.status[own], out.integers[own] = DATUM, np.rint(floats[own])
        elif offered < 2 * n:
            own, offered = offered - n, offered + 1
            if out.status[own] != _GIVEN:
                continue
            out.status[own] = FIXED
        else:
            own = _next(floats, variance, out.status, failure_rate)
            if own < 0:
                return L[:, :count].T
            out.integers[own] = np.rint(floats[own])
            fraction = floats[own] - out.integers[own]
            if out.status[own] == FLOAT:
                out.fraction[own], out.variance[own] = fraction, variance[own]
                out.tells[own] = not met[track[own]]
            passes = _chance_of_failure(fraction, variance[own]) <= failure_rate
            out.status[own] = FIXED if passes else REFUSED
        met[track[own]] = True
        if out.status[own] != REFUSED:
            _condition(own, count, floats[own] - out.integers[own], floats, variance, K, L)
            count += 1


@helper
def _next(floats: Floats, variance: Floats, status: Ints, failure_rate: float) -> int:
    """The surest that has had no turn or, after those, one that passes at a second try."""
    best, least = -1, _HOPELESS
    for i in range(status.size):
        if status[i] == FLOAT and 0.0 < variance[i] < least:
            best, least = i, variance[i]
    for i in range(status.size if best < 0 else 0):
        fraction = floats[i] - np.rint(floats[i])
        if status[i] == REFUSED and _chance_of_failure(fraction, variance[i]) <= failure_rate:
            return i
    return best


class Checked(NamedTuple):
    """A row for each float."""

    held: Bools
    tied: Bools
    """Held, and not merely to define a bias."""
    pull: Floats
    """K⁻¹ times the floats less their integers, among those that are held."""
    failure: Floats
    released: int


def checked(
    floats: Floats, covariance: Floats, found: Rounded, failure_rate: float, furthest: float = 1.0
) -> Checked:
    """Test each integer against all the others, and release the worst until the rest pass.

    No float may lie more than `furthest` from its integer.
    """
    rows = np.flatnonzero(found.held)
    information = np.linalg.inv(covariance[np.ix_(rows, rows)])
    misses, kept = (floats - found.integers)[rows], np.ones(rows.size, dtype=bool)
    while True:
        pull, weight = information @ misses, np.maximum(information.diagonal(), 1 / FREE)
        tied = kept & (weight > 1 / UNTOLD)
        sigmas = np.abs(pull) / np.sqrt(weight)
        odds = np.logaddexp(pull - weight / 2, -pull - weight / 2)  # of the two neighbours
        failure = np.exp(odds - np.logaddexp(0, odds)) * tied
        far = (sigmas > _RELEASE) | (np.abs(pull) > furthest * weight)
        if not (wrong := tied & (far | (failure > failure_rate))).any():
            break
        worst = np.argmax(np.where(wrong, sigmas, -1))
        information -= np.outer(information[worst], information[worst]) / weight[worst]
        kept[worst] = False
    table = np.zeros((4, floats.size))
    table[:, rows] = kept, tied, pull * kept, failure
    return Checked(table[0] > 0, table[1] > 0, table[2], table[3], int(np.count_nonzero(~kept)))
