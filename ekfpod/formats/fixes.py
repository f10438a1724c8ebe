"""A receiver's own fixes: one at a time, or as a table in a CSV file."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, Times, norm
from ekfpod.base.constants import EARTH_RADIUS_M
from ekfpod.base.errors import InputError
from ekfpod.earth.time import WEEK_S, as_times, to_gps
from ekfpod.formats import cells
from ekfpod.formats.fix_columns import METRES, Columns, find_columns, split
from ekfpod.formats.limits import check_text
from ekfpod.formats.source import Source
from ekfpod.formats.states import States, earth_fixed

_LOWEST_M, _HIGHEST_M = EARTH_RADIUS_M + 80e3, 5e7
"""From where nothing stays in orbit to beyond the geostationary ring."""
_MOST_CLASHING = 0.2
"""Times that have lost their seconds put half of the rows or more on another's time."""


@dataclass(frozen=True, eq=False)
class Fix:
    """Where a receiver says that its antenna was, Earth-fixed.

    The velocity only helps to find a first orbit. A position of zeros or NaN is no fix.
    """

    time_gps: np.datetime64
    position_itrf_m: Any
    velocity_itrf_m_s: Any = None

    def __post_init__(self) -> None:
        if (time := as_times(self.time_gps, "The time of a fix")).shape:
            raise InputError("A fix has one time. Make a Fix for each.")
        object.__setattr__(self, "time_gps", time[()])
        for name in ("position_itrf_m", "velocity_itrf_m_s"):
            given = getattr(self, name)
            try:
                vector = np.array((np.nan,) * 3 if given is None else given, float).reshape(3)
            except (TypeError, ValueError):
                raise InputError(f"{name} should be three numbers, not {given!r:.60}.") from None
            object.__setattr__(self, name, vector)


class Fixes(NamedTuple):
    """In order of time."""

    time: Times
    state: Floats
    """(fixes, 6), Earth-fixed. The velocity may be NaN."""
    dropped: dict[str, int]
    """The rows that gave no fix, by reason."""

    def take(self, chosen: Bools | Ints) -> "Fixes":
        return Fixes(self.time[chosen], self.state[chosen], self.dropped)


class Conventions(NamedTuple):
    """What the user says of a table. None leaves it to the header."""

    units: str | None = None
    time_system: str | None = None
    time_format: str | None = None
    frame: str | None = None


def is_aloft(position_m: Floats) -> Bools:
    radius_m = norm(np.clip(position_m, -_HIGHEST_M, _HIGHEST_M))
    return (radius_m > _LOWEST_M) & (radius_m < _HIGHEST_M)


def tidied(time: Times, state: Floats, dropped: dict[str, int] | None = None) -> Fixes:
    """Sorted, with one for each time: the first given. A receiver that has lost its fix writes
    zeros, or goes on writing its last position."""
    counts = Counter(dropped)
    aloft = is_aloft(state[:, :3])
    counts["no_position"] += int((~aloft).sum())
    time, first = np.unique(time[aloft], return_index=True)
    counts["repeated"] += int(aloft.sum()) - time.size
    state = state[aloft][first]
    moved = norm(np.diff(state[:, :3], axis=0, prepend=np.zeros((1, 3)))) > 0
    counts["stale"] += int((~moved).sum())
    return Fixes(time, state, dict(+counts)).take(moved)


def join_fixes(parts: Sequence[Fixes]) -> Fixes:
    time, state = (np.concatenate([part[column] for part in parts]) for column in (0, 1))
    return tidied(time, state, sum((Counter(part.dropped) for part in parts), Counter()))


def read_fixes(source: Source, given: Conventions) -> Fixes:
    check_text(source.path, len(source.text), source.text.count(b"\n"))
    try:
        text = source.text.decode()
    except UnicodeDecodeError:
        text = source.text.decode("cp1252", errors="replace")
    lines = unicodedata.normalize("NFKC", text).split("\n")  # wide digits, hard spaces
    if (columns := find_columns(lines)) is None:
        raise InputError(f"{source.path} has no header such as time,x,y,z. Add one.")
    numbers, table = _rows(lines, columns)
    if not numbers:
        raise InputError(f"{source.path} has no row below its header. Copy it again.")
    state = np.full((len(numbers), 6), np.nan)
    for axis, column in enumerate(columns.position + columns.velocity):
        mark = cells.decimal_mark(table[column][:1000])
        state[:, axis] = [cells.number(cell, mark) for cell in table[column]]
    state = np.where(np.abs(state) < 1e15, state, np.nan)
    time = _times(source, columns, table, numbers, given)
    state = _in_metres(source, columns, state, given.units)

    # Without a fix a receiver may have no time either, which is no fault of the file.
    undated = np.isnat(time) & is_aloft(state[:, :3])
    garbled = np.isnan(state[:, :3]).any(axis=1) & ~np.isnan(state[:, :3]).all(axis=1)
    unread = undated | garbled
    state[np.isnat(time)] = np.nan
    fixes = tidied(time[~unread], state[~unread], {"unreadable": int(unread.sum())})
    if unread.any():
        line = numbers[int(unread.argmax())]
        finding = f"line {line}, {lines[line - 1].strip()[:80]!r}"
        if unread.sum() > fixes.time.size:
            raise InputError(
                f"{source.path}, {finding}: a row such as 2024-01-11T12:00:00,x,y,z was expected. "
                "Write the times and the numbers in that way."
            )
        source.doubt(f"has {unread.sum()} rows that cannot be read. The first is {finding}")
    _refuse_clashes(source, time, state, numbers)
    if not fixes.time.size:
        return fixes
    frame = given.frame or columns.frame or "ITRF"
    if frame == "ECI":
        raise InputError(
            f"{source.path} does not say which inertial frame it has. Set fixes.frame."
        )
    states = States("", "EARTH", frame, "GPS", fixes.time, fixes.state)
    return fixes._replace(state=earth_fixed(source.path, states))


def _rows(lines: list[str], columns: Columns) -> tuple[list[int], dict[int, list[str]]]:
    """The number of each row's line, and the cells of the columns that matter."""
    wanted = columns.time + columns.position + columns.velocity
    numbers, table = [], {column: list[str]() for column in wanted}
    for number, line in enumerate(lines[columns.line + 1 :], columns.line + 2):
        is_header = line.lstrip("\ufeff") == lines[columns.line]  # of files that were joined
        if is_header or line.lstrip()[:1] in "#%" or not any(map(str.isdigit, line)):
            continue
        row = split(line, columns.delimiter)
        if columns.delimiter == " " and len(row) == len(columns.words) + 1:
            at = columns.time[0]
            row[at : at + 2] = [" ".join(row[at : at + 2])]
        if any(cell.strip() for cell in row[len(columns.words) :]):
            row = row[: columns.position[0] + 1]  # its cells may have slipped: it counts as garbled
        numbers.append(number)
        for column, found in table.items():
            found.append(row[column] if column < len(row) else "")
    return numbers, table


def _times(
    source: Source,
    columns: Columns,
    table: dict[int, list[str]],
    numbers: list[int],
    given: Conventions,
) -> Times:
    """In GPS time; NaT where there is none."""
    words, first, form = columns.time_words, table[columns.time[0]], given.time_format
    unit_s = 1e-3 if words & {"ms", "itow"} else 1.0
    is_count = sum(not np.isnan(cells.number(cell, ".")) for cell in first) > len(first) / 2
    if columns.by_week:
        parts = [(first, float(WEEK_S)), (table[columns.time[1]], unit_s)]
        readings = cells.counted_times(parts, cells.COUNTS["gps_seconds"][0])
    elif is_count and len(columns.time) == 1:
        named = {"unix": "unix", "mjd": "mjd", "gps": "gps_seconds"}
        form = form or next((own for word, own in named.items() if word in words), None)
        if form not in cells.COUNTS:
            raise InputError(
                f"{source.path}, line {numbers[0]}: the time {first[0].strip()[:40]!r} is a "
                f"number. Set fixes.time_format to what it counts: {', '.join(cells.COUNTS)}."
            )
        origin, scale_s = cells.COUNTS[form]
        readings = cells.counted_times([(first, scale_s * unit_s)], origin)
    else:
        parts_of_each = zip(*(table[column] for column in columns.time), strict=True)
        texts = [" ".join(dict.fromkeys(map(cells.bare, own))) for own in parts_of_each]
        try:
            readings = cells.written_times(texts, _DAY_FIRST.get(form or ""))
        except cells.AmbiguousDate as error:
            row = error.args[0]
            raise InputError(
                f"{source.path}, line {numbers[row]}: {texts[row][:40]!r} may have its day or its "
                "month first. Set fixes.time_format to day_first or month_first."
            ) from None
    system = given.time_system or columns.time_system or ("UTC" if form == "unix" else None)
    if not system and readings.system == "UTC":
        source.doubt(
            "has times with a Z or a time zone, which are read as UTC. If they are in GPS time, "
            "set fixes.time_system=GPS"
        )
    time, known = readings.time.copy(), ~np.isnat(readings.time)
    time[known] = to_gps(time[known], system or readings.system or "GPS", readings.in_leap[known])
    return time


_DAY_FIRST = {"day_first": True, "month_first": False}


def _in_metres(source: Source, columns: Columns, state: Floats, given: str | None) -> Floats:
    said = given or columns.unit(columns.position[0])
    placed = state[np.nan_to_num(norm(state[:, :3])) > 0, :3]
    fitting = [u for u in METRES if is_aloft(placed * METRES[u]).sum() > len(placed) / 2]
    unit = said or next(iter(fitting), "m")
    if unit != "m" and not said:
        source.doubt(f"names no unit, and is read in {unit}: only so does it lie on an orbit")
    if placed.size and not is_aloft(placed * METRES[unit]).any():
        height_km = (np.median(norm(placed)) * METRES[unit] - EARTH_RADIUS_M) / 1e3
        cure = f"Set fixes.units={fitting[0]}." if fitting else "Give x, y and z of an orbiter."
        raise InputError(f"{source.path}, read in {unit}, lies {height_km:,.0f} km high. {cure}")
    named = [None if given else columns.unit(c) for c in columns.position + columns.velocity]
    return state * [METRES[own or unit] for own in (named + [None] * 3)[:6]]


def _refuse_clashes(source: Source, time: Times, state: Floats, numbers: list[int]) -> None:
    """Rows of one time that lie further apart than any fix errs."""
    rows = np.flatnonzero(is_aloft(state[:, :3]))
    rows = rows[np.argsort(time[rows], kind="stable")]
    clash = (time[rows[1:]] == time[rows[:-1]]) & (norm(np.diff(state[rows, :3], axis=0)) > 1e3)
    if clash.sum() > _MOST_CLASHING * rows.size:
        a, b = (numbers[row] for row in rows[clash.argmax() :][:2])
        raise InputError(
            f"{source.path}, lines {a} and {b}: they have the same time and different places, like "
            f"{clash.sum()} rows in all. A spreadsheet may have dropped the seconds: export anew."
        )
