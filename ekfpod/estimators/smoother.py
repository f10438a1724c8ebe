"""The forward run, the backward run, and their combination (Fraser and Potter 1969).

The forward run is a covariance filter that screens its innovations. The backward run is an
information filter over the measurements that the forward run accepted. It starts from no
information at all, so it holds no prior, and the combination

    P⁻¹ = P_forward⁻¹ + Y_backward

of the updated forward estimate with the predicted backward one counts everything exactly once.
It covers all states, pass biases included, and equals the Rauch–Tung–Striebel smoother.
"""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats
from ekfpod.base.compiled import helper, kernel
from ekfpod.base.parallel import has_spare_core, meanwhile
from ekfpod.base.row_sums import add_rows, padded
from ekfpod.navigator.kalman import (
    clear,
    factorise,
    predict,
    retrodict,
    square,
    update_cost,
    update_diagonal_root,
    update_root,
    update_state,
    upper_times,
)
from ekfpod.navigator.system import Process, Rows

RESTART_VARIANCE = 100.0**2
"""Of a bias that starts afresh."""
MIN_REDUNDANCY = 1e-3
"""A row whose residual has less than this share of its variance cannot be checked by the rest."""


class Run(NamedTuple):
    """One estimate at each epoch."""

    state: Floats
    """(epochs, states)"""
    variance: Floats
    """(epochs, states)"""
    covariance: Floats
    """(epochs, core, core), of the leading states."""
    residual: Floats
    """(rows,), after the update."""
    explained: Floats
    """(rows,): hPhᵀ, the variance of the fitted value."""

    @classmethod
    def empty(cls, epochs: int, states: int, core: int, rows: int) -> "Run":
        shapes = (epochs, states), (epochs, states), (epochs, core, core), rows, rows
        return cls(*(np.zeros(shape) for shape in shapes))


class Forward(NamedTuple):
    run: Run
    roots: Floats
    """(epochs, states × (states + 1) / 2): the upper triangle of each covariance root."""
    rejected: Bools
    restarted: Bools
    """(rows,): this row's bias started afresh with it."""
    chi_square: Floats
    """(epochs,): the normalised innovation squared of the accepted rows."""
    log_determinant: Floats
    """(epochs,): of their innovation covariance."""

    @property
    def log_likelihood(self) -> float:
        """Up to a constant."""
        return -0.5 * float(self.chi_square.sum() + self.log_determinant.sum())


class Smoothed(NamedTuple):
    run: Run
    backward: Run
    """The backward run with the a priori variances added; it has no epochs unless asked for."""
    jump_pull: Floats
    jump_information: Floats
    """(epochs, states), if asked for. Had a state jumped on the way into an epoch, the best
    estimate of the jump would be pull ÷ information, with variance 1 ÷ information (de Jong and
    Penzer 1998)."""
    kick_information: Floats
    """(epochs, 3, 3), likewise: the whole matrix for states 3 to 5, the velocity."""


def run_forward(process: Process, rows: Rows, core: int, threshold: float = math.inf) -> Forward:
    """Filter, rejecting rows that lie more than `threshold` sigmas from all else that is known."""
    (epochs, n), count = process.decay.shape, rows.value.size
    result = Forward(
        Run.empty(epochs, n, core, count),
        np.empty((epochs, n * (n + 1) // 2)),
        np.zeros(count, dtype=bool),
        np.zeros(count, dtype=bool),
        np.zeros(epochs),
        np.zeros(epochs),
    )
    _forward(process, rows, float(threshold), result)
    return result


def as_screened(process: Process, rows: Rows, forward: Forward) -> tuple[Process, Rows]:
    """The system with that run's rejections and restarts written into it."""
    restarts = np.flatnonzero(forward.restarted)
    if restarts.size:
        cells = np.searchsorted(rows.starts, restarts, side="right") - 1, rows.bias_column[restarts]
        process = process._replace(decay=process.decay.copy(), noise=process.noise.copy())
        process.decay[cells], process.noise[cells] = 0.0, RESTART_VARIANCE
    return process, rows._replace(variance=np.where(forward.rejected, np.inf, rows.variance))


def cut_out(process: Process, rows: Rows, epochs: slice) -> tuple[Process, Rows]:
    """Those epochs as a system of their own, which starts from nothing."""
    noise = process.noise[epochs].copy()
    noise[0] = a_priori_variances(process)[epochs][0]
    starts = rows.starts[epochs.start : epochs.stop + 1]
    return (
        Process(process.dense[epochs], process.offset[epochs], process.decay[epochs], noise),
        Rows._make([starts - starts[0], *(part[starts[0] : starts[-1]] for part in rows[1:])]),
    )


def run_backward(
    process: Process, rows: Rows, forward: Forward, *, alone: bool = False, jumps: bool = False
) -> Smoothed:
    """Run backward and combine. `alone` and `jumps` ask for the optional parts of the result."""
    (epochs, n), core = process.decay.shape, forward.run.covariance.shape[1]
    process, rows = as_screened(process, rows, forward)
    result = Smoothed(
        Run.empty(epochs, n, core, rows.value.size),
        Run.empty(epochs * alone, n, core, rows.value.size * alone),
        np.zeros((epochs * jumps, n)),
        np.zeros((epochs * jumps, n)),
        np.zeros((epochs * jumps, 3, 3)),
    )
    prior, none = a_priori_variances(process), Run.empty(0, n, core, 0)
    if alone and has_spare_core():
        apart = Smoothed(none, result.backward, *(np.zeros_like(p[:0]) for p in result[2:]))
        finish = meanwhile(_backward, process, rows, forward, prior, apart)
        _backward(process, rows, forward, prior, result._replace(backward=none))
        finish()
    else:
        _backward(process, rows, forward, prior, result)
    return result


@helper
def _fitted(rows: Rows, row: int, x: Floats) -> float:
    total = 0.0
    for a in range(rows.columns.shape[1]):
        total += rows.partials[row, a] * x[rows.columns[row, a]]
    return total


@helper
def _add_row(rows: Rows, row: int, value: float, y: Floats, Y: Floats) -> None:
    for a in range(rows.columns.shape[1]):
        weighted, i = rows.partials[row, a] / rows.variance[row], rows.columns[row, a]
        y[i] += weighted * value
        for b in range(rows.columns.shape[1]):
            Y[i, rows.columns[row, b]] += weighted * rows.partials[row, b]


@helper
def _record(run: Run, rows: Rows, k: int, x: Floats, P: Floats) -> None:
    for i in range(len(P)):
        run.state[k, i], run.variance[k, i] = x[i], P[i, i]
    for i in range(run.covariance.shape[1]):
        for j in range(run.covariance.shape[1]):
            run.covariance[k, i, j] = P[i, j]
    for row in range(rows.starts[k], rows.starts[k + 1]):
        total = 0.0
        for a in range(rows.columns.shape[1]):
            inner = 0.0
            for b in range(rows.columns.shape[1]):
                inner += P[rows.columns[row, a], rows.columns[row, b]] * rows.partials[row, b]
            total += rows.partials[row, a] * inner
        run.residual[row], run.explained[row] = rows.value[row] - _fitted(rows, row, x), total


@helper
def _worst_row(rows: Rows, k: int, threshold: float, result: Forward) -> int:
    """The row furthest from what the prediction and the other rows say (Baarda's w-test), or -1."""
    worst, largest = -1, threshold**2
    for row in range(rows.starts[k], rows.starts[k + 1]):
        spread = rows.variance[row] - result.run.explained[row]
        if not result.rejected[row] and spread > MIN_REDUNDANCY * rows.variance[row]:
            score = result.run.residual[row] ** 2 / spread
            if score > largest:
                worst, largest = row, score
    return worst


@kernel
def _forward(process: Process, rows: Rows, threshold: float, result: Forward) -> None:
    epochs, n = process.decay.shape
    vectors = padded(4, n)
    x, updated, g, w = vectors[0], vectors[1], vectors[2], vectors[3]
    P, U, Y, B = padded(n, n), padded(n, n), padded(n, n), padded(n, n)
    D, T, posterior = padded(n, n), padded(n, n), padded(n, n)
    failed = np.zeros(n, dtype=np.bool_)  # by bias: its last row was rejected
    for k in range(epochs):
        predict(x, P, process.dense[k], process.offset[k], process.decay[k], process.noise[k], T, w)
        for i in range(process.first_state.size if k == 0 else 0):
            x[i] = process.first_state[i]
            for j in range(process.first_state.size):
                P[i, j] = process.first_covariance[i, j]
        for i in range(n):
            failed[i] &= process.decay[k, i] != 0.0
        while True:
            g[:] = 0.0
            clear(Y)
            for row in range(rows.starts[k], rows.starts[k + 1]):
                if rows.variance[row] < np.inf and not result.rejected[row]:
                    _add_row(rows, row, rows.value[row] - _fitted(rows, row, x), g, Y)
            factorise(P, U, T, w)
            update_root(U, Y, B, D, T, w)
            square(B, posterior)
            update_state(x, B, g, updated, w)
            _record(result.run, rows, k, updated, posterior)
            worst = _worst_row(rows, k, threshold, result)
            if worst < 0:
                break
            bias = rows.bias_column[worst]
            if bias >= 0 and failed[bias]:  # twice running: a slip, not an outlier
                x[bias], P[bias, :], P[:, bias] = 0.0, 0.0, 0.0
                P[bias, bias], failed[bias], result.restarted[worst] = RESTART_VARIANCE, False, True
            else:
                result.rejected[worst] = True
        result.chi_square[k], result.log_determinant[k] = update_cost(D, w)
        for row in range(rows.starts[k], rows.starts[k + 1]):
            if rows.variance[row] < np.inf:
                if rows.bias_column[row] >= 0:
                    failed[rows.bias_column[row]] = result.rejected[row]
                if not result.rejected[row]:
                    result.chi_square[k] += result.run.residual[row] ** 2 / rows.variance[row]
                    result.log_determinant[k] += math.log(rows.variance[row])
        copy_triangle(B, result.roots[k], True)
        x, updated, P, posterior = updated, x, posterior, P


@helper
def copy_triangle(U: Floats, packed: Floats, pack: bool) -> None:
    at = 0
    for i in range(len(U)):
        for j in range(i, len(U)):
            if pack:
                packed[at] = U[i, j]
            else:
                U[i, j] = packed[at]
            at += 1


@helper
def _pull(y: Floats, Y: Floats, x: Floats, g: Floats) -> None:
    for i in range(len(Y)):
        g[i] = y[i]
    add_rows(g, -1.0, x, Y, 0, len(Y), 0, len(Y))


@kernel
def a_priori_variances(process: Process) -> Floats:
    """What is known at each epoch without measurements; of the orbit, as little as at the start."""
    variance = process.noise.copy()
    for k in range(1, len(variance)):
        for i in range(variance.shape[1]):
            if i < process.dense.shape[1]:
                variance[k, i] = variance[0, i]
            else:
                variance[k, i] += process.decay[k, i] ** 2 * variance[k - 1, i]
    return variance


@kernel
def _backward(
    process: Process, rows: Rows, forward: Forward, prior: Floats, result: Smoothed
) -> None:
    epochs, n = process.decay.shape
    vectors = padded(5, n)
    x, y, g, w, zero = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    P, U, Y, B = padded(n, n), padded(n, n), padded(n, n), padded(n, n)
    D, T, prior_root = padded(n, n), padded(n, n), padded(n, n)
    for k in range(epochs - 1, -1, -1):
        if len(result.run.state):
            copy_triangle(U, forward.roots[k], False)
            _pull(y, Y, forward.run.state[k], g)
            update_root(U, Y, B, D, T, w)
            update_state(forward.run.state[k], B, g, x, w)
            square(B, P)
            _record(result.run, rows, k, x, P)

        for row in range(rows.starts[k], rows.starts[k + 1]):
            if rows.variance[row] < np.inf:
                _add_row(rows, row, rows.value[row], y, Y)
        if len(result.jump_pull):
            _pull(y, Y, x, g)
            for i in range(n):
                result.jump_pull[k, i] = g[i]
            _jump_information(B, Y, T, w, result.jump_information[k], result.kick_information[k])
        if len(result.backward.state):
            for i in range(n):
                prior_root[i, i] = math.sqrt(prior[k, i])
            update_diagonal_root(prior_root, Y, B, D, T, w)
            update_state(zero, B, y, x, w)
            square(B, P)
            _record(result.backward, rows, k, x, P)
        retrodict(
            y, Y, process.dense[k], process.offset[k], process.decay[k], process.noise[k], T, w
        )


@helper
def _jump_information(
    B: Floats, Y: Floats, T: Floats, w: Floats, diagonal: Floats, kick: Floats
) -> None:
    """Parts of Y - YPY, with P = BᵀB."""
    upper_times(B, Y, T)
    for i in range(len(Y)):
        w[i] = Y[i, i]
    for k in range(len(Y)):
        for i in range(T.shape[1]):
            w[i] -= T[k, i] ** 2
    for i in range(len(Y)):
        diagonal[i] = w[i]
    for i in range(3, min(6, len(Y))):
        for j in range(3, min(6, len(Y))):
            kick[i - 3, j - 3] = Y[i, j]
            for k in range(len(Y)):
                kick[i - 3, j - 3] -= T[k, i] * T[k, j]
