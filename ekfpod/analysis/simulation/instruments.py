"""A simulated star camera and accelerometer, as Level-1B files."""

import numpy as np

from ekfpod.analysis.simulation.truth import Truth
from ekfpod.base.arrays import Floats, rotate
from ekfpod.base.constants import NANO
from ekfpod.base.interpolation import covering_grid
from ekfpod.earth.time import after
from ekfpod.formats.grace import format_accelerations, format_star_camera
from ekfpod.scenario.sections.simulation import Simulation

_CAMERA_STEP_S = 5.0


def star_camera(marker: str, truth: Truth, grid_s: Floats) -> bytes:
    time_s = _inside(grid_s, _CAMERA_STEP_S)
    axes = truth.attitude.axes(time_s, truth.at(time_s))
    return format_star_camera(marker, after(truth.attitude.earth.origin, time_s), axes)


def accelerometer(
    wanted: Simulation, truth: Truth, grid_s: Floats, random: np.random.Generator
) -> bytes:
    assert truth.felt_gcrf is not None
    time_s = _inside(grid_s, 1.0)
    felt = rotate(truth.attitude.axes(time_s, truth.at(time_s)), truth.felt_gcrf(time_s))
    reading = (felt - NANO * np.array(wanted.accelerometer_bias_nm_s2)) / wanted.accelerometer_scale
    reading += NANO * random.normal(0, wanted.accelerometer_noise_nm_s2, reading.shape)
    return format_accelerations(wanted.marker, after(truth.attitude.earth.origin, time_s), reading)


def _inside(grid_s: Floats, step_s: float) -> Floats:
    time_s = covering_grid(grid_s[0], grid_s[-1], step_s)
    return time_s[(time_s >= grid_s[0]) & (time_s <= grid_s[-1])]
