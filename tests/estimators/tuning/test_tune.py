import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

import ekfpod
from benchmarks import flight, tuning
from ekfpod.estimators.tuning.checks import HeldOut, held_out
from ekfpod.estimators.tuning.decision import decide
from ekfpod.jobs.tune import automatic_fit
from ekfpod.ui.cli.commands import app


def test_from_a_wild_start_the_flight_day_comes_within_2_5_cm(shared, tmp_path):
    data = [str(path) for path in (flight.OBSERVATIONS, *flight.PRODUCTS)]
    start = [
        "--set",
        "spacecraft.preset=grace",
        "--set",
        "process_noise.sigma_nm_s2=[3000,0.1,3000]",
    ]
    result = CliRunner().invoke(app, ["tune", *data, *start, "--out", str(tmp_path)])
    assert result.exit_code == 0, result.stderr
    assert "Along-track sigma" in result.stdout
    scores = json.loads((tmp_path / "tuning.json").read_text())["held_out_rms_m"]
    assert scores["tuned"] < 0.97 * scores["given"]
    # No preset is named here: tuned.toml carries the spacecraft.
    solution = ekfpod.smooth([*data, tmp_path / "tuned.toml"], reference=flight.REFERENCE)
    assert solution.summary["reference"]["rms_3d_m"] < 0.025
    assert ekfpod.diagnostics.innovations(solution).mean_ratio == pytest.approx(1, abs=0.1)
    assert np.abs(ekfpod.diagnostics.whiteness(solution).correlation).max() < 0.15


@pytest.mark.parametrize(("sigma", "multipath_m"), [(5, 0), (50, 0.004), (500, 0)])
def test_it_recovers_simulated_noise(sigma, multipath_m, tmp_path):
    found, error_ratio = tuning.recover(tmp_path, sigma, 600, multipath_m, seed=21)
    assert 1 / 1.5 < found["sigma_along"]["value"] / sigma < 1.5
    assert error_ratio < 1.1
    assert found["phase_sigma"]["value"] == pytest.approx(0.005, rel=0.05)
    assert found["code_sigma"]["value"] == pytest.approx(0.5, rel=0.05)
    assert found["correlated_sigma"]["value"] == pytest.approx(multipath_m, rel=0.15)


def test_short_data_and_a_value_at_its_bound_are_warned_of(simulate):
    warnings = ekfpod.tune(simulate(phase_sigma_m=0.0, code_sigma_m=0.0)).summary["warnings"]
    pytest.LineMatcher(warnings).fnmatch_lines(
        ["*too short to tell*3.0 h*", "The code sigma is at its lower bound*"]
    )


def test_held_keys_stay_and_the_scenario_gives_the_same_orbit(simulated, simulated_arc, tmp_path):
    given = {"process_noise.tau_s": [100, 200, 300], "tune.hold": ["tau_s"]}
    tuned = ekfpod.tune(simulated_arc, given, out=tmp_path)
    written = tomllib.loads((tmp_path / "tuned.toml").read_text())
    assert written["process_noise"]["tau_s"] == [100, 200, 300]
    assert written["spacecraft"]["antenna_offset_m"] == [0, 0, -0.414]
    assert not {"inputs", "arc", "reference"} & set(written)
    from_file = ekfpod.smooth([simulated, tmp_path / "tuned.toml"])
    assert (
        ekfpod.compare(from_file, ekfpod.smooth(simulated_arc, tuned.settings))["max_3d_m"] < 1e-6
    )


@pytest.mark.parametrize(("mode", "idle"), [("graphic", "code_sigma"), ("code", "phase_sigma")])
def test_only_weights_that_the_mode_uses_are_tuned(simulated, mode, idle):
    values = ekfpod.tune(simulated, {"measurements.mode": mode}).summary["values"]
    assert idle not in values
    own, true_m = ("code_sigma", 0.5) if mode == "code" else ("phase_sigma", 0.5 / 2.98 / 2)
    assert values[own]["value"] == pytest.approx(true_m, rel=0.1)


def test_a_wrong_antenna_offset_is_named_and_can_be_estimated(simulated):
    arc = ekfpod.prepare(simulated, {"spacecraft.antenna_offset_m": [0, 0, -0.3]})
    warnings = ekfpod.tune(arc).summary["warnings"]
    pytest.LineMatcher(warnings).fnmatch_lines(["*the antenna seems to be 0.1[12] m higher*"])
    for job in (ekfpod.smooth, ekfpod.batch):
        summary = job(arc, {"spacecraft.antenna_offset_sigma_m": [0, 0.5, 0.5]}).summary
        np.testing.assert_allclose(summary["antenna_offset_m"], [0, 0, -0.414], atol=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dynamics.strategy": "kinematic"}, "no process noise to tune"),
        ({"tune.hold": ["tau"]}, "should be a list of some of sigma_nm_s2, tau_s"),
        (
            {
                "tune.hold": [
                    *("sigma_nm_s2", "tau_s", "code_sigma_m"),
                    *("phase_sigma_m", "correlated_sigma_m"),
                ]
            },
            "nothing to tune",
        ),
    ],
)
def test_what_cannot_be_tuned_is_refused(simulated_arc, settings, message):
    with pytest.raises(ekfpod.InputError, match=message):
        ekfpod.tune(simulated_arc, settings)


def test_with_sparse_clocks_it_keeps_the_automatic_settings_and_says_so(shared):
    arc = ekfpod.prepare([flight.OBSERVATIONS, flight.ORBITS, flight.ANTENNAS], flight.GRACE)
    # Overweighted white code bends the orbit, and the held-out score has to see that.
    ruinous = {"measurements.code_sigma_m": 0.08, "measurements.code_bias_sigma_m": 0}
    tuned = ekfpod.tune(arc)
    assert tuned.summary["chosen"] == "automatic"
    assert tuned.summary["decision"].startswith("Kept the automatic settings")
    fit = automatic_fit(arc)
    assert held_out(fit, {}).gain_sigmas(held_out(fit, ruinous)) > 3


@pytest.mark.parametrize(
    ("gain", "scatter", "chosen"),
    [(0.1, 0.01, "tuned"), (0.004, 0.0001, "automatic"), (0.1, 0.5, "automatic")],
)
def test_a_gain_has_to_be_both_certain_and_large_enough(gain, scatter, chosen):
    automatic = np.full(8, 100.0)
    tuned = automatic * (1 - gain + scatter * np.resize([1, -1], 8))
    scores = {"automatic": automatic, "tuned": tuned}
    assert decide({n: HeldOut(v, np.sqrt(v.mean())) for n, v in scores.items()})[0] == chosen
