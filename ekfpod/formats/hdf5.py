"""HDF5 datasets that take little room and little time, and that any reader opens as they are.

The filters are the standard shuffle and deflate, but the chunks are made here. HDF5's own zlib
would take ten times as long, most of it on the low bytes of floats, which never compress. All goes
through h5py's low-level interface, since the other one would take as long as the deflation.
"""

import struct
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from h5py import h5a, h5d, h5p, h5s, h5t, string_dtype
from isal import isal_zlib

from ekfpod.base.arrays import Bytes, Floats

_LEAST_BYTES = 1 << 14
"""The index of a smaller dataset's chunks would cost what is saved."""
_MOST_ROWS = 1 << 13
_MOST_NOISY, _SAMPLE = 6, 64
"""The low bytes of a float64 are noise, unless half of a sample of them repeat the one before."""
_MOST_STORED = 0xFFFF
"""The bytes in one uncompressed block of deflate (RFC 1951)."""


def write_array(file: Any, name: str, values: np.ndarray, tight: bool) -> Any:
    """Returns the dataset's identifier. Floats shrink by a sixth, so only if it is `tight`."""
    if values.nbytes < _LEAST_BYTES or values.dtype.kind in ("O" if tight else "Of"):
        dataset = _create(file, name, values.shape, values.dtype, _plan())
        dataset.write(h5s.ALL, h5s.ALL, np.ascontiguousarray(values))
        return dataset
    dataset, rows = _chunked(file, name, values.shape, values.dtype, values.shape[1:])
    for first in range(0, len(values), rows):
        chunk = _filled(values[first : first + rows], rows).reshape(1, -1)
        place = first, *[0] * (values.ndim - 1)
        dataset.write_direct_chunk(place, *_compressed(chunk))
    return dataset


def write_symmetric(file: Any, name: str, matrices: Floats, triangle: str, tight: bool) -> Any:
    """Stores their lower triangles under that name, and a virtual dataset that shows them whole.

    Matrices that are not symmetric to the last bit are stored whole.
    """
    count, n = matrices.shape[:2]
    bits = matrices.view(np.int64)
    if matrices.nbytes < 16 * _LEAST_BYTES or not np.array_equal(bits, bits.swapaxes(1, 2)):
        return write_array(file, name, matrices, tight)
    row, column = np.tril_indices(n)
    if tight:
        # Each element has chunks of its own, since its sign and exponent change little in time.
        stored, rows = _chunked(file, triangle, (count, row.size), matrices.dtype, (1,))
        for first in range(0, count, rows):
            series = _filled(matrices[first : first + rows], rows).transpose(1, 2, 0)[row, column]
            for element, chunk in enumerate(_compressed(series)):
                stored.write_direct_chunk((first, element), chunk)
    else:
        lower = matrices.reshape(count, -1).take(row * n + column, axis=1)
        stored = write_array(file, triangle, lower, tight)
    whole, packed, plan = h5s.create_simple(matrices.shape), stored.get_space(), _plan()
    for i in range(n):
        for start, shape in ((0, i, 0), (count, 1, i + 1)), ((0, 0, i), (count, i, 1)):
            if length := shape[1] * shape[2]:
                whole.select_hyperslab(start, (1, 1, 1), block=shape)
                packed.select_hyperslab((0, i * (i + 1) // 2), (1, 1), block=(count, length))
                plan.set_virtual(whole, b".", triangle.encode(), packed)
    return _create(file, name, matrices.shape, matrices.dtype, plan)


def write_attributes(dataset: Any, attributes: Mapping[str, str | np.ndarray]) -> None:
    for name, given in attributes.items():
        value = np.array(given, string_dtype()) if isinstance(given, str) else given
        kind, space = h5t.py_create(value.dtype, logical=True), h5s.create_simple(value.shape)
        h5a.create(dataset, name.encode(), kind, space).write(value)


def from_triangles(triangles: Floats, n: int) -> Floats:
    """Several times as fast as reading the virtual dataset."""
    row, column = np.tril_indices(n)
    element = np.empty((n, n), np.int64)
    element[row, column] = element[column, row] = np.arange(row.size)
    return triangles.take(element, axis=1)


def _plan() -> Any:
    plan = h5p.create(h5p.DATASET_CREATE)
    plan.set_obj_track_times(False)
    return plan


def _create(file: Any, name: str, shape: tuple[int, ...], dtype: np.dtype, plan: Any) -> Any:
    kind = h5t.py_create(dtype, logical=True)
    return h5d.create(file.id, name.encode(), kind, h5s.create_simple(shape), dcpl=plan)


def _chunked(
    file: Any, name: str, shape: tuple[int, ...], dtype: np.dtype, across: tuple[int, ...]
) -> tuple[Any, int]:
    """The dataset, and the rows in each of its chunks."""
    rows, plan = -(-shape[0] // -(-shape[0] // _MOST_ROWS)), _plan()
    plan.set_chunk((rows, *across))
    plan.set_shuffle()
    plan.set_deflate(1)
    return _create(file, name, shape, dtype, plan), rows


def _filled(values: np.ndarray, rows: int) -> np.ndarray:
    """The last chunk is as large as the others."""
    return values if len(values) == rows else values.take(np.arange(rows), 0, mode="clip")


def _compressed(chunks: np.ndarray) -> Iterator[bytes]:
    """Each row, shuffled into a plane for each byte of its values, and deflated."""
    as_bytes = np.ascontiguousarray(chunks).view(np.uint8).reshape(*chunks.shape, -1)
    planes = np.ascontiguousarray(as_bytes.swapaxes(1, 2))
    low, step = planes[:, : _MOST_NOISY * (chunks.dtype == "<f8")], planes.shape[2] // _SAMPLE + 1
    changing = (low[..., 1::step] != low[..., :-1:step]).mean(axis=2) > 0.5
    return map(_deflated, planes, changing.sum(axis=1).tolist())


def _deflated(planes: Bytes, noisy_planes: int) -> bytes:
    """A zlib stream (RFC 1950), in which the noisy planes are only stored."""
    whole = planes.reshape(-1).data
    noisy = noisy_planes * planes.shape[1]
    parts: list[Any] = [b"\x78\x01"]
    for first in range(0, noisy, _MOST_STORED):
        size = min(noisy - first, _MOST_STORED)
        parts += struct.pack("<BHH", 0, size, size ^ 0xFFFF), whole[first : first + size]
    parts += isal_zlib.compress(whole[noisy:], 1, -15), struct.pack(">I", isal_zlib.adler32(whole))
    return b"".join(parts)
