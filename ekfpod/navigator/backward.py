"""The backward run, and its combination with the forward one (Fraser and Potter 1969).

The forward run is a covariance filter that screens its innovations. The backward run is an
information filter over the measurements that the forward run accepted. It starts from no
information at all, so it holds no prior, and the combination

    P⁻¹ = P_forward⁻¹ + Y_backward

of the updated forward estimate with the predicted backward one counts everything exactly once.
It covers all states, pass biases included, and equals the Rauch–Tung–Striebel smoother.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.compiled import helper, kernel
from ekfpod.base.parallel import has_spare_core, meanwhile
from ekfpod.base.row_sums import add_rows, padded
from ekfpod.navigator.forward import (
    RESTART_VARIANCE,
    Forward,
    Run,
    unpack,
    with_triangles,
    write_epoch,
)
from ekfpod.navigator.kalman import (
    factorise,
    leading_estimate,
    retrodict,
    square,
    update_root,
    update_state,
    upper_times,
)
from ekfpod.navigator.system import Estimate, Process, Rows, Stretch
from ekfpod.navigator.vector_update import add_row

_EARLIER_SHARE, _FEWEST_TO_SHARE = 0.43, 500
"""A second core combines the earlier epochs. It first has to carry the information back to them."""


class Smoothed(NamedTuple):
    run: Run
    jump_pull: Floats
    jump_information: Floats
    """(epochs, states), if asked for. Had a state jumped on the way into an epoch, the best
    estimate of the jump would be pull ÷ information, with variance 1 ÷ information (de Jong and
    Penzer 1998)."""
    kick_information: Floats
    """(epochs, 3, 3), likewise: the whole matrix for states 3 to 5, the velocity."""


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
    after = min(epochs.stop, len(process.noise))
    own, own_rows = Stretch.between(rows, epochs.start, after).of(process, rows)
    noise = own.noise.copy()
    noise[0] = a_priori_variances(process)[epochs.start]
    return Process(own.dense, own.offset, own.decay, noise), own_rows


def run_backward(
    process: Process,
    rows: Rows,
    forward: Forward,
    *,
    jumps: bool = False,
    later: Floats | None = None,
) -> Smoothed:
    """Run backward and combine. `jumps` asks for the optional parts of the result.

    `later` has the information matrix of any epochs after these, with the vector below it. It is
    carried back in place, for the epochs before them.
    """
    return _run(process, rows, forward, False, jumps, later)[0]


def run_backward_alone(process: Process, rows: Rows, forward: Forward) -> Estimate:
    """Of the core states, with the a priori variances added.

    Of the forward run it takes only the screening.
    """
    return _run(process, rows, forward, True, False, None)[1]


def _run(
    process: Process, rows: Rows, forward: Forward, alone: bool, jumps: bool, later: Floats | None
) -> tuple[Smoothed, Estimate]:
    (epochs, n), core = process.decay.shape, forward.run.covariance.shape[1]
    process, rows = as_screened(process, rows, forward)
    combined = Run.empty(epochs * (not alone), n, core, rows.value.size * (not alone))
    backward = Estimate(np.zeros((epochs * alone, core)), np.zeros((epochs * alone, core, core)))
    shapes = (epochs * jumps, n), (epochs * jumps, n), (epochs * jumps, 3, 3)
    result = Smoothed(combined, *map(np.zeros, shapes))
    prior = a_priori_variances(process) if alone else np.zeros((0, n))
    later = np.zeros((n + 1, n)) if later is None else later
    whole = [(Stretch.between(rows, 0, epochs), forward.triangles)]
    for part, triangles in (
        whole if alone else with_triangles(process, rows, forward, backward=True)
    ):
        own = Smoothed(combined.within(part), *(table[part.epochs] for table in result[1:]))
        count = len(states := forward.run.state[part.epochs])
        run = partial(_backward, *part.of(process, rows), states, triangles, prior, own, backward)
        split = int(_EARLIER_SHARE * count) if count > _FEWEST_TO_SHARE and has_spare_core() else 0
        entering = later.copy() if split else later
        earlier = meanwhile(run, later, 0, split) if split else None
        run(entering, split, count)
        if earlier:
            earlier()
    return result, backward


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
    process: Process,
    rows: Rows,
    states: Floats,
    triangles: Floats,
    prior: Floats,
    result: Smoothed,
    alone: Estimate,
    later: Floats,
    first: int,
    after: int,
) -> None:
    """Write the epochs from `first` to before `after`, with the forward run's `states`."""
    (epochs, n), core = process.decay.shape, alone.state.shape[1]
    vectors = padded(4, n)
    x, y, g, w = vectors[0], vectors[1], vectors[2], vectors[3]
    P, U, Y, B = padded(n, n), padded(n, n), padded(n, n), padded(n, n)
    D, T, prior_root = padded(n, n), padded(n, n), padded(n, n)
    for i in range(n):
        y[i] = later[n, i]
        for j in range(n):
            Y[i, j] = later[i, j]
    for k in range(epochs - 1, first - 1, -1):
        if k < after and len(result.run.state):
            unpack(triangles[k], P)
            factorise(P, U, T, w)
            _pull(y, Y, states[k], g)
            update_root(U, Y, B, D, T, w)
            update_state(states[k], B, g, x, w)
            square(B, P)
            write_epoch(result.run, rows, k, x, P)

        for row in range(rows.starts[k], rows.starts[k + 1]):
            if rows.variance[row] < np.inf:
                add_row(rows, row, rows.value[row], y, Y)
        if k < after and len(result.jump_pull):
            _pull(y, Y, x, g)
            for i in range(n):
                result.jump_pull[k, i] = g[i]
            _jump_information(B, Y, T, w, result.jump_information[k], result.kick_information[k])
        if k < after and len(alone.state):
            for i in range(n):
                prior_root[i, i] = math.sqrt(prior[k, i])
            leading_estimate(prior_root, y, Y, x, B[:core], D, T, w)
            square(B[:core], P[:core])
            for i in range(core):
                alone.state[k, i] = x[i]
                for j in range(core):
                    alone.covariance[k, i, j] = P[i, j]
        retrodict(
            y, Y, process.dense[k], process.offset[k], process.decay[k], process.noise[k], T, w
        )
    for i in range(n):
        later[n, i] = y[i]
        for j in range(n):
            later[i, j] = Y[i, j]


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
            w[i] -= T[k, i] * T[k, i]
    for i in range(len(Y)):
        diagonal[i] = w[i]
    for i in range(3, min(6, len(Y))):
        for j in range(Y.shape[1]):
            w[j] = Y[i, j]
        add_rows(w, -1.0, T[:, i], T, 0, len(Y), 0, 6)
        for j in range(3, min(6, len(Y))):
            kick[i - 3, j - 3] = w[j]
