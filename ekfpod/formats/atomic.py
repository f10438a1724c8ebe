"""Writing a set of files whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ekfpod.base.errors import InputError


def check_writable(folder: Path) -> None:
    """Refuse now, not after the work, a folder that cannot take the results."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, not a folder. Give --out another name.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} cannot be written to. Give --out another folder.")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only if the block ends without an error."""
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".writing-", dir=folder) as name:
        yield Path(name)
        finished = sorted(Path(name).iterdir())
        for path in finished:
            if (folder / path.name).is_dir():
                raise InputError(f"{folder / path.name} is a folder. Give --out another name.")
        for path in finished:
            path.replace(folder / path.name)


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """A hidden name to write to, which takes the place of `path` if the block ends without error.

    If `durable`, it is on the disk first, so that a power cut leaves the old file or the new.
    """
    scratch = path.with_name(".writing")
    yield scratch
    if durable:
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
    scratch.replace(path)
