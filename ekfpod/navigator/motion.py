"""The orbit's part of the linear system: position, velocity and the force parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats
from ekfpod.base.constants import NANO
from ekfpod.base.interpolation import interpolate
from ekfpod.dynamics.accelerometer import Accelerometer
from ekfpod.dynamics.force import Parameter, Track
from ekfpod.dynamics.priors import constant_sigma
from ekfpod.dynamics.surface import EMPIRICAL
from ekfpod.dynamics.thrust import Thrust
from ekfpod.dynamics.trajectory import ForceModel, Trajectory, table_times_s
from ekfpod.navigator.forward import Run
from ekfpod.navigator.layout import (
    FORCES,
    ORBIT,
    ORBIT_LABELS,
    ORBIT_UNITS,
    Block,
    StateLayout,
    gauss_markov,
)
from ekfpod.navigator.system import Estimate, Process
from ekfpod.scenario.sections.orbit import AccelerometerUse, ProcessNoise

CONSTANT_WANDER = 0.004
"""Of a force constant's a priori sigma, in an hour."""
_LEAST_GAP_GROWTH = 2.0

# About the nominal trajectory, which is far better than this: the prior carries no weight.
_PRIOR_SIGMA = np.array([1e3] * 3 + [1.0] * 3)


class Bridge(NamedTuple):
    """Where the force models stand in for an accelerometer."""

    unmeasured: Bools
    """For the step from each node."""
    sigma_nm_s2: Floats
    """The process noise that the models need."""


@dataclass(frozen=True)
class MotionNoise:
    """How the estimator doubts the force model."""

    settings: ProcessNoise
    empirical_nm_s2: Floats
    """The sigmas in force, whether the settings give them or leave them to the data."""
    thrust: Thrust
    white_m_s: float = 0.0
    """The sigma of a further, independent change of velocity in every step."""
    constant_for_s: float | None = None
    """If set, the empirical accelerations are independent constants over intervals this long."""
    endless: bool = False
    """The run may last for days, over which the force parameters are not constant."""

    def prior(
        self, parameter: Parameter, instrument: AccelerometerUse | None = None
    ) -> tuple[float, float]:
        """The sigma and the correlation time of a force parameter."""
        if parameter.name in EMPIRICAL:
            axis = EMPIRICAL.index(parameter.name)
            return self.empirical_nm_s2[axis] * NANO, self.settings.tau_s[axis]
        return constant_sigma(parameter, self.settings, instrument), np.inf


def motion_blocks(
    time_s: Floats,
    parameters: Sequence[Parameter],
    noise: MotionNoise,
    instrument: AccelerometerUse | None = None,
    bridge: Bridge | None = None,
) -> list[Block]:
    """The blocks that lead every layout. Force parameters count from their a priori values."""
    kicks_m2_s2 = noise.thrust.variance_m2_s2 + noise.white_m_s**2
    variance = kick_noise(kicks_m2_s2, np.diff(time_s, prepend=time_s[0]))
    variance[0] = _PRIOR_SIGMA**2
    blocks = [Block(ORBIT, ORBIT_LABELS, ORBIT_UNITS, np.zeros_like(variance), variance)]
    if parameters:
        names, units, *_ = zip(*parameters, strict=True)
        sigma, tau_s = zip(*(noise.prior(own, instrument) for own in parameters), strict=True)
        decay, added = gauss_markov(time_s, sigma, tau_s)
        if noise.endless:
            wander = np.isinf(tau_s) * (CONSTANT_WANDER * np.array(sigma)) ** 2
            added[1:] += np.outer(np.diff(time_s) / 3600, wander)
        if noise.constant_for_s:
            opens = np.diff(time_s // noise.constant_for_s, prepend=-np.inf)[:, None] > 0
            varying = np.isfinite(tau_s)
            decay[:, varying], added[:, varying] = ~opens, opens * added[0, varying]
        if bridge and bridge.unmeasured.any():
            _loosen(decay[:, -3:], added[:, -3:], bridge, noise.empirical_nm_s2)
        blocks.append(Block(FORCES, names, units, decay, added))
    return blocks


def kick_noise(variance_m2_s2: Floats, step_s: Floats | float) -> Floats:
    """(steps, 6). A push at an unknown moment of a step leaves the position uncertain as well."""
    return np.repeat(np.column_stack([variance_m2_s2 * step_s**2 / 3, variance_m2_s2]), 3, axis=1)


def _loosen(decay: Floats, added: Floats, bridge: Bridge, usual_nm_s2: Floats) -> None:
    """The empirical accelerations of a gap are a process of their own, and a larger one."""
    switches = np.diff(bridge.unmeasured, prepend=bridge.unmeasured[0])
    decay[switches], added[switches] = 0.0, added[0]
    growth = np.maximum(bridge.sigma_nm_s2 / np.maximum(usual_nm_s2, 1e-3), _LEAST_GAP_GROWTH)
    added[bridge.unmeasured] *= growth**2


def surface_force_gcrf(
    model: ForceModel, along: Trajectory, departures: Floats, time_s: Floats
) -> Floats:
    """Drag and radiation pressure, modelled or measured, with those changes of the parameters."""
    values = departures + [parameter.a_priori for parameter in model.parameters]
    count, table = len(values) - len(EMPIRICAL), along.table
    tabulated = values[:count] @ table.values[:, 1 : 1 + count]
    force = interpolate(table_times_s(table), tabulated, time_s, points=2)
    for measured in model.forces:
        if isinstance(measured, Accelerometer) and measured.bridge_m_s2.any():
            track = Track(model.earth, time_s, along.at(time_s), model.attitude)
            force += measured.bridge_gcrf(track)
    return force


def free_motion(epochs: int) -> Block:
    """A new position at every epoch. The velocity is held at the nominal one."""
    variance = np.zeros((epochs, 6))
    variance[:, :3] = _PRIOR_SIGMA[:3] ** 2
    return Block(ORBIT, ORBIT_LABELS, ORBIT_UNITS, np.zeros_like(variance), variance)


def linear_steps(trajectory: Trajectory, thrust: Thrust) -> tuple[Floats, Floats]:
    """RK4 gives each step's transition, and the amount by which the nominal misses its own end."""
    miss, partials = trajectory.steps
    return partials, miss + thrust.planned_change(trajectory)


def linear_process(trajectory: Trajectory, layout: StateLayout, noise: MotionNoise) -> Process:
    return Process(*linear_steps(trajectory, noise.thrust), layout.decay, layout.noise)


def starting_from(
    process: Process, prior: Estimate, trajectory: Trajectory, parameters: Sequence[Parameter]
) -> Process:
    """With an earlier estimate of the orbit and the force parameters as the prior."""
    nominal = np.append(trajectory.state_gcrf[0], [parameter.a_priori for parameter in parameters])
    return process._replace(
        first_state=prior.state - nominal, first_covariance=prior.covariance.copy()
    )


def step_error_m(run: Run, time_s: Floats, thrust: Thrust) -> Floats:
    """The sigma of an orbit's error in the step into each node, on each axis."""
    position, velocity = run.variance[:, :3].mean(axis=1), run.variance[:, 3:6].mean(axis=1)
    before = np.maximum(np.arange(time_s.size) - 1, 0)
    variance = np.maximum(velocity, velocity[before]) * (time_s[1] - time_s[0]) ** 2
    return np.sqrt(variance + (thrust.variance_m2_s2 > 0) * (position + position[before]))
