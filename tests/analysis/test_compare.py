import numpy as np
import pytest

import ekfpod
from ekfpod.analysis.compare import Ephemeris, differences
from ekfpod.base.constants import EARTH_RATE_RAD_S
from ekfpod.earth.time import after

START = np.datetime64("2020-01-01", "ns")


def circle(time_s, radius_m=7e6, ahead_m=0.0, north_m=0.0):
    """An eastward equatorial orbit, without velocities."""
    angle = (1.078e-3 - EARTH_RATE_RAD_S) * time_s + ahead_m / radius_m
    position = np.column_stack(
        [radius_m * np.cos(angle), radius_m * np.sin(angle), north_m + 0 * angle]
    )
    return Ephemeris("circle", after(START, time_s), position, np.full_like(position, np.nan))


@pytest.mark.parametrize("other_s", [np.arange(0, 3000.0, 60), np.arange(7, 3000.0, 45)])
def test_differences_are_radial_along_and_cross_on_any_pair_of_grids(other_s):
    _, difference = differences(
        circle(np.arange(0, 3000.0, 30), 7e6 + 1, 2.0, 3.0), circle(other_s)
    )
    assert len(difference) >= other_s.size - 1
    np.testing.assert_allclose(
        difference, np.tile([1.0, 2.0, 3.0], (len(difference), 1)), atol=1e-4
    )


def test_nothing_is_interpolated_across_a_gap():
    time_s = np.arange(0, 3000.0, 30)
    times, _ = differences(
        circle(time_s[(time_s < 1000) | (time_s > 2000)]), circle(np.arange(7, 3000.0, 60))
    )
    assert not ((times > after(START, 1000.0)) & (times < after(START, 2000.0))).any()


def test_rapid_and_final_gps_orbits_differ_by_the_known_value(shared):
    folder = shared / "formats/sp3_same_day"
    figures = ekfpod.compare(folder / "igr16295.sp3", folder / "igs16295.sp3")
    assert figures["rms_3d_m"] == pytest.approx(0.028, abs=0.001)
