"""ANTEX files: the phase centres of the navigation satellites' antennas."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.satellites import satellite_id, satellite_name
from ekfpod.earth.time import format_dates
from ekfpod.formats.lines import Lines, header_line
from ekfpod.formats.source import Source

ALWAYS = np.datetime64("1970-01-01", "ns"), np.datetime64("2200-01-01", "ns")


class PhaseCentre(NamedTuple):
    offset_m: Floats
    """From the centre of mass, in the IGS body frame."""
    variation_m: Floats
    """Added to the range, at each nadir angle."""


@dataclass(frozen=True)
class SatelliteAntenna:
    satellite: int
    block: str
    valid_from: np.datetime64
    valid_until: np.datetime64
    nadir_rad: Floats
    bands: dict[int, PhaseCentre]
    """By RINEX band number. Variations with azimuth are not read."""


def read_antex(source: Source) -> list[SatelliteAntenna]:
    lines = Lines(source)
    body = lines.header_end() + 1
    everything = np.arange(body, len(lines))
    # Most lines are receiver patterns; only those with a letter in column 61 have a label.
    labelled = everything[lines.characters(everything, 60) > ord("9")].tolist()
    antennas, start, is_satellite = [], None, False
    for index in labelled:
        text = lines[index]
        if text.startswith("START OF ANTENNA", 60):
            start, is_satellite = index, False
        elif text.startswith("TYPE / SERIAL NO", 60):
            is_satellite = re.fullmatch(r"[A-Z]\d\d", text[20:40].strip()) is not None
        elif text.startswith("END OF ANTENNA", 60):
            if start is not None and is_satellite:
                antennas.append(_read_satellite(lines, range(start, index)))
            start = None
    if start is not None or not (lines.last_is_whole or "END OF" in lines[len(lines) - 1]):
        raise lines.cut_off("inside an antenna")
    return antennas


def _read_satellite(lines: Lines, span: range) -> SatelliteAntenna:
    satellite, block, band, validity = 0, "", 0, list(ALWAYS)
    nadir_deg, offset_m, bands = np.zeros(0), None, {}
    for index in span:
        text = lines[index]
        label = text[60:].strip()
        try:
            if label == "TYPE / SERIAL NO":
                block, satellite = text[:20].strip(), satellite_id(text[20:40].strip())
            elif label == "ZEN1 / ZEN2 / DZEN":
                first, last, step = map(float, text[:60].split())
                if not (0 <= first <= last <= 180 and step >= 0.01):
                    raise ValueError
                nadir_deg = np.arange(first, last + step / 2, step)
            elif label in ("VALID FROM", "VALID UNTIL"):
                year, month, day, hour, minute = map(int, text[:30].split())
                stamp = np.datetime64(f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}", "ns")
                validity[label == "VALID UNTIL"] = stamp + round(float(text[30:43]) * 1e9)
            elif label == "START OF FREQUENCY":
                band, offset_m = int(text[4:6]), None
            elif label == "END OF FREQUENCY":
                band = 0  # the same records follow again for the rms
            elif band and label == "NORTH / EAST / UP":
                offset_m = 1e-3 * np.array([float(text[at : at + 10]) for at in (0, 10, 20)])
            elif band and text.startswith("   NOAZI"):
                variation_m = 1e-3 * np.array(text[8:].split(), dtype=float)
                if offset_m is None or not 0 < nadir_deg.size == variation_m.size:
                    raise ValueError
                if not (np.isfinite(offset_m).all() and np.isfinite(variation_m).all()):
                    raise ValueError
                bands[band] = PhaseCentre(offset_m, variation_m)
        except (ValueError, OverflowError):
            raise lines.error(index, "the antenna record is malformed") from None
    return SatelliteAntenna(
        satellite, block, validity[0], validity[1], np.radians(nadir_deg), bands
    )


def format_antex(antennas: Sequence[SatelliteAntenna], comments: Sequence[str]) -> str:
    text = [
        header_line("     1.4            G", "ANTEX VERSION / SYST"),
        header_line("A", "PCV TYPE / REFANT"),
        *(header_line(comment, "COMMENT") for comment in comments),
        header_line("", "END OF HEADER"),
    ]
    for antenna in antennas:
        name = satellite_name(antenna.satellite)
        nadir_deg = np.degrees(antenna.nadir_rad)
        grid = f"  {nadir_deg[0]:6.1f}{nadir_deg[-1]:6.1f}{nadir_deg[1] - nadir_deg[0]:6.1f}"
        since = format_dates(np.array([antenna.valid_from]), "{:6d}{:6d}{:6d}{:6d}{:6d}{:13.7f}")[0]
        text += [
            header_line("", "START OF ANTENNA"),
            header_line(f"{antenna.block:20}{name:20}{name[0]}0{name[1:]}", "TYPE / SERIAL NO"),
            header_line(f"{'':20}{'ekfpod':20}{0:6d}", "METH / BY / # / DATE"),
            header_line("     0.0", "DAZI"),
            header_line(grid, "ZEN1 / ZEN2 / DZEN"),
            header_line(f"{len(antenna.bands):6d}", "# OF FREQUENCIES"),
            header_line(since, "VALID FROM"),
        ]
        for band, centre in antenna.bands.items():
            offset = "".join(f"{part:10.2f}" for part in centre.offset_m * 1e3)
            text += [
                header_line(f"   {name[0]}{band:02d}", "START OF FREQUENCY"),
                header_line(offset, "NORTH / EAST / UP"),
                "   NOAZI" + "".join(f"{part:8.2f}" for part in centre.variation_m * 1e3),
                header_line(f"   {name[0]}{band:02d}", "END OF FREQUENCY"),
            ]
        text.append(header_line("", "END OF ANTENNA"))
    return "\n".join(text) + "\n"
