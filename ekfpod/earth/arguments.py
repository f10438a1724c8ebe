"""Tidal arguments. IERS Conventions (Petit and Luzum 2010), sections 5.7 and 6.2.1."""

import erfa
import numpy as np

from ekfpod.base.arrays import Floats, Times
from ekfpod.earth.time import gps_minus_utc_s, julian_date, terrestrial_time


def tide_angles_rad(times: Times, doodson_numbers: Floats) -> Floats:
    """The argument (time, wave) of each wave, given by its Doodson number such as 255.555.

    UTC stands in for UT1, which turns a semidiurnal wave by less than 1.4e-4 rad.
    """
    tt = terrestrial_time(times)
    centuries = (tt[0] - erfa.DJ00 + tt[1]) / erfa.DJC
    sidereal = erfa.gmst06(*julian_date(times, -gps_minus_utc_s(times)), *tt)
    node = erfa.faom03(centuries)
    moon = erfa.faf03(centuries) + node
    sun = moon - erfa.fad03(centuries)
    lunar_perigee = moon - erfa.fal03(centuries)
    solar_perigee = sun - erfa.falp03(centuries)
    fundamental = np.array(
        [sidereal + np.pi - moon, moon, sun, lunar_perigee, -node, solar_perigee]
    )
    digits = np.rint(doodson_numbers * 1000)[:, None] // 10 ** np.arange(5, -1, -1) % 10
    return np.einsum("ft,wf->tw", fundamental, digits - [0, 5, 5, 5, 5, 5])
