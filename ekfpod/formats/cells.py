"""Numbers and times as people and spreadsheets write them in a table's cells."""

import contextlib
import datetime
import math
import re
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Times
from ekfpod.earth.time import FIRST_YEAR, LAST_YEAR

_GROUPING = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"} | dict.fromkeys(" '\u2019"))
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_CLOCK = re.compile(
    r"(?:[T\s,_/-]+(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d?)(?:[.,](?P<part>\d+))?)?"
    r"|T?(?P<hms>(?<=\d{8})\d{6}|(?<=T)\d{6})(?:\.(?P<rest>\d+))?)\s*(?P<half>[AP]\.?M\.?)?"
    r"\s*(?P<zone>Z|UTC|GMT|GPST?|TAI)?\s*(?:(?P<sign>[+-])(?P<zh>\d\d):?(?P<zm>\d\d)?)?$",
    re.ASCII | re.IGNORECASE,
)
_NANO = 10**9
_ORDINAL_1970 = datetime.date(1970, 1, 1).toordinal()
COUNTS = {
    "gps_seconds": (datetime.date(1980, 1, 6), 1),
    "unix": (datetime.date(1970, 1, 1), 1),
    "mjd": (datetime.date(1858, 11, 17), 86_400),
    "spreadsheet": (datetime.date(1899, 12, 30), 86_400),
}
"""The origin and the seconds in a unit, for times that are one number."""
_FIRST_NS, _LAST_NS = (
    (datetime.date(year, 1, 1).toordinal() - _ORDINAL_1970) * 86_400 * _NANO
    for year in (FIRST_YEAR, LAST_YEAR)
)


class AmbiguousDate(Exception):
    """Its argument is the row."""


class Readings(NamedTuple):
    time: Times
    """As the clock read; NaT where a cell is no time."""
    in_leap: Bools
    system: str | None = None
    """What the cells themselves say, by a Z or the like."""


def bare(cell: str) -> str:
    """Without the marks that make a spreadsheet keep a cell as text."""
    return cell.strip().lstrip("=").strip("\"' \N{ZERO WIDTH SPACE}\ufeff")


def decimal_mark(cells: Sequence[str]) -> str:
    """Of a column of numbers: the mark that comes last, and no more than once, in most cells."""
    votes = dict.fromkeys(".,", 0)
    for cell in cells:
        if marks := re.findall("[.,]", cell):
            last = marks[-1]
            votes[last if marks.count(last) == 1 else ".,".replace(last, "")] += 1
    return max(votes, key=lambda mark: votes[mark])


def plain_number(cell: str, mark: str) -> str:
    """In Python's notation."""
    text = bare(cell).translate(_GROUPING)
    other = ".,".replace(mark, "")
    if mark in text or text.count(other) > 1:
        text = text.replace(other, "")
    text = text.replace(",", ".").replace("D", "E")
    if text[:1] + text[-1:] == "()":
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def number(cell: str, mark: str) -> float:
    """NaN for anything else."""
    try:
        value = float(cell)
    except ValueError:
        try:
            value = float(plain_number(cell, mark))
        except ValueError:
            return math.nan
    return value if math.isfinite(value) else math.nan


def counted_times(
    columns: Sequence[tuple[Sequence[str], float]], origin: datetime.date
) -> Readings:
    """From numbers that add up, each column with the seconds in its unit. No digit is lost."""
    start_ns = (origin.toordinal() - _ORDINAL_1970) * 86_400 * _NANO
    scales = [(decimal_mark(cells), round(unit_s * _NANO)) for cells, unit_s in columns]
    found: list[int | None] = []
    for row in zip(*(cells for cells, _ in columns), strict=True):
        found.append(None)
        with contextlib.suppress(InvalidOperation, ValueError, ArithmeticError):
            parts = zip(row, scales, strict=True)
            total = sum(Decimal(plain_number(cell, mark)) * ns for cell, (mark, ns) in parts)
            if 0 < total < _LAST_NS - start_ns:
                found[-1] = start_ns + int(total)
    return Readings(_as_times(found), np.zeros(len(found), dtype=bool))


def written_times(cells: Sequence[str], day_first: bool | None) -> Readings:
    """From dates with times of day. Raises `AmbiguousDate` unless some date tells the order."""
    texts = [bare(cell)[:60] for cell in cells]
    clocks = [_CLOCK.search(text) for text in texts]
    dates = [text[: own.start()] if own else text for text, own in zip(texts, clocks, strict=True)]
    orders = (True, False) if day_first is None else (day_first,)
    readings = [{date: _day(date, order) for date in set(dates)} for order in orders]
    readings.sort(key=lambda days: sum(days[date] is None for date in dates))
    days, other = readings[0], readings[-1]
    if days != other and all((days[date] is None) == (other[date] is None) for date in days):
        raise AmbiguousDate(next(i for i, date in enumerate(dates) if days[date] != other[date]))
    found: list[int | None] = []
    for date, clock in zip(dates, clocks, strict=True):
        day, within_ns = days[date], _time_of_day_ns(clock) if clock else 0
        found.append(None if day is None or within_ns is None else day * 86_400 * _NANO + within_ns)
    zones = {(c["zone"] or "UTC").upper() for c in clocks if c and (c["zone"] or c["sign"])}
    system = next((name for name in ("GPS", "TAI") if {name, f"{name}T"} & zones), "UTC")
    in_leap = np.array([bool(clock and clock["s"] == "60") for clock in clocks], dtype=bool)
    return Readings(_as_times(found), in_leap, system if zones else None)


def _as_times(nanoseconds: list[int | None]) -> Times:
    never = np.iinfo(np.int64).min
    kept = [n if n is not None and _FIRST_NS < n < _LAST_NS else never for n in nanoseconds]
    return np.array(kept, np.int64).view("datetime64[ns]")


def _time_of_day_ns(clock: re.Match[str]) -> int | None:
    digits = re.findall("..", clock["hms"]) if clock["hms"] else clock.group("h", "m", "s")
    hour, minute, second = (int(part or 0) for part in digits)
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"][0] in "Pp")
    if hour > 24 or minute > 59 or second > 60:
        return None
    if clock["sign"]:
        minute -= int(f"{clock['sign']}1") * (60 * int(clock["zh"]) + int(clock["zm"] or 0))
    fraction = (clock["part"] or clock["rest"] or "")[:9].ljust(9, "0")
    return (3600 * hour + 60 * minute + second) * _NANO + int(fraction)


def _day(text: str, day_first: bool) -> int | None:
    """Days from 1970."""
    parts = re.findall("[0-9]+", text)
    named = [
        _MONTHS.index(w[:3]) + 1 for w in re.findall("[a-z]+", text.lower()) if w[:3] in _MONTHS
    ]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if named and len(parts) == 2:
        parts.insert(1, str(named[0]))
    later = 0
    if [len(part) for part in parts] == [4, 3]:
        parts, later = [parts[0], "1", "1"], int(parts[1]) - 1
    if len(parts) != 3 or not 0 <= later < 366:
        return None
    year, month, day = map(int, parts)
    if len(parts[0]) != 4:
        day, year = year, day if len(parts[2]) > 2 else 1980 + (day - 80) % 100
        if not (named or day_first or text.count(".") == 2):
            day, month = month, day
    try:
        return datetime.date(year, month, day).toordinal() + later - _ORDINAL_1970
    except (ValueError, OverflowError):
        return None
