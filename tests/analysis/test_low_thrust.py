import numpy as np
import pytest

import ekfpod
from benchmarks.attitude import thrust_keys
from ekfpod.estimators.description import rows

CUBESAT = {"spacecraft.preset": "cubesat"}


@pytest.mark.parametrize("push_m_s2", [[0, 1e-4, 0], [0, -1e-5, 0]])
def test_a_long_thrust_is_reported_with_its_span_and_acceleration(simulate, push_m_s2):
    burns = thrust_keys(push_m_s2, "00:40", "02:20")["simulation.manoeuvres"]
    summary = ekfpod.smooth(simulate(manoeuvres=burns, settings=CUBESAT)).summary
    (span,) = summary["low_thrust"]
    for end in ("start", "end"):
        assert abs(np.datetime64(span[end]) - np.datetime64(burns[0][end])) <= np.timedelta64(90)
    assert np.allclose(span["acceleration_m_s2"], push_m_s2, atol=0.03 * abs(push_m_s2[1]))
    assert span["start"] in dict(rows(summary))["Low thrust"]
    assert any(text.startswith("Found low thrust from") for text in summary["warnings"])


def test_a_storm_is_no_thrust(simulate):
    day = {"arc.start": "2003-10-29T06:00", "arc.end": "2003-10-29T09:00"}
    data = simulate(altitude_km=400, drag_scale=10, density_sigma=0.2, settings=CUBESAT | day)
    summary = ekfpod.smooth(data).summary
    assert summary["empirical_rms_nm_s2"][1] > 2000  # more than some thrusts that are found
    assert summary["low_thrust"] == []


def test_the_real_day_has_none(real_solution):
    assert real_solution.summary["low_thrust"] == []
