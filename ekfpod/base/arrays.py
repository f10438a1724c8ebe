"""Names for the array types that signatures use, and helpers for sorted labels."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ekfpod.base.parallel import has_spare_core, meanwhile

Floats = NDArray[np.floating[Any]]
"""Always float64; numpy's own annotations lose track of the width."""
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Times = NDArray[np.datetime64]
"""Instants as ``datetime64[ns]``, in GPS time unless the name says otherwise."""
_FEWEST_ROWS = 1000


def norm(vectors: Floats) -> Floats:
    """Lengths along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def unit(vectors: Floats) -> Floats:
    """Directions along the last axis."""
    return vectors / norm(vectors)[..., None]


def rotate(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    return np.einsum("nij,nj->ni", matrices, vectors)


def rotate_back(matrices: Floats, vectors: Floats) -> Floats:
    """Each transposed matrix times its vector."""
    return np.einsum("nji,nj->ni", matrices, vectors)


def rms(values: Floats) -> float:
    """Root mean square; NaN of nothing."""
    return float(np.sqrt(np.mean(np.square(values)))) if values.size else float("nan")


def median(values: Floats) -> float:
    """Of at least one value. It equals numpy's, whose overhead outweighs the work on a few."""
    ordered = np.sort(values, axis=None)
    middle = ordered[(ordered.size - 1) // 2] + ordered[ordered.size // 2]
    return float("nan") if np.isnan(ordered[-1]) else float(middle / 2)


def robust_sigma(values: Floats) -> float:
    """The standard deviation of zero-mean Gaussian values, from their median size."""
    return 1.4826 * median(np.abs(values)) if values.size else 0.0


def group_starts(sorted_labels: Ints, count: int) -> Ints:
    """Offsets such that the rows labelled k are ``starts[k]:starts[k + 1]``."""
    return np.searchsorted(sorted_labels, np.arange(count + 1))


def runs(mask: Bools) -> list[tuple[int, int]]:
    """First and last index of each stretch of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [(int(first), int(after) - 1) for first, after in edges.reshape(-1, 2)]


def spread(count: int, rows: Ints, values: Sequence[Any], blank: Any = np.nan) -> np.ndarray:
    """A table of so many rows, with the values in those."""
    table = np.full((count, *np.shape(values[0])), blank)
    table[rows] = values
    return table


def in_halves(function: Callable[[slice], tuple[Any, ...]], rows: int) -> tuple[Any, ...]:
    """The arrays that `function` gives for all rows, each half on a core of its own."""
    if rows < _FEWEST_ROWS or not has_spare_core():
        return function(slice(None))
    later = meanwhile(function, slice(rows // 2, None))
    return tuple(map(np.concatenate, zip(function(slice(rows // 2)), later(), strict=True)))
