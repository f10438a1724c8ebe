"""How the solid tide moves a station. IERS Conventions (Petit and Luzum 2010), section 7.1.1.

The permanent part is included, as ITRF coordinates require. Ocean loading and the pole tide, each
up to a centimetre or two, are not modelled.
"""

import numpy as np

from ekfpod.base.arrays import Floats, Times, norm, rotate, rotate_back
from ekfpod.base.constants import EARTH_GM_M3_S2, EARTH_RADIUS_M, MOON_GM_M3_S2, SUN_GM_M3_S2
from ekfpod.earth.arguments import tide_angles_rad

# Tables 7.3a and b: Doodson number; radial in and out of phase; transverse likewise; mm.
_WAVES = np.array(
    [
        [135.655, -0.08, 0.00, -0.01, 0.01],
        [145.545, -0.10, 0.00, 0.00, 0.00],
        [145.555, -0.51, 0.00, -0.02, 0.03],
        [155.655, 0.06, 0.00, 0.00, 0.00],
        [162.556, -0.06, 0.00, 0.00, 0.00],
        [163.555, -1.23, -0.07, 0.06, 0.01],
        [165.545, -0.22, 0.01, 0.01, 0.00],
        [165.555, 12.00, -0.78, -0.67, -0.03],
        [165.565, 1.73, -0.12, -0.10, 0.00],
        [166.554, -0.50, -0.01, 0.03, 0.00],
        [167.555, -0.11, 0.01, 0.01, 0.00],
        [55.565, 0.47, 0.16, 0.23, 0.07],
        [57.555, -0.20, -0.11, -0.12, -0.05],
        [65.455, -0.11, -0.09, -0.08, -0.04],
        [75.555, -0.13, -0.15, -0.11, -0.07],
        [75.565, -0.05, -0.06, -0.05, -0.03],
    ]
)
# For the diurnal and the semidiurnal band: the imaginary parts of h and l, and l⁽¹⁾.
_DIURNAL, _SEMIDIURNAL = (-0.0025, -0.0007, 0.0012), (-0.0022, -0.0007, 0.0024)


def local_axes(latitude_rad: Floats, longitude_rad: Floats) -> Floats:
    """Rows up, north and east (n, 3, 3)."""
    outward = np.column_stack([np.cos(longitude_rad), np.sin(longitude_rad), 0 * longitude_rad])
    up = np.cos(latitude_rad)[:, None] * outward + np.sin(latitude_rad)[:, None] * [0, 0, 1]
    east = np.cross([0, 0, 1], outward)
    return np.stack([up, np.cross(up, east), east], axis=1)


def tide_displacement_m(time: Times, station_m: Floats, sun_m: Floats, moon_m: Floats) -> Floats:
    """All vectors are Earth-fixed, (n, 3)."""
    latitude = np.arcsin(station_m[:, 2] / norm(station_m))
    longitude = np.arctan2(station_m[:, 1], station_m[:, 0])
    axes = local_axes(latitude, longitude)
    local_m = _by_frequency_m(time, latitude, longitude)
    for body_m, gm in ((sun_m, SUN_GM_M3_S2), (moon_m, MOON_GM_M3_S2)):
        nearness = EARTH_RADIUS_M / norm(body_m)
        toward = body_m * (nearness / EARTH_RADIUS_M)[:, None]
        shape = _in_phase(rotate(axes, toward), latitude, nearness)
        shape += _small_terms(toward, latitude, longitude)
        local_m += (gm / EARTH_GM_M3_S2 * EARTH_RADIUS_M * nearness**3)[:, None] * shape
    return rotate_back(axes, local_m)


def _in_phase(toward_local: Floats, latitude: Floats, nearness: Floats) -> Floats:
    """Degrees 2 and 3: equations 7.5 and 7.6."""
    cosine, zonal = toward_local[:, 0], 1.5 * np.sin(latitude) ** 2 - 0.5
    love, shida = 0.6078 - 0.0006 * zonal, 0.0847 + 0.0002 * zonal
    up = love * (1.5 * cosine**2 - 0.5) + nearness * 0.292 * (2.5 * cosine**3 - 1.5 * cosine)
    sideways = 3 * shida * cosine + nearness * 0.015 * (7.5 * cosine**2 - 1.5)
    return np.column_stack([up, sideways[:, None] * toward_local[:, 1:]])


def _small_terms(toward: Floats, latitude: Floats, longitude: Floats) -> Floats:
    """The mantle's lag, and the Earth's flattening: equations 7.8 to 7.11."""
    hour_angle = np.exp(1j * longitude) * (toward[:, 0] - 1j * toward[:, 1])
    once, twice = 3 * toward[:, 2] * hour_angle, 1.5 * hour_angle**2
    sine, cosine = np.sin(latitude), np.cos(latitude)
    (h1, l1, flat1), (h2, l2, flat2) = _DIURNAL, _SEMIDIURNAL
    up = -cosine * (h1 * sine * once.imag + h2 / 2 * cosine * twice.imag)
    north = -l1 * np.cos(2 * latitude) * once.imag - flat1 * sine**2 * once.real
    north += sine * cosine * (l2 * twice.imag - flat2 * twice.real)
    east = sine * (flat1 * np.cos(2 * latitude) * once.imag - l1 * once.real)
    east -= cosine * (l2 * twice.real + flat2 * sine**2 * twice.imag)
    return np.column_stack([up, north, east])


def _by_frequency_m(time: Times, latitude: Floats, longitude: Floats) -> Floats:
    """Equations 7.12 and 7.13."""
    doodson, diurnal = _WAVES[:, 0], _WAVES[:, 0] > 100
    turn = np.exp(1j * tide_angles_rad(time, doodson))
    amplitudes_m = 1e-3 * (_WAVES[:, 1::2] + 1j * _WAVES[:, 2::2])
    radial, transverse = (turn[:, diurnal] @ amplitudes_m[diurnal]).T * np.exp(1j * longitude)
    slow_radial, slow_transverse = (turn[:, ~diurnal] @ amplitudes_m[~diurnal].conj()).real.T
    sine, double = np.sin(latitude), 2 * latitude
    up = radial.imag * np.sin(double) + slow_radial * (1.5 * sine**2 - 0.5)
    north = transverse.imag * np.cos(double) + slow_transverse * np.sin(double)
    return np.column_stack([up, north, transverse.real * sine])
