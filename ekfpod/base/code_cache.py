"""Machine code on disk: one file for each kernel, version of its source and kind of arguments.

Loading such a file runs it, so none is loaded that another user could have written.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import shutil
import stat
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ekfpod.base.machine_code import MachineCode

_LONGEST_WAIT_S = 60
"""Longer than any kernel takes. A process that was suspended holds up no other for more."""
_log = logging.getLogger("ekfpod")


def digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "ekfpod"  # noqa: PTH111


class Busy(Exception):
    """Another process is compiling that kernel."""


def stored(function: Callable[..., Any], version: str, variant: str) -> MachineCode | None:
    """What was stored under these keys, if it is whole."""
    name = f"{_stem(function)}-{version}-{variant}.kernel"
    for folder in _folders(function):
        with contextlib.suppress(OSError), (folder / name).open("rb") as file:
            if _is_trusted(folder.stat(), function) and _is_trusted(
                os.fstat(file.fileno()), function
            ):
                checksum, content = file.read(32), file.read()
                if _checksum(name, content) == checksum:
                    return MachineCode(*pickle.loads(content))
    return None


def store(
    function: Callable[..., Any], version: str, variant: str, code: MachineCode
) -> MachineCode:
    stem, content = _stem(function), pickle.dumps(tuple(code))
    name = f"{stem}-{version}-{variant}.kernel"
    for folder in _writable(function, ""):
        with contextlib.suppress(OSError):
            scratch = folder / f"{stem}-{version}-{variant}.{os.getpid()}"
            scratch.unlink(missing_ok=True)
            with os.fdopen(
                os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644), "wb"
            ) as file:
                file.write(_checksum(name, content) + content)
            scratch.replace(folder / name)
            for other in folder.glob(f"{stem}-*"):
                if not other.name.startswith(f"{stem}-{version}-"):
                    other.unlink(missing_ok=True)
            return code
    _warn_uncached()
    return code


@contextlib.contextmanager
def claimed(function: Callable[..., Any], wait: bool) -> Iterator[None]:
    """Keeps other processes from compiling the same. That only saves time, so it may fail."""
    import filelock  # a warm run should not wait for it

    with contextlib.ExitStack() as stack:
        if folder := home(function):
            path = folder / f"{_stem(function)}.lock"
            try:
                lock = filelock.FileLock(path, mode=0o600, thread_local=False)
                stack.enter_context(lock.acquire(timeout=_LONGEST_WAIT_S * wait))
                stack.callback(_remove, path)
            except filelock.Timeout:
                if not wait:
                    raise Busy from None
            except (OSError, NotImplementedError):
                pass
        yield


def home(function: Callable[..., Any]) -> Path | None:
    """The folder that takes its code."""
    return next(_writable(function, ""), None)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _stem(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}"


def numba_folder(function: Callable[..., Any], version: str) -> Path | None:
    """For numba's own cache of that version. Only its owner can enter it, whatever the umask."""
    stem = f"numba-{function.__module__}"
    for folder in _writable(function, f"{stem}-{version}"):
        for other in folder.parent.glob(f"{stem}-*"):
            if other != folder:
                shutil.rmtree(other, ignore_errors=True)
        return folder
    _warn_uncached()
    return None


def _checksum(name: str, content: bytes) -> bytes:
    """With the name in it, one kernel's file cannot pass for another's."""
    return hashlib.sha256(name.encode() + content).digest()


def _is_trusted(status: os.stat_result, function: Callable[..., Any]) -> bool:
    """Only its owner can write it, and that is this user, root, or the owner of the source."""
    if not hasattr(os, "geteuid"):  # Windows keeps the user's folders private by other means
        return True
    owners = os.geteuid(), 0, Path(function.__code__.co_filename).stat().st_uid
    return status.st_uid in owners and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _writable(function: Callable[..., Any], private: str) -> Iterator[Path]:
    """The trusted folders that can be written to or, given its name, a private folder in each."""
    for folder in _folders(function):
        try:
            folder.mkdir(0o755, parents=True, exist_ok=True)
            if not _is_trusted(folder.stat(), function):
                continue
            (own := folder / private).mkdir(0o700, exist_ok=True)
            is_private = not private or os.name == "nt" or not own.stat().st_mode & 0o077
            if is_private and _is_trusted(own.stat(), function) and os.access(own, os.W_OK):
                yield own
        except OSError:
            continue


def _folders(function: Callable[..., Any]) -> list[Path]:
    source = Path(function.__code__.co_filename).parent
    own = f"{source.name}-{digest(str(source))}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / own]
    return [source / "__pycache__", user_cache() / "kernels" / own]


@functools.cache
def _warn_uncached() -> None:
    _log.warning(
        "No folder for compiled code that you can write to and others cannot, so every run "
        "compiles it again. Set NUMBA_CACHE_DIR to a new folder of your own."
    )
