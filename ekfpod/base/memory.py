"""Keeping a long arc's footprint to what the work in hand needs.

Most of an arc's arrays are idle in any one stage. On Linux those of a long arc lie in temporary
files, and are mapped, so that they are ordinary arrays whose pages the system can take back.
"""

import contextlib
import ctypes
import functools
import logging
import mmap
import sys
import tempfile
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")
_FEWEST_LINKS = 75_000
"""In a smaller arc, memory is spent on speed: it is kept when freed, and runs go side by side."""
_LEAST_BYTES = 1 << 19
_files: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def is_large(links: int) -> bool:
    return links >= _FEWEST_LINKS and sys.platform == "linux"


def drop_pages() -> None:
    """Those that were read from any such files. They are read again when they are needed."""
    for file in list(_files):
        file.madvise(mmap.MADV_DONTNEED)


def hand_back() -> None:
    """Those pages, and the holes that glibc keeps between the live arrays of a long arc."""
    if _files:
        drop_pages()
        with contextlib.suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def set_aside(value: Value, links: int) -> Value:
    """An equal value, with its large arrays in a file. Objects in it are changed in place."""
    if not is_large(links):
        return value
    arrays: dict[int, np.ndarray] = {}
    _with_arrays(value, lambda array: arrays.setdefault(id(array), array), set())
    try:
        mapped = _mapped(arrays) if arrays else {}
        value = _with_arrays(value, lambda array: mapped[id(array)], set())
    except OSError as error:
        _warn(str(error))
    arrays.clear()
    hand_back()
    return value


def _with_arrays(value: Any, change: Callable[[np.ndarray], np.ndarray], seen: set[int]) -> Any:
    """Goes through tuples, dictionaries and this package's objects."""
    if isinstance(value, np.ndarray):
        return change(value) if _is_worth_moving(value) else value
    if isinstance(value, tuple):
        parts = [_with_arrays(part, change, seen) for part in value]
        is_same = all(new is old for new, old in zip(parts, value, strict=True))
        return value if is_same else getattr(value, "_make", tuple)(parts)
    is_ours = type(value).__module__.startswith("ekfpod.")
    held = getattr(value, "__dict__", None) if is_ours else value
    if isinstance(held, dict) and id(held) not in seen:
        seen.add(id(held))
        held.update({name: _with_arrays(own, change, seen) for name, own in held.items()})
    return value


def _is_worth_moving(array: np.ndarray) -> bool:
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    is_plain = array.flags.writeable and not array.dtype.hasobject
    return array.nbytes >= _LEAST_BYTES and is_plain and not isinstance(owner, mmap.mmap)


def _mapped(arrays: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    """The file has no name, so it goes when its last array does, or the process."""
    with tempfile.TemporaryFile() as file:
        offsets = {}
        for key, array in arrays.items():
            offsets[key] = file.seek(-file.tell() % mmap.PAGESIZE, 1)
            file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        file.flush()
        _files.add(whole := mmap.mmap(file.fileno(), 0))
    return {key: np.ndarray(a.shape, a.dtype, whole, offsets[key]) for key, a in arrays.items()}


@functools.cache
def _warn(cause: str) -> None:
    logging.getLogger("ekfpod").warning(
        f"This long arc is kept in memory, since a temporary file failed: {cause}. To need less "
        "memory, set TMPDIR to a folder with room."
    )
