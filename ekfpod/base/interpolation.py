"""Lagrange interpolation of tabulated vectors."""

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.compiled import kernel


@kernel
def lagrange(
    nodes: Floats, values: Floats, at: Floats, first: Ints, points: int
) -> tuple[Floats, Floats]:
    """Value and derivative at each `at`, from the `points` nodes that begin at its `first`.

    nodes (n,), values (n, d), at (m,), first (m,); both results are (m, d).
    """
    value = np.zeros((at.size, values.shape[1]))
    rate = np.zeros((at.size, values.shape[1]))
    scale = np.empty(points)
    before = np.empty((points, 2))
    scaled_window = -1
    for i in range(at.size):
        window = first[i]
        if window != scaled_window:
            scaled_window = window
            for j in range(points):
                product = 1.0
                for k in range(points):
                    if k != j:
                        product *= nodes[window + j] - nodes[window + k]
                scale[j] = 1.0 / product
        # The product of (t - node) over all nodes but j, as the part before j times the part after.
        product, slope = 1.0, 0.0
        for j in range(points):
            before[j, 0], before[j, 1] = product, slope
            gap = at[i] - nodes[window + j]
            product, slope = product * gap, slope * gap + product
        product, slope = 1.0, 0.0
        for j in range(points - 1, -1, -1):
            weight = scale[j] * before[j, 0] * product
            weight_rate = scale[j] * (before[j, 0] * slope + before[j, 1] * product)
            for d in range(values.shape[1]):
                value[i, d] += weight * values[window + j, d]
                rate[i, d] += weight_rate * values[window + j, d]
            gap = at[i] - nodes[window + j]
            product, slope = product * gap, slope * gap + product
    return value, rate


def interpolate(nodes: Floats, values: Floats, at: Floats, points: int = 4) -> Floats:
    """Values (n, d) at sorted nodes, interpolated in a window centred on each `at`."""
    points = min(points, nodes.size)
    first = np.clip(np.searchsorted(nodes, at) - points // 2, 0, nodes.size - points)
    contiguous = np.ascontiguousarray
    return lagrange(contiguous(nodes), contiguous(values), contiguous(at), first, points)[0]


def covering_grid(start: float, end: float, spacing: float, margin: int = 0) -> Floats:
    """Whole multiples of `spacing` from `start` to `end`, with `margin` more at each side."""
    first, last = np.floor(start / spacing) - margin, np.ceil(end / spacing) + margin
    return np.arange(first, last + 1) * spacing


def unbroken_stretches(nodes: Floats, at: Floats, reach: float) -> tuple[Ints, Ints]:
    """For each `at`, the first node and the node count of the gapless stretch around it, or 0."""
    if nodes.size < 3:
        return np.zeros(at.size, np.int64), np.zeros(at.size, np.int64)
    spacing = np.diff(nodes)
    # Joined files may differ in spacing, so an interval is judged against those around it.
    around = np.lib.stride_tricks.sliding_window_view(np.pad(spacing, 3, mode="reflect"), 7)
    first = np.append(0, np.flatnonzero(spacing > 1.5 * np.sort(around, axis=1)[:, 3]) + 1)
    after = np.append(first[1:], nodes.size)
    stretch = np.maximum(np.searchsorted(nodes[first] - reach, at, side="right") - 1, 0)
    inside = (at >= nodes[0] - reach) & (at <= nodes[after[stretch] - 1] + reach)
    return first[stretch], np.where(inside, (after - first)[stretch], 0)
