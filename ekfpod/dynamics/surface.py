"""Drag and radiation pressure, and empirical accelerations for the rest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Floats, norm, unit
from ekfpod.base.constants import ASTRONOMICAL_UNIT_M, SOLAR_PRESSURE_N_M2
from ekfpod.dynamics.earthshine import earth_beams
from ekfpod.dynamics.force import Acceleration, Parameter, Track
from ekfpod.dynamics.shape import Shape
from ekfpod.earth.frames import orbit_axes
from ekfpod.earth.shadow import sunlit_fraction

DRAG_COEFFICIENT = "drag_coefficient"
DENSITY_CONTRAST = "density_contrast"
RADIATION_COEFFICIENT = "radiation_coefficient"
EMPIRICAL = ("empirical_radial", "empirical_along", "empirical_cross")


@dataclass(frozen=True)
class Drag:
    """Montenbruck and Gill (2000), equation 3.97. The air turns with the Earth; no wind or lift.

    An error in the air's temperature changes the density's swing around the orbit as well as its
    level, and a coefficient alone cannot absorb that. So the density is taken to the power
    1 + contrast, about its mean along the track, to first order.
    """

    shape: Shape
    mass_kg: float
    coefficient: float
    density_kg_m3: Callable[[Track], Floats]
    usual_log_density: float | None = None
    """In place of that mean, for tracks that are shorter than a revolution."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return Parameter(DRAG_COEFFICIENT, "1", self.coefficient), Parameter(
            DENSITY_CONTRAST, "1", 0.0
        )

    def evaluate(self, track: Track) -> Acceleration:
        air = np.cross(track.earth.spin_gcrf(track.time_s), track.position_gcrf_m)
        relative = track.velocity_gcrf_m_s - air
        density = self.density_kg_m3(track)
        pressure = 0.5 * density * norm(relative) ** 2
        drag = (pressure / self.mass_kg)[:, None] * self.shape.in_air(track, -unit(relative))
        swing = np.log(density) - (self.usual_log_density or usual_log(density))
        return Acceleration(partials=(drag, self.coefficient * swing[:, None] * drag))


def usual_log(density_kg_m3: Floats) -> float:
    return float(np.average(np.log(density_kg_m3), weights=density_kg_m3))


@dataclass(frozen=True)
class RadiationPressure:
    """Sunlight times the sunlit fraction and, if asked for, the Earth's light and heat."""

    shape: Shape
    mass_kg: float
    coefficient: float
    from_earth: bool = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter(RADIATION_COEFFICIENT, "1", self.coefficient),)

    def evaluate(self, track: Track) -> Acceleration:
        from_sun = track.position_gcrf_m - track.sun_gcrf_m
        direct = unit(from_sun), sunlit_fraction(track.position_gcrf_m, track.sun_gcrf_m)
        beams = [direct, *(earth_beams(track) if self.from_earth else ())]
        area_m2 = sum(flux[:, None] * self.shape.in_light(track, flow) for flow, flux in beams)
        pressure = SOLAR_PRESSURE_N_M2 * (ASTRONOMICAL_UNIT_M / norm(from_sun)) ** 2
        return Acceleration(partials=((pressure / self.mass_kg)[:, None] * area_m2,))


class EmpiricalAcceleration:
    """Radial, along-track and cross-track. The estimator says how they vary in time."""

    parameters = tuple(Parameter(name, "m/s^2", 0.0) for name in EMPIRICAL)

    def evaluate(self, track: Track) -> Acceleration:
        return Acceleration(partials=tuple(orbit_axes(track.state_gcrf).transpose(1, 0, 2)))
