"""Integer least squares by the LAMBDA method (Teunissen 1995).

    Q = L diag(d) Lᵀ, L unit lower triangular: d[i] is the variance of a[i], given all before it

Whole-number changes of variables make d nearly even, and then a depth-first search, which tries the
nearest integers first and shrinks its ellipsoid, finds the best two vectors.
"""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.compiled import helper, kernel

_MOST_STEPS = 1_000_000


class Integers(NamedTuple):
    best: Floats
    distances: Floats
    """Squared, in sigmas: of the best vector and the second. Infinite if there was no search."""
    success_rate: float
    """Of rounding the decorrelated values in turn, which is a lower bound for the search's."""

    @property
    def ratio(self) -> float:
        return float(self.distances[1] / max(self.distances[0], 1e-12))


def nearest_integers(floats: Floats, covariance: Floats, least_success: float = 0.0) -> Integers:
    """A problem whose success rate is below `least_success` is not searched."""
    root = np.linalg.cholesky(covariance)
    lower, variance = root / root.diagonal(), root.diagonal() ** 2
    whole = np.rint(floats)
    values, back = floats - whole, np.eye(floats.size)
    _decorrelate(lower, variance, values, back)
    success = math.prod(math.erf(1 / math.sqrt(8 * v)) for v in variance.tolist())
    found, distances = np.zeros(floats.size), np.full(2, np.inf)
    if success >= least_success:
        _search(lower, variance, values, found, distances)
    return Integers(whole + back @ found, distances, success)


@helper
def _reduce(L: Floats, a: Floats, back: Floats, i: int, j: int) -> None:
    """a[i] -= m a[j], with the whole number m that makes them least correlated."""
    m = np.rint(L[i, j])
    if m != 0.0:
        a[i] -= m * a[j]
        for k in range(len(a)):
            L[i, k] -= m * L[j, k]
            back[k, j] += m * back[k, i]


@helper
def _swap(L: Floats, d: Floats, a: Floats, back: Floats, i: int) -> None:
    """Exchange a[i] and a[i + 1]."""
    link = L[i + 1, i]
    first = d[i + 1] + link * link * d[i]
    turned, kept = link * d[i] / first, d[i + 1] / first
    d[i], d[i + 1], L[i + 1, i] = first, d[i] * kept, turned
    a[i], a[i + 1] = a[i + 1], a[i]
    for k in range(len(a)):
        back[k, i], back[k, i + 1] = back[k, i + 1], back[k, i]
        if k < i:
            L[i, k], L[i + 1, k] = L[i + 1, k], L[i, k]
        elif k > i + 1:
            L[k, i], L[k, i + 1] = (
                turned * L[k, i] + kept * L[k, i + 1],
                L[k, i] - link * L[k, i + 1],
            )


@kernel
def _decorrelate(L: Floats, d: Floats, a: Floats, back: Floats) -> None:
    """In place; `back` turns the new values into the old."""
    i = 0
    while i < d.size - 1:
        for j in range(i, -1, -1):
            _reduce(L, a, back, i + 1, j)
        if d[i + 1] + L[i + 1, i] ** 2 * d[i] < 0.999 * d[i]:
            _swap(L, d, a, back, i)
            i = max(i - 1, 0)
        else:
            i += 1


@kernel
def _search(L: Floats, d: Floats, a: Floats, best: Floats, distances: Floats) -> None:
    n = a.size
    centre, z, stride, above = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    i, fresh = 0, True
    for _ in range(_MOST_STEPS):
        if fresh:
            centre[i] = a[i]
            for k in range(i):
                centre[i] -= L[i, k] * (centre[k] - z[k])
            z[i] = np.rint(centre[i])
            stride[i] = 1.0 if centre[i] > z[i] else -1.0
        distance = above[i] + (centre[i] - z[i]) ** 2 / d[i]
        fresh = distance < distances[1] and i < n - 1
        if fresh:
            i += 1
            above[i] = distance
            continue
        if distance < distances[0]:
            distances[0], distances[1] = distance, distances[0]
            for k in range(n):
                best[k] = z[k]
        elif distance < distances[1]:
            distances[1] = distance
        elif i == 0:
            return
        else:
            i -= 1
        z[i] += stride[i]  # the next nearest, on alternate sides
        stride[i] = -stride[i] - (1.0 if stride[i] > 0 else -1.0)
    distances[0] = distances[1] = np.inf
