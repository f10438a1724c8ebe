"""Poor data that no flight file at hand has, all simulated."""

from pathlib import Path

import numpy as np
import pytest

import ekfpod
from benchmarks.consistency import normalised_errors
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import read_sp3

SCENARIOS = Path(__file__).parents[2] / "scenarios"
DAY = "2020-06-01T"


def solve(folder, settings=None, job=ekfpod.smooth, **options):
    solution = job(folder, settings, reference=folder / "truth.sp3", **options)
    return solution, solution.summary["reference"]["rms_3d_m"]


def burn(start, end, delta_v):
    return {"start": DAY + start, "end": DAY + end, "delta_v_m_s": delta_v}


def test_a_seed_fixes_the_files(simulate, simulated):
    same, other = (simulate(seed=seed) / "observations.rnx" for seed in (1, 2))
    assert same.read_bytes() == (simulated / "observations.rnx").read_bytes() != other.read_bytes()


def test_error_bars_are_true_for_forward_smoothed_and_batch():
    for name, values in normalised_errors(range(6), forward_days=4).items():
        assert 0.8 < values.mean() < 1.25, name


@pytest.mark.parametrize(
    "receiver",
    [
        {"receiver_clock_drift": 9e-8},
        {"receiver_clock_drift": 1e-6},
        {"receiver_clock_drift": -1e-6, "clock_steps_phase": False},
        {"receiver_clock_drift": -1e-6, "electron_content_tecu": 60.0},
        {"tag_offset_s": 0.37},
        {"tag_offset_s": 13},
        {"slips_per_hour": 40, "resets_per_day": 24, "outliers_per_hour": 40},
        {"channels": 5},
        {"settings": {"arc.step_s": 1, "arc.end": DAY + "01:30"}},
    ],
    ids=str,
)
def test_awkward_receivers_still_give_a_centimetre_orbit_on_the_grid(simulate, receiver):
    solution, error_m = solve(simulate(**receiver))
    assert error_m < 0.02
    assert (solution.time_gps.astype(np.int64) % 30_000_000_000 == 0).all()


def test_one_hertz_data_can_be_used_whole(simulate):
    folder = simulate(settings={"arc.step_s": 1, "arc.end": DAY + "00:40"})
    solution, error_m = solve(folder, {"arc.step_s": 1})
    assert (solution.time_gps.size, error_m < 0.02) == (2401, True)


def test_one_frequency_is_graphic_even_in_an_ionospheric_storm(simulate):
    folder = simulate(frequencies=1, electron_content_tecu=100)
    solution, error_m = solve(folder)
    assert "GRAPHIC" in solution.summary["measurements"]
    assert error_m < 0.2
    with pytest.raises(ekfpod.InputError, match=r"measurements\.mode=auto"):
        ekfpod.smooth(folder, {"measurements.mode": "dual"})


def test_code_alone_gives_decimetres_and_no_phase_figure(simulated):
    solution, error_m = solve(simulated, {"measurements.mode": "code"})
    assert 0.02 < error_m < 0.3
    assert (solution.summary["phase_rms_m"], solution.summary["passes"]) == (None, 0)


def test_a_noisy_receiver_gets_the_sigmas_that_its_data_show(simulate):
    summary = solve(simulate(code_sigma_m=4.0, phase_sigma_m=0.02))[0].summary
    assert (summary["code_sigma_m"], summary["phase_sigma_m"]) == pytest.approx(
        (4.0, 0.02), rel=0.2
    )


def test_bridging_sparse_clocks_beats_calling_their_error_white(simulate):
    arc = ekfpod.prepare(folder := simulate(clock_step_s=900, settings={"arc.end": DAY + "12:00"}))
    bridged, white = (
        ekfpod.compare(ekfpod.smooth(arc, {"products.error_states": on}), folder / "truth.sp3")
        for on in (True, False)
    )
    assert bridged["rms_3d_m"] < 0.8 * white["rms_3d_m"]


@pytest.mark.parametrize("job", [ekfpod.smooth, ekfpod.batch])
def test_gaps_of_hours_in_the_middle_and_at_both_ends_stay_within_their_sigma(simulate, job):
    span = {"arc.start": DAY + "00:00", "arc.end": DAY + "15:00"}
    gaps = [
        [DAY + a, DAY + b] for a, b in (("00:00", "02:00"), ("06:00", "09:00"), ("13:00", "16:00"))
    ]
    solution, error_m = solve(simulate(gaps=gaps, settings=span), span, job)
    assert solution.time_gps.size == 1801
    assert error_m < min(0.5, 3 * solution.summary["position_sigma_m"])
    assert np.flatnonzero(~solution.predicted)[[0, -1]].tolist() == [240, 1559]


def test_kinematic_epochs_with_too_few_satellites_are_marked_in_the_file(simulate, tmp_path):
    folder = simulate(gaps=[[DAY + "01:00", DAY + "01:10"]])
    solution, error_m = solve(folder, {"dynamics.strategy": "kinematic"}, out=tmp_path)
    missing = np.isnan(read_sp3(open_source(tmp_path / "orbit.sp3")).position_m[:, 0, 0])
    assert np.flatnonzero(missing).tolist() == list(range(120, 140))
    assert (solution.summary["epochs_without_position"], error_m < 0.05) == (20, True)


def test_the_strategies_are_the_ends_of_one_continuum(simulated_arc, white_errors):
    weights = white_errors | {"measurements.phase_sigma_m": 0.005, "measurements.code_sigma_m": 0.5}
    weights["ambiguities.fix"] = "off"  # a dynamic orbit is always float

    def apart_m(strategy, sigma_nm_s2):
        end = ekfpod.smooth(simulated_arc, weights | {"dynamics.strategy": strategy})
        near = weights | {
            "process_noise.sigma_nm_s2": sigma_nm_s2,
            "process_noise.tau_s": 1,
            "measurements.screening_sigmas": 50,
        }
        return ekfpod.compare(end, ekfpod.smooth(simulated_arc, near))["rms_3d_m"]

    assert apart_m("dynamic", 1e-3) < 1e-3 < apart_m("dynamic", 1e4)
    assert apart_m("kinematic", 1e8) < 2e-3 < apart_m("kinematic", 1e4)


@pytest.mark.parametrize(
    "burns",
    [
        [burn("01:30:10", "01:30:10", [0, 0.002, 0])],
        [burn("01:30:10", "01:30:10", [0, 10.0, 0])],
        [burn("01:00", "01:02", [0.01, 0.1, -0.02]), burn("02:10", "02:10:20", [0, 0, 0.3])],
        [burn("01:00", "01:30", [0, 0.1, 0])],
    ],
    ids=["small", "large", "two", "long"],
)
def test_manoeuvres_are_found_and_measured_and_the_orbit_holds(simulate, burns):
    solution, error_m = solve(simulate(manoeuvres=burns))
    assert error_m < 0.02
    for found, true in zip(solution.summary["manoeuvres"], burns, strict=True):
        tolerance = 2e-4 + 1e-3 * np.linalg.norm(true["delta_v_m_s"])
        np.testing.assert_allclose(found["delta_v_m_s"], true["delta_v_m_s"], atol=tolerance)
        assert not found["given"]


@pytest.mark.parametrize("job", [ekfpod.smooth, ekfpod.batch])
@pytest.mark.parametrize("planned", [None, [0, 0.055, 0]])
def test_a_given_manoeuvre_is_measured_with_or_without_its_planned_size(simulate, job, planned):
    folder = simulate(manoeuvres=[burn("01:30", "01:31", [0, 0.05, 0])])
    settings = {"manoeuvres": [burn("01:30", "01:31", planned)], "dynamics.find_manoeuvres": False}
    solution, error_m = solve(folder, settings, job)
    (measured,) = solution.summary["manoeuvres"]
    np.testing.assert_allclose(measured["delta_v_m_s"], [0, 0.05, 0], atol=2e-4)
    assert (measured["given"], error_m < 0.015) == (True, True)


def test_the_process_noise_rises_to_meet_forces_that_the_model_lacks(simulate):
    folder = simulate(acceleration_sigma_nm_s2=[100, 500, 200], settings={"arc.end": DAY + "08:00"})
    solution, error_m = solve(folder)
    assert 250 < solution.summary["empirical_sigma_nm_s2"][1] < 1000
    assert error_m < 0.02


@pytest.mark.parametrize("name", ["swarm-a", "sentinel-6a"])
def test_the_defaults_hold_along_real_trajectories_at_other_heights(
    shared, tmp_path, monkeypatch, name
):
    monkeypatch.setenv("EKFPOD_DATA", str(shared))
    ekfpod.simulate(SCENARIOS / f"{name}.toml", out=tmp_path)
    for job in (ekfpod.smooth, ekfpod.batch):
        solution, error_m = solve(tmp_path, job=job)
        assert error_m < min(0.015, 2 * solution.summary["position_sigma_m"])
        assert not solution.summary["manoeuvres"]


def test_a_prepared_arc_takes_new_noise_settings_and_no_others(simulated_arc):
    solution = ekfpod.smooth(simulated_arc, {"process_noise.sigma_nm_s2": np.array([7, 8, 9])})
    assert solution.summary["empirical_sigma_nm_s2"] == [7, 8, 9]
    with pytest.raises(ekfpod.InputError, match=r"prepare\(\)"):
        ekfpod.smooth(simulated_arc, {"arc.step_s": 60})


def test_a_strong_ionosphere_on_one_frequency_is_no_step_of_the_tags(simulate):
    receiver = {"frequencies": 1, "electron_content_tecu": 60.0, "receiver_clock_drift": -1e-6}
    folder = simulate(**receiver, seed=1, settings={"arc.end": DAY + "23:00"})
    assert not any("time tags" in own for own in ekfpod.prepare(folder).journal.warnings)
