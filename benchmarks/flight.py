"""The real GRACE-A day, and copies of it made poorer in the ways that missions meet.

The copies are made by editing the files' text, so that they owe nothing to ekfpod's writers.
"""

import gzip
import os
from collections.abc import Callable
from pathlib import Path

DATA = Path(os.environ.get("EKFPOD_DATA") or Path(__file__).parents[2] / "shared")
DAY = DATA / "data" / "grace-a-2007-080"
OBSERVATIONS = DAY / "graa0800.07o.gz"
ORBITS = DAY / "cod14193.sp3.gz"
CLOCKS = DAY / "cod14193.clk.gz"
ANTENNAS = DAY / "igs05_1402.atx.gz"
BROADCAST = DAY / "brdc0800.07n.gz"
REFERENCE = DAY / "GRAA_07_080.sp3.gz"
PRODUCTS = [ORBITS, CLOCKS, ANTENNAS]
GRACE = {"spacecraft.preset": "grace"}

TYPES = ("L1", "L2", "P1", "P2", "C1")
Records = dict[int, list[str]]
"""One epoch: for each satellite number, its five fields of 16 characters."""


def split(path: Path) -> tuple[list[str], list[str]]:
    """Header and body."""
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    end = next(index for index, line in enumerate(lines) if "END OF HEADER" in line) + 1
    return lines[:end], lines[end:]


def write(path: Path, lines: list[str]) -> Path:
    path.write_text("\n".join(lines) + "\n")
    return path


def rewrite_observations(
    path: Path, change: Callable[[float, Records], Records], types: tuple[str, ...] = TYPES
) -> Path:
    """`change` gets the second of the day and that epoch's records, and returns those to keep."""
    header, body = split(OBSERVATIONS)
    listed = f"{len(types):6d}" + "".join(f"{name:>6}" for name in types)
    lines = [f"{listed:60}# / TYPES OF OBSERV" if "TYPES OF OBS" in h else h for h in header]
    at = 0
    while at < len(body):
        epoch, count = body[at], int(body[at][29:32])
        records = {
            int(epoch[33 + 3 * i : 35 + 3 * i]): [
                body[at + 1 + i].ljust(80)[16 * j : 16 * j + 16] for j in range(5)
            ]
            for i in range(count)
        }
        at += 1 + count
        second = 3600 * int(epoch[9:12]) + 60 * int(epoch[12:15]) + float(epoch[15:26])
        if kept := change(second, records):
            lines.append(f"{epoch[:29]}{len(kept):3d}" + "".join(f"G{n:2d}" for n in kept))
            lines += ["".join(fields[TYPES.index(t)] for t in types) for fields in kept.values()]
    return write(path, lines)


def add(fields: list[str], **amounts: float) -> None:
    """Add to observations, in their own units, leaving the flags as they are."""
    for name, amount in amounts.items():
        field = fields[TYPES.index(name)]
        if field[:14].strip():
            fields[TYPES.index(name)] = f"{float(field[:14]) + amount:14.3f}{field[14:]}"


def single_frequency(folder: Path) -> Path:
    return rewrite_observations(folder / "l1.rnx", lambda _, records: records, ("L1", "C1"))


def with_gap(folder: Path, start_h: float, end_h: float) -> Path:
    return rewrite_observations(
        folder / "gap.rnx", lambda s, records: {} if start_h <= s / 3600 < end_h else records
    )


def rewrite_clocks(path: Path, change: Callable[[float, int, float], float | None]) -> Path:
    """`change` gets the second of the day, the satellite and its clock; None drops the record."""
    header, body = split(CLOCKS)
    for line in body:
        if line.startswith("AS G"):
            second = 3600 * int(line[18:21]) + 60 * int(line[21:24]) + float(line[24:34])
            clock_s = change(second, int(line[4:6]), float(line[39:59]))
            if clock_s is not None:
                header.append(f"{line[:39]}{clock_s:20.12E}{line[59:]}")
    return write(path, header)


def thinned_clocks(folder: Path, step_s: int) -> Path:
    return rewrite_clocks(folder / "thin.clk", lambda s, _, clock: None if s % step_s else clock)
