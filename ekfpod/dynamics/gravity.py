"""Gravitation: the Earth's mean field, the Sun and the Moon, and relativity."""

from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Floats, norm, rotate_back
from ekfpod.base.constants import (
    EARTH_GM_M3_S2,
    MOON_GM_M3_S2,
    SPEED_OF_LIGHT_M_S,
    SUN_GM_M3_S2,
)
from ekfpod.dynamics.force import Acceleration, Track
from ekfpod.dynamics.harmonics import harmonic_acceleration
from ekfpod.formats.icgem import GravityField


@dataclass(frozen=True)
class EarthGravity:
    """The whole field, central term included."""

    field: GravityField
    parameters = ()

    def evaluate(self, track: Track) -> Acceleration:
        coefficients = self.field.coefficients.copy()
        coefficients[0, 0, 0] = 1.0  # not every file lists it
        itrf = harmonic_acceleration(
            track.position_itrf_m, coefficients, self.field.gm_m3_s2, self.field.radius_m
        )
        return Acceleration(rotate_back(track.gcrf_to_itrf, itrf))


class SunAndMoon:
    """Point masses, less their pull on the Earth. Montenbruck and Gill (2000), equation 3.37."""

    parameters = ()

    def evaluate(self, track: Track) -> Acceleration:
        position, moon = track.position_gcrf_m, track.earth.moon_gcrf_m(track.time_s)
        return Acceleration(
            third_body(position, track.sun_gcrf_m, SUN_GM_M3_S2)
            + third_body(position, moon, MOON_GM_M3_S2)
        )


def third_body(position_m: Floats, body_m: Floats, gm_m3_s2: float) -> Floats:
    apart = body_m - position_m
    return gm_m3_s2 * (apart / norm(apart)[:, None] ** 3 - body_m / norm(body_m)[:, None] ** 3)


class Relativity:
    """The Schwarzschild term of IERS Conventions (Petit and Luzum 2010), equation 10.12.

    The Lense–Thirring and de Sitter terms, under 0.3 nm/s², are left out.
    """

    parameters = ()

    def evaluate(self, track: Track) -> Acceleration:
        r, v = track.position_gcrf_m, track.velocity_gcrf_m_s
        radius = norm(r)[:, None]
        along_r = 4 * EARTH_GM_M3_S2 / radius - norm(v)[:, None] ** 2
        along_v = 4 * np.einsum("ni,ni->n", r, v)[:, None]
        scale = EARTH_GM_M3_S2 / (SPEED_OF_LIGHT_M_S**2 * radius**3)
        return Acceleration(scale * (along_r * r + along_v * v))
