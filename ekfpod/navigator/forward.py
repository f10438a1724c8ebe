"""The measurement update, and the forward run that repeats it over a linear system."""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats
from ekfpod.base.compiled import helper, kernel, routine
from ekfpod.base.row_sums import padded
from ekfpod.navigator.kalman import (
    clear,
    factorise,
    predict,
    square,
    update_cost,
    update_root,
    update_state,
)
from ekfpod.navigator.system import Process, Rows

RESTART_VARIANCE = 100.0**2
"""Of a bias that starts afresh."""
MIN_REDUNDANCY = 1e-3
"""A row whose residual has less than this share of its variance cannot be checked by the rest."""
_ROUNDING = 1e-5
"""A smaller share than this is lost in rounding. Screening goes down to it: were a row with a gross
error left out of the test, the sound ones would be rejected in its place."""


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


class Carried(NamedTuple):
    """What the filter takes from one epoch into the next."""

    state: Floats
    covariance: Floats
    failed: Bools
    """For each state that is a bias: its last row was rejected."""

    @classmethod
    def nothing(cls, states: int) -> "Carried":
        return cls(np.zeros(states), np.zeros((states, states)), np.zeros(states, dtype=bool))


class Forward(NamedTuple):
    run: Run
    last: Carried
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


def run_forward(
    process: Process,
    rows: Rows,
    core: int,
    threshold: float = math.inf,
    before: Carried | None = None,
) -> Forward:
    """Filter, rejecting rows that lie more than `threshold` sigmas from all else that is known.

    The navigator calls this for one epoch at a time, and the other estimators for a whole span.
    """
    (epochs, n), count = process.decay.shape, rows.value.size
    result = Forward(
        Run.empty(epochs, n, core, count),
        Carried._make(part.copy() for part in before) if before else Carried.nothing(n),
        np.empty((epochs, n * (n + 1) // 2)),
        np.zeros(count, dtype=bool),
        np.zeros(count, dtype=bool),
        np.zeros(epochs),
        np.zeros(epochs),
    )
    _forward(process, rows, float(threshold), result)
    return result


@helper
def fitted(rows: Rows, row: int, x: Floats) -> float:
    total = 0.0
    for a in range(rows.columns.shape[1]):
        total += rows.partials[row, a] * x[rows.columns[row, a]]
    return total


@helper
def add_row(rows: Rows, row: int, value: float, y: Floats, Y: Floats) -> None:
    for a in range(rows.columns.shape[1]):
        weighted, i = rows.partials[row, a] / rows.variance[row], rows.columns[row, a]
        y[i] += weighted * value
        for b in range(rows.columns.shape[1]):
            Y[i, rows.columns[row, b]] += weighted * rows.partials[row, b]


@helper
def write_epoch(run: Run, rows: Rows, k: int, x: Floats, P: Floats) -> None:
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
        run.residual[row], run.explained[row] = rows.value[row] - fitted(rows, row, x), total


@helper
def worst_row(rows: Rows, k: int, run: Run, rejected: Bools) -> tuple[int, float]:
    """The row furthest from what the prediction and the other rows say, and its sigmas squared.

    This is Baarda's w-test. The row is -1 if none can be checked.
    """
    worst, largest = -1, 0.0
    for row in range(rows.starts[k], rows.starts[k + 1]):
        if not rejected[row] and rows.variance[row] < np.inf:
            spread = max(rows.variance[row] - run.explained[row], _ROUNDING * rows.variance[row])
            score = run.residual[row] ** 2 / spread
            if score > largest:
                worst, largest = row, score
    return worst, largest


class Update(NamedTuple):
    """The result of an update, and room to work in; `kalman` has the letters."""

    x: Floats
    P: Floats
    B: Floats
    Y: Floats
    g: Floats
    U: Floats
    D: Floats
    T: Floats
    w: Floats


@routine
def room_to_update(n: int) -> Update:
    v = padded(3, n)
    P, B, Y, U = padded(n, n), padded(n, n), padded(n, n), padded(n, n)
    return Update(v[0], P, B, Y, v[1], U, padded(n, n), padded(n, n), v[2])


@helper
def vector_update(
    rows: Rows, k: int, rejected: Bools, x: Floats, P: Floats, out: Update, run: Run
) -> None:
    """Take in all rows of epoch k at once, and write the outcome into the run."""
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
    write_epoch(run, rows, k, out.x, out.P)


@helper
def restart(state: int, x: Floats, P: Floats) -> None:
    for i in range(len(P)):
        P[state, i] = P[i, state] = 0.0
    x[state], P[state, state] = 0.0, RESTART_VARIANCE


@helper
def _adopt(new_x: Floats, new_P: Floats, x: Floats, P: Floats) -> None:
    for i in range(len(P)):
        x[i] = new_x[i]
        for j in range(len(P)):
            P[i, j] = new_P[i, j]


@kernel
def _forward(process: Process, rows: Rows, threshold: float, result: Forward) -> None:
    epochs, n = process.decay.shape
    x, P, update = padded(1, n)[0], padded(n, n), room_to_update(n)
    T, w, failed = update.T, update.w, result.last.failed
    _adopt(result.last.state, result.last.covariance, x, P)
    for k in range(epochs):
        predict(x, P, process.dense[k], process.offset[k], process.decay[k], process.noise[k], T, w)
        for i in range(process.first_state.size if k == 0 else 0):
            x[i] = process.first_state[i]
            for j in range(process.first_state.size):
                P[i, j] = process.first_covariance[i, j]
        for i in range(n):
            failed[i] &= process.decay[k, i] != 0.0
        while True:
            vector_update(rows, k, result.rejected, x, P, update, result.run)
            worst, score = worst_row(rows, k, result.run, result.rejected)
            if score <= threshold**2:
                break
            bias = rows.bias_column[worst]
            if bias >= 0 and failed[bias]:  # twice running: a slip, not an outlier
                restart(bias, x, P)
                failed[bias], result.restarted[worst] = False, True
            else:
                result.rejected[worst] = True
        result.chi_square[k], result.log_determinant[k] = update_cost(update.D, w)
        for row in range(rows.starts[k], rows.starts[k + 1]):
            if rows.variance[row] < np.inf:
                if rows.bias_column[row] >= 0:
                    failed[rows.bias_column[row]] = result.rejected[row]
                if not result.rejected[row]:
                    result.chi_square[k] += result.run.residual[row] ** 2 / rows.variance[row]
                    result.log_determinant[k] += math.log(rows.variance[row])
        copy_triangle(update.B, result.roots[k], True)
        _adopt(update.x, update.P, x, P)
    _adopt(x, P, result.last.state, result.last.covariance)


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
