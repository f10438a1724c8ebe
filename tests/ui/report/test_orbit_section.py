import numpy as np
import pytest

import ekfpod
from ekfpod.ui.land import land_rings_deg
from ekfpod.ui.report.in_time import receiver_clock
from ekfpod.ui.report.orbit import Geometry, spacecraft_table


@pytest.fixture(scope="module")
def solution(simulated_arc):
    return ekfpod.smooth(simulated_arc)


def test_elements_altitude_and_eclipses_agree_with_brahe(solution, bh):
    geometry, state = Geometry.of(solution), solution.estimates["smoothed"].state[:, :6].copy()
    dark = np.zeros(len(state), dtype=bool)
    for first, last in geometry.eclipses:
        dark[first : last + 1] = True
    start, theirs = bh.Epoch.from_datetime(2020, 6, 1, 0, 0, 0.0, 0.0, bh.TimeSystem.GPS), []
    for k, (own, place_m) in enumerate(zip(state, solution.position_itrf_m, strict=True)):
        elements = bh.state_eci_to_koe(own, bh.AngleFormat.DEGREES)[:4]
        altitude_m = bh.position_ecef_to_geodetic(place_m.copy(), bh.AngleFormat.DEGREES)[2]
        lit = bh.eclipse_conical(own[:3].copy(), bh.sun_position(start + 30.0 * k))
        theirs.append([*elements, altitude_m, lit < 0.5])
    *figures, in_shadow = np.transpose(theirs)
    assert np.allclose([*geometry.elements, geometry.altitude_m], figures, rtol=1e-7)
    assert dark.any() and np.count_nonzero(dark != in_shadow) <= 2  # its Sun is a rough one


def test_the_clock_drawn_has_the_simulated_rate(solution):
    rate_ns_s = receiver_clock(solution, Geometry.of(solution)).axes[1].lines[0].get_ydata()
    assert np.mean(rate_ns_s) == pytest.approx(0.1, abs=0.005)


def test_the_offset_is_shown_as_given_and_as_used(solution):
    table = {name: values[2] for name, *values in spacecraft_table(solution)}
    assert table["antenna offset, given, m"] == "-0.4140"
    assert "attitude: nadir forward" in table


def test_the_land_reaches_cape_agulhas_and_leaves_the_south_pacific_empty():
    points_deg = np.concatenate(land_rings_deg())
    assert np.hypot(*(points_deg - [20.0, -34.8]).T).min() < 0.5
    assert np.hypot(*(points_deg - [-123.4, -48.9]).T).min() > 20
