"""The delay of light in the air. IERS Conventions (Petit and Luzum 2010), section 9.1.

The zenith delay is Mendes and Pavlis's (2004), for 355 to 1064 nm, and the mapping function is
FCULa, for elevations down to 3°.
"""

import numpy as np

from ekfpod.base.arrays import Floats

_CARBON_DIOXIDE = 1 + 0.534e-6 * (375 - 450)
# Table 9.1: each coefficient of the continued fraction by 1, °C, cos(latitude) and height.
_MAPPING = np.array(
    [
        [12100.8e-7, 1729.5e-9, 319.1e-7, -1847.8e-11],
        [30496.5e-7, 234.6e-8, -103.5e-6, -185.6e-10],
        [6877.7e-5, 197.2e-7, -345.8e-5, 106.0e-9],
    ]
)


def zenith_delay_m(
    latitude_rad: Floats,
    height_m: Floats,
    air_hpa: Floats,
    vapour_hpa: Floats,
    wavelength_nm: Floats,
) -> Floats:
    """Equations 9.3 to 9.7."""
    s2 = (1e3 / wavelength_nm) ** 2
    poles = (238.0185, 19990.975), (57.362, 579.55174)
    dry = 0.01 * _CARBON_DIOXIDE * sum(size * (k + s2) / (k - s2) ** 2 for k, size in poles)
    wet = 0.003101 * (295.235 + 3 * 2.6422 * s2 - 5 * 0.032380 * s2**2 + 7 * 0.004028 * s2**3)
    gravity = 1 - 0.00266 * np.cos(2 * latitude_rad) - 0.28e-6 * height_m
    return (0.002416579 * dry * air_hpa + 1e-4 * (5.316 * wet - 3.759 * dry) * vapour_hpa) / gravity


def mapping(
    latitude_rad: Floats, height_m: Floats, kelvin: Floats, elevation_rad: Floats
) -> Floats:
    """Equations 9.9 and 9.10."""
    terms = np.broadcast_arrays(1.0, kelvin - 273.15, np.cos(latitude_rad), height_m)
    a, b, c = _MAPPING @ np.array(terms)

    def fraction(sine: Floats | float) -> Floats:
        return sine + a / (sine + b / (sine + c))

    return fraction(1.0) / fraction(np.sin(elevation_rad))


def vapour_pressure_hpa(air_hpa: Floats, kelvin: Floats, humidity_percent: Floats) -> Floats:
    """Over water, with the enhancement factor of moist air (Davis 1992)."""
    exponent = 1.2378847e-5 * kelvin**2 - 1.9121316e-2 * kelvin + 33.93711047 - 6343.1645 / kelvin
    enhancement = 1.00062 + 3.14e-6 * air_hpa + 5.6e-7 * (kelvin - 273.15) ** 2
    return 1e-4 * humidity_percent * enhancement * np.exp(exponent)
