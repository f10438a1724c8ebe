"""The navigator's figures on real data."""

import numpy as np
import pytest

from benchmarks import navigator


@pytest.mark.parametrize("case", navigator.CASES[:4], ids=lambda case: case.name)
def test_the_forward_orbit_is_within_its_limit_and_its_sigma_is_fair(shared, case):
    error_m, sigma_m = navigator.after_first_hour(case)
    assert 100 * error_m < case.limit_cm
    assert 0.67 < error_m / sigma_m < 1.5


def test_a_cold_start_is_under_ten_centimetres_in_twenty_minutes(shared):
    assert np.median(navigator.minutes_to_converge(starts=5)) < 20
