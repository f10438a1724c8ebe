"""A square-root information filter and smoother (Bierman 1977), for many data sets at once.

    R y = Z + unit noise, R upper triangular

In each step the states that are renewed are eliminated by Householder reflections, in the same
factorisation that takes in the measurements. The rows that this leaves behind give the smoother.
Each column of Z is another set of measurements, such as the effect of one considered error.
"""

from typing import NamedTuple, cast

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.navigator.system import Process, Rows


class Response(NamedTuple):
    """Of the combinations of states that were asked for."""

    estimate: Floats
    """(epochs, combinations, data sets)"""
    variance: Floats
    """(epochs, combinations): formal."""


class Pass(NamedTuple):
    information: Floats
    """[R Z] at the last epoch."""
    filtered: Response
    smoothed: Response


class _Step(NamedTuple):
    renewed: np.ndarray
    rows: Floats
    """[R_old R_new Z], of the renewed states' old values."""
    back: Floats
    """The old dense states, from the new ones and the old values of what drives them."""


def triangle(rows: Floats) -> Floats:
    """The upper triangular matrix with the same information."""
    return cast(Floats, np.linalg.qr(rows, mode="r"))


def run_srif(
    process: Process, rows: Rows, values: Floats, wanted: Floats | None, prior: Floats | None = None
) -> Pass:
    """`values` (rows, data sets) replace the rows' own; `wanted` is (epochs, combinations, states).

    `prior` is more information [R Z] about the last states. The dense states must have no noise.
    """
    (epochs, n), (d, c) = process.decay.shape, process.dense.shape[1:]
    count = 0 if wanted is None else wanted.shape[1]
    filtered, smoothed = (
        Response(np.zeros((epochs, count, values.shape[1])), np.zeros((epochs, count)))
        for _ in "fs"
    )
    # An empty slot gets a variance too, so that R keeps its rank.
    sigma = np.sqrt(np.where((process.noise == 0) & (process.decay == 0), 1.0, process.noise))
    information = np.hstack([np.diag(1 / sigma[0]), np.zeros((n, values.shape[1]))])
    if prior is not None:
        information = np.vstack([information, np.pad(prior, ((0, 0), (n - len(prior), 0)))])
    steps = []
    for k in range(epochs):
        renewed = d + np.flatnonzero(sigma[k, d:] > 0) if k else np.zeros(0, np.int64)
        g, own, known = renewed.size, slice(*rows.starts[k : k + 2]), len(information)
        work = np.zeros((known + g + own.stop - own.start, g + information.shape[1]))
        inverse = np.linalg.inv(process.dense[k, :, :d]) if k else np.eye(d)
        back = np.hstack([inverse, -inverse @ process.dense[k, :, d:] * (k > 0)])
        through = information[:, :d] @ back
        information[:, :d] = 0.0
        information[:, :c] += through
        work[:known, :g], work[:known, g:] = information[:, renewed], information
        work[:known, g + renewed] = 0.0
        new = known + np.arange(g)
        work[new, np.arange(g)] = -process.decay[k, renewed] / sigma[k, renewed]
        work[new, g + renewed] = 1 / sigma[k, renewed]
        weight, measured = rows.variance[own, None] ** -0.5, work[known + g :, g:]
        np.add.at(
            measured,
            (np.arange(len(weight))[:, None], rows.columns[own]),
            weight * rows.partials[own],
        )
        measured[:, n:] = weight * values[own]
        work = triangle(work)
        information = work[g : g + n, g:].copy()
        if wanted is not None:
            steps.append(_Step(renewed, work[:g].copy(), back))
            root = np.linalg.solve(information[:, :n].T, wanted[k].T).T
            filtered.estimate[k], filtered.variance[k] = (
                root @ information[:, n:],
                np.sum(root**2, 1),
            )
    if wanted is not None:
        _smooth(information, steps, wanted, smoothed)
    return Pass(information, filtered, smoothed)


def _smooth(information: Floats, steps: list[_Step], wanted: Floats, out: Response) -> None:
    """Carries the estimates and a root of their covariance back, side by side."""
    n, sets = len(information), information.shape[1] - len(information)
    known = np.linalg.solve(information[:, :n], np.hstack([information[:, n:], np.eye(n)]))
    for k in range(len(steps) - 1, -1, -1):
        seen = wanted[k] @ known
        out.estimate[k], out.variance[k] = seen[:, :sets], np.sum(seen[:, sets:] ** 2, axis=1)
        renewed, rows, back = steps[k]
        g = renewed.size
        right = np.hstack([-rows[:, g : g + n] @ known, np.eye(g)])
        right[:, :sets] += rows[:, g + n :]
        known = np.hstack([known, np.zeros((n, g))])
        known[renewed] = np.linalg.solve(rows[:, :g], right)
        known[: len(back)] = back @ known[: back.shape[1]]
        if known.shape[1] - sets > 3 * n:
            known = np.hstack([known[:, :sets], triangle(known[:, sets:].T).T])
