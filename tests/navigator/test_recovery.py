"""What the navigator must get over by itself, all simulated."""

from dataclasses import replace

import numpy as np
import pytest

import ekfpod
from benchmarks.navigator import errors_m

DAY = "2020-06-01T"


def burn(start, end, delta_v):
    return {"start": DAY + start, "end": DAY + end, "delta_v_m_s": delta_v}


def fly(folder, settings=None, change=lambda epoch: epoch):
    """The states, and the error and the stated sigma of each."""
    navigator = ekfpod.Navigator(folder, settings)
    epochs = map(change, ekfpod.epochs(folder / "observations.rnx"))
    states = [state for state in map(navigator.step, epochs) if state]
    sigma_m = np.linalg.norm([state.sigma_rtn_m for state in states], axis=1)
    return states, errors_m(states, folder / "truth.sp3"), sigma_m


TROUBLES = {
    "a free clock": {"receiver_clock_drift": 1e-6},
    "a clock that steps its code alone": {
        "receiver_clock_drift": -1e-6,
        "clock_steps_phase": False,
    },
    "tags off the grid": {"tag_offset_s": 13},
    "slips, resets and outliers": {
        "slips_per_hour": 40,
        "resets_per_day": 24,
        "outliers_per_hour": 40,
    },
    "five channels": {"channels": 5},
    "a noisy receiver": {"code_sigma_m": 4.0, "phase_sigma_m": 0.04},
    "two systems": {"systems": ["gps", "galileo"], "inter_system_bias_m": 800.0},
    "a small burn": {"manoeuvres": [burn("01:30:10", "01:30:10", [0, 0.002, 0])]},
    "a large burn": {"manoeuvres": [burn("01:30:10", "01:30:10", [0, 10.0, 0])]},
    "a long burn": {"manoeuvres": [burn("01:00", "01:30", [0, 0.1, 0])]},
    "a small burn in a gap": {
        "gaps": [[DAY + "00:50", DAY + "01:30"]],
        "manoeuvres": [burn("01:00", "01:00", [0, 0.002, 0])],
    },
    "a large burn in a gap": {
        "gaps": [[DAY + "00:50", DAY + "01:30"]],
        "manoeuvres": [burn("01:00", "01:01", [0, 3.0, 0])],
    },
}


@pytest.mark.parametrize("name", TROUBLES)
def test_it_comes_back_to_centimetres_and_never_hides_a_large_error(simulate, name):
    folder = simulate(**TROUBLES[name])
    states, error_m, sigma_m = fly(folder)
    assert len(states) >= 360 - 80 * ("gap" in name) - 2
    assert np.sqrt(np.mean(error_m[-60:] ** 2)) < (0.25 if "noisy" in name else 0.05)
    # Four sigmas in three dimensions never come by chance. A burn may take a few epochs to show.
    assert np.count_nonzero(error_m[10:] > 4 * sigma_m[10:] + 0.02) <= 5 * ("burn" in name)
    assert any(state.quality == "manoeuvre" for state in states) <= ("burn" in name)


def test_a_planned_burn_is_flown_without_a_search(simulate):
    planned = [burn("01:30:10", "01:30:50", [0, 0.5, 0])]
    settings = {"manoeuvres": planned, "dynamics.find_manoeuvres": False}
    states, error_m, _ = fly(simulate(manoeuvres=planned), settings)
    assert [state.quality for state in states].count("manoeuvre") == 2
    assert error_m[60:].max() < 0.1


def test_it_goes_on_with_one_frequency_when_the_second_is_lost_and_back(simulated):
    def without_second(epoch):
        if not np.datetime64(DAY + "01:00") <= epoch.time_gps < np.datetime64(DAY + "02:00"):
            return epoch
        first = {
            name: {kind: value for kind, value in own.items() if kind[1] == "1"}
            for name, own in epoch.observations.items()
        }
        return replace(epoch, observations=first)

    states, error_m, sigma_m = fly(simulated, change=without_second)
    assert sum(state.quality == "propagated" for state in states) <= 11
    assert (error_m[10:] < 4 * sigma_m[10:] + 0.02).all()
    assert error_m[-30:].max() < 0.05


def test_one_hertz_data_can_be_used_whole(simulate):
    folder = simulate(settings={"arc.step_s": 1, "arc.end": DAY + "00:20"})
    states, error_m, _ = fly(folder, {"arc.step_s": 1})
    assert (len(states) > 1170, error_m[-100:].max() < 0.1) == (True, True)


def test_a_grid_finer_than_the_data_is_filled_by_the_forces(simulated):
    solution = ekfpod.filter(simulated, {"arc.step_s": 10}, reference=simulated / "truth.sp3")
    assert solution.epochs["quality"][600:603].tolist() == ["nominal", "propagated", "propagated"]
    assert np.nanmax(np.abs(solution.epochs["reference_error_rtn_m"][-100:])) < 0.05


def test_filter_smooths_its_record_across_a_new_start(simulate):
    folder = simulate(**TROUBLES["a large burn in a gap"])
    summary = ekfpod.filter(folder).summary
    assert summary["manoeuvres"][0]["magnitude_m_s"] == pytest.approx(3.0, rel=0.05)
    assert summary["rejected"]["not_started"] > 0
