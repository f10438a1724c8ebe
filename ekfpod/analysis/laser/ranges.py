"""What a two-way laser range would read. The light path is solved in the inertial frame."""

from collections.abc import Callable

import erfa
import numpy as np

from ekfpod.analysis.laser import troposphere
from ekfpod.analysis.laser.points import Points
from ekfpod.analysis.laser.station_tides import local_axes, tide_displacement_m
from ekfpod.analysis.laser.stations import GRS80
from ekfpod.base.arrays import Floats, norm, rotate, rotate_back, unit
from ekfpod.base.constants import SCHWARZSCHILD_RADIUS_M, SPEED_OF_LIGHT_M_S
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import seconds_since
from ekfpod.formats.crd import RECEIVE, TRANSMIT


def model_ranges(
    points: Points, earth: Earth, reflector_gcrf_m: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """The range, and the elevation in radians. `reflector_gcrf_m` takes a time for each point."""
    tag_s = seconds_since(earth.origin, points.time)
    to_itrf = earth.gcrf_to_itrf(tag_s)
    bodies_m = (rotate(to_itrf, place(tag_s)) for place in (earth.sun_gcrf_m, earth.moon_gcrf_m))
    station_m = points.station_m + tide_displacement_m(points.time, points.station_m, *bodies_m)

    # Each round gains five digits.
    up_m = down_m = points.range_m
    for _ in range(3):
        lead_m = up_m * (points.event == TRANSMIT) - down_m * (points.event == RECEIVE)
        bounce_s = tag_s + lead_m / SPEED_OF_LIGHT_M_S
        target_m = reflector_gcrf_m(bounce_s)
        up_m, down_m = (
            np.nan_to_num(norm(target_m - rotate_back(earth.gcrf_to_itrf(time_s), station_m)))
            for time_s in (bounce_s + leg_m / SPEED_OF_LIGHT_M_S for leg_m in (-up_m, down_m))
        )
    range_m = (up_m + down_m) / 2
    # IERS Conventions (Petit and Luzum 2010), equation 11.17.
    radii_m = norm(target_m) + norm(station_m)
    range_m += SCHWARZSCHILD_RADIUS_M * np.log((radii_m + range_m) / (radii_m - range_m))

    longitude, latitude, height_m = erfa.gc2gd(GRS80, station_m)
    sight = unit(rotate(earth.gcrf_to_itrf(bounce_s), target_m) - station_m)
    elevation = np.arcsin(rotate(local_axes(latitude, longitude), sight)[:, 0])
    air_hpa, kelvin, humidity = points.weather.T
    vapour_hpa = troposphere.vapour_pressure_hpa(air_hpa, kelvin, humidity)
    delay_m = troposphere.zenith_delay_m(
        latitude, height_m, air_hpa, vapour_hpa, points.wavelength_nm
    )
    delay_m *= troposphere.mapping(latitude, height_m, kelvin, np.maximum(elevation, 0.01))
    return range_m + np.nan_to_num(delay_m), elevation
