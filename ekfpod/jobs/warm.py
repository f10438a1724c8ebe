"""Compiling kernels before they are called, in several processes.

``kernels.txt`` has a line for each kernel and signature: its name, the commands that call it, and
the signature, in the order of first use. A process goes down that list as its job does, and its
helpers go up it. Each skips what another is compiling, and all meet in the cache. The list only
saves time: a kernel that it lacks is compiled when it is called.
"""

import contextlib
import functools
import gc
import importlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ekfpod.base import compiled
from ekfpod.base.code_cache import Busy, home
from ekfpod.base.errors import InputError
from ekfpod.base.parallel import usable_cores
from ekfpod.base.signatures import example

LIST = Path(__file__).with_name("kernels.txt")
_MOST_PROCESSES = 8
"""Each takes 300 MB, and the largest kernel is a tenth of the work."""
_LIKE = {"campaign": "smooth"}


def kernels_of(command: str) -> list[tuple[str, str]]:
    """Names and signatures."""
    lines = (line.split(" ", 2) for line in LIST.read_text().splitlines())
    wanted = _LIKE.get(command, command)
    return [(name, types) for name, users, types in lines if wanted in ("warm", *users.split(","))]


def warm(command: str = "warm") -> tuple[int, str]:
    """Returns the count of the kernels, and where they are."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        raise InputError("NUMBA_DISABLE_JIT is set, so nothing is compiled. Unset it.")
    kernels = [(_function(name), example(types)) for name, types in kernels_of(command)]
    if None in (homes := {home(function) for function, _ in kernels}):
        raise InputError(
            "There is no folder for compiled code that you can write to and others cannot. Set "
            "NUMBA_CACHE_DIR to a new folder of your own."
        )
    for wait in (False, True):
        for function, arguments in kernels:
            with contextlib.suppress(Busy):
                compiled.load(function, arguments, wait)
    folder = os.path.commonpath(list(map(str, homes)))
    is_beside_source = all(own and own.name == "__pycache__" for own in homes)
    return len(kernels), "the __pycache__ folders of " * is_beside_source + folder


@functools.cache
def link_ahead(command: str) -> None:
    """Those of its kernels that are stored already, on a thread that has nothing else to do."""
    with contextlib.suppress(Busy), compiled.only_stored():
        for name, types in kernels_of(command):
            compiled.linked(_function(name), example(types))


def prepare_workers() -> None:
    """On a first run, a campaign's workers would all wait for the same kernel."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") == "0":
        kernels = ((_function(name), types) for name, types in kernels_of("campaign"))
        if any(compiled.is_missing(own, types) and home(own) for own, types in kernels):
            warm("campaign")


@contextlib.contextmanager
def helpers(command: str, processes: int | None) -> Iterator[None]:
    """They compile the command's kernels while the block runs. `processes` includes this one."""
    count = (processes or min(usable_cores(), _MOST_PROCESSES)) - 1 if kernels_of(command) else 0
    call = [sys.executable, "-P", "-m", __name__, command, str(os.getpid())]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with contextlib.ExitStack() as stack:
        for _ in range(count):
            with contextlib.suppress(OSError):
                process = stack.enter_context(subprocess.Popen(call, env=environment, **silent))
                stack.callback(process.kill)
        yield


def _function(name: str) -> Callable[..., Any]:
    module, own = name.split(":")
    function: Callable[..., Any] = getattr(importlib.import_module(f"ekfpod.{module}"), own)
    return getattr(function, "__wrapped__", function)


def _help(command: str, parent: int) -> None:
    """What fails here is left to the parent, which reports it if it needs that kernel."""
    gc.set_threshold(1_000_000)  # numba makes millions of objects, and keeps most of them
    for name, types in reversed(kernels_of(command)):
        with contextlib.suppress(Exception):
            if os.getppid() != parent or not home(function := _function(name)):
                return
            compiled.load(function, example(types), wait=False)


if __name__ == "__main__":
    _help(sys.argv[1], int(sys.argv[2]))
