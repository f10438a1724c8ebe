"""Variance components by restricted maximum likelihood, from one run of the smoother.

Let the measurements y have the covariance Σ θᵢVᵢ, and call its inverse W. The smoother gives, for
each component, what it observed, yᵀWVᵢWy, and what was to be expected, tr(WVᵢ). The two are equal
at the greatest likelihood. The step towards it takes the average information yᵀWVᵢWVⱼWy (Gilmour,
Thompson and Cullis 1995), for which the forward run is repeated for each component at once.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.compiled import helper, kernel
from ekfpod.base.row_sums import add_rows, padded
from ekfpod.navigator.backward import Smoothed, as_screened
from ekfpod.navigator.forward import Forward, stretches
from ekfpod.navigator.kalman import clear
from ekfpod.navigator.system import Process, Rows
from ekfpod.navigator.vector_update import (
    Room,
    adopt,
    fitted,
    room_to_update,
    time_update,
    vector_update,
)


class Components(NamedTuple):
    """Which component a variance belongs to, or -1, and how much of it one unit of that makes."""

    noise_owner: Ints
    noise_share: Floats
    """(epochs, states)"""
    row_owner: Ints
    row_share: Floats
    components: int


class Evidence(NamedTuple):
    observed: Floats
    expected: Floats
    information: Floats

    @property
    def ratio(self) -> Floats:
        """One where a component has the right size, or no part in the data."""
        ones = np.ones(self.observed.size)
        return np.divide(self.observed, self.expected, out=ones, where=self.expected > 0)

    def step(self, free: Bools, least: Floats) -> tuple[Floats, Floats]:
        """The change of the `free` components, none of it below `least`, and its standard errors.

        It is exact where one component makes all of the variance, however wrong its size is.
        """
        change, sigma = np.zeros(free.size), np.full(free.size, np.inf)
        free = free & (self.expected > 0) & (self.information.diagonal() > 0)
        pull = self.observed * (self.ratio - 1)
        for attempt in range(free.size):
            own = self.information[np.ix_(free, free)]
            scale = np.outer(*[np.sqrt(own.diagonal())] * 2)
            inverse = np.linalg.inv(own / scale + 1e-6 * np.eye(len(own))) / scale
            if not attempt:
                sigma[free] = np.sqrt(2 * np.abs(inverse.diagonal()) * self.ratio[free])
            change[free] = 0.0
            change[free] = inverse @ (pull - self.information @ change)[free]
            if not (under := free & (change < least)).any():
                break
            change[under], free = least[under], free & ~under
        return change, sigma


def weigh(
    process: Process,
    rows: Rows,
    forward: Forward,
    smoothed: Smoothed,
    parts: Components,
) -> Evidence:
    """`smoothed` must have its jumps."""
    process, rows = as_screened(process, rows, forward)
    count = parts.components
    total = Evidence(np.zeros(count), np.zeros(count), np.zeros((count, count)))
    n = process.decay.shape[1]
    covariance, error = np.zeros((n, n)), np.zeros((n, count))
    for stretch in stretches(process, rows):
        (epochs, span), system = stretch, stretch.of(process, rows)
        columns = *(own[epochs] for own in parts[:2]), *(own[span] for own in parts[2:4])
        own = Components._make([*columns, count])
        weight, pull = 1 / rows.variance[span], smoothed.jump_pull[epochs]
        row_pull = np.nan_to_num(smoothed.run.residual[span]) * weight
        row_information = (1 - np.nan_to_num(smoothed.run.explained[span]) * weight) * weight
        cells = own.noise_owner >= 0
        total.observed[:] += _totals(own, cells, pull[cells] ** 2, row_pull**2)
        expected = smoothed.jump_information[epochs][cells]
        total.expected[:] += _totals(own, cells, expected, row_information)
        own = own._replace(noise_share=own.noise_share * pull, row_share=own.row_share * row_pull)
        total.information[:] += _information(*system, own, covariance, error)[:, :count]
    return total


def _totals(parts: Components, cells: Bools, of_cells: Floats, of_rows: Floats) -> Floats:
    chosen = parts.row_owner >= 0
    return np.bincount(
        np.append(parts.noise_owner[cells], parts.row_owner[chosen]),
        np.append(parts.noise_share[cells] * of_cells, (parts.row_share * of_rows)[chosen]),
        parts.components,
    ).astype(float)


@kernel
def _information(
    process: Process, rows: Rows, parts: Components, covariance: Floats, carried: Floats
) -> Floats:
    """Filter each component's part of the fit, and sum the products of the innovations.

    `covariance` and the filters' errors, `carried`, go from one stretch to the next. The gains are
    found anew, since the stored covariances have too few digits to give these sums.
    """
    (epochs, n), (d, c), count = process.decay.shape, process.dense.shape[1:], parts.components
    x, P, room = padded(1, n)[0], padded(n, n), room_to_update(n, rows)
    error, pull, T = padded(n, count), padded(n, count), padded(n, count)
    total, Z = padded(count, count), padded(len(room.W), count)
    none_rejected = np.zeros(rows.value.size, np.bool_)
    adopt(x, covariance, x, P)
    for i in range(n):
        for j in range(count):
            error[i, j] = carried[i, j]
    for k in range(epochs):
        time_update(process, k, x, P, room)
        clear(T[:d])
        for i in range(d):
            add_rows(T[i], 1.0, process.dense[k, i], error, 0, c, 0, count)
        for i in range(n):
            for j in range(error.shape[1]):
                error[i, j] = T[i, j] if i < d else process.decay[k, i] * error[i, j]
            if parts.noise_owner[k, i] >= 0:
                error[i, parts.noise_owner[k, i]] += parts.noise_share[k, i]
        m = vector_update(rows, k, none_rejected, x, P, room)[2]
        if m < 0:
            _follow_root(rows, k, parts, room.B, error, total, Z, pull, T)
        else:
            _follow_gain(rows, m, parts, room, error, total, Z)
        adopt(room.x, room.P, x, P)
    adopt(x, P, x, covariance)
    for i in range(n):
        for j in range(count):
            carried[i, j] = error[i, j]
    return total


@helper
def _innovations(rows: Rows, row: int, parts: Components, error: Floats, out: Floats) -> None:
    for j in range(out.size):
        out[j] = 0.0
    if parts.row_owner[row] >= 0:
        out[parts.row_owner[row]] = parts.row_share[row]
    partials = rows.partials[row]
    for a in range(partials.size):
        if partials[a] != 0.0:
            add_rows(out, 1.0, partials[a:], error[rows.columns[row, a] :], 0, 1, 0, out.size)


@helper
def _follow_gain(
    rows: Rows, m: int, parts: Components, room: Room, error: Floats, total: Floats, Z: Floats
) -> None:
    count = parts.components
    for j in range(m):
        _innovations(rows, room.taken[j], parts, error, Z[j])
        for i in range(j):
            room.L[i] = fitted(rows, room.taken[j], room.W[i])
        add_rows(Z[j], -1.0, room.L, Z, 0, j, 0, count)
        for i in range(Z.shape[1]):
            Z[j, i] *= room.scale[j]
    for i in range(len(error)):
        add_rows(error[i], -1.0, room.W[:, i], Z, 0, m, 0, count)
    for i in range(count):
        add_rows(total[i], 1.0, Z[:, i], Z, 0, m, 0, count)


@helper
def _follow_root(
    rows: Rows,
    k: int,
    parts: Components,
    B: Floats,
    error: Floats,
    total: Floats,
    Z: Floats,
    pull: Floats,
    T: Floats,
) -> None:
    n, count = len(B), parts.components
    clear(pull)
    clear(T)
    for row in range(rows.starts[k], rows.starts[k + 1]):
        if rows.variance[row] < np.inf:
            _innovations(rows, row, parts, error, Z[0])
            partials, weight = rows.partials[row], 1.0 / rows.variance[row]
            for a in range(partials.size):
                add_rows(pull[rows.columns[row, a]], weight, partials[a:], Z, 0, 1, 0, count)
            for i in range(count):
                add_rows(total[i], weight, Z[:, i], Z, 0, 1, 0, count)
    for i in range(n):
        add_rows(T[i], 1.0, B[i], pull, i, n, 0, count)
    for i in range(n):
        add_rows(error[i], -1.0, B[:, i], T, 0, i + 1, 0, count)
    for i in range(count):
        add_rows(total[i], -1.0, T[:, i], T, 0, n, 0, count)
