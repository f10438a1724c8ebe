"""The Earth's conical shadow. Montenbruck and Gill (2000), section 3.4.2."""

import numpy as np

from ekfpod.base.arrays import Floats, norm
from ekfpod.base.constants import EARTH_RADIUS_M, SUN_RADIUS_M


def sunlit_fraction(position_m: Floats, sun_m: Floats) -> Floats:
    """The share of the Sun's disc that a spherical, airless Earth leaves in view."""
    to_sun = sun_m - position_m
    distance, radius = norm(to_sun), norm(position_m)
    a = np.arcsin(SUN_RADIUS_M / distance)
    b = np.arcsin(np.minimum(EARTH_RADIUS_M / radius, 1.0))
    c = np.arccos(np.clip(-np.einsum("ni,ni->n", position_m, to_sun) / (radius * distance), -1, 1))
    fraction = (c >= a + b).astype(float)
    partial = (c < a + b) & (c > b - a)
    a, b, c = a[partial], b[partial], c[partial]
    x = np.clip((c**2 + a**2 - b**2) / (2 * c), -a, a)
    hidden = a**2 * np.arccos(x / a) + b**2 * np.arccos(np.minimum((c - x) / b, 1.0))
    fraction[partial] = 1 - (hidden - c * np.sqrt(a**2 - x**2)) / (np.pi * a**2)
    return np.clip(fraction, 0.0, 1.0)
