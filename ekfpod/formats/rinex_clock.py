"""RINEX clock files, versions 2.00 to 3.04. Only the satellites' clocks and wide lanes are read."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, Times
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.satellites import satellite_id, satellite_name
from ekfpod.earth.time import format_dates
from ekfpod.formats.bias_sinex import CodeBiases, join_biases
from ekfpod.formats.joined import joinable
from ekfpod.formats.limits import check_table
from ekfpod.formats.lines import Lines, header_line
from ekfpod.formats.overlap import without_margins
from ekfpod.formats.source import Source
from ekfpod.systems.registry import SYSTEMS

_DESCRIBES = re.compile("COMMENT|PGM / RUN BY|ANALYSIS CENTER")
# As CNES and CLS write them, for clocks that keep the narrow lane whole.
# WL G01  2019  1  8 12  0  0.000000  1   -0.123400E+01  0102 COMMENT
_WIDE_LANE = re.compile(r"WL [GE]\d\d .{53}COMMENT")
_USUAL_BANDS = {"G": "0102", "E": "0105"}


@dataclass(frozen=True)
class Clocks:
    time: Times
    satellite: Ints
    offset_s: Floats
    """(epoch, satellite), NaN where missing."""
    header: str = ""
    """What the file says of itself, in its own words."""
    day: np.datetime64 | None = None
    """The day that it is made for, if it also holds some hours before and after."""
    wide_lanes: CodeBiases | None = None
    """The header's biases. Their codes are W12, W15 and so on, by the two bands."""

    def at_epochs(self, chosen: Bools) -> "Clocks":
        return replace(self, time=self.time[chosen], offset_s=self.offset_s[chosen])


def _open(source: Source) -> tuple[Lines, Ints, str]:
    """Also the satellites' records, and the time system."""
    lines = Lines(source)
    body = lines.header_end() + 1
    header = [lines[index] for index in range(body)]
    system = next((line[:60].strip() for line in header if "TIME SYSTEM ID" in line), "") or "GPS"
    last = lines[len(lines) - 1].rstrip().upper()
    # Every record ends in an exponent, such as E-03.
    is_suspect = not lines.last_is_whole or len(last) < len(lines[len(lines) - 2].rstrip())
    if len(lines) > body and is_suspect and last and last[-4:-3] not in ("E", "D"):
        raise lines.cut_off("inside its last record", len(lines) - 1)
    return lines, lines.beginning_with(b"AS ", body), system


def _join_spans(parts: Sequence[Times]) -> Times:
    return np.unique(np.concatenate(parts))


@joinable(_join_spans)
def read_clock_span(source: Source) -> Times:
    """The epochs of a sample of the records, which has the first and the last."""
    lines, records, system = _open(source)
    some = np.concatenate([records[::97], records[-1:]])
    return np.unique(lines.times(some, lines.words(some, 6, 6), system))


@joinable(lambda parts: join_clocks(sorted(parts, key=lambda part: part.time[:1].tolist())))
def read_clocks(source: Source) -> Clocks:
    lines, records, system = _open(source)
    if not records.size:
        return Clocks(np.zeros(0, "datetime64[ns]"), records, np.zeros((0, 0)))
    # The layouts differ only in the width of the name, so the rest is read as words:
    # AS G16  1994 07 14 20 59  0.000000  2   -0.123456789012E+00 -0.123456789012E-01
    shared = lines.repeated_words(records, 6, 7)
    new_date = shared == 0
    fields = lines.words(records[new_date], 6, 8)
    stamps = lines.times(records[new_date], fields[:, :6], system)
    value_s = np.empty(records.size)
    value_s[new_date] = fields[:, 7]
    value_s[~new_date] = lines.words(records[~new_date], 6 + shared[~new_date], 1)[:, 0]
    time, epoch = np.unique(stamps, return_inverse=True)
    identifiers = lines.satellites(records, 3)
    satellites = np.flatnonzero(np.bincount(identifiers))
    check_table(source.path, time.size, satellites.size, 32 * time.size * satellites.size)
    offset_s = np.full((time.size, satellites.size), np.nan)
    cells = epoch[np.cumsum(new_date) - 1], np.searchsorted(satellites, identifiers)
    offset_s[cells] = np.where((np.abs(value_s) < 0.99) & (value_s != 0), value_s, np.nan)
    header = map(lines.__getitem__, range(lines.header_end()))
    words = "\n".join(filter(_DESCRIBES.search, header))
    return Clocks(time, satellites, offset_s, words, wide_lanes=_wide_lanes(lines))


def _wide_lanes(lines: Lines) -> CodeBiases | None:
    """Each holds on its day. The file's cycles are to be added, and a bias is subtracted."""
    records = []
    for row in (row for row in range(lines.header_end()) if _WIDE_LANE.match(lines[row])):
        _, name, *words = lines[row][:60].split()
        try:
            day = np.datetime64(datetime.date(*map(int, words[:3])), "ns")
            bands = words[8] if words[8:] else _USUAL_BANDS[name[0]]
            frequency_hz = SYSTEMS[name[0]].frequency_hz
            hertz = frequency_hz[int(bands[1])] - frequency_hz[int(bands[3])]
            cycles = float(words[7].replace("D", "E"))
            if not (hertz and abs(cycles) < 1e3):
                raise ValueError
        except (ValueError, TypeError, LookupError, OverflowError):
            raise lines.error(row, "a wide-lane bias with its date was expected") from None
        span, bias_m = (day, day + np.timedelta64(1, "D")), -cycles * SPEED_OF_LIGHT_M_S / hertz
        records.append((satellite_id(name), f"W{bands[1]}{bands[3]}", "", *span, bias_m))
    return CodeBiases._make(map(np.array, zip(*records, strict=True))) if records else None


def join_clocks(parts: Sequence[Clocks]) -> Clocks:
    """One span. Where files overlap, the later part wins."""
    parts = without_margins(parts)
    time = np.unique(np.concatenate([part.time for part in parts]))
    satellites = np.unique(np.concatenate([part.satellite for part in parts]))
    offset_s = np.full((time.size, satellites.size), np.nan)
    for part in parts:
        cells = np.ix_(
            np.searchsorted(time, part.time), np.searchsorted(satellites, part.satellite)
        )
        offset_s[cells] = np.where(np.isnan(part.offset_s), offset_s[cells], part.offset_s)
    lanes = [part.wide_lanes for part in parts if part.wide_lanes]
    return Clocks(time, satellites, offset_s, wide_lanes=join_biases(lanes) if lanes else None)


def format_clocks(clocks: Clocks, comments: Sequence[str]) -> str:
    """A RINEX 3.00 clock file."""
    names = [satellite_name(satellite) for satellite in clocks.satellite]
    text = [
        header_line("     3.00           CLOCK DATA          G", "RINEX VERSION / TYPE"),
        header_line("ekfpod", "PGM / RUN BY / DATE"),
        *(header_line(comment, "COMMENT") for comment in comments),
        header_line("   GPS", "TIME SYSTEM ID"),
        header_line("     1    AS", "# / TYPES OF DATA"),
        header_line("EKF  ekfpod", "ANALYSIS CENTER"),
        header_line(f"{len(names):6d}", "# OF SOLN SATS"),
        *(header_line(" ".join(names[i : i + 15]), "PRN LIST") for i in range(0, len(names), 15)),
        header_line("", "END OF HEADER"),
    ]
    dates = format_dates(clocks.time, "{:4d} {:02d} {:02d} {:02d} {:02d}{:10.6f}")
    for date, offsets in zip(dates, clocks.offset_s.tolist(), strict=True):
        pairs = zip(names, offsets, strict=True)
        text += [
            f"AS {name}  {date}  1   {value:19.12E}" for name, value in pairs if value == value
        ]
    return "\n".join(text) + "\n"
