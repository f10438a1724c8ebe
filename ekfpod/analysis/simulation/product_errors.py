"""Simulated errors for real or simulated GPS products, as real-time ones have them."""

from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Floats, Times, rotate_back
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.earth.frames import orbit_axes_itrf
from ekfpod.earth.time import seconds_since
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.sp3 import Orbits
from ekfpod.scenario.sections.commands import Replay

_WAVES = 6
# Along and across the track, errors are about three times the radial one, and a seventh shows.
_AXIS_SIZES = np.array([1.0, 3.0, 3.0]) / np.sqrt(1 + 2 * 9 / 49)


def with_errors(orbits: Orbits, clocks: Clocks, wanted: Replay) -> tuple[Orbits, Clocks]:
    """Each error is a sum of waves. The sizes are signal-in-space range errors."""
    orbit_error_m, range_error_m = wanted.orbit_error_m, wanted.range_error_m
    shortest_s, longest_s = 3600 * np.array(wanted.error_periods_h)
    origin, clock_error_s = orbits.time[0], np.sqrt(max(range_error_m**2 - orbit_error_m**2, 0.0))
    clock_error_s /= SPEED_OF_LIGHT_M_S

    def waves(times: Times, satellite: int, part: int) -> Floats:
        random = np.random.default_rng([wanted.seed, satellite, part])
        periods_s = shortest_s * (longest_s / shortest_s) ** random.random(_WAVES)
        turns = seconds_since(origin, times)[:, None] / periods_s + random.random(_WAVES)
        return np.sin(2 * np.pi * turns).sum(axis=1) * np.sqrt(2 / _WAVES)

    position_m, own_s, offset_s = (
        orbits.position_m.copy(),
        orbits.clock_s.copy(),
        clocks.offset_s.copy(),
    )
    for column, satellite in enumerate(orbits.satellite.tolist()):
        velocity = np.gradient(position_m[:, column], seconds_since(origin, orbits.time), axis=0)
        error = np.column_stack([waves(orbits.time, satellite, axis) for axis in range(3)])
        axes = np.nan_to_num(orbit_axes_itrf(np.hstack([position_m[:, column], velocity])))
        position_m[:, column] += rotate_back(axes, orbit_error_m * _AXIS_SIZES * error)
        own_s[:, column] += clock_error_s * waves(orbits.time, satellite, 3)
    for column, satellite in enumerate(clocks.satellite.tolist()):
        offset_s[:, column] += clock_error_s * waves(clocks.time, satellite, 3)
    return replace(orbits, position_m=position_m, clock_s=own_s), replace(clocks, offset_s=offset_s)
