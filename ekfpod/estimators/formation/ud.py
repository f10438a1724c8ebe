"""A Kalman filter in UD form (Bierman 1977), for the `Process` and `Rows` of `system`.

    P = U diag(D) Uᵀ, with U unit upper triangular
    V = Uᵀ, so that the inner loops, which run down a column of U, run along memory

Priors of 100 m meet pseudo-measurements of a micrometre here, which a covariance would not survive.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.compiled import helper, kernel, routine
from ekfpod.navigator.forward import MIN_REDUNDANCY


class Factors(NamedTuple):
    x: Floats
    V: Floats
    D: Floats

    @classmethod
    def zero(cls, states: int) -> "Factors":
        return cls(np.zeros(states), np.eye(states), np.zeros(states))

    def widened(self, states: int) -> "Factors":
        """With more states, which are zero."""
        wider, n = Factors.zero(states), self.x.size
        wider.x[:n], wider.V[:n, :n], wider.D[:n] = self
        return wider


@helper
def _add_outer(V: Floats, D: Floats, a: Floats, weight: float, top: int) -> None:
    """P += weight × a aᵀ, where a is zero beyond `top` (Agee and Turner). Destroys a."""
    for j in range(top, -1, -1):
        s = a[j]
        total = D[j] + weight * s * s
        if s != 0.0 and total > 0.0:
            gain = weight * s / total
            weight *= D[j] / total
            D[j] = total
            for i in range(j):
                a[i] -= s * V[j, i]
                V[j, i] += gain * a[i]
            if weight == 0.0:
                return


@helper
def _take_column(V: Floats, j: int, count: int, a: Floats) -> None:
    for i in range(count):
        a[i], V[j, i] = V[j, i], 0.0
    V[j, j] = 1.0


@helper
def _forget(x: Floats, V: Floats, D: Floats, j: int, a: Floats) -> None:
    """Set a state to exactly zero. The others keep what is known of them."""
    for k in range(j + 1, len(x)):
        V[k, j] = 0.0
    _take_column(V, j, j, a)
    weight, x[j], D[j] = D[j], 0.0, 0.0
    if weight > 0.0:
        _add_outer(V, D, a, weight, j - 1)


@helper
def _add_noise(V: Floats, D: Floats, j: int, variance: float, a: Floats) -> None:
    for i in range(j + 1):
        a[i] = 1.0 if i == j else 0.0
    _add_outer(V, D, a, variance, j)


@kernel
def loosen(state: Factors, columns: Ints, variance: Floats, forget: bool) -> None:
    """Add noise to those states, after forgetting them if asked."""
    a = np.zeros(state.x.size)
    for index in range(columns.size):
        if forget:
            _forget(state.x, state.V, state.D, columns[index], a)
        _add_noise(state.V, state.D, columns[index], variance[index], a)


@kernel
def predict(state: Factors, dense: Floats, offset: Floats, decay: Floats, noise: Floats) -> None:
    x, V, D = state
    n, (d, c) = x.size, dense.shape
    a, corner, weights = np.zeros(n), np.zeros((d, d)), D[:d].copy()
    for j in range(n + 1):  # each column of U, and then the state
        column = V[j] if j < n else x
        for i in range(d):
            total = 0.0 if j < n else offset[i]
            for k in range(c):
                total += dense[i, k] * column[k]
            a[i] = total
        for i in range(d):
            column[i] = a[i]
    for j in range(d):
        _take_column(V, j, d, corner[j])
        D[j] = 0.0
    for j in range(d):
        _add_outer(V, D, corner[j], weights[j], d - 1)
    for j in range(d, n):
        if decay[j] == 0.0:
            _forget(x, V, D, j, a)
        elif decay[j] != 1.0:
            x[j], D[j] = decay[j] * x[j], decay[j] ** 2 * D[j]
            for i in range(j):
                V[j, i] /= decay[j]
            for k in range(j + 1, n):
                V[k, j] *= decay[j]
    for j in range(n):
        if noise[j] > 0.0:
            _add_noise(V, D, j, noise[j], a)


@helper
def _project(x: Floats, V: Floats, columns: Ints, partials: Floats, f: Floats) -> float:
    """f = Uᵀh. Returns hx."""
    fitted = 0.0
    for j in range(len(x)):
        f[j] = 0.0
    for a in range(len(columns)):
        partial, column = partials[a], np.uint64(columns[a])  # unsigned, so no index can wrap
        if partial != 0.0:
            fitted += partial * x[column]
            for j in range(column, np.uint64(len(x))):
                f[j] += partial * V[j, column]
    return fitted


@routine
def _take_rows(
    state: Factors, columns: Ints, partials: Floats, value: Floats, variance: Floats
) -> None:
    x, V, D = state
    f, gain = np.zeros(x.size), np.zeros(x.size)
    for row in range(value.size):
        if variance[row] < np.inf:
            innovation = value[row] - _project(x, V, columns[row], partials[row], f)
            total = variance[row]
            for j in range(x.size):
                weighted, pull = D[j] * f[j], -f[j] / total
                gain[j] = weighted
                if weighted != 0.0:
                    D[j] *= total / (total + weighted * f[j])
                    total += weighted * f[j]
                    for i in range(j):
                        before = V[j, i]
                        V[j, i] += gain[i] * pull
                        gain[i] += before * weighted
            for j in range(x.size):
                x[j] += gain[j] * innovation / total


@kernel
def update(
    state: Factors, columns: Ints, partials: Floats, value: Floats, variance: Floats
) -> None:
    """One row at a time; those of infinite variance are left out."""
    _take_rows(state, columns, partials, value, variance)


@kernel
def screen(
    state: Factors,
    columns: Ints,
    partials: Floats,
    value: Floats,
    variance: Floats,
    tested: Bools,
    threshold: float,
) -> int:
    """Update and return -1, unless a tested row lies more than `threshold` sigmas from all else.

    Then the state stays as it was, and the result is the furthest such row.
    """
    x, V, D = state.x.copy(), state.V.copy(), state.D.copy()
    _take_rows(Factors(x, V, D), columns, partials, value, variance)
    worst, largest, f = -1, threshold**2, np.zeros(x.size)
    for row in range(value.size):
        if tested[row] and variance[row] < np.inf:
            miss, spread = (
                value[row] - _project(x, V, columns[row], partials[row], f),
                variance[row],
            )
            for j in range(x.size):
                spread -= D[j] * f[j] ** 2
            if spread > MIN_REDUNDANCY * variance[row] and miss**2 > largest * spread:
                worst, largest = row, miss**2 / spread
    for j in range(x.size * (worst < 0)):
        state.x[j], state.D[j] = x[j], D[j]
        for i in range(j):
            state.V[j, i] = V[j, i]
    return worst


@kernel
def combinations(state: Factors, columns: Ints, partials: Floats) -> tuple[Floats, Floats]:
    """The value of each row's combination of states, and G such that their covariance is G Gᵀ."""
    fitted, root = np.zeros(len(columns)), np.zeros((len(columns), state.x.size))
    scale = np.sqrt(state.D)
    for row in range(len(columns)):
        fitted[row] = _project(state.x, state.V, columns[row], partials[row], root[row])
        for j in range(state.x.size):
            root[row, j] *= scale[j]
    return fitted, root
