"""Carrying an estimate on beyond the last measurement."""

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.journal import Journal
from ekfpod.dynamics.attitude import Attitude
from ekfpod.dynamics.model import build_forces
from ekfpod.dynamics.thrust import planned_thrust
from ekfpod.dynamics.trajectory import ForceModel, integrate
from ekfpod.earth.frames import Earth
from ekfpod.navigator.forward import run_forward
from ekfpod.navigator.layout import StateLayout
from ekfpod.navigator.motion import MotionNoise, linear_process, motion_blocks, starting_from
from ekfpod.navigator.system import Estimate, Rows
from ekfpod.scenario.settings import Settings


def predict(
    last: Estimate, origin: np.datetime64, time_s: Floats, sigma_nm_s2: Floats, settings: Settings
) -> Floats:
    """Earth-fixed states from the orbit and force parameters at ``time_s[0]``.

    Manoeuvres that the settings give with a delta-v are flown as planned.
    """
    earth, unheard = Earth(origin, time_s[0], time_s[-1]), Journal(quiet=True)
    forces = build_forces(settings, origin, (time_s[0], time_s[-1]), unheard)
    model = ForceModel(
        earth, forces, settings.dynamics.max_substep_s, Attitude.of(earth, settings.spacecraft)
    )
    thrust = planned_thrust(settings.manoeuvres, origin, time_s, unheard)
    nominal = integrate(model, time_s, last.state[:6], thrust.planned_m_s, tolerance_m=3.0)
    noise = MotionNoise(settings.process_noise, sigma_nm_s2, thrust)
    layout = StateLayout(motion_blocks(time_s, model.parameters, noise))
    process = starting_from(linear_process(nominal, layout, noise), last, nominal, model.parameters)
    run = run_forward(process, Rows.none(time_s.size), core=0).run
    return earth.state_to_itrf(time_s, nominal.state_gcrf + run.state[:, :6])
