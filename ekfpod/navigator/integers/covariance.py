"""The smoothed covariance between sums of states at different epochs.

For a at epoch j and b at a later epoch k, it is aᵀ P w, where P is the smoothed covariance at j,
and w is b carried back to j as the backward filter carries its information vector. Carrying every
sum to the start would take time as the square of the arc. So a stretch of epochs carries only its
own sums and the unit vectors, which then move all later sums across it at once.
"""

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.compiled import helper, kernel
from ekfpod.base.row_sums import LANES, add_rows, padded
from ekfpod.navigator.backward import as_screened
from ekfpod.navigator.forward import unpack, with_triangles
from ekfpod.navigator.kalman import blur, clear, factorise, retrodict, update_root
from ekfpod.navigator.problem import Solved
from ekfpod.navigator.system import Process, Rows
from ekfpod.navigator.vector_update import add_row

_FEWEST_SUMS = 8


def joint_covariances(fit: Solved, sums: Rows, pieces: list[slice]) -> list[Floats]:
    """Among the sums of each piece. The pieces follow one another and cover all sums."""
    process, rows = as_screened(fit.problem.process, fit.problem.rows, fit.forward)
    epochs, n = process.decay.shape
    epoch = np.repeat(np.arange(epochs), np.diff(sums.starts))
    triangles = np.empty((epoch.size, fit.forward.triangles.shape[1]))
    for (within, _), kept in with_triangles(process, rows, fit.forward):
        here = slice(sums.starts[within.start], sums.starts[within.stop])
        triangles[here] = kept[epoch[here] - within.start]
    room = _FEWEST_SUMS + -(n + _FEWEST_SUMS) % LANES
    Y, reached, found = np.zeros((n, n)), epochs, []
    for piece in reversed(pieces):
        count = piece.stop - piece.start
        upper, later = np.zeros((count, count)), np.zeros((n, 0))
        for after in range(count, 0, -room):
            first = max(after - room, 0)
            span = (
                piece.start + first,
                piece.start + after,
                int(epoch[piece.start + first]),
                reached,
            )
            carried, seen = _carry_back(process, rows, triangles, sums, span, Y)
            own, reached = slice(n, n + after - first), span[2]
            upper[first:after, first:after] = seen[:, own]
            upper[first:after, after:] = seen[:, :n] @ later
            later = np.hstack([carried[:, own], carried[:, :n] @ later])
        found.append(upper + np.triu(upper, 1).T)
    return found[::-1]


@kernel
def _carry_back(
    process: Process,
    rows: Rows,
    triangles: Floats,
    sums: Rows,
    span: tuple[int, int, int, int],
    information: Floats,
) -> tuple[Floats, Floats]:
    """Take in the sums from `first` to before `after`, going from the epoch `reached` to `last`.

    `triangles` has the forward run's at each sum.
    `information` is of the epochs after `reached`, and is brought up to date. Returns the unit
    vectors and those sums, as columns, and each sum's covariance with each column.
    """
    first, after, last, reached = span
    epochs, n = process.decay.shape
    width = n + after - first
    W, V, seen = padded(n, width), padded(n, width), padded(after - first, width)
    Y, U, B, D, T = padded(n, n), padded(n, n), padded(n, n), padded(n, n), padded(n, n)
    vectors = padded(4, n)
    y, w, g, calm = vectors[0], vectors[1], vectors[2], np.zeros(n)
    for i in range(n):
        W[i, i] = 1.0
        for j in range(n):
            Y[i, j] = information[i, j]
    for k in range(min(reached, epochs - 1), last - 1, -1):
        here = range(min(sums.starts[k + 1], after) - 1, max(sums.starts[k], first) - 1, -1)
        if len(here):
            unpack(triangles[here.start], B)
            factorise(B, U, T, w)
            update_root(U, Y, B, D, T, w)
        for row in here:
            for i in range(n):
                w[i] = g[i] = 0.0
            for a in range(sums.columns.shape[1]):
                W[sums.columns[row, a], n + row - first] += sums.partials[row, a]
                for i in range(n):
                    w[i] += B[i, sums.columns[row, a]] * sums.partials[row, a]
            add_rows(g, 1.0, w, B, 0, n, 0, n)
            add_rows(seen[row - first], 1.0, g, W, 0, n, 0, width)
        if k > last:
            for row in range(rows.starts[k], rows.starts[k + 1]):
                if rows.variance[row] < np.inf:
                    add_row(rows, row, 0.0, y, Y)
            blur(y, Y, process.noise[k], T, w)
            _step_back(W, Y, process.dense[k], process.decay[k], process.noise[k], V, w)
            retrodict(y, Y, process.dense[k], process.offset[k], process.decay[k], calm, T, w)
    for i in range(n):
        for j in range(n):
            information[i, j] = Y[i, j]
    return W.copy(), seen.copy()


@helper
def _step_back(
    W: Floats, Y: Floats, dense: Floats, decay: Floats, noise: Floats, V: Floats, w: Floats
) -> None:
    """W = Fᵀ(W - YQW), where Y has the noise Q in it already."""
    (n, width), (d, c), count = W.shape, dense.shape, 0
    for i in range(n):
        if noise[i] > 0.0 and Y[i, i] > 0.0:
            for j in range(width):
                V[count, j] = noise[i] * W[i, j]
            count += 1
    for j in range(n):
        if j < d or decay[j] != 0.0:
            count = 0
            for i in range(n):
                if noise[i] > 0.0 and Y[i, i] > 0.0:
                    w[count], count = Y[j, i], count + 1
            add_rows(W[j], -1.0, w, V, 0, count, 0, width)
    clear(V[:c])
    for j in range(c):
        add_rows(V[j], 1.0, dense[:, j], W, 0, d, 0, width)
    for i in range(n):
        kept = decay[i] if i >= d else 0.0
        if i < c:
            for j in range(width):
                W[i, j] = kept * W[i, j] + V[i, j]
        elif kept != 1.0:
            for j in range(width):
                W[i, j] *= kept
