"""The real GRACE days, and copies of them made poorer in the ways that missions meet.

The copies are made by editing the files' text, so that they owe nothing to ekfpod's writers.
"""

import os
from collections.abc import Callable
from pathlib import Path

import hatanaka

DATA = Path(os.environ.get("EKFPOD_DATA") or Path(__file__).parents[2] / "shared")
DAY = DATA / "data" / "grace-a-2007-080"
OBSERVATIONS = DAY / "graa0800.07o.gz"
ORBITS = DAY / "cod14193.sp3.gz"
CLOCKS = DAY / "cod14193.clk.gz"
ANTENNAS = DAY / "igs05_1402.atx.gz"
BROADCAST = DAY / "brdc0800.07n.gz"
REFERENCE = DAY / "GRAA_07_080.sp3.gz"
PRODUCTS = [ORBITS, CLOCKS, ANTENNAS]
DAY_B = DATA / "data" / "grace-b-2010-208"
OBSERVATIONS_B = DAY_B / "grcb208s.10d.gz"
ORBITS_B = [DAY_B / f"COD1594{day}.EPH.gz" for day in (1, 2, 3)]
ANTENNAS_B = DAY_B / "igs05.atx.gz"
REFERENCE_B = DAY_B / "GRCB_10_208.sp3.gz"
HALF_SKY = DATA / "faults" / "half-sky.07o.gz"
GRACE = {"spacecraft.preset": "grace"}

TYPES = ("L1", "L2", "P1", "P2", "C1")
Records = dict[int, list[str]]
"""One epoch: for each satellite number, its five fields of 16 characters."""


def split(path: Path) -> tuple[list[str], list[str]]:
    """Header and body."""
    lines = hatanaka.decompress(path.read_bytes()).decode().splitlines()
    end = next(index for index, line in enumerate(lines) if "END OF HEADER" in line) + 1
    return lines[:end], lines[end:]


def write(path: Path, lines: list[str]) -> Path:
    path.write_text("\n".join(lines) + "\n")
    return path


def rewrite_observations(
    path: Path,
    change: Callable[[float, Records], Records],
    types: tuple[str, ...] = TYPES,
    source: Path = OBSERVATIONS,
) -> Path:
    """`change` gets the second of the day and that epoch's records, and returns those to keep."""
    header, body = split(source)
    own = next(line for line in header if "TYPES OF OBS" in line)[6:60].split()
    places, height = [divmod(own.index(name), 5) for name in TYPES], -(-len(own) // 5)
    listed = f"{len(types):6d}" + "".join(f"{name:>6}" for name in types)
    lines = [f"{listed:60}# / TYPES OF OBSERV" if "TYPES OF OBS" in h else h for h in header]
    at = 0
    while at < len(body):
        epoch, count = body[at], int(body[at][29:32])
        records = {
            int(epoch[33 + 3 * i : 35 + 3 * i]): [
                body[at + 1 + height * i + line][16 * j : 16 * j + 16].ljust(16)
                for line, j in places
            ]
            for i in range(count)
        }
        at += 1 + height * count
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


def lengthen(fields: list[str], metres: float) -> None:
    """Add to the range, in code and phase alike."""
    l1, l2 = (metres * hertz / 299_792_458 for hertz in (1575.42e6, 1227.6e6))
    add(fields, L1=l1, L2=l2, P1=metres, P2=metres, C1=metres)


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


def with_seam(folder: Path, source: Path, second: int, steps: dict[str, list[float]]) -> list[Path]:
    """An SP3 file as two, of which the later starts at that second and has steps of its own.

    `steps` holds, for each GPS satellite, metres in x, y, z and the clock.
    """
    lines = hatanaka.decompress(source.read_bytes()).decode().splitlines()
    epochs = [index for index, line in enumerate(lines) if line.startswith("*")]
    cut = epochs[second // 900]
    later = lines[cut:]
    for index, line in enumerate(later):
        if line[:1] == "P" and line[1:4] in steps:
            values = [float(line[4 + 14 * i : 18 + 14 * i]) for i in range(4)]
            units = (1e-3, 1e-3, 1e-3, 1 / 299.792458)
            parts = zip(values, steps[line[1:4]], units, strict=True)
            moved = (v + m * unit if 0 < abs(v) < 999_999 else v for v, m, unit in parts)
            later[index] = line[:4] + "".join(f"{value:14.6f}" for value in moved) + line[60:]

    def piece(name: str, body: list[str]) -> Path:
        count = sum(line.startswith("*") for line in body)
        first = f"{lines[0][:3]}{body[0][3:31]} {count:7d}{lines[0][39:]}"
        return write(folder / name, [first, *lines[1 : epochs[0]], *body])

    return [piece("early.sp3", [*lines[epochs[0] : cut], "EOF"]), piece("late.sp3", later)]
