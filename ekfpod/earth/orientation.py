"""Earth orientation parameters: daily IERS values plus the variations within a day.

The daily values are Bulletin A, with a year of predictions, from the astropy-iers-data package.
"""

from typing import NamedTuple

import astropy_iers_data
import numpy as np

from ekfpod.base.arrays import Floats, Times
from ekfpod.base.constants import ARCSECOND_RAD, DAY_S
from ekfpod.base.interpolation import interpolate
from ekfpod.base.journal import Journal
from ekfpod.earth.arguments import tide_angles_rad
from ekfpod.earth.tables import kept_current
from ekfpod.earth.time import (
    MJD_EPOCH,
    after,
    gps_minus_utc_on_s,
    gps_minus_utc_s,
    leap_seconds_expiry,
    modified_julian_date,
)

# Ocean tides move the pole by 2 cm within a day, which an orbit feels as about 5 nm/s².
# IERS Conventions (Petit and Luzum 2010), tables 8.2 and 8.3: the waves above 8 µas (0.3 mm).
_OCEAN_TIDES = np.array(
    [
        # Doodson  x sin, cos (µas)   y sin, cos (µas)   UT1 sin, cos (µs)
        [135.655, 6.24, 26.31, -26.31, 6.23, 5.118, -2.499],
        [145.545, 9.22, 25.06, -25.06, 9.22, 3.025, -2.280],
        [145.555, 48.82, 132.91, -132.90, 48.82, 16.020, -12.069],
        [155.655, -4.48, -9.61, 9.61, -4.48, -0.856, 0.751],
        [163.555, 26.13, 51.25, -51.25, 26.13, 5.512, -3.095],
        [165.555, -77.48, -151.74, 151.74, -77.48, -17.620, 8.548],
        [165.565, -10.52, -20.56, 20.56, -10.52, -2.392, 1.159],
        [175.455, -3.46, -7.28, 7.28, -3.46, -1.610, 0.187],
        [245.655, -56.87, -12.93, 11.15, 32.88, -3.795, -1.556],
        [247.455, -11.01, -2.40, 1.89, 6.41, -0.698, -0.298],
        [255.545, 12.32, 1.00, -1.41, -7.31, 0.605, 0.266],
        [255.555, -330.15, -26.96, 37.58, 195.92, -16.195, -7.140],
        [265.455, 9.40, -1.44, -1.88, -5.65, 0.425, 0.117],
        [272.556, -8.51, 3.50, 3.29, 5.11, -0.437, -0.019],
        [273.555, -144.13, 63.56, 59.23, 86.56, -7.547, -0.159],
        [275.555, -38.48, 19.14, 17.72, 23.11, -2.104, 0.041],
        [275.565, -11.44, 5.75, 5.32, 6.87, -0.627, 0.015],
    ]
)

# Columns of finals2000A.all, from 0:
# 73 1 2 41684.00 I  0.120733 0.009786  0.136966 0.015902  I 0.8084178 0.0002710  0.0000 0.1916 ...
_DATE, _POLE_FLAG = slice(7, 15), 16
_VALUES = (slice(18, 27), slice(37, 46), slice(58, 68), slice(97, 106), slice(116, 125))


class EarthOrientation(NamedTuple):
    pole_x_rad: Floats
    pole_y_rad: Floats
    ut1_minus_gps_s: Floats
    celestial_dx_rad: Floats
    celestial_dy_rad: Floats


class Rotation(NamedTuple):
    """A user's own values, which take the place of the table's where they reach."""

    date_mjd: Floats
    values: Floats
    """The pole's x and y in radians, and UT1 - GPS in seconds."""
    rates_per_day: Floats

    def covers(self, times: Times) -> bool:
        """Whether each has a value within a day."""
        apart = np.abs(modified_julian_date(times)[:, None] - self.date_mjd)
        return bool((apart.min(axis=1) <= 1.0).all())

    def less_table(self, times: Times) -> Floats:
        """Straight lines between its dates, and its rates for a day beyond them."""
        date, first = np.unique(self.date_mjd, return_index=True)
        values, rates = self.values[first], self.rates_per_day[first]
        date = np.concatenate([date[:1] - 1, date, date[-1:] + 1])
        values = np.vstack([values[0] - rates[0], values, values[-1] + rates[-1]])
        wanted = modified_julian_date(times)
        ends = np.searchsorted(date, [wanted.min(), wanted.max()])
        date, values = (own[max(ends[0] - 1, 0) : ends[1] + 1] for own in (date, values))
        values -= np.column_stack(daily_orientation(after(MJD_EPOCH, date * DAY_S))[:3])
        return np.array([np.interp(wanted, date, own) for own in values.T])


@kept_current(lambda: astropy_iers_data.IERS_A_FILE)
def _daily_lines(text: bytes) -> list[bytes]:
    lines = text.splitlines()
    while not lines[-1][_VALUES[2]].strip():
        lines.pop()
    if float(lines[-1][_DATE]) - float(lines[0][_DATE]) != len(lines) - 1:
        raise ValueError("it does not have a line for each day")
    return lines


def shortcoming(last_time: np.datetime64) -> str | None:
    """A warning if the table has only predictions, or nothing, for that instant."""
    lines = _daily_lines()
    day = int(modified_julian_date(np.array([last_time]))[0] - float(lines[0][_DATE]))
    cure = "Add an ERP file, as ekfpod fetch does, or run: pip install --upgrade astropy-iers-data"
    if day >= len(lines) - 1:
        return f"The arc lies past the Earth orientation table; its last values are held. {cure}"
    if day >= 0 and lines[day][_POLE_FLAG] == ord("P"):
        return f"Earth orientation for this date is predicted, not observed. {cure}"
    return None


def daily_orientation(times: Times) -> EarthOrientation:
    """The IERS values, interpolated by cubics and held beyond the table's ends."""
    lines = _daily_lines()
    first_date = float(lines[0][_DATE])
    day = modified_julian_date(times) - gps_minus_utc_s(times) / DAY_S - first_date
    day = np.clip(day, 0, len(lines) - 1)
    days = np.arange(max(int(day.min()) - 2, 0), min(int(day.max()) + 4, len(lines)))
    table = np.array([[float(lines[d][column].strip() or 0) for column in _VALUES] for d in days])
    table[:, 2] -= gps_minus_utc_on_s(first_date + days)  # UT1 - GPS has no leaps
    table *= [ARCSECOND_RAD, ARCSECOND_RAD, 1.0, 1e-3 * ARCSECOND_RAD, 1e-3 * ARCSECOND_RAD]
    return EarthOrientation(*interpolate(days.astype(float), table, day).T)


def earth_orientation(times: Times, own: Rotation | None = None) -> EarthOrientation:
    """The daily values with the diurnal and semidiurnal effect of ocean tides."""
    daily = daily_orientation(times)
    if own is not None:
        x, y, ut1 = daily[:3] + own.less_table(times)
        daily = daily._replace(pole_x_rad=x, pole_y_rad=y, ut1_minus_gps_s=ut1)
    angles = tide_angles_rad(times, _OCEAN_TIDES[:, 0])
    tidal = 1e-6 * (np.sin(angles) @ _OCEAN_TIDES[:, 1::2] + np.cos(angles) @ _OCEAN_TIDES[:, 2::2])
    return daily._replace(
        pole_x_rad=daily.pole_x_rad + tidal[:, 0] * ARCSECOND_RAD,
        pole_y_rad=daily.pole_y_rad + tidal[:, 1] * ARCSECOND_RAD,
        ut1_minus_gps_s=daily.ut1_minus_gps_s + tidal[:, 2],
    )


def warn_of_rotation(own: Rotation | None, times: Times, journal: Journal) -> None:
    if times[-1] > (expiry := leap_seconds_expiry()):
        journal.warn(
            f"The leap-second table expired on {expiry}, so UTC may be wrong by a second after "
            "that. Run: pip install --upgrade astropy-iers-data"
        )
    if own is not None and own.covers(times[[0, times.size // 2, -1]]):
        return
    if own is not None:
        journal.warn("The ERP files end more than a day from a part of the arc. Add that day's.")
    if warning := shortcoming(times[-1]):
        journal.warn(warning)
