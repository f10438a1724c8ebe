"""Carrying an estimate on beyond the last measurement."""

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.journal import Journal
from ekfpod.dynamics.attitude import Attitude
from ekfpod.dynamics.model import build_forces
from ekfpod.dynamics.thrust import planned_thrust
from ekfpod.dynamics.trajectory import ForceModel, integrate
from ekfpod.earth.frames import Earth, orbit_axes
from ekfpod.navigator.forward import run_forward
from ekfpod.navigator.layout import StateLayout
from ekfpod.navigator.motion import MotionNoise, linear_process, motion_blocks, starting_from
from ekfpod.navigator.system import Estimate, Rows
from ekfpod.scenario.settings import Settings


def predict(
    last: Estimate,
    sigma_nm_s2: Floats,
    earth: Earth,
    time_s: Floats,
    settings: Settings,
) -> tuple[Floats, Floats]:
    """Earth-fixed states and their variances (radial, along, cross), from ``time_s[0]`` on.

    Manoeuvres that the settings give with a delta-v are flown as planned.
    """
    origin, unheard = earth.origin, Journal(quiet=True)
    forces = build_forces(settings, origin, (time_s[0], time_s[-1]), unheard)
    model = ForceModel(
        earth, forces, settings.dynamics.max_substep_s, Attitude.of(earth, settings.spacecraft)
    )
    thrust = planned_thrust(settings.manoeuvres, origin, time_s, unheard)
    nominal = integrate(model, time_s, last.state[:6], thrust.planned_m_s, tolerance_m=3.0)
    noise = MotionNoise(settings.process_noise, sigma_nm_s2, thrust, endless=True)
    layout = StateLayout(motion_blocks(time_s, model.parameters, noise))
    process = starting_from(linear_process(nominal, layout, noise), last, nominal, model.parameters)
    run = run_forward(process, Rows.none(time_s.size), core=3).run
    orbit = nominal.state_gcrf + run.state[:, :6]
    axes = orbit_axes(orbit)
    formal_m2 = np.einsum("kij,kjl,kil->ki", axes, run.covariance, axes)
    return earth.state_to_itrf(time_s, orbit), formal_m2
