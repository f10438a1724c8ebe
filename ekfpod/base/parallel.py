"""Using a second core. Kernels and decompression let go of the interpreter's lock."""

import functools
import importlib
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")
_own = threading.local()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def keep_to_one_core(crowded: bool = True) -> None:
    """For this thread, when others beside it already fill the cores."""
    _own.crowded = crowded


def has_spare_core() -> bool:
    return usable_cores() > 1 and not getattr(_own, "crowded", False)


def threads() -> ThreadPoolExecutor:
    """A few threads for independent runs."""
    return ThreadPoolExecutor(min(usable_cores(), 4), initializer=keep_to_one_core)


@functools.cache
def _assistant(_process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork does not bring the thread along."""
    return ThreadPoolExecutor(1, initializer=keep_to_one_core)


def meanwhile(function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
    """Start it on a spare core. Call what is returned, once, for its result or its error.

    If it has not begun by then, the caller runs it.
    """
    if not has_spare_core():
        return functools.partial(function, *arguments)
    future = _assistant(os.getpid()).submit(function, *arguments)
    return lambda: function(*arguments) if future.cancel() else future.result()


def finish_started() -> None:
    """Wait for all that `meanwhile` has started."""
    _assistant(os.getpid()).submit(int).result()


def import_ahead(module: str) -> None:
    """Begin an import that will be needed, while this thread goes into kernels."""
    if module not in sys.modules:
        meanwhile(importlib.import_module, module)
