"""Files as a release wrote them, from two simulated hours at a step of 120 s. Never remake them."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import ekfpod
from ekfpod.ui.cli.commands import app
from tests.stored.offered import offered

VERSIONS = pytest.mark.parametrize(
    "stored", sorted(Path(__file__).parent.glob("version-*")), ids=lambda path: path.name
)


@VERSIONS
def test_a_stored_log_opens_whole_and_makes_a_report(stored, tmp_path):
    solution = ekfpod.load(stored / "states.h5")
    assert solution.summary["used"] == 248
    assert ekfpod.compare(solution, stored / "truth.sp3.gz")["rms_3d_m"] == pytest.approx(
        solution.summary["reference"]["rms_3d_m"], abs=1e-6
    )
    with h5py.File(stored / "states.h5") as file:
        np.testing.assert_equal(
            solution.estimates["smoothed"].covariance, file["smoothed_covariance"][()]
        )
        columns = {name for name in file if name.startswith("measurement_")}
    assert {f"measurement_{name}" for name in solution.measurements} >= columns
    ekfpod.report(stored / "states.h5", tmp_path / "report.html")
    assert "SIMULATED" in (tmp_path / "report.html").read_text()
    assert "Verdict: good." in (tmp_path / "report.html").read_text()


@VERSIONS
def test_a_stream_carries_on_from_a_stored_checkpoint(stored, tmp_path):
    out = shutil.copytree(stored / "stream", tmp_path / "stream")
    settings = {"spacecraft.preset": "grace", "arc.step_s": 120}
    records = list(ekfpod.stream((), settings, inbox=stored / "inbox", out=out, once=True))
    assert [record["sequence"] for record in records] == list(range(30, 60))
    figures = ekfpod.compare(out / "orbit.sp3", stored / "truth.sp3.gz")
    assert figures["epochs"] == 60
    assert figures["rms_3d_m"] < 0.05


@VERSIONS
def test_every_name_argument_flag_and_key_of_a_release_is_still_offered(stored):
    assert set((stored / "offered.txt").read_text().splitlines()) - set(offered(app)) == set()
