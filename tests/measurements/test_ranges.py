"""The range model, against finite differences, geometry worked by hand, and flight data."""

import numpy as np
import pytest

import ekfpod
from benchmarks import flight
from ekfpod.base.arrays import norm, rms
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.measurements.observables import Observables
from ekfpod.measurements.point_positions import point_positions
from ekfpod.measurements.ranges import model_ranges
from ekfpod.measurements.receiver import Antenna, Receivers
from ekfpod.measurements.transmitters import Transmitters


def overhead(count, velocity=(0.0, 0.0, 0.0), offset=(0.0, 0.0, 0.0)):
    """A satellite above a receiver on the z axis, sampled when it transmits."""
    light_time_s = 2e7 / SPEED_OF_LIGHT_M_S
    state = np.tile([0.0, 0.0, 2.7e7, *velocity], (count, 1))
    sun = np.tile([1.5e11, 0.0, 0.0], (count, 1))
    antenna = np.zeros(count, np.int64), np.array([offset]), np.zeros((1, 61))
    return Transmitters(np.full(count, -light_time_s), state, np.zeros(count), sun, *antenna)


def received(turns):
    c, s, zero = np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns), 0 * turns
    axes = np.array([[c, s, zero], [-s, c, zero], [zero, zero, zero + 1]]).transpose(2, 0, 1)
    return Receivers(zero, np.tile([0.0, 0.0, 7e6], (turns.size, 1)), axes.copy())


def model(sent, turns):
    return model_ranges(
        sent, received(turns), np.arange(turns.size), np.zeros(turns.size, np.int64)
    )


def test_the_terms_of_a_range_straight_up():
    still = model(overhead(1), np.zeros(1))
    assert still.range_m[0] - 2e7 == pytest.approx(0.008870 * np.log(2.7e7 / 7e6), abs=1e-5)
    assert still.elevation_rad[0] == pytest.approx(np.pi / 2)
    towards_earth = model(overhead(1, offset=(0.0, 0.0, 1.5)), np.zeros(1))
    assert towards_earth.range_m[0] - still.range_m[0] == pytest.approx(-1.5, abs=1e-6)
    climbing = model(overhead(1, velocity=(0.0, 0.0, 40.0)), np.zeros(1))
    assert climbing.range_m[0] - still.range_m[0] == pytest.approx(
        2 * 2.7e7 * 40 / SPEED_OF_LIGHT_M_S
    )


def test_each_turn_of_the_antenna_winds_up_one_cycle():
    turns = np.linspace(0, 2, 17)
    wind_up = model(overhead(17), turns).wind_up_cycles
    np.testing.assert_allclose(np.abs(wind_up - wind_up[0]), turns, atol=1e-9)


def test_the_antenna_offset_is_x_forward_and_z_to_nadir():
    state = np.array([[7e6, 0.0, 0.0, 0.0, 7.5e3, 0.0]])
    antenna = Antenna((1.0, 2.0, -3.0), (0.0, 0.0, -1.0)).along(np.zeros(1), state)
    np.testing.assert_allclose(antenna.position_gcrf_m[0] - state[0, :3], [3.0, 1.0, -2.0])
    np.testing.assert_allclose(antenna.axes[0, 2], [1.0, 0.0, 0.0])


def test_the_line_of_sight_is_the_partial_of_the_range(simulated_arc):
    """To the 1.3e-5 of the satellite's speed over that of light, which the partial leaves out."""
    for axis in range(3):
        step = np.eye(6)[axis] * np.ones((simulated_arc.nominal.time_s.size, 1))
        ahead, behind = (simulated_arc.moved_by(sign * step).ranges.range_m for sign in (1, -1))
        np.testing.assert_allclose(
            (ahead - behind) / 2, -simulated_arc.ranges.sight_gcrf[:, axis], atol=2e-5
        )


def test_real_phase_fits_worse_without_wind_up_or_with_its_sign_turned(
    real_arc, white_errors, monkeypatch
):
    right = ekfpod.smooth(real_arc, white_errors, reference=flight.REFERENCE).summary
    observed_less = Observables.observed_less
    for factor in (0.0, -1.0):

        def turned(links, ranges, factor=factor):
            return observed_less(
                links, ranges._replace(wind_up_cycles=factor * ranges.wind_up_cycles)
            )

        monkeypatch.setattr(Observables, "observed_less", turned)
        worse = ekfpod.smooth(real_arc, white_errors, reference=flight.REFERENCE).summary
        assert worse["phase_rms_m"] > right["phase_rms_m"]
        assert worse["reference"]["rms_3d_m"] > 1.2 * right["reference"]["rms_3d_m"]


def test_real_point_positions_drop_a_bad_satellite_and_keep_the_epoch(real_arc):
    links, tracking = real_arc.links, real_arc.links.tracking
    code_m = tracking.code_m + 2e6 * (tracking.satellite % 100 == 9)
    fixes = point_positions(
        links.transmitters, tracking.node, tracking.tag_s, code_m, links.node_s.size
    )
    fixed = ~np.isnan(fixes.time_s)
    error_m = norm(fixes.position_gcrf_m - real_arc.nominal.state_gcrf[:, :3])[fixed]
    assert fixed.mean() > 0.98
    assert np.median(error_m) < 2
    assert rms(np.sort(error_m)[:-10]) < 5
