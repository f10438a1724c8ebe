import dataclasses
import hashlib
import json

import h5py
import numpy as np
import pytest
import xarray

import ekfpod
from ekfpod.base.journal import Journal
from ekfpod.jobs.determine import write_solution


@pytest.fixture(scope="module")
def run(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, ekfpod.batch(simulated, reference=simulated / "truth.sp3", out=folder)


def test_the_log_loads_back_whole(run):
    folder, solution = run
    np.testing.assert_equal(dataclasses.asdict(ekfpod.load(folder)), dataclasses.asdict(solution))
    assert json.loads((folder / "summary.json").read_text()) == solution.summary


def test_plain_h5py_finds_units_frames_reasons_settings_and_hashes(run, simulated):
    with h5py.File(run[0] / "states.h5") as file:
        assert file.attrs["format_version"] == 1
        assert file["smoothed_state"].attrs["frame"] == "GCRF"
        assert file["position_itrf_m"].attrs["units"] == "m"
        assert "phase_jump" in file["measurement_phase_status"].attrs["flag_meanings"].split()
        assert json.loads(file.attrs["settings"])["process_noise"]["tau_s"] == [600, 600, 600]
        observations = simulated / "observations.rnx"
        expected = hashlib.sha256(observations.read_bytes()).hexdigest()
        assert json.loads(file.attrs["inputs"])[str(observations)] == expected


def test_xarray_opens_it_with_times_and_named_states(run):
    folder, solution = run
    with xarray.open_dataset(folder / "states.h5") as data:
        np.testing.assert_equal(data.time.values, solution.time_gps)
        assert data.forward_covariance.dims == ("time", "state", "state_column")
        drag = data.backward_state.sel(state="drag_coefficient")
        np.testing.assert_equal(drag.values, solution.estimates["backward"].state[:, 6])
        np.testing.assert_equal(
            data.smoothed_covariance.values, solution.estimates["smoothed"].covariance
        )
        assert (
            data.measurement_satellite.values.tolist()
            == solution.measurements["satellite"].tolist()
        )
        assert data.pass_bias_m.size == solution.summary["passes"]


def test_the_orbit_file_holds_the_same_orbit_and_velocities_that_fit_it(run):
    folder, solution = run
    assert ekfpod.compare(folder / "orbit.sp3", folder / "states.h5")["max_3d_m"] < 1e-3
    stencil = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840 / 30
    derivative = stencil @ solution.position_itrf_m[96:105]
    np.testing.assert_allclose(derivative, solution.velocity_itrf_m_s[100], atol=2e-5)


def test_a_newer_or_damaged_log_is_refused(run, tmp_path):
    whole = (run[0] / "states.h5").read_bytes()
    (tmp_path / "cut.h5").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ekfpod.InputError, match="not a whole"):
        ekfpod.load(tmp_path / "cut.h5")
    (tmp_path / "new.h5").write_bytes(whole)
    with h5py.File(tmp_path / "new.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ekfpod.InputError, match="Upgrade"):
        ekfpod.load(tmp_path / "new.h5")


def test_a_real_day_takes_little_room(real_solution, tmp_path):
    lean = real_solution.settings | {"output": {"keep": "orbit"}}
    for settings, most_bytes in ((real_solution.settings, 8.2e6), (lean, 1.4e6)):
        solution = dataclasses.replace(real_solution, settings=settings)
        write_solution(solution, tmp_path, Journal(), tight=True)
        np.testing.assert_equal(ekfpod.load(tmp_path).sigma_rtn_m, solution.sigma_rtn_m)
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) < most_bytes


def test_a_log_of_the_orbit_alone_gives_the_same_orbit_and_refuses_the_rest(
    simulated_arc, tmp_path
):
    whole = ekfpod.smooth(simulated_arc, {"output.keep": "orbit"}, out=tmp_path)
    kept, between = ekfpod.load(tmp_path), whole.time_gps[5] + np.timedelta64(7, "s")
    np.testing.assert_equal(kept.sigma_rtn_m, whole.sigma_rtn_m)
    np.testing.assert_equal(kept.at(between, "GCRF"), whole.at(between, "GCRF"))
    texts = []
    for solution in (whole, kept):
        ekfpod.export(solution, tmp_path / "exported.oem")
        texts.append((tmp_path / "exported.oem").read_text().partition("META_START")[2])
    assert "COVARIANCE_START" in texts[0] and texts[0] == texts[1]
    assert ekfpod.diagnostics.errors(kept, tmp_path / "orbit.sp3").share_inside == 1
    for refused in (
        lambda: ekfpod.report(tmp_path, tmp_path / "report.html"),
        lambda: ekfpod.phase_map(tmp_path, tmp_path / "map.atx"),
        lambda: ekfpod.diagnostics.accelerations(kept),
        lambda: ekfpod.diagnostics.forward_backward(kept),
        lambda: ekfpod.diagnostics.whiteness(kept),
        lambda: ekfpod.diagnostics.sky_residuals(kept),
    ):
        with pytest.raises(ekfpod.InputError, match=r"output\.keep=all"):
            refused()
