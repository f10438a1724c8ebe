"""Reading RINEX observation files, versions 2 to 4."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ekfpod.base.arrays import Bytes, Ints, Times
from ekfpod.base.compiled import kernel
from ekfpod.base.errors import InputError
from ekfpod.base.satellites import satellite_name
from ekfpod.formats.joined import joinable
from ekfpod.formats.limits import MAX_EPOCHS, check_table
from ekfpod.formats.lines import BLANK, Lines, user_text
from ekfpod.formats.observations import LOST_LOCK, Observable, Observations, join_observations
from ekfpod.formats.source import Source
from ekfpod.systems.registry import SYSTEMS

_FIELD, _VALUE = 16, 14  # F14.3, then one digit each for lock and strength
_FIELDS_PER_LINE_V2, _SATELLITES_PER_LINE_V2 = 5, 12
_ANY_SYSTEM = "*"
_POWER_FAILURE, _SLIP_RECORDS = 1, 6
_ZERO, _OPENS = b"0>"
_DATE_COLUMNS = (2, 4), (6, 3), (9, 3), (12, 3), (15, 3), (18, 11)
_DATE_COLUMNS_V2 = (0, 3), (3, 3), (6, 3), (9, 3), (12, 3), (15, 11)

# Version 2 names no tracking mode. These are the usual ones for GPS.
_CODES_V2 = {"C1": "C1C", "P1": "C1W", "P2": "C2W", "C2": "C2X", "CA": "C1C"}
_CODES_V2 |= {kind + "1": kind + "1C" for kind in "LDS"} | {
    kind + "2": kind + "2W" for kind in "LDS"
}


@dataclass
class _Header:
    """What the header, and later event records, say about the records that follow."""

    version: float = 0.0
    marker: str = ""
    system: str = "G"
    time_system: str = ""
    types: dict[str, list[str]] = field(default_factory=dict)
    scales: dict[tuple[str, str], float] = field(default_factory=dict)
    """The divisor by system and type; an empty type stands for all."""

    @property
    def lines_per_record(self) -> int:
        if self.version >= 3:
            return 1
        return -(-len(self.types[_ANY_SYSTEM]) // _FIELDS_PER_LINE_V2)


def _one_receiver(markers: Sequence[str]) -> str:
    named = {marker.upper(): marker for marker in reversed(markers) if marker}
    if len(named) > 1:
        listed = " and ".join(f'"{marker}"' for marker in sorted(named.values()))
        raise InputError(f"They are of several receivers, {listed}. Give each as its own file.")
    return next(iter(named.values()), "")


def join_files(parts: Sequence[Observations]) -> Observations:
    """Raises `InputError` unless they are of one receiver."""
    return replace(join_observations(parts), marker=_one_receiver([p.marker for p in parts]))


def _join_outlines(parts: Sequence[tuple[str, Times]]) -> tuple[str, Times]:
    markers, times = zip(*parts, strict=True)
    return _one_receiver(markers), np.unique(np.concatenate(times))


@joinable(join_files)
def read_observations(source: Source, span: Times | None = None) -> Observations:
    """With a `span`, only the epochs within it."""
    lines, stretches = _open(source)
    parts = []
    for header, epochs, time in stretches:
        inside = slice(None) if span is None else (time >= span[0]) & (time <= span[1])
        parts.append(_read_records(lines, header, epochs[inside], time[inside]))
    joined = join_observations(parts)
    if repeats := sum(part.epoch.size for part in parts) - joined.epoch.size:
        source.doubt(f"has {repeats} records twice; of each, the later one counts")
    return joined


@joinable(_join_outlines)
def read_outline(source: Source) -> tuple[str, Times]:
    """The marker and the epochs, without the labour of the records."""
    stretches = _open(source)[1]
    return stretches[0][0].marker, np.unique(np.concatenate([time for *_, time in stretches]))


def _open(source: Source) -> tuple[Lines, list[tuple[_Header, Ints, Times]]]:
    # In version 2 a blank line can be a record with nothing in it.
    lines = Lines(source, skip_blank=source.text[:9].strip()[:1] >= b"3")
    body = lines.header_end() + 1
    header = _read_header(lines, range(body), _Header())
    if not 2 <= header.version < 5:
        raise lines.error(0, f"RINEX version {header.version:g} is not read", "Convert it to 3.")
    if not any(header.types.values()):
        raise lines.error(body - 1, "the header lists no observation types")
    if not lines.last_is_whole and body < len(lines) and re.fullmatch(r"[A-Z].?", lines[-1]):
        raise lines.cut_off("inside its last record", len(lines) - 1)
    stretches = [
        (own, epochs, _epoch_times(lines, own, epochs[:, 0]))
        for own, epochs in _walk_epochs(lines, body, header)
        if epochs.size
    ]
    if not any(epochs[:, 2].any() for _, epochs, _ in stretches):
        raise InputError(f"{source.path} holds no observations. Copy or download it again.")
    return lines, stretches


def _read_header(lines: Lines, span: range, earlier: _Header) -> _Header:
    header = replace(earlier, types=dict(earlier.types), scales=dict(earlier.scales))
    system, factor = _ANY_SYSTEM, 1.0
    declared: dict[str, tuple[int, int]] = {}
    for index in span:
        content, label = lines[index][:60], lines[index][60:].strip()
        try:
            if label.startswith("RINEX VERSION"):
                header.version = float(content[:9])
                header.system = content[40:41].strip() or "G"
            elif label.endswith("MARKER NAME"):
                header.marker = header.marker or user_text(content)
            elif label == "TIME OF FIRST OBS":
                header.time_system = content[43:].strip()
            elif label in ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES"):
                if content[:6].strip():
                    system = content[0] if label.startswith("SYS") else _ANY_SYSTEM
                    declared[system] = index, int(content[1:6])
                    header.types[system] = []
                header.types[system] = header.types[system] + content[6:].split()
            elif label == "OBS SCALE FACTOR":
                for code in content[12:].split() or [""]:
                    header.scales[_ANY_SYSTEM, code] = float(content[:6])
            elif label == "SYS / SCALE FACTOR":
                if content[0] != " ":
                    system, factor = content[0], float(content[1:6])
                for code in content[10:].split() or [""]:
                    header.scales[system, code] = factor
        except (ValueError, KeyError):
            raise lines.error(index, f'the "{label}" record is malformed') from None
    for system, (index, count) in declared.items():
        listed = len(header.types[system])
        if listed != count or (system == _ANY_SYSTEM) != (header.version < 3) or not count:
            raise lines.error(index, f"{count} observation types are announced, {listed} listed")
    if not all(scale > 0 for scale in header.scales.values()):
        raise lines.error(span[-1], "a scale factor above this line is not positive")
    return header


def _walk_epochs(lines: Lines, line: int, header: _Header) -> Iterator[tuple[_Header, Ints]]:
    """Stretches that share a header, each with the line, flag and size of its epochs."""
    modern, total = header.version >= 3, len(lines)
    epochs, first, count = np.empty((min(total, MAX_EPOCHS + 1), 3), np.int64), 0, 0
    while True:
        layout = modern, header.lines_per_record
        line, count = _take_epochs(
            lines.bytes, lines.starts, lines.ends, line, *layout, epochs, count
        )
        check_table(lines.path, count, 0, 0)
        if line >= total:
            yield header, epochs[first:count]
            return
        if not (text := lines[line]).strip():
            line += 1
            continue
        marks = re.match(
            r">.{29} (\d)( *\d+)" if modern else r"(?!>).{27} (\d)( *\d+)",
            text[: 35 if modern else 32],
        )
        if not marks:
            if line == total - 1 and (not lines.last_is_whole or re.match(r"[> ][ \d.]*$", text)):
                raise lines.cut_off("inside an epoch line", line)
            raise lines.error(line, "an epoch line was expected")
        flag, size = int(marks[1]), int(marks[2])
        has_records = flag <= _POWER_FAILURE or flag == _SLIP_RECORDS
        following = line + 1 + size
        if has_records and not modern:
            following = line + int(_list_lines(np.array(size))) + size * header.lines_per_record
        if following > total:
            raise lines.cut_off(f"inside the epoch that begins on line {lines.number(line)}", line)
        if flag <= _POWER_FAILURE:
            epochs[count], count = (line, flag, size), count + 1
        elif not has_records:
            changed = _read_header(lines, range(line + 1, following), header)
            if changed != header:
                yield header, epochs[first:count]
                header, first = changed, count
        line = following


@kernel
def _take_epochs(
    text: Bytes,
    starts: Ints,
    ends: Ints,
    line: int,
    modern: bool,
    per_record: int,
    epochs: Ints,
    count: int,
) -> tuple[int, int]:
    """As far as they are plain and whole. Returns the line that is not, and the new count."""
    while line < starts.size and count < len(epochs):
        at = starts[line] + (31 if modern else 28)
        if at + 4 > ends[line] or text[at - 1] != BLANK or text[at] != _ZERO:
            break
        size = 0
        for character in text[at + 1 : at + 4]:
            is_digit = _ZERO <= character <= _ZERO + 9
            size = (
                10 * size + character - _ZERO
                if is_digit
                else -99 * (size != 0 or character != BLANK)
            )
        listing = 1 if modern else -(-size // _SATELLITES_PER_LINE_V2)
        following = line + listing + size * per_record
        if size <= 0 or following > starts.size or modern != (text[starts[line]] == _OPENS):
            break
        epochs[count, 0], epochs[count, 1], epochs[count, 2] = line, 0, size
        line, count = following, count + 1
    return line, count


def _list_lines(count: Ints) -> Ints:
    """How many lines a version 2 epoch needs to list its satellites."""
    return np.maximum(-(-count // _SATELLITES_PER_LINE_V2), 1)


def _epoch_times(lines: Lines, header: _Header, epoch_line: Ints) -> Times:
    columns = _DATE_COLUMNS if header.version >= 3 else _DATE_COLUMNS_V2
    date = np.column_stack([lines.numbers(epoch_line, *where) for where in columns])
    time_system = header.time_system or {"R": "GLO", "C": "BDT"}.get(header.system, "GPS")
    return lines.times(epoch_line, date, time_system)


def _read_records(lines: Lines, header: _Header, epochs: Ints, time: Times) -> Observations:
    epoch_line, flag, count = epochs.T
    epoch = np.repeat(np.arange(count.size), count)
    rank = np.arange(epoch.size) - np.repeat(np.cumsum(count) - count, count)
    if header.version >= 3:
        record = epoch_line[epoch] + 1 + rank
        satellite = lines.satellites(record, 0)
    else:
        list_line, place = np.divmod(rank, _SATELLITES_PER_LINE_V2)
        system = "G" if header.system == "M" else header.system
        satellite = lines.satellites(epoch_line[epoch] + list_line, 32 + 3 * place, system)
        first_record = epoch_line + _list_lines(count)
        record = first_record[epoch] + rank * header.lines_per_record
    kinds = len({name for types in header.types.values() for name in types})
    check_table(lines.path, 0, np.flatnonzero(np.bincount(satellite)).size, 10 * kinds * epoch.size)
    observables: dict[str, Observable] = {}
    unread = np.ones(epoch.size, dtype=bool)
    for system, types in header.types.items():
        chosen = unread if system == _ANY_SYSTEM else satellite // 100 == ord(system)
        rows = np.flatnonzero(chosen)
        unread[rows] = False
        for index, name in enumerate(types):
            if header.version >= 3:
                code, where, column = name, record[rows], 3 + _FIELD * index
                if header.version < 3.03 and system in SYSTEMS:
                    code = name[0] + SYSTEMS[system].older_signals.get(name[1:], name[1:])
            else:
                down, across = divmod(index, _FIELDS_PER_LINE_V2)
                code, where, column = (
                    _modern_code(name, types),
                    record[rows] + down,
                    _FIELD * across,
                )
            scale = header.scales.get((system, name)) or header.scales.get((system, ""), 1.0)
            target = observables.setdefault(code, Observable.absent(epoch.size))
            value, target.lock[rows], target.strength[rows] = _read_field(lines, where, column)
            target.value[rows] = value / scale
    if unread.any():
        row = unread.argmax()
        problem = f"the header lists no observation types for {satellite_name(satellite[row])}"
        raise lines.error(int(record[row]), problem)
    for code, observable in observables.items():
        if code.startswith("L"):
            observable.lock[flag[epoch] == _POWER_FAILURE] |= LOST_LOCK
    return Observations(header.marker, time, epoch, satellite, observables)


def _modern_code(name: str, types: list[str]) -> str:
    """Version 2.20 calls the C/A signal's phase LA, and then L1 is the P code's."""
    if name[1:] == "A":
        return name[0] + "1C"
    if name[1:] == "1" and name[0] in "LDS" and name[0] + "A" in types:
        return name + "W"
    return _CODES_V2.get(name, name + "X")


def _read_field(lines: Lines, where: Ints, column: int) -> Observable:
    if where.size and where[-1] == len(lines) - 1:
        field = lines[-1][column : column + _VALUE]
        if field.strip() and len(field) < _VALUE:
            raise lines.cut_off("inside an observation", len(lines) - 1)
    value = lines.numbers(where, column, _VALUE)
    # Values are right-aligned, so one whose line stops short of the field's end has lost digits.
    short = (lines.ends[where] - lines.starts[where] < column + _VALUE) & ~np.isnan(value)
    if short.any():
        line = int(where[short.argmax()])
        raise lines.error(line, f"the observation at column {column + 1} is cut short or misplaced")
    value[value == 0] = np.nan
    lock, strength = (_digits(lines, where, column + _VALUE + i) for i in (0, 1))
    return Observable(value, lock, strength)


def _digits(lines: Lines, where: Ints, column: int) -> Bytes:
    digit = lines.characters(where, column) - np.uint8(ord("0"))
    digit[digit > 9] = 0
    return digit
