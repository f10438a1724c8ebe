import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import ekfpod
from ekfpod.ui.cli.commands import app


def test_a_sound_orbit_is_good_and_has_no_reasons(simulated, simulated_arc):
    summary = ekfpod.smooth(simulated_arc, reference=simulated / "truth.sp3").summary
    assert (summary["verdict"], summary["verdict_reasons"]) == ("good", [])


def test_summary_terminal_and_report_give_the_same_doubt(simulated, tmp_path):
    sideways = "spacecraft.antenna_boresight=[0,1,0]"
    result = CliRunner().invoke(
        app, ["smooth", str(simulated), "--set", sideways, "--out", str(tmp_path)]
    )
    assert result.exit_code == 0, result.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["verdict"] == "doubtful"
    pytest.LineMatcher(summary["verdict_reasons"]).fnmatch_lines(["*% of the measurements were*"])
    ekfpod.report(tmp_path / "states.h5", tmp_path / "day.html")
    for text in (result.stdout, (tmp_path / "day.html").read_text()):
        assert "doubtful" in text
        assert "of the measurements were rejected" in " ".join(text.split())
        assert "fits the data" not in text


def test_a_high_mask_is_the_users_choice_and_no_doubt(simulated):
    summary = ekfpod.smooth(simulated, {"measurements.elevation_mask_deg": 20}).summary
    assert summary["verdict"] == "good"


def test_a_reference_far_beyond_the_sigma_casts_doubt_and_moves_nothing(simulated_arc, tmp_path):
    alone = ekfpod.smooth(simulated_arc)
    far = replace(alone, position_itrf_m=alone.position_itrf_m + 0.2)
    ekfpod.export(far, tmp_path / "far.sp3")
    beside = ekfpod.smooth(simulated_arc, reference=tmp_path / "far.sp3")
    assert beside.summary["verdict"] == "doubtful"
    assert beside.summary["verdict_reasons"][0].startswith("The reference lies 34.64 cm away")
    np.testing.assert_equal(beside.position_itrf_m, alone.position_itrf_m)
    np.testing.assert_equal(beside.sigma_rtn_m, alone.sigma_rtn_m)
