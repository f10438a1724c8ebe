import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import ekfpod
from ekfpod.analysis.simulation.tumble import draw_tumble
from ekfpod.formats.readers import read_observations, read_orbits
from ekfpod.formats.source import open_source
from ekfpod.scenario.settings import Settings


def test_the_tumble_obeys_eulers_equations():
    tumble = draw_tumble(Settings(simulation={"tumble_deg_s": 2.0}), None)
    inertia = np.array([5.0, 5.0, 1.0])
    first, second = tumble.axes(np.array([0.0, 1e-4]), None)
    rate = Rotation.from_matrix(first @ second.T).as_rotvec() / 1e-4
    assert np.degrees(np.linalg.norm(rate)) == pytest.approx(2.0)

    def change(_, state):
        rate, axes = state[:3], state[3:].reshape(3, 3)
        return np.append(np.cross(inertia * rate, rate) / inertia, -np.cross(rate, axes.T).T)

    flown = solve_ivp(change, (0, 600), np.append(rate, first), rtol=1e-9, atol=1e-12).y[3:, -1]
    assert np.allclose(tumble.axes(np.array([600.0]), None)[0], flown.reshape(3, 3), atol=1e-4)


@pytest.mark.parametrize(
    "turned", [{"tumble_deg_s": 1.0}, {"settings": {"spacecraft.attitude": "inertial"}}]
)
def test_no_signal_passes_through_the_earth(simulate, turned):
    data = simulate(**turned)
    seen = read_observations(open_source(data / "observations.rnx"))
    gps, own = (read_orbits(open_source(data / name)) for name in ("gps.sp3", "truth.sp3"))
    rows = np.isin(time := seen.time[seen.epoch], gps.time)
    column = np.searchsorted(gps.satellite, seen.satellite[rows])
    start_m = own.position_m[np.searchsorted(own.time, time[rows]), 0]
    path_m = gps.position_m[np.searchsorted(gps.time, time[rows]), column] - start_m
    along = np.linspace(0, 1, 500)[:, None, None]
    heights_km = np.linalg.norm(start_m + along * path_m, axis=2).min(axis=0) / 1e3 - 6378
    assert 99 < heights_km.min() < 400  # and some do come from below the horizontal


def test_a_tumble_too_fast_for_the_step_is_refused(simulate):
    with pytest.raises(ekfpod.InputError, match="150° in a step"):
        simulate(tumble_deg_s=5.0)
