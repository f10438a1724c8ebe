"""ANTEX files: the phase centres of navigation satellites and of receivers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.satellites import satellite_id, satellite_name
from ekfpod.earth.time import FIRST_YEAR, LAST_YEAR, format_dates
from ekfpod.formats.joined import joinable
from ekfpod.formats.lines import Lines, header_line, user_text
from ekfpod.formats.source import Source

ALWAYS = np.datetime64("1970-01-01", "ns"), np.datetime64("2200-01-01", "ns")
_DATE = "{:6d}{:6d}{:6d}{:6d}{:6d}{:13.7f}"


class PhaseCentre(NamedTuple):
    offset_m: Floats
    """A satellite's: from the centre of mass, in the IGS body frame. Else north, east and up."""
    variation_m: Floats
    """Added to the range, at each nadir angle. A receiver's is (azimuths, zenith angles), with one
    row, or with rows evenly from 0° to 360°."""


@dataclass(frozen=True)
class SatelliteAntenna:
    satellite: int
    block: str
    valid_from: np.datetime64
    valid_until: np.datetime64
    nadir_rad: Floats
    bands: dict[int, PhaseCentre]
    """By RINEX band number. Variations with azimuth are not read."""
    model: str = ""
    """Such as IGS20_2290."""
    vehicle: str = ""
    """Such as G043."""


class Pattern(NamedTuple):
    """A receiver's antenna."""

    name: str
    zenith_rad: Floats
    signals: dict[str, PhaseCentre]
    """By system and band, such as G01."""


class ReceiverEntry(NamedTuple):
    """The IGS lists a thousand, so each is read only when it is wanted."""

    name: str
    lines: Lines
    span: range
    alone: bool
    """It is all that its file holds, so it was surely given to be used."""

    def read(self) -> Pattern:
        entry = _Entry(self.lines, self.span, with_azimuths=True)
        return Pattern(self.name, entry.angle_rad, entry.signals)


Antenna = SatelliteAntenna | ReceiverEntry


@joinable(lambda parts: newest_entries(parts))
def read_antennas(source: Source) -> list[Antenna]:
    lines, antennas = Lines(source, skip_blank=True), list[Antenna]()
    # Of a satellite's rows of numbers, only the one for all azimuths is read.
    everything = np.arange(len(lines))
    wanted = (lines.characters(everything, 60) > ord("9")) | (
        lines.characters(everything, 3) == ord("N")
    )
    for span, kind, serial, vehicle in (entries := list(_entries(lines))):
        if re.fullmatch(r"[A-Z]\d\d", serial):
            rows = span.start + np.flatnonzero(wanted[span.start : span.stop])
            entry = _Entry(lines, rows.tolist(), with_azimuths=False)
            bands = {int(name[1:]): centre for name, centre in entry.signals.items()}
            since, until = entry.validity
            fields = kind, since, until, entry.angle_rad, bands, entry.model, vehicle
            antennas.append(SatelliteAntenna(satellite_id(serial), *fields))
        else:
            antennas.append(
                ReceiverEntry(" ".join(user_text(kind).split()), lines, span, len(entries) == 1)
            )
    return antennas


def newest_entries(files: Sequence[Sequence[Antenna]]) -> list[Antenna]:
    """Of each satellite in each family, such as IGS20, the entries of the newest file that has it.

    Files are ranked by the week in their model's name, and else as they are given. The entries of
    the newest come last.
    """
    weeks: list[int] = []
    for antennas in files:
        models = {own.model for own in antennas if isinstance(own, SatelliteAntenna)}
        named = [int(week) for model in models for week in re.findall(r"_([0-9]{4})$", model)]
        weeks.append(max(named or weeks, default=0))
    kept: dict[tuple[int | str, str], list[Antenna]] = {}
    for index in sorted(range(len(files)), key=weeks.__getitem__):
        entries: dict[tuple[int | str, str], list[Antenna]] = {}
        for own in files[index]:
            if isinstance(own, SatelliteAntenna):
                entries.setdefault((own.satellite, own.model.upper()[:5]), []).append(own)
            else:
                entries.setdefault((own.name, ""), []).append(own)
        kept = {key: own for key, own in kept.items() if key not in entries} | entries
    return [antenna for listed in kept.values() for antenna in listed]


def _entries(lines: Lines) -> Iterator[tuple[range, str, str, str]]:
    everything = np.arange(lines.header_end() + 1, len(lines))
    # Most lines are receiver patterns; only those with a letter in column 61 have a label.
    start, kind, serial, vehicle = None, "", "", ""
    for index in everything[np.isin(lines.characters(everything, 60), list(b"STE"))].tolist():
        text = lines[index]
        if text.startswith("START OF ANTENNA", 60):
            start, kind, serial, vehicle = index, "", "", ""
        elif text.startswith("TYPE / SERIAL NO", 60):
            kind, serial, vehicle = text[:20].strip(), text[20:40].strip(), text[40:50].strip()
        elif text.startswith("END OF ANTENNA", 60):
            if start is not None:
                yield range(start, index), kind, serial, vehicle
            start = None
    if start is not None or not (lines.last_is_whole or "END OF" in lines[len(lines) - 1]):
        raise lines.cut_off("inside an antenna", len(lines) - 1 if start is None else start)


class _Entry:
    def __init__(self, lines: Lines, span: Sequence[int], *, with_azimuths: bool) -> None:
        self.validity, self.model, self.angle_rad = list(ALWAYS), "", np.zeros(0)
        self.signals: dict[str, PhaseCentre] = {}
        self._with_azimuths, self._azimuths, self._signal = with_azimuths, 0, ""
        self._rows: list[Floats] = []
        for index in span:
            try:
                self._take(text := lines[index], text[60:].strip())
            except (ValueError, OverflowError):
                raise lines.error(index, "the antenna record is malformed") from None

    def _take(self, text: str, label: str) -> None:
        if label == "END OF FREQUENCY":
            self._close()  # the same records may follow again for the rms
        elif self._signal and label == "NORTH / EAST / UP":
            self._rows = [np.array([float(text[at : at + 10]) for at in (0, 10, 20)])]
        elif self._signal and not label.endswith("COMMENT"):
            if self._with_azimuths or text.startswith("   NOAZI"):
                self._rows.append(np.array(text[8:].split(), dtype=float))
                if not 0 < self.angle_rad.size == self._rows[-1].size or len(self._rows) == 1:
                    raise ValueError
        elif label == "START OF FREQUENCY":
            self._signal, self._rows = f"{text[3].strip() or 'G'}{int(text[4:6]):02}", []
        elif label == "ZEN1 / ZEN2 / DZEN":
            first, last, step = map(float, text[:60].split())
            if not (0 <= first <= last <= 180 and step >= 0.01):
                raise ValueError
            self.angle_rad = np.radians(np.arange(first, last + step / 2, step))
        elif label == "DAZI" and self._with_azimuths and (step := float(text[:8])):
            self._azimuths = round(360 / step) + 1
        elif label == "SINEX CODE":
            self.model = text[:10].strip()
        elif label in ("VALID FROM", "VALID UNTIL"):
            year, month, day, hour, minute = map(int, text[:30].split())
            year, second = min(max(year, FIRST_YEAR), LAST_YEAR), min(abs(float(text[30:43])), 60)
            stamp = np.datetime64(f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}", "ns")
            self.validity[label == "VALID UNTIL"] = stamp + np.timedelta64(
                round(second * 1e9), "ns"
            )

    def _close(self) -> None:
        if len(self._rows) != 2 + self._azimuths or not np.isfinite(np.hstack(self._rows)).all():
            raise ValueError
        offset_mm, mean_mm, *by_azimuth_mm = self._rows
        variation_mm = np.array(by_azimuth_mm or [mean_mm]) if self._with_azimuths else mean_mm
        self.signals[self._signal] = PhaseCentre(1e-3 * offset_mm, 1e-3 * variation_mm)
        self._signal, self._rows = "", []


def format_antex(antennas: Sequence[SatelliteAntenna | Pattern], comments: Sequence[str]) -> str:
    text = [
        header_line("     1.4            M", "ANTEX VERSION / SYST"),
        header_line("A", "PCV TYPE / REFANT"),
        *(header_line(comment, "COMMENT") for comment in comments),
        header_line("", "END OF HEADER"),
    ]
    for antenna in antennas:
        if isinstance(antenna, Pattern):
            text += _format_entry(f"{antenna.name:.20}", antenna.zenith_rad, antenna.signals, [])
            continue
        name = satellite_name(antenna.satellite)
        since = header_line(format_dates(np.array([antenna.valid_from]), _DATE)[0], "VALID FROM")
        signals = {f"{name[0]}{band:02}": centre for band, centre in antenna.bands.items()}
        title = f"{antenna.block:20}{name:20}{antenna.vehicle or f'{name[0]}0{name[1:]}'}"
        text += _format_entry(title, antenna.nadir_rad, signals, [since])
    return "\n".join(text) + "\n"


def _format_entry(
    title: str, angle_rad: Floats, signals: dict[str, PhaseCentre], more: list[str]
) -> Iterator[str]:
    angle_deg = np.degrees(angle_rad)
    azimuths = len(np.atleast_2d(next(iter(signals.values())).variation_m)) - 1
    step_deg = 360 / azimuths if azimuths else 0.0
    yield header_line("", "START OF ANTENNA")
    yield header_line(title, "TYPE / SERIAL NO")
    yield header_line(f"{'':20}{'ekfpod':20}{0:6d}", "METH / BY / # / DATE")
    yield header_line(f"{step_deg:8.1f}", "DAZI")
    grid = f"  {angle_deg[0]:6.1f}{angle_deg[-1]:6.1f}{angle_deg[1] - angle_deg[0]:6.1f}"
    yield header_line(grid, "ZEN1 / ZEN2 / DZEN")
    yield header_line(f"{len(signals):6d}", "# OF FREQUENCIES")
    yield from more
    for name, centre in signals.items():
        table_mm = 1e3 * np.atleast_2d(centre.variation_m)
        rows = {"   NOAZI": table_mm[: max(azimuths, 1)].mean(axis=0)}
        rows |= {f"{step_deg * i:8.1f}": row for i, row in enumerate(table_mm) if azimuths}
        yield header_line(f"   {name}", "START OF FREQUENCY")
        yield header_line("".join(f"{1e3 * m:10.2f}" for m in centre.offset_m), "NORTH / EAST / UP")
        yield from (lead + "".join(f"{mm:8.2f}" for mm in row) for lead, row in rows.items())
        yield header_line(f"   {name}", "END OF FREQUENCY")
    yield header_line("", "END OF ANTENNA")
