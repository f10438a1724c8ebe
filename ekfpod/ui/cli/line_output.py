"""The stream's lines on standard output, each of them once, whatever stops the process."""

import contextlib
import fcntl
import json
import os
import select
import signal
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

_TAIL_BYTES = 1 << 16
"""Many times what one write holds, since standard error may share the file."""


class Counter(Protocol):
    sent: int

    def advance(self, epochs: int) -> None: ...


class LineOutput:
    """A line counts as sent when all its bytes are written.

    A kill can still fall between a write and its count. The end of a regular file shows that, and
    shows a torn line too. Where it cannot be read, the file `torn` remembers a write that failed.
    """

    def __init__(self, descriptor: int, cursor: Counter, torn: Path) -> None:
        self._descriptor, self._cursor, self._torn = descriptor, cursor, torn
        self._writable = select.poll()
        self._writable.register(descriptor, select.POLLOUT)
        tail = _tail(descriptor)
        if torn.exists() if tail is None else tail[-1:] not in (b"", b"\n"):
            try:
                os.write(descriptor, b"\n")
            except OSError as error:
                raise self._explained(error) from None
            tail = tail and tail + b"\n"
        torn.unlink(missing_ok=True)
        self._present = set((tail or b"").splitlines(keepends=True))

    def write(self, records: list[dict[str, Any]]) -> None:
        lines = [json.dumps(record).encode() + b"\n" for record in records]
        # Whole lines are compared: the file may end with another stream's, of the same sequence.
        if found := [count for count, line in enumerate(lines, 1) if line in self._present]:
            self._cursor.advance(found[-1])
            del lines[: found[-1]]
        for piece in _pieces(lines):
            self._present.clear()
            self._writable.poll()  # a polite stop need not wait for a reader that is stuck
            with _uninterrupted():
                self._write_whole(piece)

    def _write_whole(self, piece: bytes) -> None:
        done = 0
        try:
            while done < len(piece):
                try:
                    done += os.write(self._descriptor, piece[done:])
                except BlockingIOError:
                    self._writable.poll()
        except OSError as error:
            self._cursor.advance(piece.count(b"\n", 0, done))
            if done and not piece.endswith(b"\n", 0, done):
                with contextlib.suppress(OSError):  # it may be on the same disk
                    self._torn.touch()
            raise self._explained(error) from None
        self._cursor.advance(piece.count(b"\n"))

    def _explained(self, error: OSError) -> OSError:
        if isinstance(error, BrokenPipeError):
            return error
        return OSError(
            f"Standard output takes no more: {error.strerror}. The next start goes on from "
            f"sequence {self._cursor.sent}"
        )


def _tail(descriptor: int) -> bytes | None:
    """What lies before the next write, or None if that cannot be read."""
    status = os.fstat(descriptor)
    if not stat.S_ISREG(status.st_mode):
        return None
    appends = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND
    end = status.st_size if appends else os.lseek(descriptor, 0, os.SEEK_CUR)
    if not end:
        return b""
    # A shell opens it for writing only. Linux lets it be opened anew.
    with contextlib.suppress(OSError), Path(f"/proc/self/fd/{descriptor}").open("rb") as file:
        return os.pread(file.fileno(), min(end, _TAIL_BYTES), max(end - _TAIL_BYTES, 0))
    return None


def _pieces(lines: list[bytes]) -> Iterator[bytes]:
    """Whole lines, as many as a pipe takes at once or not at all."""
    piece = b""
    for line in lines:
        if piece and len(piece) + len(line) > select.PIPE_BUF:
            yield piece
            piece = b""
        piece += line
    if piece:
        yield piece


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """A polite stop waits until the lines that went out are counted."""
    asked: list[int] = []
    signals = signal.SIGINT, signal.SIGTERM
    earlier = [signal.signal(number, lambda number, _: asked.append(number)) for number in signals]
    try:
        yield
    finally:
        for number, handler in zip(signals, earlier, strict=True):
            signal.signal(number, handler)
    if asked:
        raise KeyboardInterrupt
