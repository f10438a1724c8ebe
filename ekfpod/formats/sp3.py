"""SP3 orbit files, versions a to d."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, Times, norm
from ekfpod.base.errors import InputError
from ekfpod.base.satellites import satellite_name
from ekfpod.earth.time import (
    GPS_EPOCH,
    MJD_JULIAN_DATE,
    WEEK_S,
    format_dates,
    julian_date,
    seconds_since,
)
from ekfpod.formats.columns import calendar_fields, put_numbers, repeated
from ekfpod.formats.joined import joinable
from ekfpod.formats.limits import check_table
from ekfpod.formats.lines import Lines, ascii_line
from ekfpod.formats.overlap import without_margins
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.source import Source

# Columns, from 0:
# PG01 -11044.805800 -10475.672350  21929.418200    189.163300 18 18 18 219 EP  MP
# 01   4             18            32            46                          75  79
_X, _Y, _Z, _CLOCK, _WIDTH = 4, 18, 32, 46, 14
_CLOCK_PREDICTED, _MANOEUVRE, _ORBIT_PREDICTED = 75, 78, 79
_DATE = "{:4d} {:2d} {:2d} {:2d} {:2d} {:11.8f}"
_DATE_PLACES = (3, 4, 0), (8, 2, 0), (11, 2, 0), (14, 2, 0), (17, 2, 0), (20, 11, 8)
_NO_CLOCK = 999_999.999999
LOW_ORBIT_RADIUS_M = 2.0e7
"""Navigation satellites stay above this, LAGEOS and all that fly lower below."""


@dataclass(frozen=True)
class Orbits:
    """Earth-fixed orbits. Arrays are (epoch, satellite, ...), and NaN where a value is missing."""

    time: Times
    satellite: Ints
    position_m: Floats
    velocity_m_s: Floats
    clock_s: Floats
    orbit_predicted: Bools
    clock_predicted: Bools
    manoeuvred: Bools
    """The satellite manoeuvred since the epoch before."""
    frame: str
    antenna_model: str = ""
    """The ANTEX file that they were made with, such as IGS20_2290, if they say."""
    header: str = ""
    """What the file says of itself, in its own words."""
    day: np.datetime64 | None = None
    """The day that it is made for, if it also holds some hours before and after."""
    orbit_type: str = ""
    """SP3's word for how they were made, such as FIT or BCT."""
    eras: tuple[tuple[np.datetime64, str, str], ...] = ()
    """Of joined files: from when on each frame and antenna model holds."""

    @classmethod
    def blank(cls, time: Times, satellite: Ints, frame: str) -> "Orbits":
        shape = (time.size, satellite.size)
        position, velocity = np.full((2, *shape, 3), np.nan)
        clock, (a, b, c) = np.full(shape, np.nan), np.zeros((3, *shape), dtype=bool)
        return cls(time, satellite, position, velocity, clock, a, b, c, frame)

    @property
    def is_low(self) -> Bools:
        """Which satellites are users of the navigation systems, not members."""
        return np.sum(norm(self.position_m) < LOW_ORBIT_RADIUS_M, axis=0) > 0

    @property
    def conventions(self) -> tuple[tuple[np.datetime64, str, str], ...]:
        return self.eras or tuple((t, self.frame, self.antenna_model) for t in self.time[:1])

    def smooth_positions_m(self, column: int) -> Floats:
        """One satellite's, with a hole at each manoeuvre, so that no polynomial spans it."""
        return np.where(self.manoeuvred[:, column, None], np.nan, self.position_m[:, column])

    def observed_clocks(self) -> Clocks:
        """Without the predicted ones, which are wrong by metres."""
        return Clocks(
            self.time, self.satellite, np.where(self.clock_predicted, np.nan, self.clock_s)
        )

    def at_epochs(self, chosen: Bools) -> "Orbits":
        arrays = {name: getattr(self, name)[chosen] for name in (*_ORBIT_FIELDS, *_CLOCK_FIELDS)}
        return replace(self, time=self.time[chosen], **arrays)

    def only(self, chosen: Bools) -> "Orbits":
        arrays = {name: getattr(self, name)[:, chosen] for name in (*_ORBIT_FIELDS, *_CLOCK_FIELDS)}
        return replace(self, satellite=self.satellite[chosen], **arrays)


_ORBIT_FIELDS = ("position_m", "velocity_m_s", "manoeuvred", "orbit_predicted")
_CLOCK_FIELDS = ("clock_s", "clock_predicted")


def realisation(name: str) -> str | None:
    """The year, ``14``, of a frame such as IGb14 or of an antenna model such as IGS14_2178."""
    found = re.fullmatch(r"ig[sbc](05|08|14|20)(_\d*)?", name.lower())
    return found[1] if found else None


def predates_igs05(frame: str) -> bool:
    """Products in such a frame, until November 2006, were made with relative antenna models."""
    return re.fullmatch(r"(ig[sb]|itrf?)(9\d|00)", frame.lower()) is not None


def _open(source: Source) -> tuple[Lines, Ints, Times]:
    """Also the line and the time of each epoch."""
    lines = Lines(source)
    if not lines[0].startswith("#") or source.is_jpl:
        raise InputError(f"{source.path} is not an SP3 file. Give an orbit in SP3 format.")
    epoch_lines = lines.beginning_with(b"* ")
    _check_whole(source, lines, epoch_lines)
    descriptors = lines.beginning_with(b"%c")
    system = lines[descriptors[0]][9:12].strip() if descriptors.size else ""
    date = lines.words(epoch_lines, 1, 6)
    return (
        lines,
        epoch_lines,
        lines.times(epoch_lines, date, "GPS" if system in ("ccc", "") else system),
    )


@joinable(lambda parts: (np.unique(np.hstack([p[0] for p in parts])), all(p[1] for p in parts)))
def read_sp3_outline(source: Source) -> tuple[Times, bool]:
    """The epochs, and whether the first records are all of low orbiters."""
    lines, epoch_lines, stamps = _open(source)
    radius_m = 1e3 * norm(_vectors(lines, lines.beginning_with(b"P", int(epoch_lines[0]))[:500]))
    return np.unique(stamps), not (radius_m > LOW_ORBIT_RADIUS_M).any()


@joinable(lambda parts: join_orbits(sorted(parts, key=lambda part: part.time[0])))
def read_sp3(source: Source) -> Orbits:
    lines, epoch_lines, stamps = _open(source)
    time, epoch_of_line = np.unique(stamps, return_inverse=True)

    records = lines.beginning_with(b"P", int(epoch_lines[0]))
    satellites = np.unique(lines.satellites(records, 1))
    check_table(source.path, time.size, satellites.size, 200 * time.size * satellites.size)
    model = re.search(rb"PCV:(\w+)", lines.raw[: lines.starts[epoch_lines[0]]])
    orbits = Orbits.blank(time, satellites, lines[0][46:51].strip())
    comments = [lines[row] for row in lines.beginning_with(b"/*") if row < epoch_lines[0]]
    orbits = replace(
        orbits,
        antenna_model=model[1].decode() if model else "",
        header="\n".join([*comments, lines[0][56:60]]),
        orbit_type=lines[0][52:55].strip(),
    )

    def place(chosen: Ints) -> tuple[Ints, Ints]:
        identifiers = lines.satellites(chosen, 1)
        known = np.isin(identifiers, satellites)
        if not known.all():
            raise lines.error(int(chosen[known.argmin()]), "a velocity without a position")
        epochs = epoch_of_line[np.searchsorted(epoch_lines, chosen) - 1]
        return epochs, np.searchsorted(satellites, identifiers)

    cells = place(records)
    orbits.position_m[cells] = _vectors(lines, records) * 1e3
    clock = lines.numbers(records, _CLOCK, _WIDTH)
    orbits.clock_s[cells] = np.where(
        (np.abs(clock) >= 999_999) | (clock == 0), np.nan, clock * 1e-6
    )
    orbits.orbit_predicted[cells] = lines.characters(records, _ORBIT_PREDICTED) == ord("P")
    orbits.clock_predicted[cells] = lines.characters(records, _CLOCK_PREDICTED) == ord("P")
    orbits.manoeuvred[cells] = lines.characters(records, _MANOEUVRE) == ord("M")
    velocities = lines.beginning_with(b"V", int(epoch_lines[0]))
    orbits.velocity_m_s[place(velocities)] = _vectors(lines, velocities) * 0.1
    if np.isnan(orbits.position_m).all():
        raise InputError(f"{source.path} holds no positions. Copy or download it again.")
    return orbits


def _check_whole(source: Source, lines: Lines, epoch_lines: Ints) -> None:
    """Without an EOF line, only the announced number of epochs shows that nothing is missing."""
    if not epoch_lines.size:
        raise lines.cut_off("before its first epoch")
    if lines.beginning_with(b"EOF", int(epoch_lines[-1])).size:
        return
    last = lines[len(lines) - 1]
    is_suspect = not lines.last_is_whole or last.startswith(("P", "V")) or len(last) < 21
    if is_suspect and last.strip() and len(last.rstrip()) not in (_CLOCK, *range(60, 200)):
        raise lines.cut_off("inside its last record", len(lines) - 1)
    if epoch_lines.size < (announced := lines.numbers(np.array([0]), 32, 7)[0]):
        source.doubt(f"is cut off after {epoch_lines.size} of {announced:.0f} epochs")


def _vectors(lines: Lines, records: Ints) -> Floats:
    short = lines.ends[records] - lines.starts[records] < _CLOCK
    if short.any():
        raise lines.error(int(records[short.argmax()]), "the record is cut short")
    vectors = np.column_stack([lines.numbers(records, at, _WIDTH) for at in (_X, _Y, _Z)])
    missing = (vectors == 0).all(axis=1) | ~(np.abs(vectors) < 999_999).all(axis=1)
    vectors[missing] = np.nan
    return vectors


def join_orbits(parts: Sequence[Orbits]) -> Orbits:
    """One span. Where files overlap, observed beats predicted, and then the later part wins."""
    parts = without_margins(parts)
    time = np.unique(np.concatenate([part.time for part in parts]))
    satellites = np.unique(np.concatenate([part.satellite for part in parts]))
    joined = Orbits.blank(time, satellites, parts[-1].frame)
    eras = sorted((era for part in parts for era in part.conventions), key=lambda era: era[0])
    eras = [era for i, era in enumerate(eras) if not i or era[1:] != eras[i - 1][1:]]
    joined = replace(joined, antenna_model=parts[-1].antenna_model, eras=tuple(eras))
    for part in parts:
        rows, columns = (
            np.searchsorted(time, part.time),
            np.searchsorted(satellites, part.satellite),
        )
        cells = np.ix_(rows, columns)
        for names in (_ORBIT_FIELDS, _CLOCK_FIELDS):
            (has_new, new_predicted), (has_old, old_predicted) = (
                _availability(orbits, names) for orbits in (part, joined)
            )
            better = has_new & (~new_predicted | old_predicted[cells] | ~has_old[cells])
            row, column = np.nonzero(better)
            for name in names:
                getattr(joined, name)[rows[row], columns[column]] = getattr(part, name)[better]
    return joined


def _availability(orbits: Orbits, names: tuple[str, ...]) -> tuple[Bools, Bools]:
    return ~np.isnan(np.atleast_3d(getattr(orbits, names[0]))[..., 0]), getattr(orbits, names[-1])


def format_sp3(orbits: Orbits, comments: Sequence[str]) -> str:
    """An SP3-d file in GPS time, with velocities if there are any."""
    with_velocity = not np.isnan(orbits.velocity_m_s).all()
    names = [satellite_name(satellite) for satellite in orbits.satellite]
    text = _format_header(orbits, names, with_velocity)
    text += [f"/* {ascii_line(comment):.77}" for comment in comments]
    text += ["/*"] * (4 - len(comments))
    count = orbits.time.size
    dates = repeated(f"*{'':30}\n", count)
    for place, values in zip(_DATE_PLACES, calendar_fields(orbits.time), strict=True):
        put_numbers(dates, place[0], values, *place[1:])
    # Each satellite's lines are made at full width, and the unused room for a flag is cut out.
    width = _ORBIT_PREDICTED + 2
    velocity = f"V{{0}}{'':42}{_NO_CLOCK:14.6f}\n" * with_velocity
    template = "".join(f"P{name}{'P':>{width - 5}}\n{velocity.format(name)}" for name in names)
    records = repeated(template, count).reshape(count * len(names), -1)
    clock = np.nan_to_num(orbits.clock_s * 1e6, nan=_NO_CLOCK)
    fields = {_CLOCK: clock}
    for axis, column in enumerate((_X, _Y, _Z)):
        fields[column] = np.nan_to_num(orbits.position_m[..., axis] * 1e-3)
        if with_velocity:
            fields[width + column] = np.nan_to_num(orbits.velocity_m_s[..., axis] * 10)
    for column, values in fields.items():
        put_numbers(records, column, values.ravel(), _WIDTH, 6)
    records[~orbits.orbit_predicted.ravel(), _CLOCK + _WIDTH : width - 1] = 0
    body = np.hstack([dates, records.reshape(count, -1)]).tobytes().replace(b"\0" * 20, b"")
    return "\n".join([*text, body.decode() + "EOF\n"])


def _format_header(orbits: Orbits, names: list[str], with_velocity: bool) -> list[str]:
    start = orbits.time[:1]
    week, second = divmod(seconds_since(GPS_EPOCH, start)[0], WEEK_S)
    day, fraction = julian_date(start, 0.0)
    step_s = seconds_since(start[0], orbits.time[:2])[-1]
    systems = {name[0] for name in names}
    text = [
        f"#d{'V' if with_velocity else 'P'}{format_dates(start, _DATE)[0]} "
        f"{orbits.time.size:7d} u+U   {ascii_line(orbits.frame):5.5} FIT EKFP",
        f"## {week:4.0f} {second:15.8f} {step_s:14.8f} {day[0] - MJD_JULIAN_DATE:5.0f} "
        f"{fraction[0]:15.13f}",
    ]
    rows = max(5, -(-len(names) // 17))
    padded = names + ["  0"] * (17 * rows - len(names))
    for row in range(rows):
        text.append(f"+  {'' if row else len(names):>3}   " + "".join(padded[17 * row :][:17]))
    text += ["++       " + "  0" * 17] * rows
    filler = "ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc"
    text += [
        f"%c {systems.pop() if len(systems) == 1 else 'M'}  cc GPS {filler}",
        f"%c cc cc ccc {filler}",
    ]
    text += ["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000"] * 2
    return text + ["%i    0    0    0    0      0      0      0      0         0"] * 2
