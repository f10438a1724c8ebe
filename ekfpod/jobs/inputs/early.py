"""Reading a command's data files in a second process, while the first imports its modules.

That only saves time. Whatever fails or is left out here is read again by the job, which reports it.
This module is imported before anything else, so it must import little.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ekfpod.base.errors import SolutionError
from ekfpod.base.forking import apart, may_fork
from ekfpod.base.journal import Journal

Contents = dict[Path, tuple[Any, Journal]]
_MOST_BYTES = 12 << 20
"""More would outlast the imports, and the job reads it faster on two threads."""
_under_way: list[Callable[[], Contents]] = []


@contextlib.contextmanager
def reading(inputs: Sequence[Path]) -> Iterator[None]:
    """Those files, and the files in those folders."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ValueError):
            named = (
                own for path in inputs for own in (path.iterdir() if path.is_dir() else [path])
            )
            files = [own for own in named if own.is_file() and own.suffix != ".toml"]
            if may_fork() and 0 < sum(own.stat().st_size for own in files) <= _MOST_BYTES:
                _under_way.append(stack.enter_context(apart(_read, files)))
                stack.callback(_under_way.clear)
        yield


def collect() -> Contents:
    """What has been read, each with its journal. It is given only once."""
    with contextlib.suppress(SolutionError):
        return _under_way.pop()() if _under_way else {}
    return {}


def _read(files: list[Path]) -> Contents:
    from ekfpod.base.compiled import only_stored
    from ekfpod.formats.readers import LARGE
    from ekfpod.formats.source import identify, read_quietly

    contents = {}
    for path in files:
        with contextlib.suppress(Exception), only_stored():
            if reader := LARGE.get(identify(path)):
                contents[path] = read_quietly(path, reader)
    return contents
