"""The measurement update, and the forward run that repeats it over a linear system."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats
from ekfpod.base.compiled import helper, kernel, routine
from ekfpod.base.row_sums import add_rows, padded
from ekfpod.navigator.kalman import (
    clear,
    factorise,
    predict,
    square,
    update_cost,
    update_root,
    update_state,
)
from ekfpod.navigator.system import Process, Rows, Stretch

RESTART_VARIANCE = 100.0**2
"""Of a bias that starts afresh."""
MIN_REDUNDANCY = 1e-3
"""A row whose residual has less than this share of its variance cannot be checked by the rest."""
_ROUNDING = 1e-5
"""A smaller share than this is lost in rounding. Screening goes down to it: were a row with a gross
error left out of the test, the sound ones would be rejected in its place."""
_MOST_SHRINKING = 1e11
"""Taking one variance from another that is so many times larger leaves five digits of it."""
_MOST_KEPT, _STRETCH = 1 << 23, 1 << 20
"""In numbers of the `triangles`. A run with more of them keeps one triangle for each stretch."""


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

    def within(self, stretch: Stretch) -> "Run":
        epochs, rows = stretch
        return Run._make([*(part[epochs] for part in self[:3]), *(part[rows] for part in self[3:])])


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
    triangles: Floats
    """(epochs, states × (states + 1) / 2): the upper half of each covariance, if it was kept. A
    long run has only that of each stretch's last epoch, and `with_triangles` makes the others."""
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
    *,
    keep: bool = True,
) -> Forward:
    """Filter, rejecting rows that lie more than `threshold` sigmas from all else that is known.

    The navigator calls this for one epoch at a time, and the other estimators for a whole span.
    Without `keep` it is quicker, and no backward run can follow.
    """
    (epochs, n), count = process.decay.shape, rows.value.size
    parts = stretches(process, rows) if keep and epochs > 1 else []
    result = Forward(
        Run.empty(epochs, n, core, count),
        Carried._make(part.copy() for part in before) if before else Carried.nothing(n),
        np.empty((len(parts) or epochs * keep, n * (n + 1) // 2)),
        np.zeros(count, dtype=bool),
        np.zeros(count, dtype=bool),
        np.zeros(epochs),
        np.zeros(epochs),
    )
    if not parts:
        _forward(process, rows, float(threshold), result)
    for index, part in enumerate(parts):
        by_row = result.rejected[part.rows], result.restarted[part.rows]
        by_epoch = result.chi_square[part.epochs], result.log_determinant[part.epochs]
        own = Forward(
            result.run.within(part), result.last, result.triangles[:0], *by_row, *by_epoch
        )
        _forward(*part.of(process, rows), float(threshold), own)
        result.triangles[index] = result.last.covariance[np.triu_indices(n)]
    return result


def stretches(process: Process, rows: Rows) -> list[Stretch]:
    """None, if the run is short enough to keep all of its covariances."""
    epochs, n = process.decay.shape
    if epochs * (size := n * (n + 1) // 2) <= _MOST_KEPT:
        return []
    step = _STRETCH // size + 1
    return [Stretch.between(rows, k, min(k + step, epochs)) for k in range(0, epochs, step)]


def with_triangles(
    process: Process, rows: Rows, forward: Forward, *, backward: bool = False
) -> Iterator[tuple[Stretch, Floats]]:
    """The run in stretches, with the triangles of each. The system must be as it screened it."""
    epochs, n = process.decay.shape
    if not (parts := stretches(process, rows)):
        yield Stretch.between(rows, 0, epochs), forward.triangles
    for index, part in list(enumerate(parts))[:: -1 if backward else 1]:
        before, (row, column) = Carried.nothing(n), np.triu_indices(n)
        if index:
            before.state[:] = forward.run.state[part.epochs.start - 1]
            before.covariance[row, column] = forward.triangles[index - 1]
            before.covariance[column, row] = forward.triangles[index - 1]
        yield part, run_forward(*part.of(process, rows), 0, before=before).triangles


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
    W: Floats
    z: Floats
    L: Floats
    """The row of it that is being made."""
    B: Floats
    Y: Floats
    g: Floats
    U: Floats
    D: Floats
    T: Floats
    w: Floats


@routine
def room_to_update(n: int, m: int) -> Update:
    v, W, z, L = padded(3, n), padded(m, n), np.zeros(m), np.zeros(m)
    P, B, Y, U = padded(n, n), padded(n, n), padded(n, n), padded(n, n)
    return Update(v[0], P, W, z, L, B, Y, v[1], U, padded(n, n), padded(n, n), v[2])


@helper
def vector_update(
    rows: Rows, k: int, rejected: Bools, x: Floats, P: Floats, out: Update, run: Run
) -> tuple[float, float]:
    """Take in all rows of epoch k at once, and write the outcome into the run.

    Returns the normalised innovation squared, and the log determinant of its covariance.
    """
    widest, finest = 0.0, np.inf
    for row in range(rows.starts[k], rows.starts[k + 1]):
        if rows.variance[row] < np.inf and not rejected[row]:
            finest = min(finest, rows.variance[row])
            for a in range(rows.columns.shape[1]):
                i = rows.columns[row, a]
                widest = max(widest, rows.partials[row, a] ** 2 * P[i, i])
    if widest > _MOST_SHRINKING * finest:
        return _update_by_root(rows, k, rejected, x, P, out, run)
    return _update_by_gain(rows, k, rejected, x, P, out, run)


@helper
def _update_by_gain(
    rows: Rows, k: int, rejected: Bools, x: Floats, P: Floats, out: Update, run: Run
) -> tuple[float, float]:
    """x + Wᵀz and P - WᵀW, where HPHᵀ + R = LLᵀ, W = L⁻¹HP, and z is L⁻¹ times the innovations."""
    n, m, W, z, L = len(P), 0, out.W, out.z, out.L
    chi_square, log_determinant = 0.0, 0.0
    for row in range(rows.starts[k], rows.starts[k + 1]):
        if rows.variance[row] == np.inf or rejected[row]:
            continue
        for j in range(W.shape[1]):
            W[m, j] = 0.0
        partials, innovation = rows.partials[row], rows.value[row] - fitted(rows, row, x)
        for a in range(partials.size):
            if partials[a] != 0.0:
                add_rows(W[m], 1.0, partials[a:], P[rows.columns[row, a] :], 0, 1, 0, n)
        for j in range(m):
            L[j] = fitted(rows, row, W[j])
            innovation -= L[j] * z[j]
        add_rows(W[m], -1.0, L, W, 0, m, 0, n)
        variance = max(fitted(rows, row, W[m]), 0.0) + rows.variance[row]
        scale = 1.0 / math.sqrt(variance)
        for j in range(W.shape[1]):
            W[m, j] *= scale
        z[m] = innovation * scale
        chi_square, log_determinant = chi_square + z[m] ** 2, log_determinant + math.log(variance)
        m += 1
    for i in range(n):
        out.x[i] = x[i]
        for j in range(P.shape[1]):
            out.P[i, j] = P[i, j]
        add_rows(out.P[i], -1.0, W[:, i], W, 0, m, 0, n)
    add_rows(out.x, 1.0, z, W, 0, m, 0, n)
    write_epoch(run, rows, k, out.x, out.P)
    return chi_square, log_determinant


@helper
def _update_by_root(
    rows: Rows, k: int, rejected: Bools, x: Floats, P: Floats, out: Update, run: Run
) -> tuple[float, float]:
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
    write_epoch(run, rows, k, out.x, out.P)
    chi_square, log_determinant = update_cost(out.D, out.w)
    for row in range(rows.starts[k], rows.starts[k + 1]):
        if rows.variance[row] < np.inf and not rejected[row]:
            chi_square += run.residual[row] ** 2 / rows.variance[row]
            log_determinant += math.log(rows.variance[row])
    return chi_square, log_determinant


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
    most = 0
    for k in range(epochs):
        most = max(most, rows.starts[k + 1] - rows.starts[k])
    x, P, update = padded(1, n)[0], padded(n, n), room_to_update(n, most)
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
            cost = vector_update(rows, k, result.rejected, x, P, update, result.run)
            worst, score = worst_row(rows, k, result.run, result.rejected)
            if score <= threshold**2:
                break
            bias = rows.bias_column[worst]
            if bias >= 0 and failed[bias]:  # twice running: a slip, not an outlier
                restart(bias, x, P)
                failed[bias], result.restarted[worst] = False, True
            else:
                result.rejected[worst] = True
        result.chi_square[k], result.log_determinant[k] = cost
        for row in range(rows.starts[k], rows.starts[k + 1]):
            if rows.variance[row] < np.inf and rows.bias_column[row] >= 0:
                failed[rows.bias_column[row]] = result.rejected[row]
        if len(result.triangles):
            _pack(update.P, result.triangles[k])
        _adopt(update.x, update.P, x, P)
    _adopt(x, P, result.last.state, result.last.covariance)


@helper
def _pack(P: Floats, triangle: Floats) -> None:
    at = 0
    for i in range(len(P)):
        own, kept = P[i, i:], triangle[at:]
        for j in range(len(P) - i):
            kept[j] = own[j]
        at += len(P) - i


@helper
def unpack(triangle: Floats, P: Floats) -> None:
    """Into the upper half of P."""
    at = 0
    for i in range(len(P)):
        own, kept = P[i, i:], triangle[at:]
        for j in range(len(P) - i):
            own[j] = kept[j]
        at += len(P) - i
