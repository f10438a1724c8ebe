"""The lines that a stream has given, kept in ``lines/`` for a restart and for clients that resume.

Each file is named by its first sequence number. A line is appended here before it goes out.
"""

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.base.arrays import Floats, Times
from ekfpod.earth.time import iso

Line = dict[str, Any]
_LINES_A_FILE = 2880


def make_lines(
    first: int, times: Times, itrf: Floats, sigma_rtn_m: Floats, columns: dict[str, np.ndarray]
) -> list[Line]:
    """`first` is the sequence number of the first."""
    table = {
        "sequence": range(first, first + times.size),
        "time": [iso(moment) for moment in times],
        "position_itrf_m": itrf[:, :3].round(4).tolist(),
        "velocity_itrf_m_s": itrf[:, 3:].round(7).tolist(),
        "sigma_rtn_m": sigma_rtn_m.round(4).tolist(),
        **{
            name: [v if v == v else None for v in column.tolist()]
            for name, column in columns.items()
        },
    }
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def epoch_rms_m(epoch: np.ndarray, residual_m: Floats, epochs: int) -> Floats:
    """NaN for an epoch without any."""
    count = np.bincount(epoch, minlength=epochs)
    squares_m2 = np.bincount(epoch, residual_m**2, epochs)
    return np.sqrt(squares_m2 / np.where(count, count, np.nan)).round(4)


class LineLog:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._firsts = sorted(int(p.stem) for p in folder.glob("*.jsonl") if p.stem.isdecimal())
        self._count = 0
        """Of the lines in the newest file."""
        if self._firsts:
            path = self._path(self._firsts[-1])
            lines = _whole_lines(path, self._firsts[-1])
            os.truncate(path, sum(len(text) for text, _ in lines))
            self._count = len(lines)

    def since(self, sequence: int) -> list[Line]:
        """That line and those that follow it without a hole."""
        found: list[Line] = []
        for first, end in zip(self._firsts, [*self._firsts[1:], math.inf], strict=False):
            if first <= (wanted := sequence + len(found)) < end:
                found += [line for _, line in _whole_lines(self._path(first), first)][
                    wanted - first :
                ]
        return found

    def append(self, lines: Sequence[Line]) -> None:
        """Those that it has already are passed over."""
        lines = [line for line in lines if line["sequence"] >= self._next]
        while lines:
            first = lines[0]["sequence"]
            if not self._firsts or first != self._next or self._count >= _LINES_A_FILE:
                self._firsts, self._count = [*self._firsts, first], 0
            room = _LINES_A_FILE - self._count
            part, lines = lines[:room], lines[room:]
            with self._path(self._firsts[-1]).open("a", encoding="ascii") as file:
                file.write("".join(json.dumps(line) + "\n" for line in part))
            self._count += len(part)

    def forget(self, before: float) -> None:
        """Remove the files whose lines all come before that sequence number."""
        while self._firsts and (self._firsts[1:] or [self._next + 1])[0] <= before:
            self._path(self._firsts.pop(0)).unlink(missing_ok=True)

    @property
    def _next(self) -> int:
        return self._firsts[-1] + self._count if self._firsts else 0

    def _path(self, first: int) -> Path:
        return self._folder / f"{first:012}.jsonl"


def _whole_lines(path: Path, first: int) -> list[tuple[bytes, Line]]:
    """Up to the first that a kill or a power cut has spoilt."""
    found: list[tuple[bytes, Line]] = []
    for text in path.read_bytes().splitlines(keepends=True):
        try:
            line = json.loads(text)
            if not text.endswith(b"\n") or line["sequence"] != first + len(found):
                break
        except (ValueError, LookupError, TypeError):
            break
        found.append((text, line))
    return found
