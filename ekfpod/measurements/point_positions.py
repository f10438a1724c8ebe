"""A position and a clock at each epoch from code alone, with a test of their consistency."""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints, group_starts, norm, robust_sigma
from ekfpod.base.compiled import helper, kernel
from ekfpod.base.constants import EARTH_RADIUS_M, SPEED_OF_LIGHT_M_S
from ekfpod.base.vectors import direction, dot, length, plus
from ekfpod.measurements.epoch_fit import fit_epoch
from ekfpod.measurements.ranges import at_transmission, satellite_clock_m
from ekfpod.measurements.transmitters import Transmitters

_THRESHOLD_SIGMAS = 4.0
"""One sound code in 16,000 is left out of its epoch's position."""
USUAL_SIGMA_M, LOOSE_SIGMA_M = 3.0, 30.0
"""Of a code: with a quiet ionosphere left in it, and with a stormy one."""
_LEAST_SIGMA_M = 0.5
# Looking down, a signal has crossed the dense ionosphere and the antenna's back lobe.
_LOWEST_SINE = 0.0
# The median of the largest of about four independent Gaussian errors is twice that of one.
_LARGEST_OF_FEW = 2.0


class PointPositions(NamedTuple):
    """A row for each node; NaN where there are too few satellites, or they cannot agree."""

    time_s: Floats
    """The true time of reception."""
    position_gcrf_m: Floats
    """Of the antenna."""
    variance_m2: Floats
    worst_sigmas: Floats
    """The test value of the worst satellite kept; NaN where four leave nothing to test."""


def point_positions(
    sent: Transmitters,
    node: Ints,
    tag_s: Floats,
    code_m: Floats,
    nodes: int,
    sigma_m: float | None = None,
) -> PointPositions:
    """`code_m` is NaN for rows to leave out. Unless its noise is given, a loose run measures it."""
    starts = group_starts(node, nodes)

    def solve(sigma_m: float, stride: int) -> PointPositions:
        shapes = nodes, (nodes, 3), (nodes, 3), nodes
        result = PointPositions(*(np.full(shape, np.nan) for shape in shapes))
        _solve(sent, starts, tag_s, code_m, sigma_m, stride, result)
        return result

    if sigma_m is None:
        loose = solve(LOOSE_SIGMA_M, max(node.size // 2000, 1)).worst_sigmas
        sigma_m = LOOSE_SIGMA_M * robust_sigma(loose[~np.isnan(loose)]) / _LARGEST_OF_FEW
    result = solve(max(sigma_m, _LEAST_SIGMA_M) if sigma_m else USUAL_SIGMA_M, 1)
    underground = norm(result.position_gcrf_m) < 0.99 * EARTH_RADIUS_M
    result.position_gcrf_m[underground] = result.time_s[underground] = np.nan
    return result


@kernel
def _solve(
    sent: Transmitters,
    starts: Ints,
    tag_s: Floats,
    code_m: Floats,
    sigma_m: float,
    stride: int,
    out: PointPositions,
) -> None:
    step, covariance, x = np.zeros(4), np.zeros((4, 4)), np.zeros(4)
    for k in range(0, starts.size - 1, stride):
        first, count = starts[k], starts[k + 1] - starts[k]
        sight, value, weight = np.zeros((count, 3)), np.zeros(count), np.zeros(count)
        dropped = np.isnan(code_m[first : first + count])
        near, removed = False, 0
        x[:] = 0.0
        for _ in range(20 + 5 * count):
            used = _linearise(sent, first, tag_s, code_m, x, near, dropped, sight, value, weight)
            # Four that are left after a removal would agree whatever their errors.
            if used < 4 + min(removed, 1):
                break
            for row in range(count):
                weight[row] /= sigma_m**2
            worst, score = fit_epoch(sight, value, weight, 0.0, step, covariance)
            size = length((step[0], step[1], step[2]))
            if not size < 1e9:
                break
            for i in range(4):
                x[i] += step[i]
            if not near or size > 100.0:  # the next step would be under a millimetre
                near = near or size < 1e5
            elif score > _THRESHOLD_SIGMAS**2:
                dropped[worst], removed = True, removed + 1
            else:
                out.time_s[k] = tag_s[first] - x[3] / SPEED_OF_LIGHT_M_S
                out.worst_sigmas[k] = math.sqrt(score) if worst >= 0 else np.nan
                for i in range(3):
                    out.position_gcrf_m[k, i], out.variance_m2[k, i] = x[i], covariance[i, i]
                break


@helper
def _linearise(
    sent: Transmitters,
    first: int,
    tag_s: Floats,
    code_m: Floats,
    x: Floats,
    near: bool,
    dropped: np.ndarray,
    sight: Floats,
    value: Floats,
    weight: Floats,
) -> int:
    """Elevations, which set the weights, mean something only once the position is `near`."""
    receiver, used = (x[0], x[1], x[2]), 0
    for row in range(value.size):
        weight[row] = 0.0
        if dropped[row]:
            continue
        link = first + row
        reception_s = tag_s[link] - x[3] / SPEED_OF_LIGHT_M_S
        position, velocity = at_transmission(sent, link, receiver, reception_s)
        path = plus(position, -1.0, receiver)
        sight[row, 0], sight[row, 1], sight[row, 2] = direction(path)
        modelled = length(path) - sent.offset_m[sent.antenna[link], 2] + x[3]
        value[row] = code_m[link] - modelled + satellite_clock_m(sent, link, position, velocity)
        sine = dot(direction(path), direction(receiver)) if near else 1.0
        weight[row] = (
            1.0 / (0.5 + 0.5 / max(sine, 0.1) ** 2) * (1.0 if sine > _LOWEST_SINE else 0.01)
        )
        used += 1
    return used
