"""Earth rotation parameters: the IGS's version 2, and the IERS's table finals2000A."""

import re

import numpy as np

from ekfpod.base.constants import ARCSECOND_RAD
from ekfpod.earth.orientation import Rotation
from ekfpod.earth.time import TAI_MINUS_GPS_S, gps_minus_utc_on_s
from ekfpod.formats.lines import Lines
from ekfpod.formats.source import Source

# Words of a record; those after the twelfth are optional.
_DATE, _X, _Y, _UT1, _DAY_LENGTH, _X_RATE, _Y_RATE = 0, 1, 2, 3, 4, 12, 13
_DATES = 44_000, 100_000
_FINALS = re.compile(r"[ \d]{6} \d{5}\.00 [IP] ")
_PREDICTED_DAYS = 7
"""So long, the IERS's prediction of the pole is good to a decimetre."""


def read_erp(source: Source) -> Rotation:
    lines = Lines(source)
    if _FINALS.match(lines[0]):
        return _read_finals(lines)
    head = next((row for row in range(len(lines)) if re.match(r"(?i) *MJD ", lines[row])), None)
    if head is None:
        raise lines.cut_off("before its column headings")
    scale = re.search(r"UT1(R?)-?(UTC|TAI)", lines[head].upper())
    if not scale or scale[1]:
        raise lines.error(head, "no column is UT1-UTC or UT1-TAI", "Give a file with one.")
    rows = np.array(
        [r for r in range(head, len(lines)) if re.match(r" *\d{5}", lines[r])], np.int64
    )
    if not rows.size:
        raise lines.cut_off("before its first record")
    table = lines.words(rows, 0, 14, np.arange(14) >= 12)
    table[~np.isfinite(table)] = 0.0
    date = table[:, _DATE]
    bad = (date < _DATES[0]) | (date > _DATES[1]) | (np.abs(table[:, [_X, _Y]]).max(axis=1) > 1e6)
    if bad.any():
        raise lines.error(int(rows[bad.argmax()]), "the date or the pole is out of range")
    behind_s = gps_minus_utc_on_s(date) if scale[2] == "UTC" else -TAI_MINUS_GPS_S
    units = np.array([1e-6 * ARCSECOND_RAD, 1e-6 * ARCSECOND_RAD, 1e-7])
    values = table[:, [_X, _Y, _UT1]] * units
    values[:, 2] -= behind_s
    return Rotation(date, values, table[:, [_X_RATE, _Y_RATE, _DAY_LENGTH]] * units * [1, 1, -1])


def _read_finals(lines: Lines) -> Rotation:
    rows = np.flatnonzero(lines.ends - lines.starts >= 68)
    flag = lines.characters(rows, 16)
    rows = np.append(rows[flag == ord("I")], rows[flag == ord("P")][:_PREDICTED_DAYS])
    columns = (7, 8), (18, 9), (37, 9), (58, 10)
    table = np.column_stack([lines.numbers(rows, *where) for where in columns])
    if rows.size < 2:
        raise lines.cut_off("before its second record")
    bad = ~(np.abs(table[:, 1:]) < 1).all(axis=1) | ~(np.diff(table[:, 0], prepend=0) > 0)
    if bad.any():
        raise lines.error(int(rows[bad.argmax()]), "the date or the pole is out of range")
    date, values = table[:, 0], table[:, 1:] * [ARCSECOND_RAD, ARCSECOND_RAD, 1.0]
    values[:, 2] -= gps_minus_utc_on_s(date)
    return Rotation(date, values, np.gradient(values, date, axis=0))
