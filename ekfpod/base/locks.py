"""One process at a time."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from ekfpod.base.errors import InputError


@contextlib.contextmanager
def locked(folder: Path, refusal: str) -> Iterator[None]:
    """The system lets go when the process ends, however it ends."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = filelock.FileLock(folder / ".lock", thread_local=False).acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(refusal) from None
    with held:
        yield
