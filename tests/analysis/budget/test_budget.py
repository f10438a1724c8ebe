import json

import numpy as np
import pytest
from typer.testing import CliRunner

import ekfpod
from benchmarks.budget import SMALLSAT, TOPEX, smoothed_rms_m, stated_m, topex_figures
from ekfpod.ui.cli.commands import app


def test_topex_lies_within_a_factor_of_the_paper_and_in_its_order():
    figures = topex_figures(arcs=20)
    for name, ours, published in figures:
        assert 1 / 1.5 < ours / published < 1.5, name
    dynamic, kinematic, reduced, longer = (ours for _, ours, _ in figures[:4])
    assert longer < reduced < dynamic < kinematic
    assert dynamic == pytest.approx(12, abs=0.1)


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        (TOPEX, {}),
        (TOPEX, {"budget.data": "carrier_range", "budget.gravity_power": 2}),
        (
            SMALLSAT,
            {"arc.end": "2020-06-01T02:00", "arc.step_s": 120, "budget.gps_orbit_error_m": 0.1},
        ),
    ],
)
def test_monte_carlo_agrees(scenario, settings):
    summary = ekfpod.budget(scenario, settings | {"budget.monte_carlo_runs": 400}).summary
    assert len(summary["monte_carlo_m"]) == 4
    for strategy, found_m in summary["monte_carlo_m"].items():
        np.testing.assert_allclose(found_m, stated_m(summary, strategy), rtol=0.1, err_msg=strategy)


@pytest.mark.parametrize("mode", ["dual", "graphic"])
def test_smooth_reaches_what_the_budget_promised(mode, tmp_path):
    promised_m = stated_m(ekfpod.budget(SMALLSAT, {"measurements.mode": mode}).summary, "reduced")
    np.testing.assert_allclose(smoothed_rms_m(tmp_path, mode, range(1, 4)), promised_m, rtol=0.3)


def test_fictitious_noise_is_no_error():
    """With a perfect model and next to no data noise, a loose sigma leaves next to no error."""
    perfect = {
        "drag_error": 0,
        "radiation_error": 0,
        "other_forces_nm_s2": 0,
        "data": "carrier_range",
    }
    settings = {
        "budget": perfect,
        "arc.end": "2020-06-01T01:00",
        "measurements.phase_sigma_m": 1e-4,
    }
    summary = ekfpod.budget(SMALLSAT, settings | {"process_noise.sigma_nm_s2": 1e4}).summary
    assert 1e-5 < summary["rms_3d_m"]["reduced"] <= summary["rms_3d_m"]["kinematic"] < 1e-3


def test_bins_start_as_the_kinematic_orbit_and_recover_the_simulated_gravity():
    result = ekfpod.budget(TOPEX, {"budget.repeat_arcs": 10})
    first, *_, last = result.summary["bins"]
    assert first["radial_rms_m"] == pytest.approx(result.summary["radial_rms_m"]["kinematic"], 0.02)
    assert last["radial_by_source_m"]["data_noise"] < first["radial_by_source_m"]["data_noise"] / 3
    estimated_m, true_m = result.bins_m["estimated"], result.bins_m["true"]
    assert np.linalg.norm(estimated_m - true_m) < 0.5 * np.linalg.norm(true_m)


def test_a_real_constellation_and_the_difference_of_two_real_fields(shared):
    day = shared / "data" / "grace-a-2007-080"
    orbits = day / "cod14193.sp3.gz"
    field = shared / "data" / "models" / "GGM05S.gfc.gz"
    settings = {
        "arc": {"start": "2007-03-21T06:00", "end": "2007-03-21T08:00", "step_s": 60},
        "budget": {"constellation_file": str(orbits), "gravity_file": str(field)},
    }
    summary = ekfpod.budget(SMALLSAT, settings).summary
    assert 8 < summary["satellites_tracked"] <= 10
    gravity_m = {name: own["gravity"][0] for name, own in summary["by_source_m"].items()}
    assert gravity_m["kinematic"] < 1e-5 < gravity_m["reduced"] < gravity_m["dynamic"] < 0.1


def test_the_command_names_what_is_unobservable(tmp_path):
    options = ["--set", "simulation.channels=3", "--set", "budget.sweep_channels=[3, 6]", "--plot"]
    result = CliRunner().invoke(app, ["budget", str(TOPEX), *options, "--out", str(tmp_path)])
    assert result.exit_code == 0, result.stderr
    assert "The kinematic strategy is unobservable" in result.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["radial_rms_m"]["kinematic"] is None
    assert (
        summary["radial_rms_m"]["reduced"]
        > summary["sweeps"]["channels"][1]["radial_rms_m"]["reduced"]
    )
    assert {path.name for path in tmp_path.iterdir()} == {
        "summary.json",
        "errors.csv",
        "budget.png",
    }


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"simulation.channels": 1}, "unobservable by any strategy"),
        ({"measurements.elevation_mask_deg": 89}, "unobservable"),
        ({"budget.walker": [17, 6, 1]}, "budget.walker"),
        ({"budget.stations": [[100, 0]]}, "budget.stations"),
    ],
)
def test_what_has_no_answer_is_refused(settings, message):
    with pytest.raises(ekfpod.InputError, match=message):
        ekfpod.budget(TOPEX, settings)


def test_it_does_not_write_over_the_summary_of_an_orbit(tmp_path):
    (tmp_path / "states.h5").touch()
    with pytest.raises(ekfpod.InputError, match="another folder"):
        ekfpod.budget((), out=tmp_path)
