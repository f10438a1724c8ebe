"""Against the test cases of the IERS Conventions' own routines."""

import numpy as np
import pytest

from ekfpod.analysis.laser import troposphere
from ekfpod.analysis.laser.station_tides import tide_displacement_m
from ekfpod.earth.time import to_gps

MCDONALD_RAD = np.radians([30.67166667])


def test_the_zenith_delay_is_that_of_fculzd_hpa():
    def delay_m(vapour_hpa):
        return troposphere.zenith_delay_m(MCDONALD_RAD, 2010.344, 798.4188, vapour_hpa, 532.0)

    # The printed values belong to a height of 2003.344 m, which makes 4 µm.
    assert delay_m(14.322) == pytest.approx(1.935225924846803, abs=5e-6)
    assert delay_m(14.322) - delay_m(0.0) == pytest.approx(0.002233748255, abs=1e-8)


def test_the_mapping_is_that_of_fcul_a():
    factor = troposphere.mapping(MCDONALD_RAD, 2075.0, 300.15, np.radians(15))
    assert factor == pytest.approx(3.800243667312344, abs=1e-12)


def test_saturated_air_at_20_degrees_holds_23_4_hpa():
    assert troposphere.vapour_pressure_hpa(1013.25, 293.15, 100) == pytest.approx(
        23.39 * 1.004, abs=0.02
    )


@pytest.mark.parametrize(
    ("day", "station", "sun", "moon", "expected"),
    [
        (
            "2009-04-13",
            (4075578.385, 931852.890, 4801570.154),
            (137859926952.015, 54228127881.4350, 23509422341.6960),
            (-179996231.920342, -312468450.131567, -169288918.592160),
            (0.07700420357, 0.06304056322, 0.05516568153),
        ),
        (
            "2012-07-13",
            (1112189.660, -4842955.026, 3985352.284),
            (-54537460436.2357, 130244288385.279, 56463429031.5996),
            (300396716.912, 243238281.451, 120548075.939),
            (-0.02036831480, 0.05658254776, -0.07597679677),
        ),
        (
            "2015-07-15",
            (1112200.5696, -4842957.8511, 3985345.9122),
            (100210282451.6279, 103055630398.3160, 56855096480.4475),
            (369817604.4348, 1897917.5258, 120804980.8284),
            (0.00509570869, 0.08286630260, -0.06366349254),
        ),
    ],
)
def test_the_tide_is_that_of_dehanttideinel(day, station, sun, moon, expected):
    time = to_gps(np.array([day], "datetime64[ns]"), "UTC")
    found = tide_displacement_m(time, *np.array([[station], [sun], [moon]]))
    # The routine has twenty more waves than the Conventions' table, each under 0.05 mm.
    np.testing.assert_allclose(found[0], expected, atol=1.5e-4)
