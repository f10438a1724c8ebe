import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ekfpod.base.arrays import norm
from ekfpod.base.journal import Journal
from ekfpod.dynamics.force import Track
from ekfpod.dynamics.model import build_forces
from ekfpod.dynamics.rk4 import propagate_each
from ekfpod.dynamics.trajectory import ForceModel, integrate
from ekfpod.earth.frames import Earth
from ekfpod.scenario.settings import Settings

ORIGIN = np.datetime64("2016-02-14", "ns")
STATE = np.array([4.1e6, -3.2e6, 4.45e6, 5.2e3, -1.0e3, -5.5e3])


@pytest.fixture(scope="module")
def model():
    forces = build_forces(Settings(), ORIGIN, (0.0, 6000.0), Journal())
    return ForceModel(Earth(ORIGIN, 0, 6000), forces, 5.0)


@pytest.fixture(scope="module")
def trajectory(model):
    return integrate(model, np.arange(0, 901.0, 30), STATE)


def propagate(table, state, end_s, start_s=0.0):
    result, partials = propagate_each(
        table, np.array([start_s]), np.array([end_s]), state[None], True
    )
    return result[0], partials[0]


def test_halving_the_step_cuts_the_error_sixteenfold(model):
    coarse, fine, finer, best = (
        propagate(model.bare_table()._replace(max_substep_s=h), STATE, 1200.0)[0][:3]
        for h in (30.0, 15.0, 7.5, 0.5)
    )
    assert norm(coarse - best) / norm(fine - best) == pytest.approx(16, rel=0.1)
    assert norm(fine - best) / norm(finer - best) == pytest.approx(16, rel=0.1)


def test_integrating_back_returns_to_the_start(trajectory):
    back = propagate(trajectory.table, trajectory.state_gcrf[-1], 0.0, start_s=900.0)[0]
    assert norm(back[:3] - STATE[:3]) < 1e-4


def test_the_table_gives_the_orbit_of_direct_evaluation_from_metres_away(model, trajectory):
    def derivative(time_s, state):
        track, total = Track(model.earth, np.array([time_s]), state[None]), np.zeros(3)
        for force in model.forces:
            fixed, partials = force.evaluate(track)
            total += 0 if fixed is None else fixed[0]
            total += sum(
                p.a_priori * part[0] for p, part in zip(force.parameters, partials, strict=True)
            )
        return np.concatenate([state[3:], total])

    aside = STATE + np.array([2.0, -1.0, 2.0, 0, 0, 0])
    direct = solve_ivp(
        derivative, (0, 900), aside, method="DOP853", rtol=1e-13, atol=1e-9, max_step=20
    )
    # A nanometre per second squared for this long would make 0.4 mm.
    assert norm(propagate(trajectory.table, aside, 900.0)[0][:3] - direct.y[:3, -1]) < 4e-4


def test_partials_equal_finite_differences(model, trajectory):
    table = trajectory.table
    partials = propagate(table, STATE, 900.0)[1]
    for column, step in enumerate([10.0] * 3 + [0.01] * 3):
        change = step * np.eye(6)[column]
        slope = (
            propagate(table, STATE + change, 900.0)[0] - propagate(table, STATE - change, 900.0)[0]
        ) / (2 * step)
        np.testing.assert_allclose(partials[:, column], slope, atol=1e-7 * np.abs(slope).max())
    for index, parameter in enumerate(model.parameters):
        basis = table.values[:, 1 + index]
        step = 1e-5 / np.abs(basis).max()
        ends = []
        for sign in (1, -1):
            values = table.values.copy()
            values[:, 0] += sign * step * basis
            ends.append(propagate(table._replace(values=values), STATE, 900.0)[0])
        slope = (ends[0] - ends[1]) / (2 * step)
        np.testing.assert_allclose(
            partials[:, 6 + index], slope, atol=1e-6 * np.abs(slope).max(), err_msg=parameter.name
        )
