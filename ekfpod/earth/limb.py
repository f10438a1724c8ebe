"""The Earth's limb, as a low orbiter sees it."""

import numpy as np

from ekfpod.base.arrays import Bools, Floats, norm
from ekfpod.base.constants import EARTH_RADIUS_M

_AIR_M = 100e3
"""Above this height the neutral air delays a grazing signal by less than a millimetre."""


def limb_elevation_rad(radius_m: Floats | float) -> Floats:
    """Of the top of the air, against the local horizontal. It is negative."""
    return -np.arccos(np.minimum((EARTH_RADIUS_M + _AIR_M) / radius_m, 1.0))


def meets_the_air(point_m: Floats, direction: Floats) -> Bools:
    """Of the endless lines through those points."""
    return norm(np.cross(point_m, direction)) < EARTH_RADIUS_M + _AIR_M
