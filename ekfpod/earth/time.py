"""GPS time, and the scales reached from it.

An instant is a ``datetime64[ns]`` read on the GPS clock. GPS time has no leap seconds, so numpy's
arithmetic is exact for it. Kernels take float seconds from a nearby origin, which resolve a
nanosecond for a hundred days.
"""

import re
import warnings
from typing import Any

import astropy_iers_data
import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, Times
from ekfpod.base.constants import DAY_S
from ekfpod.base.errors import InputError
from ekfpod.earth.tables import kept_current

GPS_EPOCH = np.datetime64("1980-01-06", "ns")
MJD_EPOCH = np.datetime64("1858-11-17", "ns")
WEEK_S = 604_800
MJD_JULIAN_DATE = 2_400_000.5
TAI_MINUS_GPS_S = 19.0
TT_MINUS_GPS_S = 51.184
FIRST_YEAR, LAST_YEAR = 1970, 2140
"""The years whose nanoseconds from the origin of modified Julian dates fit in 64 bits."""

SECOND = np.timedelta64(1_000_000_000, "ns")
_DAY = 86_400 * SECOND
_GPS_MINUS_UNIFORM_SCALE_S = {
    "GPS": 0.0,
    "GAL": 0.0,
    "QZS": 0.0,
    "IRN": 0.0,
    "BDT": 14.0,
    "BDS": 14.0,
    "TAI": -TAI_MINUS_GPS_S,
    "TT": -TT_MINUS_GPS_S,
}
TIME_SYSTEMS = (*_GPS_MINUS_UNIFORM_SCALE_S, "UTC", "GLO")


def seconds_since(origin: np.datetime64, times: Times) -> Floats:
    return (times - origin) / SECOND


def after(origin: np.datetime64 | Times, seconds: Floats | float) -> Times:
    """The instants so many seconds after the origin, to the nanosecond."""
    return origin + np.rint(np.multiply(seconds, 1e9)).astype("timedelta64[ns]")


def as_times(given: Any, what: str) -> Times:
    """A user's instants, of any shape: `numpy.datetime64`, `datetime` or ISO text."""
    try:
        times = np.asarray(given)
        times = times if times.dtype.kind == "M" else _parsed(times)
    except (TypeError, ValueError, Warning):
        raise InputError(
            f"{what} should be in GPS time, such as numpy.datetime64('2007-03-21T12:00:00'), and "
            f"not {given!r:.60}."
        ) from None
    years = times.astype("datetime64[Y]").astype(np.int64) + 1970
    if ((years < FIRST_YEAR) | (years > LAST_YEAR)).any():
        raise InputError(f"{what} should be a date between {FIRST_YEAR} and {LAST_YEAR}.")
    return times.astype("datetime64[ns]")


def _parsed(given: np.ndarray) -> Times:
    if given.size and given.dtype.kind not in "OUS":
        raise TypeError
    with warnings.catch_warnings(action="error"):  # of a time zone, which GPS time has not
        return given.astype("datetime64" if given.size else "datetime64[ns]")


def moment(origin: np.datetime64, seconds: float) -> np.datetime64:
    """`after`, of one time."""
    return origin + np.timedelta64(round(seconds * 1e9), "ns")


def midnight(time: np.datetime64) -> np.datetime64:
    """The start of that day."""
    return time.astype("datetime64[D]").astype("datetime64[ns]")


def from_calendar(year: Ints, month: Ints, day: Ints, seconds_of_day: Floats) -> Times:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    return after(days.astype("datetime64[ns]"), seconds_of_day)


def format_dates(times: Times, template: str) -> list[str]:
    """Fill a `str.format` template with each year, month, day, hour, minute and second."""
    minutes = times.astype("datetime64[m]")
    parts = zip(minutes.tolist(), ((times - minutes) / SECOND).tolist(), strict=True)
    return [template.format(d.year, d.month, d.day, d.hour, d.minute, s) for d, s in parts]


def modified_julian_date(times: Times) -> Floats:
    """One float of days: good to a microsecond, so for slow quantities only."""
    return (times - MJD_EPOCH) / _DAY


def julian_date(times: Times, offset_s: Floats | float) -> tuple[Floats, Floats]:
    """The two-part Julian date in the scale that is `offset_s` ahead of GPS time."""
    days, rest = np.divmod(times - MJD_EPOCH, _DAY)
    return days + MJD_JULIAN_DATE, (rest / SECOND + offset_s) / DAY_S


def terrestrial_time(times: Times) -> tuple[Floats, Floats]:
    return julian_date(times, TT_MINUS_GPS_S)


@kept_current(lambda: astropy_iers_data.IERS_LEAP_SECOND_FILE)
def _leap_seconds(text: bytes) -> tuple[Floats, Floats]:
    """The UTC dates (MJD) of the steps, and GPS - UTC from each on."""
    lines = text.decode().splitlines()
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    table = np.array([(float(row[0]), float(row[4])) for row in rows])
    return table[:, 0], table[:, 1] - TAI_MINUS_GPS_S


@kept_current(lambda: astropy_iers_data.IERS_LEAP_SECOND_FILE)
def leap_seconds_expiry(text: bytes) -> np.datetime64:
    """The day up to which the table rules out another step."""
    if not (found := re.search(r"expires on +(\d+) +(\w{3})\w* +(\d{4})", text.decode())):
        return np.datetime64(f"{LAST_YEAR}-01-01")
    month = "JanFebMarAprMayJunJulAugSepOctNovDec".index(found[2]) // 3 + 1
    return np.datetime64(f"{found[3]}-{month:02}-{found[1]:0>2}")


def gps_minus_utc_on_s(utc_mjd: Floats) -> Floats:
    """GPS - UTC at UTC dates."""
    dates, offsets_s = _leap_seconds()
    return offsets_s[np.maximum(np.searchsorted(dates, utc_mjd, side="right") - 1, 0)]


def gps_minus_utc_s(times: Times) -> Floats:
    """GPS - UTC at GPS instants."""
    dates, offsets_s = _leap_seconds()
    steps = after(MJD_EPOCH + dates.astype(np.int64) * _DAY, offsets_s)
    return offsets_s[np.maximum(np.searchsorted(steps, times, side="right") - 1, 0)]


def to_gps(readings: Times, system: str, in_leap: Bools | bool = False) -> Times:
    """GPS instants from clock readings in one of `TIME_SYSTEMS`. Files write UTC as GLO too.

    `in_leap` marks readings of a 61st second, which have rolled over into the next day.
    """
    if system in _GPS_MINUS_UNIFORM_SCALE_S:
        return after(readings, _GPS_MINUS_UNIFORM_SCALE_S[system])
    return after(readings, gps_minus_utc_on_s(modified_julian_date(readings - in_leap * SECOND)))


def format_readings(times: Times, system: str) -> list[str]:
    """ISO 8601 to the microsecond, as a clock of that system reads at those GPS instants."""
    if system in _GPS_MINUS_UNIFORM_SCALE_S:
        readings = after(times, -_GPS_MINUS_UNIFORM_SCALE_S[system])
        return list(np.datetime_as_string(readings, "us").tolist())
    behind_s = gps_minus_utc_s(times + SECOND)
    stamps = np.datetime_as_string(after(times, -behind_s), "us").tolist()
    for index in np.flatnonzero(behind_s > gps_minus_utc_s(times)):
        stamps[index] = stamps[index].replace(":59:59", ":59:60")
    return list(stamps)


def iso(time: np.datetime64) -> str:
    """ISO 8601, with a fraction of a second only where there is one."""
    return str(np.datetime_as_string(time, unit="ns")).rstrip("0").rstrip(".")


def isos(times: Times) -> list[str]:
    """The same of many."""
    texts = np.datetime_as_string(times, unit="ns").tolist()
    return [text.rstrip("0").rstrip(".") for text in texts]


def describe_span(start: np.datetime64, end: np.datetime64) -> str:
    """For messages: ``2007-03-21 00:00:00 to 23:45:00``."""
    first, last = (str(time.astype("datetime64[s]")).split("T") for time in (start, end))
    return f"{' '.join(first)} to {last[1] if first[0] == last[0] else ' '.join(last)}"
