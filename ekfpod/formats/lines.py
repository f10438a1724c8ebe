"""A text file as numbered lines, with whole columns of numbers parsed at once."""

import numpy as np

from ekfpod.base.arrays import Bools, Bytes, Floats, Ints, Times
from ekfpod.base.compiled import helper, kernel
from ekfpod.base.errors import InputError
from ekfpod.earth.time import FIRST_YEAR, LAST_YEAR, TIME_SYSTEMS, from_calendar, to_gps
from ekfpod.formats.joined import CutOff
from ekfpod.formats.limits import check_text
from ekfpod.formats.source import Source

BLANK = 32
_TAB, _NEWLINE, _PLUS, _MINUS, _POINT, _ZERO, _NINE = 9, 10, 43, 45, 46, 48, 57
_LOWER_CASE, _D, _E = 32, 100, 101
_POWERS_OF_TEN = 10.0 ** np.arange(301)


@helper
def _number(text: Bytes, at: int, end: int) -> float:
    """The Fortran number in text[at:end]: NaN if blank, infinity if it is not a number."""
    while at < end and text[at] == BLANK:
        at += 1
    while end > at and text[end - 1] == BLANK:
        end -= 1
    if at >= end:
        return np.nan
    sign = -1.0 if text[at] == _MINUS else 1.0
    if text[at] == _MINUS or text[at] == _PLUS:
        at += 1
    mantissa, digits, exponent, in_fraction = 0, 0, 0, 0
    while at < end:
        if _ZERO <= text[at] <= _NINE:
            digits += 1
            if mantissa < 10**17:
                mantissa = 10 * mantissa + (text[at] - _ZERO)
                exponent -= in_fraction
            else:
                exponent += 1 - in_fraction
        elif text[at] == _POINT and not in_fraction:
            in_fraction = 1
        else:
            break
        at += 1
    if at < end:
        if not _D <= text[at] | _LOWER_CASE <= _E or at + 1 == end:
            return np.inf
        power_sign = -1 if text[at + 1] == _MINUS else 1
        at += 2 if text[at + 1] == _MINUS or text[at + 1] == _PLUS else 1
        if not 0 < end - at <= 3:
            return np.inf
        power = 0
        for i in range(at, end):
            if not _ZERO <= text[i] <= _NINE:
                return np.inf
            power = 10 * power + (text[i] - _ZERO)
        exponent += power_sign * power
    if digits == 0 or abs(exponent) > 290:
        return np.inf
    if exponent < 0:
        return sign * (mantissa / _POWERS_OF_TEN[-exponent])
    return sign * (mantissa * _POWERS_OF_TEN[exponent])


@kernel
def _fixed_fields(text: Bytes, starts: Ints, ends: Ints, width: int) -> Floats:
    values = np.empty(starts.size)
    for i in range(starts.size):
        values[i] = _number(text, starts[i], min(starts[i] + width, ends[i]))
    return values


@kernel
def _free_fields(text: Bytes, starts: Ints, ends: Ints, count: int) -> Floats:
    values = np.empty((starts.size, count))
    for i in range(starts.size):
        at = starts[i]
        for j in range(count):
            while at < ends[i] and (text[at] == BLANK or text[at] == _TAB):
                at += 1
            first = at
            while at < ends[i] and text[at] != BLANK and text[at] != _TAB:
                at += 1
            values[i, j] = _number(text, first, at)
    return values


@kernel
def _characters(text: Bytes, at: Ints, ends: Ints) -> Bytes:
    found = np.empty(at.size, np.uint8)
    for i in range(at.size):
        found[i] = text[at[i]] if at[i] < ends[i] else BLANK
    return found


@kernel
def _repeats(text: Bytes, starts: Ints, ends: Ints, count: int) -> Ints:
    lengths = np.zeros(starts.size, np.int64)
    for i in range(1, starts.size):
        words, here, above = 0, starts[i], starts[i - 1]
        for k in range(1, min(ends[i] - here, ends[i - 1] - above)):
            if text[here + k - 1] != text[above + k - 1]:
                break
            words += text[here + k - 1] > BLANK and text[here + k] == text[above + k] == BLANK
            if words == count:
                lengths[i] = k
                break
    return lengths


class Lines:
    """Lines and columns count from 0 here, and from 1 in messages."""

    def __init__(self, source: Source, *, skip_blank: bool = False) -> None:
        self.path, self._first_line = source.path, source.first_line
        self.raw = source.text
        check_text(self.path, len(self.raw), self.raw.count(b"\n") if len(self.raw) > 1e7 else 0)
        self.bytes = np.frombuffer(self.raw, dtype=np.uint8)
        self.ends = np.flatnonzero(self.bytes == _NEWLINE)
        self.last_is_whole = self.raw.endswith(b"\n")
        if not self.last_is_whole:
            self.ends = np.append(self.ends, len(self.raw))
        self.starts = np.concatenate([[0], self.ends[:-1] + 1])
        check_text(self.path, 0, 0, int((self.ends - self.starts).max(initial=0)))
        if skip_blank and not (filled := self._filled()).all() and filled.any():
            self.last_is_whole |= not filled[-1]
            self.starts, self.ends = self.starts[filled], self.ends[filled]

    def _filled(self) -> Bools:
        filled = _characters(self.bytes, self.starts, self.ends) > BLANK
        filled[~filled] = self.has_words(np.flatnonzero(~filled))
        return filled

    def __len__(self) -> int:
        return self.ends.size

    def __getitem__(self, line: int) -> str:
        """One character a byte, so that columns stay in place whatever the encoding."""
        return self.raw[self.starts[line] : self.ends[line]].decode("latin-1")

    def error(self, line: int, problem: str, cure: str = "Mend or replace the file.") -> InputError:
        return InputError(f"{self.path}, line {self.number(line)}: {problem}. {cure}")

    def number(self, line: int) -> int:
        """As an editor counts."""
        start = self.starts[min(line, len(self) - 1)]
        return 1 + self._first_line + self.raw.count(b"\n", 0, start)

    def cut_off(self, where: str, record: int | None = None) -> CutOff:
        """`record` is the line on which the broken one begins, if all before it is of use."""
        problem = f"the file is cut off {where}"
        error = CutOff(*self.error(len(self) - 1, problem, "Copy or download it again.").args)
        error.whole_bytes = 0 if record is None else int(self.starts[record])
        return error

    def header_end(self, marker: bytes = b"END OF HEADER") -> int:
        """The line that holds the marker."""
        at = self.raw.find(marker)
        if at < 0:
            raise self.cut_off(f'before "{marker.decode()}"')
        return int(np.searchsorted(self.ends, at))

    def characters(self, lines: Ints, column: Ints | int) -> Bytes:
        """The byte in that column of each line; a blank beyond its end."""
        return _characters(self.bytes, self.starts[lines] + column, self.ends[lines])

    def beginning_with(self, prefix: bytes, first_line: int = 0) -> Ints:
        opening = _characters(self.bytes, self.starts[first_line:], self.ends[first_line:])
        lines = first_line + np.flatnonzero(opening == prefix[0])
        for column, byte in enumerate(prefix[1:], 1):
            lines = lines[self.characters(lines, column) == byte]
        return lines

    def numbers(self, lines: Ints, column: Ints | int, width: int) -> Floats:
        """A fixed-width field of each line; NaN where it is blank."""
        starts = self.starts[lines] + column
        values = _fixed_fields(self.bytes, starts, self.ends[lines], width)
        bad = np.flatnonzero(np.isinf(values))
        if bad.size:
            line, first = int(lines[bad[0]]), int(starts[bad[0]] - self.starts[lines[bad[0]]])
            field = self[line][first : first + width].strip()
            raise self.error(line, f"{field!r} at column {first + 1} is not a number")
        return values

    def has_words(self, lines: Ints) -> Bools:
        return ~np.isnan(_free_fields(self.bytes, self.starts[lines], self.ends[lines], 1)[:, 0])

    def words(
        self, lines: Ints, column: Ints | int, count: int, unchecked: Bools | bool = False
    ) -> Floats:
        """The next `count` blank-separated numbers of each line; `unchecked` ones may be none."""
        values = _free_fields(self.bytes, self.starts[lines] + column, self.ends[lines], count)
        bad = ~(np.isfinite(values) | unchecked)
        if bad.any():
            line = int(lines[bad.any(axis=1).argmax()])
            raise self.error(
                line, f"a number is missing or malformed in {self[line].strip()[:90]!r}"
            )
        return values

    def repeated_words(self, lines: Ints, column: int, count: int) -> Ints:
        """The length of the next `count` words where the line before has the same; else 0."""
        return _repeats(self.bytes, self.starts[lines] + column, self.ends[lines], count)

    def satellites(self, lines: Ints, column: Ints | int, default_system: str = "G") -> Ints:
        """Identifiers from fields such as ``G05``, ``G 5`` or ``  5``."""
        letter = self.characters(lines, column).astype(np.int64)
        letter[letter == BLANK] = ord(default_system)
        number = self.numbers(lines, column + 1, 2)
        valid = (letter >= ord("A")) & (letter <= ord("Z")) & (number >= 0)
        if not valid.all():
            raise self.error(int(lines[valid.argmin()]), "a satellite such as G05 was expected")
        return 100 * letter + number.astype(np.int64)

    def times(self, lines: Ints, fields: Floats, system: str = "GPS") -> Times:
        """GPS instants from year, month, day, hour, minute and second, each row from its line."""
        if system not in TIME_SYSTEMS:
            known = ", ".join(TIME_SYSTEMS)
            raise InputError(f"{self.path}: unknown time system {system!r}. Use one of {known}.")
        year, month, day, hour, minute, second = fields.T
        year = np.where(year < 80, year + 2000, np.where(year < 100, year + 1900, year))
        valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR)
        valid &= ((fields >= [0, 1, 1, 0, 0, 0]) & (fields <= [9999, 12, 31, 24, 60, 61])).all(1)
        if valid.all():
            date = [part.astype(np.int64) for part in (year, month, day)]
            times = from_calendar(date[0], date[1], date[2], hour * 3600 + minute * 60 + second)
            late = np.flatnonzero(day > 28)  # numpy would roll 30 February into March
            midnight = from_calendar(date[0][late], date[1][late], date[2][late], 0.0 * late)
            valid[late] = midnight.astype("datetime64[M]").astype(np.int64) % 12 + 1 == month[late]
        if not valid.all():
            line = int(lines[valid.argmin()])
            raise self.error(line, f"no valid date and time in {self[line].strip()[:40]!r}")
        return to_gps(times, system, second >= 60)


def user_text(field: str) -> str:
    """A name from a line, as its author wrote it: UTF-8 if it is that, else Latin-1."""
    try:
        return field.encode("latin-1").decode().strip()
    except UnicodeDecodeError:
        return field.strip()


def header_line(content: str, label: str) -> str:
    """A RINEX or ANTEX header line."""
    return f"{ascii_line(content):<60.60}{label}"


def ascii_line(text: str) -> str:
    """Text that cannot break a fixed-column file: one line, one byte a character."""
    return "".join(character if " " <= character <= "~" else "?" for character in text)
