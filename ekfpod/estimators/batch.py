"""Batch least squares, after Montenbruck et al. (2005), section 2.4.

The parameters are whatever enters the linear system with a variance of its own: the initial state,
the force coefficients, the accelerations of each interval, the pass biases. Epoch clocks are
eliminated beforehand (their equations 11 and 12).

The full normal matrix is dense, since an acceleration moves the orbit ever after. But a piece of
the arc feels all earlier parameters only through the state with which it begins. So each piece has
small normal equations in that state and its own new parameters. These are eliminated from the last
piece to the first, and substituted back from the first to the last, in time and memory that grow
linearly with the arc.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.compiled import kernel
from ekfpod.base.errors import SolutionError
from ekfpod.navigator.forward import Run
from ekfpod.navigator.system import Process, Rows

_PIECE_EPOCHS, _PIECE_PARAMETERS = 40, 40


class _Piece(NamedTuple):
    """Its unknowns: the state before it, its new parameters in sigmas, and a constant 1."""

    epochs: slice
    rows: slice
    states: Floats
    """(epochs, states, unknowns): each epoch's state in terms of the unknowns."""
    design: Floats
    """(rows, unknowns): the residual in terms of the unknowns, the clock eliminated."""
    clock_variance: Floats
    """(epochs,): what is left of it once the unknowns are known."""


def solve_batch(process: Process, rows: Rows, clock: int | None, core: int) -> Run:
    """`clock` is the column of the epoch clock, if there is one. `Run.explained` stays zero."""
    epochs, n = process.decay.shape
    if clock is None:  # one that no row sees
        decay, noise = np.c_[process.decay, np.zeros(epochs)], np.c_[process.noise, np.ones(epochs)]
        run = solve_batch(process._replace(decay=decay, noise=noise), rows, n, core)
        return run._replace(state=run.state[:, :n], variance=run.variance[:, :n])
    bounds = list(_piece_bounds(process, clock))
    weight = 1.0 / rows.variance

    # Normal equations are held bordered: the last row and column are the right-hand side.
    later, eliminated = np.zeros((n + 1, n + 1)), []
    for first, after in reversed(bounds):
        piece = _piece(process, rows, clock, first, after)
        design = np.nan_to_num(piece.design) * np.sqrt(weight[piece.rows, None])
        clocks = piece.states[:, clock] / np.sqrt(process.noise[piece.epochs, clock, None])
        end = np.vstack([piece.states[-1], np.eye(design.shape[1])[-1]])
        normal = design.T @ design + clocks.T @ clocks + end.T @ later @ end
        new, kept = slice(n, -1), np.r_[:n, -1]
        root = _inverse_root(normal[new, new] + np.eye(len(normal) - n - 1))
        coupling = root @ normal[new][:, kept]
        later = normal[np.ix_(kept, kept)] - coupling.T @ coupling
        eliminated.append((-root.T @ coupling, root.T))

    run = Run.empty(epochs, n, core, rows.value.size)
    state, spread = np.zeros(n), np.zeros((n, n))  # the covariance is spread × spreadᵀ
    for (first, after), (gain, root) in zip(bounds, reversed(eliminated), strict=True):
        piece = _piece(process, rows, clock, first, after)
        unknowns = np.concatenate([state, gain @ np.append(state, 1.0), [1.0]])
        factor = np.zeros((unknowns.size, unknowns.size - 1))
        factor[:n, :n], factor[n:-1, :n], factor[n:-1, n:] = spread, gain[:, :n] @ spread, root
        errors = (piece.states.reshape(-1, unknowns.size) @ factor).reshape(after - first, n, -1)
        run.state[piece.epochs] = piece.states @ unknowns
        run.variance[piece.epochs] = np.einsum("kij,kij->ki", errors, errors)
        run.covariance[piece.epochs] = errors[:, :core] @ errors[:, :core].transpose(0, 2, 1)
        run.variance[piece.epochs, clock] += piece.clock_variance
        if clock < core:
            run.covariance[piece.epochs, clock, clock] += piece.clock_variance
        run.residual[piece.rows] = piece.design @ unknowns
        state, spread = run.state[after - 1], np.linalg.qr(errors[-1].T).R.T
    return run


def _inverse_root(normal: Floats) -> Floats:
    try:
        return np.linalg.inv(np.linalg.cholesky(normal))
    except np.linalg.LinAlgError:
        raise SolutionError(
            "The normal equations are singular. Use less extreme sigmas, or ekfpod smooth."
        ) from None


def _piece_bounds(process: Process, clock: int) -> Iterator[tuple[int, int]]:
    parameters = np.count_nonzero(np.delete(process.noise, clock, axis=1), axis=1).tolist()
    first, total = 0, 0
    for k, count in enumerate(parameters):
        if k > first and (k - first == _PIECE_EPOCHS or total + count > _PIECE_PARAMETERS):
            yield first, k
            first, total = k, 0
        total += count
    yield first, len(parameters)


def _piece(process: Process, rows: Rows, clock: int, first: int, after: int) -> _Piece:
    noise, span = process.noise[first:after], slice(rows.starts[first], rows.starts[after])
    n = noise.shape[1]
    unknowns = n + np.count_nonzero(noise) - np.count_nonzero(noise[:, clock]) + 1
    states, design = (
        np.zeros((after - first, n, unknowns)),
        np.zeros((span.stop - span.start, unknowns)),
    )
    clock_variance = np.zeros(after - first)
    _express_states(process, clock, first, states)
    _express_rows(rows, noise, clock, first, states, design, clock_variance)
    return _Piece(slice(first, after), span, states, design, clock_variance)


@kernel
def _express_states(process: Process, clock: int, first: int, states: Floats) -> None:
    count, n, unknowns = states.shape
    d, c = process.dense.shape[1:]
    before, parameter = np.zeros((n, unknowns)), n
    for i in range(n):
        before[i, i] = 1.0
    for step in range(count):
        k, now = first + step, states[step]
        for i in range(n):
            if i < d:
                now[i, unknowns - 1] = process.offset[k, i]
                for j in range(c):
                    for u in range(unknowns):
                        now[i, u] += process.dense[k, i, j] * before[j, u]
            else:
                for u in range(unknowns):
                    now[i, u] = process.decay[k, i] * before[i, u]
            if i != clock and process.noise[k, i] > 0.0:
                now[i, parameter] = np.sqrt(process.noise[k, i])
                parameter += 1
        before = now


@kernel
def _express_rows(
    rows: Rows,
    noise: Floats,
    clock: int,
    first: int,
    states: Floats,
    design: Floats,
    variance: Floats,
) -> None:
    """Each epoch's clock is the weighted mean of its residuals, which is then taken off them."""
    count, _, unknowns = states.shape
    base = rows.starts[first]
    for step in range(count):
        total = 1.0 / noise[step, clock]
        span = range(rows.starts[first + step], rows.starts[first + step + 1])
        by_clock = np.zeros(len(span))
        for row in span:
            design[row - base, unknowns - 1] = rows.value[row]
            for a in range(rows.columns.shape[1]):
                if rows.columns[row, a] == clock:
                    by_clock[row - span.start] += rows.partials[row, a]
                else:
                    for u in range(unknowns):
                        design[row - base, u] -= (
                            rows.partials[row, a] * states[step, rows.columns[row, a], u]
                        )
            if rows.variance[row] < np.inf:
                weight = by_clock[row - span.start] / rows.variance[row]
                total += weight * by_clock[row - span.start]
                for u in range(unknowns):
                    states[step, clock, u] += weight * design[row - base, u]
        variance[step] = 1.0 / total
        for u in range(unknowns):
            states[step, clock, u] /= total
        for row in span:
            for u in range(unknowns):
                design[row - base, u] -= by_clock[row - span.start] * states[step, clock, u]
