import numpy as np
import pytest
from scipy import stats

import ekfpod
from benchmarks.attitude import error_and_ratio
from benchmarks.trial_inputs import Case, make
from ekfpod.base.arrays import unit
from ekfpod.measurements.pointing import _chance, _side

CUBESAT = {"spacecraft.preset": "cubesat"}
NADIR = {"spacecraft.attitude": "nadir_forward", "spacecraft.antenna_boresight": [0, 0, -1]}
UNKNOWN = {"spacecraft.attitude": "unknown"}


@pytest.fixture(scope="module")
def tumbling(simulate):
    return simulate(tumble_deg_s=0.5, settings=CUBESAT | {"arc.end": "2020-06-01T06:00"})


def warnings(data, settings=None):
    return " ".join(ekfpod.prepare(data, settings).journal.warnings)


def test_a_choice_at_random_passes_for_a_side_as_often_as_stated():
    assert _chance(0.5, 16) == pytest.approx(stats.beta.sf(0.5, 1.5, 6), rel=0.01)
    random = np.random.default_rng(1)
    sides = [
        _side(unit(random.normal(size=(16, 3))), 1.0 * (random.permutation(16) < 10))
        for _ in range(2000)
    ]
    assert 0.03 < np.mean([np.isfinite(side).all() for side in sides]) < 0.07


@pytest.mark.parametrize(
    ("flown", "says"),
    [
        ({"spacecraft.attitude": "inertial"}, "among the stars, near [0.0,0.0,-1.0] in GCRF"),
        (
            {"spacecraft.antenna_boresight": [-1, 0, 0]},
            "attitude=nadir_forward with spacecraft.antenna_boresight near [-1.0,",
        ),
    ],
)
def test_a_wrong_attitude_is_named_with_its_cure_and_a_right_one_is_not(simulate, flown, says):
    data = simulate(settings=flown, tracking_mask_deg=-15, channels=20)
    assert says in warnings(data, NADIR)
    assert not warnings(data)


def test_an_antenna_that_sees_down_to_the_limb_is_not_called_wrong(simulate):
    assert not warnings(simulate(tracking_mask_deg=-60, channels=14))


@pytest.mark.parametrize("seed", [29, 31])
def test_half_the_sky_hidden_is_no_wrong_attitude(shared, tmp_path, seed):
    inputs = make(Case("A", faults=("half sky",), seed=seed), tmp_path)
    assert "attitude" not in warnings(inputs.paths, inputs.settings)


def test_a_tumble_makes_the_verdict_doubtful(tumbling):
    summary = ekfpod.smooth(tumbling, NADIR).summary
    assert summary["verdict"] == "doubtful"
    assert "may tumble or slew" in summary["verdict_reasons"][0]


@pytest.mark.parametrize("job", [ekfpod.smooth, ekfpod.batch, ekfpod.filter])
def test_an_unknown_attitude_keeps_the_measurements_and_states_its_error(tumbling, job):
    solution = job(tumbling, reference=tumbling / "truth.sp3")
    summary = solution.summary
    assert (summary["attitude"], summary["verdict"]) == ("unknown", "good")
    assert sum(summary["rejected"].values()) < 0.05 * summary["used"]
    assert np.nanmin(solution.measurements["elevation_deg"]) < -15
    assert 1 / 1.5 < error_and_ratio(solution, 3600 * (job is ekfpod.filter))[1] < 1.5


def test_an_unknown_attitude_that_is_steady_is_doubted(simulated):
    assert "would shift the orbit unseen" in warnings(simulated, UNKNOWN)


def test_plates_need_an_attitude(simulated):
    with pytest.raises(ekfpod.InputError, match="plates needs the attitude"):
        ekfpod.smooth(simulated, UNKNOWN | {"dynamics.plates": True})
