"""Tables that are read again when they change on disk, so that a long run needs no restart."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal

Table = TypeVar("Table")


class _Current(Generic[Table]):
    def __init__(self, locate: Callable[[], str], parse: Callable[[bytes], Table]) -> None:
        self._locate, self._parse = locate, parse
        self._stamp: tuple[int, ...] | None = None
        self._table: Table | None = None

    def __call__(self) -> Table:
        """While the file is missing or half written, as in an upgrade, the last table holds."""
        path = self._locate()
        if (stamp := _stamp(path)) != self._stamp or self._table is None:
            try:
                text = Path(path).read_bytes()
                if self._table is not None and not text.endswith(b"\n"):
                    raise ValueError("it is cut off")
                self._table = self._parse(text)
            except (OSError, ValueError, IndexError) as error:
                problem = f"{path} cannot be read: {getattr(error, 'strerror', None) or error}."
                if self._table is None:
                    raise InputError(f"{problem} Install astropy-iers-data again.") from None
                Journal().warn(f"{problem} The table read before holds until it changes.")
            self._stamp = stamp
        return self._table


def _stamp(path: str) -> tuple[int, ...]:
    try:
        status = os.stat(path)  # noqa: PTH116 (this is asked at every epoch)
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns


def kept_current(
    locate: Callable[[], str],
) -> Callable[[Callable[[bytes], Table]], Callable[[], Table]]:
    """Turns a parser of that file's content into a function that gives the present table."""
    return lambda parse: _Current(locate, parse)
