"""Variance components by restricted maximum likelihood, from one run of the smoother.

Let the measurements y have the covariance Σ θᵢVᵢ, and call its inverse W. The smoother gives, for
each component, what it observed, yᵀWVᵢWy, and what was to be expected, tr(WVᵢ). The two are equal
at the greatest likelihood. The step towards it takes the average information yᵀWVᵢWVⱼWy (Gilmour,
Thompson and Cullis 1995), for which the forward run is repeated without its covariances.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.compiled import kernel
from ekfpod.base.row_sums import add_rows, padded
from ekfpod.navigator.backward import Smoothed, as_screened
from ekfpod.navigator.forward import Forward, unpack, with_triangles
from ekfpod.navigator.kalman import clear
from ekfpod.navigator.system import Process, Rows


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
    error = np.zeros((process.decay.shape[1], count))
    for stretch, triangles in with_triangles(process, rows, forward):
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
        total.information[:] += _information(*system, triangles, own, error)[:, :count]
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
    process: Process, rows: Rows, triangles: Floats, fitted: Components, carried: Floats
) -> Floats:
    """Filter each component's part of the fit, and sum the products of the innovations.

    `carried` takes the filters' errors from one stretch to the next.
    """
    (epochs, n), (d, c) = process.decay.shape, process.dense.shape[1:]
    count = fitted.components
    error, pull, T = padded(n, count), padded(n, count), padded(n, count)
    P, total, innovation = padded(n, n), padded(count, count), padded(1, count)
    for i in range(n):
        for j in range(count):
            error[i, j] = carried[i, j]
    for k in range(epochs):
        clear(T[:d])
        for i in range(d):
            add_rows(T[i], 1.0, process.dense[k, i], error, 0, c, 0, count)
        for i in range(n):
            for j in range(error.shape[1]):
                error[i, j] = T[i, j] if i < d else process.decay[k, i] * error[i, j]
            if fitted.noise_owner[k, i] >= 0:
                error[i, fitted.noise_owner[k, i]] += fitted.noise_share[k, i]
        clear(pull)
        for row in range(rows.starts[k], rows.starts[k + 1]):
            if rows.variance[row] < np.inf:
                clear(innovation)
                if fitted.row_owner[row] >= 0:
                    innovation[0, fitted.row_owner[row]] = fitted.row_share[row]
                partials, weight = rows.partials[row], 1.0 / rows.variance[row]
                for a in range(partials.size):
                    one = error[rows.columns[row, a] :]
                    add_rows(innovation[0], 1.0, partials[a:], one, 0, 1, 0, count)
                for a in range(partials.size):
                    column = rows.columns[row, a]
                    add_rows(pull[column], weight, partials[a:], innovation, 0, 1, 0, count)
                for i in range(count):
                    add_rows(total[i], weight, innovation[:, i], innovation, 0, 1, 0, count)
        unpack(triangles[k], P)
        clear(T)
        for i in range(n):
            add_rows(T[i], 1.0, P[:, i], pull, 0, i, 0, count)
            add_rows(T[i], 1.0, P[i], pull, i, n, 0, count)
            for j in range(error.shape[1]):
                error[i, j] -= T[i, j]
        for i in range(count):
            add_rows(total[i], -1.0, pull[:, i], T, 0, n, 0, count)
    for i in range(n):
        for j in range(count):
            carried[i, j] = error[i, j]
    return total.copy()
