"""The GRACE-A day's products in JPL's formats, made from the files' text and by no ekfpod code."""

import datetime
from pathlib import Path

import hatanaka

from benchmarks import flight

_DAY = datetime.datetime(2007, 3, 21)


def _text(path: Path) -> list[str]:
    return hatanaka.decompress(path.read_bytes()).decode().splitlines()


def _seconds(words: list[str]) -> int:
    year, month, day, hour, minute, second = (int(float(word)) for word in words[:6])
    time = datetime.datetime(year, month, day, hour, minute, second)
    return int((time - datetime.datetime(2000, 1, 1, 12)).total_seconds())


def vehicles() -> dict[str, str]:
    """JPL's name for each GPS PRN on that day."""
    found, now = {}, _seconds(_DAY.strftime("%Y %m %d 0 0 0").split())
    for entry in "\n".join(_text(flight.ANTENNAS)).split("START OF ANTENNA")[1:]:
        fields = {line[60:].strip(): line[:60] for line in entry.splitlines()}
        title, until = fields["TYPE / SERIAL NO"], fields.get("VALID UNTIL", "2100 1 1 0 0 0")
        if title.startswith("BLOCK") and (
            _seconds(fields["VALID FROM"].split()) <= now <= _seconds(until.split())
        ):
            found[title[20:23]] = f"GPS{int(title[41:44])}"
    return found


def rewrite(folder: Path) -> tuple[Path, Path]:
    names, positions, clocks, now = vehicles(), ["# Rewritten from CODE's files"], [], 0
    for line in _text(flight.ORBITS):
        if line.startswith("*"):
            now = _seconds(line[1:].split())
        elif line.startswith("PG"):
            numbers = " ".join(f"{float(word):.15E}" for word in line[4:46].split())
            positions.append(f"E {names[line[1:4]]} {now} 0.0 {numbers}")
    for line in _text(flight.CLOCKS):
        if line.startswith("AS G"):
            words = line.split()
            now, value_m = _seconds(words[2:]), float(words[9]) * 299_792_458
            clocks.append(f"{now} 0.0 {value_m:.15e} 1.0e-02 .Satellite.{names[words[1]]}.Clk.Bias")
    return flight.write(folder / "day.pos", positions), flight.write(folder / "day.tdp", clocks)
