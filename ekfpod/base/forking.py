"""Using a second core for work that holds the interpreter's lock.

A fork copies only the thread that asks for it, so it is unsafe in a program whose other threads
are unknown. It is therefore done only where `EKFPOD_FORK=1`, which the command sets, and only on
Linux. Everywhere else the caller does the same work itself, with the same result.
"""

import contextlib
import functools
import logging
import os
import pickle
import signal
import traceback
import warnings
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NoReturn, TypeVar

from ekfpod.base.errors import SolutionError
from ekfpod.base.parallel import finish_started, has_spare_core, keep_to_one_core, usable_cores

Result = TypeVar("Result")
_working: set[int] = set()
"""The copies that have not answered yet."""


def may_fork() -> bool:
    return os.environ.get("EKFPOD_FORK") == "1" and hasattr(os, "memfd_create") and has_spare_core()


@contextlib.contextmanager
def apart(function: Callable[..., Result], *arguments: Any) -> Iterator[Callable[[], Result]]:
    """Start it in a copy of this process. Call what is given, once, for its result or its error.

    What it changes or logs may be lost. The copy ends with the block at the latest.
    """
    if not may_fork():
        yield functools.partial(function, *arguments)
        return
    finish_started()  # the copy would wait for ever for an import that was under way
    # Unlike a pipe, a file in memory takes the whole answer before it is asked for.
    with os.fdopen(os.memfd_create("answer"), "w+b") as answer:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if not child:
            _answer(function, arguments, answer)

        def count(working: bool) -> None:
            (_working.add if working else _working.discard)(child)
            keep_to_one_core(len(_working) + 1 >= usable_cores())

        def result() -> Any:
            os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
            count(False)
            answer.seek(0)
            try:
                value, error = pickle.load(answer)
            except (EOFError, pickle.UnpicklingError):
                raise SolutionError(
                    "A second process ended without an answer, perhaps for lack of memory. Set "
                    "EKFPOD_FORK=0 to use one process."
                ) from None
            if error:
                raise error
            return value

        try:
            count(True)
            yield result
        finally:
            count(False)
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _answer(function: Callable[..., Any], arguments: tuple[Any, ...], file: BinaryIO) -> NoReturn:
    try:
        logging.disable()  # a thread that was left behind may hold the display's lock
        keep_to_one_core()
        try:
            pickle.dump((function(*arguments), None), file, pickle.HIGHEST_PROTOCOL)
        except Exception as error:
            error.add_note(f"In a second process:\n{traceback.format_exc()}")
            file.seek(0)
            pickle.dump((None, error), file)
        file.flush()
    finally:
        os._exit(0)
