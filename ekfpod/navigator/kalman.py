"""The algebra of one epoch, for a covariance filter and for an information filter.

    x (n,)    state             P (n, n)  its covariance
    U (n, n)  upper triangular root, P = UᵀU; P may be singular
    Y (n, n)  information matrix, y (n,) information vector
    F         transition: dense rows for the first d states, then a diagonal

The update works on the root: with A = I + U Y Uᵀ = DᵀD, the new root is D⁻ᵀU. No covariance is
ever formed by a subtraction, so it stays positive where P - KHP does not. The same update takes in
the whole of the backward run, or the measurements of an epoch that P - KHP could not take.

Every matrix has n rows that are `padded` with zeros, and every vector is one such row.
"""

import math

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.compiled import helper
from ekfpod.base.row_sums import LANES, add_rows


@helper
def clear(M: Floats) -> None:
    for i in range(M.shape[0]):
        for j in range(M.shape[1]):
            M[i, j] = 0.0


@helper
def _copy(M: Floats, out: Floats) -> None:
    for i in range(M.shape[0]):
        for j in range(M.shape[1]):
            out[i, j] = M[i, j]


@helper
def factorise(P: Floats, U: Floats, T: Floats, w: Floats) -> None:
    """Cholesky, from the upper half of P. A state with no variance gets a row of zeros."""
    n = len(P)
    _copy(P, T)
    clear(U)
    for i in range(n):
        if P[i, i] > 0.0:
            add_rows(T[i], -1.0, U[:, i], U, 0, i, i, n)
        if T[i, i] > 1e-15 * P[i, i]:
            for j in range(i // LANES * LANES, i):
                T[i, j] = 0.0
            w[i] = 1.0 / math.sqrt(T[i, i])
            add_rows(U[i], 1.0, w, T, i, i + 1, i, n)


@helper
def square(U: Floats, P: Floats) -> None:
    """P = UᵀU. Both halves are the same sums in the same order, so it is exactly symmetric."""
    clear(P)
    for i in range(len(U)):
        add_rows(P[i], 1.0, U[:, i], U, 0, i + 1, i, len(U))
    mirror(P)


@helper
def mirror(P: Floats) -> None:
    """Fill in what `add_rows` leaves out when each row begins at the diagonal."""
    for i in range(LANES, len(P)):
        for j in range(i // LANES * LANES):
            P[np.uint64(i), np.uint64(j)] = P[np.uint64(j), np.uint64(i)]


@helper
def upper_times(U: Floats, M: Floats, out: Floats) -> None:
    n = len(U)
    clear(out)
    for i in range(n):
        if U[i, i] != 0.0:
            add_rows(out[i], 1.0, U[i], M, i, n, 0, n)


@helper
def update_root(U: Floats, Y: Floats, B: Floats, D: Floats, T: Floats, w: Floats) -> None:
    """B, the root of (P⁻¹ + Y)⁻¹, and the lower triangular D of the module's docstring."""
    n = len(U)
    clear(D)
    clear(T)
    for i in range(n):  # the lower half of U Y Uᵀ takes only the upper half of U Y
        if U[i, i] != 0.0:
            add_rows(D[i], 1.0, U[i], Y, i, n, i, n)
    for i in range(n):
        for j in range(i + 1):
            B[i, j] = D[j, i]
    for i in range(n):
        if U[i, i] != 0.0:
            add_rows(T[i], 1.0, U[i], B, i, n, 0, i + 1)
    _factorise_upward(U, D, T, w)
    _divide_root(U, B, D, w)


@helper
def leading_estimate(
    U: Floats, y: Floats, Y: Floats, x: Floats, B: Floats, D: Floats, T: Floats, w: Floats
) -> None:
    """From a prior of zero with a diagonal U: x and the root B, of as many states as B has rows."""
    n, core = len(U), len(B)
    for i in range(n):
        w[i] = U[i, i]
        x[i] = w[i] * y[i]
    for i in range(n):
        for j in range(T.shape[1]):
            T[i, j] = U[i, i] * Y[i, j] * w[j]
    _factorise_upward(U, D, T, w)
    _divide_root(U, B, D, w)
    for i in range(n - 1, -1, -1):  # D⁻ᵀUy
        x[i] /= D[i, i]
        for j in range(i):
            x[j] -= D[i, j] * x[i]
    for i in range(core):
        w[i], x[i] = x[i], 0.0
    add_rows(x, 1.0, w, B, 0, core, 0, core)


@helper
def _factorise_upward(U: Floats, D: Floats, T: Floats, w: Floats) -> None:
    """D from the lower half of T = U Y Uᵀ, and its inverse diagonal in w.

    Above its diagonal D is left undefined.
    """
    n = len(U)
    clear(D)
    for i in range(n - 1, -1, -1):
        D[i, i] = 1.0
        if U[i, i] != 0.0:
            add_rows(T[i], -1.0, D[:, i], D, i + 1, n, 0, i + 1)
            pivot = math.sqrt(1.0 + max(T[i, i], 0.0))  # only rounding can bring it below zero
            w[i] = 1.0 / pivot
            add_rows(D[i], 1.0, w, T, i, i + 1, 0, i)
            D[i, i] = pivot


@helper
def _divide_root(U: Floats, B: Floats, D: Floats, w: Floats) -> None:
    """The leading block of D⁻ᵀU, of as many states as B has rows."""
    n = len(B)
    clear(B)
    for i in range(n - 1, -1, -1):
        if U[i, i] != 0.0:
            add_rows(B[i], 1.0, w, U, i, i + 1, i, n)
            add_rows(B[i], -w[i], D[:, i], B, i + 1, n, i, n)


@helper
def update_state(x: Floats, B: Floats, g: Floats, out: Floats, w: Floats) -> None:
    """out = x + BᵀB g, where g = y - Yx. Leaves Bg in w."""
    n = len(B)
    for i in range(n):
        total = 0.0
        for j in range(B.shape[1]):
            total += B[i, j] * g[j]
        w[i], out[i] = total, x[i]
    add_rows(out, 1.0, w, B, 0, n, 0, n)


@helper
def update_cost(D: Floats, w: Floats) -> tuple[float, float]:
    """After `update_state`: the step's squared length under P⁻¹, and log det A."""
    cost, log_determinant = 0.0, 0.0
    for i in range(len(D)):
        total = w[i]
        for k in range(i):
            total -= D[i, k] * w[k]
        w[i] = total / D[i, i]
        cost += w[i] ** 2
        log_determinant += 2.0 * math.log(D[i, i])
    return cost, log_determinant


@helper
def _decay_both_ways(M: Floats, decay: Floats, d: int, w: Floats) -> None:
    """The diagonal part of F on both sides of M. The first d rows and columns become zero."""
    for i in range(len(M)):
        w[i] = decay[i] if i >= d else 0.0
    for i in range(len(M)):
        own = w[i]
        for j in range(M.shape[1]):
            M[i, j] *= own * w[j]


@helper
def predict(
    x: Floats,
    P: Floats,
    dense: Floats,
    offset: Floats,
    decay: Floats,
    noise: Floats,
    T: Floats,
    w: Floats,
) -> None:
    """x = Fx + offset and P = FPFᵀ + diag(noise), in place."""
    n, (d, c) = len(P), dense.shape
    clear(T[:d])
    for i in range(d):
        add_rows(T[i], 1.0, dense[i], P, 0, c, 0, n)
    _decay_both_ways(P, decay, d, w)
    for i in range(d):
        for j in range(i + 1):
            total = 0.0
            for k in range(c):
                total += T[i, k] * dense[j, k]
            P[i, j] = P[j, i] = total
        for j in range(d, n):
            P[i, j] = P[j, i] = T[i, j] * decay[j]
    for i in range(d):
        w[i] = offset[i]
        for k in range(c):
            w[i] += dense[i, k] * x[k]
    for i in range(n):
        x[i] = w[i] if i < d else decay[i] * x[i]
        P[i, i] += noise[i]


@helper
def retrodict(
    y: Floats,
    Y: Floats,
    dense: Floats,
    offset: Floats,
    decay: Floats,
    noise: Floats,
    T: Floats,
    w: Floats,
) -> None:
    """Turn information about the state after a step into information about the state before it."""
    n, (d, c) = len(Y), dense.shape
    blur(y, Y, noise, T, w)
    add_rows(y, -1.0, offset, Y, 0, d, 0, n)
    clear(T[:c])
    for j in range(c):  # the first rows of FᵀY
        add_rows(T[j], 1.0, dense[:, j], Y, 0, d, 0, n)
        if j >= d:
            add_rows(T[j], 1.0, decay, Y, j, j + 1, 0, n)
    _decay_both_ways(Y, decay, d, w)
    for j in range(c):
        for k in range(j + 1):
            total = T[j, k] * w[k]
            for i in range(d):
                total += T[j, i] * dense[i, k]
            Y[j, k] = Y[k, j] = total
        for k in range(c, n):
            Y[j, k] = Y[k, j] = T[j, k] * w[k]
    for j in range(n):
        w[j] *= y[j]
    for i in range(d):
        for j in range(c):
            w[j] += dense[i, j] * y[i]
    for j in range(n):
        y[j] = w[j]


@helper
def blur(y: Floats, Y: Floats, noise: Floats, T: Floats, w: Floats) -> None:
    """Information after that noise is added to the states.

    Each state takes a term ttᵀ from Y. The t are gathered as rows of T, and taken off together.
    What is left of the state's own row is known without that subtraction, and its cancellation.
    """
    n, count = len(Y), 0
    for i in range(n):
        if noise[i] > 0.0 and Y[i, i] > 0.0:
            add_rows(Y[i], -1.0, T[:, i], T, 0, count, 0, n)
            kept = 1.0 / (1.0 + noise[i] * max(Y[i, i], 0.0))
            root, along = math.sqrt(noise[i] * kept), y[i]
            for j in range(Y.shape[1]):
                T[count, j] = root * Y[i, j]
                w[j] = kept * Y[i, j]
            for j in range(Y.shape[1]):
                y[j] -= root * along * T[count, j]
            y[i] = along * kept
            for j in range(n):
                Y[i, j] = Y[j, i] = w[j]
            count += 1
            for k in range(count):
                T[k, i] = 0.0
    for i in range(n):
        add_rows(Y[i], -1.0, T[:, i], T, 0, count, 0, n)
