"""Keeping a long arc's footprint to what it holds."""

import contextlib
import ctypes
import sys

_FEWEST_LINKS = 100_000
"""In a smaller arc, memory is spent on speed: it is kept when freed, and runs go side by side."""


def is_large(links: int) -> bool:
    return links >= _FEWEST_LINKS


def hand_back_freed(links: int) -> None:
    """glibc keeps the holes between live arrays, which come to a third of a long arc's memory."""
    if is_large(links) and sys.platform == "linux":
        with contextlib.suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
