"""The stream's ``lines/``, read while it grows."""

import json
import logging
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

ROW = np.dtype(
    [
        ("sequence", np.int64),
        ("time_ns", np.int64),
        ("state", float, 6),
        ("sigma_rtn_m", float, 3),
        ("file", np.int64),
        ("start", np.int64),
        ("end", np.int64),
    ]
)
"""The text stays on the disk, from `start` to `end` in the file of that number."""


def parse(text: bytes) -> dict[str, Any]:
    """Python writes NaN where JSON has only null."""
    return dict(json.loads(text, parse_constant=lambda _: None))


@dataclass
class _File:
    inode: int
    size: int = 0
    read: int = 0
    """Up to the end of its last whole line."""
    rows: np.ndarray = field(default_factory=lambda: np.zeros(0, ROW))


class LineLog:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[int, _File] = {}
        self.rows = np.zeros(0, ROW)
        """In sequence order. It is replaced, never changed."""
        self.written_s: float | None = None
        """The Unix time of the last write."""

    def refresh(self) -> None:
        try:
            with os.scandir(self._folder) as entries:
                found = {
                    int(entry.name[:12]): entry.stat()
                    for entry in entries
                    if re.fullmatch(r"[0-9]{12}\.jsonl", entry.name)
                }
            changed = [self._follow(number, status) for number, status in found.items()]
        except FileNotFoundError:
            # There is no folder yet, or the oldest file went just now.
            return self.refresh() if self._folder.is_dir() else None
        if any(changed) or found.keys() != self._files.keys():
            self._files = {number: self._files[number] for number in sorted(found)}
            self.rows = np.concatenate([self.rows[:0], *(f.rows for f in self._files.values())])
            self.written_s = max((status.st_mtime for status in found.values()), default=None)
        return None

    def texts(self, rows: np.ndarray) -> list[bytes]:
        """Raises FileNotFoundError if the stream has removed them since `refresh`."""
        texts = []
        for part in np.split(rows, np.flatnonzero(np.diff(rows["file"])) + 1) if rows.size else ():
            with self._path(part["file"][0]).open("rb", buffering=0) as file:
                spans = part[["start", "end"]].tolist()
                texts += [os.pread(file.fileno(), end - start, start) for start, end in spans]
        return texts

    def records(self, rows: np.ndarray) -> list[dict[str, Any]]:
        return [parse(text) for text in self.texts(rows)]

    def _path(self, number: int) -> Path:
        return self._folder / f"{number:012d}.jsonl"

    def _follow(self, number: int, status: os.stat_result) -> bool:
        known = self._files.get(number)
        if known is None or known.inode != status.st_ino or known.read > status.st_size:
            known = self._files[number] = _File(status.st_ino)
        elif known.read == known.size == status.st_size:
            return False
        with self._path(number).open("rb") as file:
            file.seek(known.read)
            fresh = file.read()
        first, known.size, rows = known.read, known.read + len(fresh), []
        for text in fresh.split(b"\n")[:-1]:
            start, known.read = known.read, known.read + len(text) + 1
            try:
                rows.append(np.array((*_figures(parse(text)), number, start, known.read - 1), ROW))
            except (ValueError, TypeError, KeyError):
                logging.getLogger("uvicorn.error").error(
                    "%s has a damaged line at byte %d, which is left out.", file.name, start
                )
        if rows:
            known.rows = np.append(known.rows, rows)
        return bool(rows) or not first


def _figures(record: dict[str, Any]) -> tuple[Any, ...]:
    return (
        record["sequence"],
        np.datetime64(record["time"], "ns").astype(np.int64),
        np.array(record["position_itrf_m"] + record["velocity_itrf_m_s"], float),
        np.array(record["sigma_rtn_m"], float),
    )
