"""Laser passes and their stations, as one table with a row a range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.analysis.laser.stations import eccentricity_m, marker_m
from ekfpod.base.arrays import Bools, Floats, Ints, Times
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.journal import Journal
from ekfpod.formats.crd import TRANSMIT, LaserPass
from ekfpod.formats.sinex import Stations

USED = "used"
# Pressure in hPa, temperature in kelvin, humidity in percent.
_LEAST_WEATHER, _MOST_WEATHER = (400, 180, 0), (1150, 340, 110)


class Points(NamedTuple):
    number: Ints
    """Of the pass."""
    time: Times
    event: Ints
    range_m: Floats
    """Half the path there and back."""
    station_m: Floats
    weather: Floats
    """(n, 3); NaN where the station has taken the troposphere out."""
    wavelength_nm: Floats
    at_centre: Bools
    """The station has reduced the range to the centre of mass."""
    status: np.ndarray


def tabulate(passes: Sequence[LaserPass], stations: Stations, journal: Journal) -> Points:
    has_normal = any(found.normal_points for found in passes)
    parts = [_points(n, p, stations, has_normal, journal) for n, p in enumerate(passes)]
    return Points._make(np.concatenate(column) for column in zip(*parts, strict=True))


def set_aside(status: np.ndarray, failing: Bools | bool, reason: str) -> None:
    status[failing & (status == USED)] = reason


def _points(
    number: int, found: LaserPass, stations: Stations, has_normal: bool, journal: Journal
) -> Points:
    second, flight_s, event, wavelength_nm, is_noise = np.array(found.ranges).T
    time, count, code = found.times(second), second.size, f"{found.station:04}"
    status = np.full(count, USED, dtype="U20")
    set_aside(status, has_normal and not found.normal_points, "not_normal_point")
    set_aside(status, (not found.two_way) | (event > TRANSMIT) | (event < 0), "not_two_way")
    set_aside(status, is_noise > 0, "flagged_as_noise")
    set_aside(status, ~((flight_s > 0) & (flight_s < 3)), "no_range")
    station_m = marker_m(stations, code, found.start_utc, journal)
    set_aside(status, station_m is None, "no_station")
    if station_m is not None and stations.eccentricities:
        offset_m = eccentricity_m(stations, code, found.start_utc, station_m)
        set_aside(status, offset_m is None, "no_eccentricity")
        station_m = None if offset_m is None else station_m + offset_m
    weather = np.full((count, 3), np.nan)
    if not found.has_troposphere:
        weather = _weather(found, time)
        set_aside(status, np.isnan(weather[:, 0]), "no_weather")
        set_aside(status, ~((wavelength_nm > 200) & (wavelength_nm < 3000)), "no_wavelength")
    return Points(
        np.full(count, number),
        time,
        event.astype(np.int64),
        flight_s * SPEED_OF_LIGHT_M_S / 2,
        np.full((count, 3), np.nan if station_m is None else station_m),
        weather,
        wavelength_nm,
        np.full(count, found.has_reflector),
        status,
    )


def _weather(found: LaserPass, time: Times) -> Floats:
    records = np.array(found.weather).reshape(-1, 4)
    sane = (records[:, 1:] >= _LEAST_WEATHER) & (records[:, 1:] <= _MOST_WEATHER)
    if not (records := records[sane.all(axis=1)]).size:
        return np.full((time.size, 3), np.nan)
    own, at = ((times - time[0]).astype(float) for times in (found.times(records[:, 0]), time))
    order = np.argsort(own)
    return np.column_stack([np.interp(at, own[order], column) for column in records[order, 1:].T])
