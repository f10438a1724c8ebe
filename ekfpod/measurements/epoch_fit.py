"""Least squares for a position and a clock at one epoch, with Baarda's test of each row."""

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.compiled import helper, routine


@routine
def fit_epoch(
    sight: Floats,
    value: Floats,
    weight: Floats,
    position_weight: float,
    step: Floats,
    covariance: Floats,
) -> tuple[int, float]:
    """Fit value = -sight · step[:3] + step[3], where `position_weight` pulls step[:3] to zero.

    Fills `step` and its `covariance`, with NaN if the geometry is singular. Returns the row that
    disagrees most with the others, and by how many sigmas squared; -1 if none can be checked.
    """
    h, b = np.ones(4), np.zeros(4)
    covariance[:] = 0.0
    for i in range(3):
        covariance[i, i] = position_weight
    for row in range(value.size):
        if weight[row] > 0.0:
            h[0], h[1], h[2] = -sight[row, 0], -sight[row, 1], -sight[row, 2]
            for i in range(4):
                b[i] += weight[row] * h[i] * value[row]
                for j in range(4):
                    covariance[i, j] += weight[row] * h[i] * h[j]
    _invert(covariance)
    for i in range(4):
        step[i] = 0.0
        for j in range(4):
            step[i] += covariance[i, j] * b[j]
    worst, largest = -1, 0.0
    for row in range(value.size):
        if weight[row] > 0.0:
            h[0], h[1], h[2] = -sight[row, 0], -sight[row, 1], -sight[row, 2]
            residual, spread = value[row], 1.0 / weight[row]
            for i in range(4):
                residual -= h[i] * step[i]
                for j in range(4):
                    spread -= h[i] * covariance[i, j] * h[j]
            if spread * weight[row] > 1e-4 and residual**2 / spread >= largest:
                worst, largest = row, residual**2 / spread
    return worst, largest


@helper
def _invert(matrix: Floats) -> None:
    """Gauss–Jordan in place, which needs no pivoting for a positive definite matrix."""
    floor = 1e-10 * matrix[3, 3]
    for k in range(4):
        inverse = 1.0 / matrix[k, k] if matrix[k, k] > floor else np.nan
        matrix[k, k] = 1.0
        for j in range(4):
            matrix[k, j] *= inverse
        for i in range(4):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(4):
                    matrix[i, j] -= factor * matrix[k, j]
