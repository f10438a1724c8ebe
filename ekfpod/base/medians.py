"""Medians of many small groups at once."""

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.compiled import helper, kernel


def group_median(labels: Ints, values: Floats, count: int) -> Floats:
    """The median of the values of each label from 0 to count - 1; NaN where there are none."""
    return _medians(np.ascontiguousarray(labels), np.ascontiguousarray(values), int(count))


@kernel
def _medians(labels: Ints, values: Floats, count: int) -> Floats:
    ends, grouped = np.zeros(count + 1, np.int64), np.empty(values.size)
    for label in labels:
        if 0 <= label < count:
            ends[label + 1] += 1
    for label in range(count):
        ends[label + 1] += ends[label]
    for row in range(labels.size):
        if 0 <= labels[row] < count:
            grouped[ends[labels[row]]] = values[row]
            ends[labels[row]] += 1
    medians = np.full(count, np.nan)
    for label in range(count):
        first, last = ends[label - 1] if label else 0, ends[label] - 1
        if last >= first:
            medians[label] = median_of(grouped[first : last + 1])
    return medians


@helper
def median_of(values: Floats) -> float:
    """It reorders them."""
    last = values.size - 1
    upper = _select(values, 0, last, values.size // 2)
    return 0.5 * (upper + _select(values, 0, last, last // 2))


@helper
def _select(values: Floats, low: int, high: int, k: int) -> float:
    """What sorting would put at k (Hoare 1961)."""
    while low < high:
        pivot, i, j = values[k], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < k else low, j if k < i else high
    return values[k]
