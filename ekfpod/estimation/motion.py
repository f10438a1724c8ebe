"""The orbit's part of the linear system: position, velocity and the force parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.constants import NANO
from ekfpod.dynamics.force import Parameter
from ekfpod.dynamics.surface import DRAG_COEFFICIENT, EMPIRICAL, RADIATION_COEFFICIENT
from ekfpod.dynamics.trajectory import Trajectory
from ekfpod.estimation.layout import Block, StateLayout, gauss_markov
from ekfpod.estimation.system import Process
from ekfpod.scenario.settings import ProcessNoise

ORBIT, FORCES = "orbit", "forces"
ORBIT_LABELS = ("x", "y", "z", "vx", "vy", "vz")
ORBIT_UNITS = ("m",) * 3 + ("m/s",) * 3

# About the nominal trajectory, which is far better than this: the prior carries no weight.
_PRIOR_SIGMA = np.array([1e3] * 3 + [1.0] * 3)


@dataclass(frozen=True)
class MotionNoise:
    """How the estimator doubts the force model."""

    settings: ProcessNoise
    empirical_nm_s2: Floats
    """The sigmas in force, where the settings leave them to the data."""
    velocity_m2_s2: Floats | float = 0.0
    """The variance of a further change of velocity in the step into each node."""

    def prior(self, parameter: str) -> tuple[float, float]:
        """The sigma and the correlation time of a force parameter."""
        if parameter in EMPIRICAL:
            axis = EMPIRICAL.index(parameter)
            return self.empirical_nm_s2[axis] * NANO, self.settings.tau_s[axis]
        sigmas = {
            DRAG_COEFFICIENT: self.settings.drag_coefficient_sigma,
            RADIATION_COEFFICIENT: self.settings.radiation_coefficient_sigma,
        }
        return sigmas[parameter], np.inf


def motion_blocks(time_s: Floats, parameters: Sequence[Parameter], noise: MotionNoise) -> list[Block]:
    """The blocks that lead every layout. Force parameters count from their a priori values."""
    velocity = np.broadcast_to(noise.velocity_m2_s2, time_s.shape)
    # A push at an unknown moment of the step leaves the position uncertain as well.
    position = velocity * np.diff(time_s, prepend=time_s[0]) ** 2 / 3
    variance = np.repeat(np.column_stack([position, velocity]), 3, axis=1)
    variance[0] = _PRIOR_SIGMA**2
    blocks = [Block(ORBIT, ORBIT_LABELS, ORBIT_UNITS, np.zeros_like(variance), variance)]
    if parameters:
        names, units, _ = zip(*parameters, strict=True)
        sigma, tau_s = zip(*map(noise.prior, names), strict=True)
        blocks.append(Block(FORCES, names, units, *gauss_markov(time_s, sigma, tau_s)))
    return blocks


def linear_process(trajectory: Trajectory, layout: StateLayout) -> Process:
    """RK4 gives each step's transition, and the amount by which the nominal misses its own end."""
    miss, partials = trajectory.steps
    return Process(partials, miss, layout.decay, layout.noise)
