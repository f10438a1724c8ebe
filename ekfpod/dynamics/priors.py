"""How far the force model is doubted before any data are seen."""

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.constants import NANO
from ekfpod.dynamics.accelerometer import MEANS, SCALES
from ekfpod.dynamics.force import Parameter
from ekfpod.dynamics.surface import DENSITY_CONTRAST, DRAG_COEFFICIENT, RADIATION_COEFFICIENT
from ekfpod.scenario.sections.orbit import (
    NOMINAL_ACCELERATION_SIGMA_NM_S2,
    AccelerometerUse,
    ProcessNoise,
)

SHARE_OF_DRAG = np.array([0.03, 0.15, 0.05])
"""Density models miss this share of the drag within an orbit; winds and lift add the others."""
WITH_ACCELEROMETER_NM_S2 = 2.0, 1.0, 5.0
"""What is left is the error of the gravity field and the tides. More would blur the scale."""


def usual_empirical_nm_s2(drag_m_s2: float) -> Floats:
    """Radial, along-track and cross-track, where the modelled drag has that rms."""
    return np.maximum(NOMINAL_ACCELERATION_SIGMA_NM_S2, SHARE_OF_DRAG * drag_m_s2 / NANO)


def constant_sigma(
    parameter: Parameter, given: ProcessNoise, instrument: AccelerometerUse | None
) -> float:
    """The settings' where they have a key for it, and otherwise the parameter's own."""
    sigmas = {
        DRAG_COEFFICIENT: given.drag_coefficient_sigma,
        DENSITY_CONTRAST: given.density_contrast_sigma,
        RADIATION_COEFFICIENT: given.radiation_coefficient_sigma,
    }
    if instrument:
        sigmas |= zip(SCALES, instrument.scale_sigma, strict=True)
        sigmas |= zip(MEANS, NANO * np.array(instrument.mean_sigma_nm_s2), strict=True)
    return sigmas.get(parameter.name, parameter.sigma)


def lasting_empirical_nm_s2(in_force_nm_s2: Floats, drag_m_s2: float) -> Floats:
    """What a prediction has to allow for.

    The nominal sigma along the track stands for errors of gravity, which take no energy from the
    orbit and so cause no drift. Drag does, and so may whatever has raised the sigma further.
    """
    raised = np.sqrt(max(in_force_nm_s2[1] ** 2 - NOMINAL_ACCELERATION_SIGMA_NM_S2[1] ** 2, 0.0))
    along = min(max(raised, SHARE_OF_DRAG[1] * drag_m_s2 / NANO), in_force_nm_s2[1])
    return np.array([in_force_nm_s2[0], along, in_force_nm_s2[2]])
