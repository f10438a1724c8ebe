"""A satellite that tumbles: a symmetric top, free of torques."""

from dataclasses import dataclass

import erfa
import numpy as np

from ekfpod.base.arrays import Floats, unit
from ekfpod.base.errors import InputError
from ekfpod.dynamics.attitude import Attitude
from ekfpod.earth.frames import Earth
from ekfpod.scenario.settings import Settings

_MOST_TURN_DEG = 120.0
"""In one step. Beyond it the whole cycles of the wind-up could not be counted."""


@dataclass(frozen=True)
class Tumble(Attitude):
    """The body spins about its Z axis, which cones about the angular momentum."""

    spin_body_rad_s: Floats
    coning_gcrf_rad_s: Floats

    def axes(self, time_s: Floats, state_gcrf: Floats) -> Floats:
        spun, coned = (
            erfa.rv2m(time_s[:, None] * rate)
            for rate in (self.spin_body_rad_s, self.coning_gcrf_rad_s)
        )
        return spun @ self.held @ coned


def draw_tumble(settings: Settings, earth: Earth) -> Tumble:
    """From any attitude and about any axis. The moments of inertia are those of a 3U CubeSat."""
    wanted, step_s = settings.simulation, settings.arc.step_s
    if wanted.attitude:
        raise InputError("Set simulation.attitude or simulation.tumble_deg_s, and not both.")
    if wanted.tumble_deg_s * step_s > _MOST_TURN_DEG:
        raise InputError(
            f"simulation.tumble_deg_s turns the satellite by {wanted.tumble_deg_s * step_s:g}° in "
            f"a step, and the limit is {_MOST_TURN_DEG:g}°. Lower it, or arc.step_s."
        )
    random = np.random.default_rng([wanted.seed, *wanted.marker.encode()])
    z, other, rate = unit(random.normal(size=(3, 3)))
    y = unit(np.cross(z, other))
    held, rate = np.array([np.cross(y, z), y, z]), rate * np.radians(wanted.tumble_deg_s)
    momentum = rate * [1.0, 1.0, 0.2]  # over the moment about X and Y
    return Tumble(earth, "unknown", held, None, rate - momentum, momentum @ held)
