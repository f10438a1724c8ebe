"""JPL's GipsyX text products: orbits in ``.pos`` files and clocks in ``.tdp`` files.

Both have a record a line, in words, and count GPS seconds from noon on 1 January 2000:

    E GPS43 227750400 0.0 x y z (km) [velocity (km/s) [six sigmas [a quaternion]]]
    227750400 nominal value (m) sigma .Satellite.GPS43.Clk.Bias

Satellites are named as vehicles, and `ekfpod.formats.vehicles` gives them their PRNs.
"""

import re
from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, Times, norm
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.display import first_few
from ekfpod.base.errors import InputError
from ekfpod.base.satellites import satellite_id
from ekfpod.earth.time import SECOND, after, midnight
from ekfpod.formats.limits import check_table
from ekfpod.formats.lines import Lines
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.source import Source
from ekfpod.formats.sp3 import LOW_ORBIT_RADIUS_M, Orbits
from ekfpod.formats.vehicles import vehicle_id

J2000_GPS = np.datetime64("2000-01-01T12:00", "ns")
_SECONDS = -6.4e8, 4e9
_CLOCK = re.compile(rb"\.Satellite\.(\w+)\.Clk\.Bias[ \t]*$", re.MULTILINE)
_COMMENT = re.compile(rb"#[^\n]*")
# Words of a .pos record.
_WHOLE, _FRACTION, _POSITION, _VELOCITY, _SIGMA = 2, 3, slice(4, 7), slice(7, 10), slice(10, 13)
_MARGIN, _DAY = 3 * 3600 * SECOND, 86_400 * SECOND
_MOST_OTHERS = 99


def read_pos(source: Source) -> Orbits:
    """A name that is no vehicle's is a low orbiter's, and is numbered from L01."""
    lines, header = _open(source)
    words = [line.split(None, 2)[:2] for line in lines.raw.split(b"\n")[: len(lines)]]
    rows = np.array([row for row, own in enumerate(words) if own], np.int64)
    if is_torn := not lines.last_is_whole and not _ends_like_the_others(lines, rows):
        rows = rows[:-1]
    for row in rows.tolist():
        if words[row][0] not in (b"E", b"I"):
            raise lines.error(row, "a record should begin with its frame, E or I")
    if not (fixed := rows[[words[row][0] == b"E" for row in rows.tolist()]]).size:
        if not rows.size:
            raise lines.cut_off("before its first record")
        cure = "Give the Earth-fixed file, whose records begin with E."
        raise lines.error(int(rows[0]), "the orbits are inertial", cure)
    table = lines.words(fixed, 0, 13, ~np.isin(np.arange(13), range(_WHOLE, _POSITION.stop)))
    stamps = _instants(lines, fixed, table[:, _WHOLE], table[:, _FRACTION])
    position_m = 1e3 * table[:, _POSITION]
    satellite = _identify(source, [words[row][1] for row in fixed.tolist()], position_m)
    kept = (satellite > 0) & _whole_epochs(source, stamps, is_torn)
    if not kept.any():
        raise InputError(
            f"{source.path} names no satellite that is known. JPL's names are like GPS43 or E202."
        )
    missing = _flagged(source, table[:, _SIGMA]) | ~position_m.any(axis=1)
    velocity_m_s = np.where(np.isfinite(table[:, _VELOCITY]), 1e3 * table[:, _VELOCITY], np.nan)
    position_m[missing] = velocity_m_s[missing | ~velocity_m_s.any(axis=1)] = np.nan
    time, satellites, cells = _grid(source, stamps[kept], satellite[kept], 200)
    orbits = Orbits.blank(time, satellites, "ITRF")
    orbits.position_m[cells], orbits.velocity_m_s[cells] = position_m[kept], velocity_m_s[kept]
    if np.isnan(orbits.position_m).all():
        raise InputError(f"{source.path} holds no positions. Copy or download it again.")
    return replace(orbits, header=header, day=_central_day(time))


def read_tdp(source: Source) -> Clocks:
    """Only the satellites' clocks, of all the parameters that the file may hold."""
    lines, header = _open(source)
    found = [(match.start(), match[1]) for match in _CLOCK.finditer(lines.raw)]
    known = {name: vehicle_id(name.decode()) or 0 for name in {name for _, name in found}}
    rows = np.searchsorted(lines.ends, np.array([at for at, _ in found], np.int64))
    satellite = np.array([known[name] for _, name in found], np.int64)
    seconds, _, value_m, sigma_m = lines.words(rows, 0, 4).T
    stamps = _instants(lines, rows, seconds, 0 * seconds)
    last = lines[len(lines) - 1].split()
    is_torn = not lines.last_is_whole and bool(last) and len(lines) - 1 not in rows[-1:]
    # The name comes last, so only a satellite's may have been a clock's.
    is_torn &= len(last) < 5 or last[4][:4] in ".Sat"
    kept = (satellite > 0) & _whole_epochs(source, stamps, is_torn)
    value_s = value_m / SPEED_OF_LIGHT_M_S
    value_s[_flagged(source, sigma_m[:, None]) | (np.abs(value_s) >= 0.99)] = np.nan
    time, satellites, cells = _grid(source, stamps[kept], satellite[kept], 32)
    offset_s = np.full((time.size, satellites.size), np.nan)
    offset_s[cells] = value_s[kept]
    return Clocks(time, satellites, offset_s, header, _central_day(time))


def _open(source: Source) -> tuple[Lines, str]:
    """Without the comments, and the text of the first of them."""
    header = b"\n".join(_COMMENT.findall(source.text, 0, 4096)).decode("latin-1")
    return Lines(replace(source, text=_COMMENT.sub(b" ", source.text))), header


def _ends_like_the_others(lines: Lines, rows: Ints) -> bool:
    """Whether a last line that lacks its line end has all its words and all its digits."""
    if len(lines) - 1 not in rows[-1:]:
        return True
    if rows.size < 2:
        return False
    before, last = (lines[row].split() for row in rows[-2:])
    return len(last) == len(before) and len(last[-1].rpartition(".")[2]) == len(
        before[-1].rpartition(".")[2]
    )


def _whole_epochs(source: Source, stamps: Times, is_torn: bool) -> Bools:
    """A file that is still being written lacks a part of its last epoch, which is left out."""
    kept = np.ones(stamps.size, dtype=bool)
    if is_torn:
        source.doubt("is cut off inside its last record")
        time, count = np.unique(stamps, return_counts=True)
        if time.size > 1 and count[-1] < count[-2]:
            kept = stamps < time[-1]
    return kept


def _instants(lines: Lines, rows: Ints, seconds: Floats, fraction: Floats) -> Times:
    bad = (seconds < _SECONDS[0]) | (seconds > _SECONDS[1]) | (np.abs(fraction) > 1)
    if bad.any():
        raise lines.error(int(rows[bad.argmax()]), "the time is not in seconds from J2000")
    whole = np.floor(seconds)
    return after(J2000_GPS + whole.astype(np.int64) * SECOND, seconds - whole + fraction)


def _identify(source: Source, names: list[bytes], position_m: Floats) -> Ints:
    """Zero for a name that is neither a vehicle's nor a low orbiter's."""
    known, unknown, others = dict[bytes, int](), [], 0
    for name, row in sorted(dict(zip(names, range(len(names)), strict=True)).items()):
        known[name] = vehicle_id(name.decode("latin-1")) or 0
        if known[name]:
            continue
        if norm(position_m[row]) >= LOW_ORBIT_RADIUS_M:
            unknown.append(ascii(name.decode("latin-1")[:20]))
        elif others < _MOST_OTHERS:
            others += 1
            known[name] = satellite_id("L00") + others
    if unknown:
        source.doubt(f"has {first_few(unknown)}, which are no vehicle names and are left out")
    return np.array([known[name] for name in names], np.int64)


def _flagged(source: Source, sigmas: Floats) -> Bools:
    """A negative sigma marks a record, unless all have one, and then there just are none."""
    flagged = np.count_nonzero(sigmas < 0, axis=1) > 0
    if flagged.all() or not flagged.any():
        return flagged & False
    source.doubt(f"has a negative sigma in {flagged.sum()} records, which are left out")
    return flagged


def _grid(
    source: Source, stamps: Times, satellite: Ints, cell_bytes: int
) -> tuple[Times, Ints, tuple[Ints, Ints]]:
    time, row = np.unique(stamps, return_inverse=True)
    satellites, column = np.unique(satellite, return_inverse=True)
    check_table(source.path, time.size, satellites.size, cell_bytes * time.size * satellites.size)
    return time, satellites, (row, column)


def _central_day(time: Times) -> np.datetime64 | None:
    """Of a daily file, which has three hours more at each end."""
    if time.size < 2:
        return None
    day = midnight(time[0] + _MARGIN)
    is_daily = time[0] == day - _MARGIN and day + _DAY < time[-1] <= day + _DAY + _MARGIN
    return day if is_daily else None
