"""A solution's state at any time."""

from dataclasses import replace

import numpy as np
import pytest

import ekfpod
from benchmarks import flight
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import read_sp3
from ekfpod.navigator.system import Estimate


def thinned(solution, stride):
    state, covariance = solution.estimates["smoothed"]
    return replace(
        solution,
        **{
            n: getattr(solution, n)[::stride]
            for n in ("time_gps", "position_itrf_m", "velocity_itrf_m_s")
        },
        estimates={"smoothed": Estimate(state[::stride], covariance[::stride])},
        summary=solution.summary | {"step_s": solution.summary["step_s"] * stride},
    )


@pytest.fixture(scope="module")
def dense(shared):
    return ekfpod.smooth(
        flight.DAY, flight.GRACE | {"arc.step_s": 10, "arc.end": "2007-03-21T03:00"}
    )


@pytest.mark.parametrize("stride", [3, 6, 30])
def test_epochs_that_were_left_out_come_back_to_a_millimetre(dense, stride):
    position_m, velocity_m_s = thinned(dense, stride).at(dense.time_gps)
    assert np.abs(position_m - dense.position_itrf_m).max() < 1e-3
    assert np.abs(velocity_m_s - dense.velocity_itrf_m_s).max() < 5e-5


def test_between_its_epochs_it_is_as_near_to_another_agency_as_on_them(real_solution):
    theirs = read_sp3(open_source(flight.REFERENCE))
    inside = np.isin(theirs.time, real_solution.time_gps)
    sparse = thinned(real_solution, 2)
    apart_m = sparse.at(theirs.time[inside])[0] - theirs.position_m[inside, 0]
    assert np.sqrt(3 * np.mean(apart_m**2)) < real_solution.summary["reference"]["rms_3d_m"] + 2e-4


def test_the_inertial_frames_are_those_of_brahe(dense, bh):
    time = np.datetime64("2007-03-21T01:02:03.25")
    itrf, gcrf, eme = (np.r_[dense.at(time, frame)] for frame in ("ITRF", "gcrf", "EME2000"))
    epoch = bh.Epoch.from_datetime(2007, 3, 21, 1, 2, 3.25, 0.0, bh.TimeSystem.GPS)
    # brahe leaves out the tides of the Earth's rotation, which are a few centimetres.
    np.testing.assert_allclose(bh.state_itrf_to_gcrf(epoch, itrf), gcrf, rtol=0, atol=0.05)
    np.testing.assert_allclose(bh.state_gcrf_to_eme2000(gcrf), eme, rtol=0, atol=1e-3)


def test_times_keep_their_shape_and_bad_ones_are_refused(dense):
    assert dense.at(dense.time_gps[:6].reshape(2, 3))[1].shape == (2, 3, 3)
    assert dense.at([])[0].shape == (0, 3)
    with pytest.raises(ekfpod.InputError, match="2007-03-21T03:00:01 lies outside"):
        dense.at("2007-03-21T03:00:01")
    with pytest.raises(ekfpod.InputError, match="Choose ITRF"):
        dense.at(dense.time_gps[0], "TEME")
