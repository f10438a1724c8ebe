"""The stream's output folder as it is now. A file is read again only when it has changed."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from ekfpod.base.errors import InputError
from ekfpod.ui.service.line_log import LineLog, parse
from ekfpod.ui.service.orbit import NODE, Orbit

Content = TypeVar("Content")


class _Replaced(Generic[Content]):
    """A file that is replaced whole."""

    def __init__(self, path: Path, read: Callable[[Path], Content], absent: Content) -> None:
        self._path, self._read, self._absent = path, read, absent
        self._stamp: tuple[int, ...] = ()
        self._content = absent

    def get(self) -> Content:
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return self._absent
        if (stamp := (status.st_ino, status.st_mtime_ns, status.st_size)) != self._stamp:
            self._content, self._stamp = self._read(self._path), stamp
        return self._content


def _read_status(path: Path) -> dict[str, Any]:
    try:
        return parse(path.read_bytes())
    except (OSError, ValueError, TypeError):
        raise InputError(f"{path.name} cannot be read. The stream writes it anew.") from None


class Folder:
    """Each question looks at the disk, so a line that was seen elsewhere is known here too."""

    def __init__(self, out: Path) -> None:
        self.lines = LineLog(out / "lines")
        self._status = _Replaced[dict[str, Any]](out / "status.json", _read_status, {})
        self._view = _Replaced(out / "view.npz", Orbit.read, Orbit(np.zeros(0, NODE)))
        self._joined: tuple[Orbit, np.ndarray, Orbit] | None = None

    def status(self) -> dict[str, Any]:
        """Empty until the stream has written one."""
        return self._status.get()

    def orbit(self) -> Orbit:
        view = self._view.get()
        self.lines.refresh()
        rows = self.lines.rows
        if not self._joined or self._joined[0] is not view or self._joined[1] is not rows:
            self._joined = view, rows, view.extended(rows)
        return self._joined[2]

    def line_near(self, time_ns: int) -> dict[str, Any]:
        rows = self.lines.rows
        if not rows.size:
            return {}
        return self.lines.records(rows[[np.abs(rows["time_ns"] - time_ns).argmin()]])[0]

    def newest_line(self) -> dict[str, Any]:
        self.lines.refresh()
        return self.line_near(self.lines.rows["time_ns"].max(initial=0))
