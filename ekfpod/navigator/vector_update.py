"""The filter's two updates at one epoch of a linear system.

An epoch has fewer measurements than states, so the update by the gain is the quicker. It subtracts
one covariance from another. Where that would lose too many digits, the root is updated instead.
"""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.compiled import helper, routine
from ekfpod.base.row_sums import add_rows, padded
from ekfpod.navigator.kalman import (
    clear,
    factorise,
    mirror,
    predict,
    square,
    update_cost,
    update_root,
    update_state,
)
from ekfpod.navigator.system import Process, Rows

_MOST_SHRINKING = 1e8
"""Taking one variance from another that is so many times larger leaves eight digits of it."""


@helper
def fitted(rows: Rows, row: int, x: Floats) -> float:
    total = 0.0
    for a in range(rows.columns.shape[1]):
        total += rows.partials[row, a] * x[np.uint64(rows.columns[row, a])]
    return total


@helper
def fitted_variance(rows: Rows, row: int, P: Floats) -> float:
    """hPhᵀ. Here and nearby the indices are unsigned, which spares the test for a negative one."""
    columns, partials, total = rows.columns[row], rows.partials[row], 0.0
    for a in range(columns.size):
        if partials[a] != 0.0:
            own, inner = P[np.uint64(columns[a])], 0.0
            for b in range(a):
                inner += own[np.uint64(columns[b])] * partials[b]
            total += partials[a] * (2.0 * inner + own[np.uint64(columns[a])] * partials[a])
    return total


@helper
def add_row(rows: Rows, row: int, value: float, y: Floats, Y: Floats) -> None:
    columns, partials, weight = rows.columns[row], rows.partials[row], 1.0 / rows.variance[row]
    for a in range(columns.size):
        if partials[a] != 0.0:
            weighted, i = partials[a] * weight, np.uint64(columns[a])
            y[i] += weighted * value
            for b in range(columns.size):
                Y[i, np.uint64(columns[b])] += weighted * partials[b]


class Room(NamedTuple):
    """The result of an update, and room to work in; `kalman` has the letters."""

    x: Floats
    P: Floats
    W: Floats
    z: Floats
    L: Floats
    """The row of it that is being made."""
    waiting: Bools
    taken: Ints
    scale: Floats
    """For each row of W: its measurement, and the inverse of its diagonal element of L."""
    B: Floats
    Y: Floats
    g: Floats
    U: Floats
    D: Floats
    T: Floats
    w: Floats


@routine
def room_to_update(n: int, rows: Rows) -> Room:
    m = 0
    for k in range(rows.starts.size - 1):
        m = max(m, rows.starts[k + 1] - rows.starts[k])
    v, W, u = padded(3, n), padded(m, n), padded(3, m)
    waiting, taken = np.zeros(m, np.bool_), np.zeros(m, np.int64)
    P, B, Y, U = padded(n, n), padded(n, n), padded(n, n), padded(n, n)
    D, T = padded(n, n), padded(n, n)
    return Room(v[0], P, W, u[0], u[1], waiting, taken, u[2], B, Y, v[1], U, D, T, v[2])


@helper
def time_update(process: Process, k: int, x: Floats, P: Floats, room: Room) -> None:
    dense, offset, decay, noise = process.dense, process.offset, process.decay, process.noise
    predict(x, P, dense[k], offset[k], decay[k], noise[k], room.T, room.w)
    for i in range(process.first_state.size if k == 0 else 0):
        x[i] = process.first_state[i]
        for j in range(process.first_state.size):
            P[i, j] = process.first_covariance[i, j]


@helper
def vector_update(
    rows: Rows, k: int, rejected: Bools, x: Floats, P: Floats, out: Room
) -> tuple[float, float, int]:
    """Take in all rows of epoch k at once.

    Returns the normalised innovation squared, the log determinant of its covariance, and the count
    of the rows of W. That is -1 if the update was of the root, which is then B.
    """
    first, after, finest = rows.starts[k], rows.starts[k + 1], np.inf
    for row in range(first, after):
        out.waiting[row - first] = rows.variance[row] < np.inf and not rejected[row]
        if out.waiting[row - first]:
            finest = min(finest, rows.variance[row])
    adopt(x, P, out.x, out.P)
    m = 0
    # A new clock or bias is all but unknown. One row tells it, which can be done exactly.
    for row in range(first, after):
        if out.waiting[row - first]:
            count, state = _wide_states(rows, row, out.P, _MOST_SHRINKING * finest)
            if count == 1 and _is_independent(state, out.P):
                _tell_new_state(rows, row, state, m, out)
                out.waiting[row - first], m = False, m + 1
    applied = m
    for row in range(first, after):
        if out.waiting[row - first]:
            if _wide_states(rows, row, out.P, _MOST_SHRINKING * finest)[0]:
                return _update_by_root(rows, k, rejected, x, P, out)
            _whiten(rows, row, applied, m, out)
            m += 1
    _update_by_gain(applied, m, out)
    chi_square, log_determinant = 0.0, 0.0
    for j in range(m):
        chi_square += out.z[j] ** 2
        log_determinant -= 2.0 * math.log(out.scale[j])
    return chi_square, log_determinant, m


@helper
def _wide_states(rows: Rows, row: int, P: Floats, most: float) -> tuple[int, int]:
    """How many states give that row more variance than this, and one of them."""
    count, state = 0, 0
    for a in range(rows.columns.shape[1]):
        i = np.uint64(rows.columns[row, a])
        if rows.partials[row, a] ** 2 * P[i, i] > most:
            count, state = count + 1, rows.columns[row, a]
    return count, state


@helper
def _is_independent(state: int, P: Floats) -> bool:
    count = 0
    for j in range(len(P)):
        count += P[state, j] != 0.0
    return count == 1


@helper
def _tell_new_state(rows: Rows, row: int, state: int, m: int, out: Room) -> None:
    """Take in that row alone, and find the state's new variance without a subtraction."""
    _whiten(rows, row, m, m, out)
    before, scale, others = out.P[state, state], out.scale[m], 0.0
    for a in range(rows.columns.shape[1]):
        if rows.columns[row, a] != state:
            others += rows.partials[row, a] * out.W[m, rows.columns[row, a]] / scale
    _update_by_gain(m, m + 1, out)
    out.P[state, state] = before * (max(others, 0.0) + rows.variance[row]) * scale**2


@helper
def _whiten(rows: Rows, row: int, applied: int, m: int, out: Room) -> None:
    """Row m of W = L⁻¹HP and of z = L⁻¹ times the innovations, where HPHᵀ + R = LLᵀ.

    The first `applied` rows are in x and P already.
    """
    n, W, z, L = len(out.P), out.W, out.z, out.L
    for j in range(W.shape[1]):
        W[m, j] = 0.0
    partials, innovation = rows.partials[row], rows.value[row] - fitted(rows, row, out.x)
    for a in range(partials.size):
        if partials[a] != 0.0:
            add_rows(W[m], 1.0, partials[a:], out.P[rows.columns[row, a] :], 0, 1, 0, n)
    for j in range(applied, m):
        L[j] = fitted(rows, row, W[j])
        innovation -= L[j] * z[j]
    add_rows(W[m], -1.0, L, W, applied, m, 0, n)
    scale = 1.0 / math.sqrt(max(fitted(rows, row, W[m]), 0.0) + rows.variance[row])
    for j in range(W.shape[1]):
        W[m, j] *= scale
    z[m], out.taken[m], out.scale[m] = innovation * scale, row, scale


@helper
def _update_by_gain(first: int, after: int, out: Room) -> None:
    """x + Wᵀz and P - WᵀW, of those rows."""
    n = len(out.P)
    for i in range(n):
        add_rows(out.P[i], -1.0, out.W[:, i], out.W, first, after, i, n)
    mirror(out.P)
    add_rows(out.x, 1.0, out.z, out.W, first, after, 0, n)


@helper
def _update_by_root(
    rows: Rows, k: int, rejected: Bools, x: Floats, P: Floats, out: Room
) -> tuple[float, float, int]:
    """Slower, and safe however little was known before: at a start, or after a gap or a burn."""
    for i in range(len(P)):
        out.g[i] = 0.0
    clear(out.Y)
    for row in range(rows.starts[k], rows.starts[k + 1]):
        if rows.variance[row] < np.inf and not rejected[row]:
            add_row(rows, row, rows.value[row] - fitted(rows, row, x), out.g, out.Y)
    factorise(P, out.U, out.T, out.w)
    update_root(out.U, out.Y, out.B, out.D, out.T, out.w)
    square(out.B, out.P)
    update_state(x, out.B, out.g, out.x, out.w)
    chi_square, log_determinant = update_cost(out.D, out.w)
    for row in range(rows.starts[k], rows.starts[k + 1]):
        if rows.variance[row] < np.inf and not rejected[row]:
            chi_square += (rows.value[row] - fitted(rows, row, out.x)) ** 2 / rows.variance[row]
            log_determinant += math.log(rows.variance[row])
    return chi_square, log_determinant, -1


@helper
def adopt(new_x: Floats, new_P: Floats, x: Floats, P: Floats) -> None:
    for i in range(len(P)):
        x[i] = new_x[i]
        for j in range(len(P)):
            P[i, j] = new_P[i, j]
