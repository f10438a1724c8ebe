"""The forward run over a linear system, which screens its measurements."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats
from ekfpod.base.compiled import helper, kernel
from ekfpod.base.row_sums import padded
from ekfpod.navigator.system import Process, Rows, Stretch
from ekfpod.navigator.vector_update import (
    adopt,
    fitted,
    fitted_variance,
    room_to_update,
    time_update,
    vector_update,
)

RESTART_VARIANCE = 100.0**2
"""Of a bias that starts afresh."""
MIN_REDUNDANCY = 1e-3
"""A row whose residual has less than this share of its variance cannot be checked by the rest."""
_ROUNDING = 1e-5
"""A smaller share than this is lost in rounding. Screening goes down to it: were a row with a gross
error left out of the test, the sound ones would be rejected in its place."""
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
    parts = parts if len(parts) > 1 else []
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
    """Only one, if the run is short enough to keep all of its covariances."""
    epochs, n = process.decay.shape
    if epochs * (size := n * (n + 1) // 2) <= _MOST_KEPT:
        return [Stretch.between(rows, 0, epochs)]
    step = _STRETCH // size + 1
    return [Stretch.between(rows, k, min(k + step, epochs)) for k in range(0, epochs, step)]


def with_triangles(
    process: Process, rows: Rows, forward: Forward, *, backward: bool = False
) -> Iterator[tuple[Stretch, Floats]]:
    """The run in stretches, with the triangles of each. The system must be as it screened it."""
    n = process.decay.shape[1]
    if len(parts := stretches(process, rows)) == 1:
        yield parts[0], forward.triangles
        return
    for index, part in list(enumerate(parts))[:: -1 if backward else 1]:
        before, (row, column) = Carried.nothing(n), np.triu_indices(n)
        if index:
            before.state[:] = forward.run.state[part.epochs.start - 1]
            before.covariance[row, column] = forward.triangles[index - 1]
            before.covariance[column, row] = forward.triangles[index - 1]
        yield part, run_forward(*part.of(process, rows), 0, before=before).triangles


@helper
def write_epoch(run: Run, rows: Rows, k: int, x: Floats, P: Floats) -> None:
    for i in range(len(P)):
        run.state[k, i], run.variance[k, i] = x[i], P[i, i]
    for i in range(run.covariance.shape[1]):
        for j in range(run.covariance.shape[1]):
            run.covariance[k, i, j] = P[i, j]
    for row in range(rows.starts[k], rows.starts[k + 1]):
        run.residual[row] = rows.value[row] - fitted(rows, row, x)
        run.explained[row] = fitted_variance(rows, row, P)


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


@helper
def restart(state: int, x: Floats, P: Floats) -> None:
    for i in range(len(P)):
        P[state, i] = P[i, state] = 0.0
    x[state], P[state, state] = 0.0, RESTART_VARIANCE


@kernel
def _forward(process: Process, rows: Rows, threshold: float, result: Forward) -> None:
    epochs, n = process.decay.shape
    x, P, update = padded(1, n)[0], padded(n, n), room_to_update(n, rows)
    failed = result.last.failed
    adopt(result.last.state, result.last.covariance, x, P)
    for k in range(epochs):
        time_update(process, k, x, P, update)
        for i in range(n):
            failed[i] &= process.decay[k, i] != 0.0
        while True:
            cost = vector_update(rows, k, result.rejected, x, P, update)
            write_epoch(result.run, rows, k, update.x, update.P)
            worst, score = worst_row(rows, k, result.run, result.rejected)
            if score <= threshold**2:
                break
            bias = rows.bias_column[worst]
            if bias >= 0 and failed[bias]:  # twice running: a slip, not an outlier
                restart(bias, x, P)
                failed[bias], result.restarted[worst] = False, True
            else:
                result.rejected[worst] = True
        result.chi_square[k], result.log_determinant[k], _ = cost
        for row in range(rows.starts[k], rows.starts[k + 1]):
            if rows.variance[row] < np.inf and rows.bias_column[row] >= 0:
                failed[rows.bias_column[row]] = result.rejected[row]
        if len(result.triangles):
            _pack(update.P, result.triangles[k])
        adopt(update.x, update.P, x, P)
    adopt(x, P, result.last.state, result.last.covariance)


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
