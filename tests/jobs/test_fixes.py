"""Orbits from a receiver's own fixes: smoothed, by least squares and in the navigator."""

import json
import subprocess
import sys

import numpy as np
import pytest

import ekfpod
from benchmarks import fixes, flight
from ekfpod.base.arrays import norm, rms
from ekfpod.base.journal import Journal
from ekfpod.earth.time import SECOND
from ekfpod.jobs.orbits import read_one_orbit
from ekfpod.measurements.reasons import Reason

MINUTES = {**flight.GRACE, "arc.step_s": 60}


@pytest.fixture(scope="module")
def truth(simulated):
    return simulated / "truth.sp3"


@pytest.fixture(scope="module")
def table(truth):
    return fixes.noisy(truth)


@pytest.fixture
def run(tmp_path, truth):
    def solve(table, job=ekfpod.smooth, reference=truth, **settings):
        return job(table.write(tmp_path / "fixes.csv"), MINUTES | settings, reference=reference)

    return solve


@pytest.fixture(scope="module")
def clean(table, truth, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fixes")
    path = table.write(folder / "fixes.csv")
    return ekfpod.smooth(path, MINUTES, reference=truth, out=folder / "run"), folder / "run"


@pytest.fixture(scope="module")
def forward(table, truth, tmp_path_factory):
    path = table.write(tmp_path_factory.mktemp("forward") / "fixes.csv")
    return ekfpod.filter(path, MINUTES, reference=truth)


def error_m(solution):
    return solution.summary["reference"]["rms_3d_m"]


def apart_m(a, b):
    return rms(norm(a.position_itrf_m - b.position_itrf_m))


def shifted(table, rows, by_m):
    position_m = table.position_m.copy()
    position_m[rows] += by_m
    return fixes.Table(table.time, position_m)


def stepped(navigator, table):
    return [navigator.step(ekfpod.Fix(*own)) for own in zip(*table, strict=True)]


def test_white_noise_is_sized_and_averaged_down(clean):
    summary = clean[0].summary
    # 180 fixes tell a sigma to 5%, and leave about ten unknowns: 8.7 m × √(10 / 540) = 1.2 m.
    assert summary["fixes"]["sigma_m"] == pytest.approx([5.0] * 3, rel=0.2)
    assert error_m(clean[0]) < 2.0 and 0.5 < summary["position_sigma_m"] < 2.0
    assert summary["verdict"] == "good" and not summary["rejected"] and not summary["warnings"]


def test_the_usual_files_are_written_and_open_again(clean, tmp_path):
    solution, out = clean
    summary = json.loads((out / "summary.json").read_text())
    assert summary["phase_rms_m"] is summary["code_rms_m"] is None
    assert summary["used"] == 181 and summary["ambiguities"]["fixed_share"] == 0
    assert ekfpod.compare(out / "orbit.sp3", solution)["rms_3d_m"] < 1e-3
    assert np.array_equal(ekfpod.load(out).epochs["fix_status"], solution.epochs["fix_status"])
    ekfpod.report(out, tmp_path / "page.html")
    assert "Each fix less the orbit" in (tmp_path / "page.html").read_text()


def test_least_squares_agrees_with_the_smoother(run, table, clean):
    solution = run(table, ekfpod.batch)
    assert solution.summary["estimate"] == "batch" and 0 < apart_m(solution, clean[0]) < 0.05


def test_outliers_and_a_run_of_them_are_rejected_with_a_reason(run, table, clean):
    spoilt = shifted(shifted(table, [0, 40, 180], 3e4), [20, 70], 60.0)
    solution = run(shifted(spoilt, slice(100, 106), 150.0))
    rejected = np.flatnonzero(solution.epochs["fix_status"] == Reason.INNOVATION)
    assert rejected.tolist() == [0, 20, 40, 70, *range(100, 106), 180]
    assert solution.summary["rejected"] == {"innovation": 11} and not solution.summary["manoeuvres"]
    assert apart_m(solution, clean[0]) < 0.7


def test_tags_off_the_grid_give_the_orbit_on_it(run, truth):
    orbit, random = read_one_orbit(truth, "L01", Journal()), np.random.default_rng(3)
    time = orbit.time[10:-10:2] + (random.uniform(0, 25, orbit.time[10:-10:2].size) * SECOND)
    solution = run(fixes.Table(time, orbit.at(time)[:, :3] + random.normal(0, 0.1, (time.size, 3))))
    assert error_m(solution) < 0.1 and not (solution.time_gps.astype(int) % (60 * 10**9)).any()


def test_errors_that_last_are_sized_and_widen_the_sigma(run, truth):
    exact, random = fixes.noisy(truth, 0.5), np.random.default_rng(4)
    lasting_m, kept = random.normal(0, 4.0, exact.position_m.shape), np.exp(-60 / 300)
    for k in range(1, len(lasting_m)):
        lasting_m[k] = kept * lasting_m[k - 1] + np.sqrt(1 - kept**2) * lasting_m[k]
    solution = run(shifted(exact, slice(None), lasting_m))
    found = solution.summary["fixes"]
    assert found["correlated_sigma_m"] == pytest.approx([4.0] * 3, rel=0.4)
    assert max(found["sigma_m"]) < 1.5
    # Taken as white, they would give a sigma of 0.9 m.
    assert 1.5 < solution.summary["position_sigma_m"] > error_m(solution) / 2


def test_any_orbit_file_serves_if_it_is_named_and_sparse_ones_start_by_velocity(truth, tmp_path):
    with pytest.raises(ekfpod.InputError, match=r"no observations.*fixes\.file"):
        ekfpod.smooth(truth)
    ekfpod.export(truth, path := tmp_path / "orbit.csv")
    lines = path.read_text().splitlines()
    stride = (len(lines) - 2) // 9  # one in twenty minutes
    flight.write(path, [lines[0], *lines[1::stride]])
    settings = MINUTES | {"fixes.file": str(path), "spacecraft.antenna_offset_m": [0, 0, 0]}
    solution = ekfpod.smooth((), settings, reference=truth)
    assert solution.summary["used"] == 10 and error_m(solution) < 0.5


def test_fixes_beside_observations_are_not_used(simulated, table, tmp_path):
    arc = ekfpod.prepare(
        [simulated, table.write(tmp_path / "fixes.csv")], {"arc.end": "2020-06-01T00:30"}
    )
    assert any("only where there are no observations" in note for note in arc.journal.notes)


def test_inertial_positions_taken_for_earth_fixed_are_refused(run, clean):
    inertial = fixes.Table(clean[0].time_gps, clean[0].at(clean[0].time_gps, "GCRF")[0])
    with pytest.raises(ekfpod.InputError, match=r"do not lie on an orbit.*fixes\.frame"):
        run(inertial)
    assert error_m(run(inertial, **{"fixes.frame": "gcrf"})) < 2.0


@pytest.mark.parametrize("job", [ekfpod.smooth, ekfpod.filter])
def test_a_burn_is_found_and_followed(run, burnt, job):
    solution = run(fixes.noisy(burnt), job, burnt)
    (burn,) = solution.summary["manoeuvres"]
    assert burn["delta_v_m_s"] == pytest.approx([0, 0.2, 0], abs=0.02)
    assert abs(np.datetime64(burn["time"]) - np.datetime64("2020-06-01T01:30:20")) < 60 * SECOND
    assert rms(norm(solution.epochs["reference_error_rtn_m"][-60:])) < 5.0


@pytest.fixture(scope="module")
def burnt(simulate):
    burn = {"start": "2020-06-01T01:30:20", "delta_v_m_s": [0, 0.2, 0]}
    return simulate(manoeuvres=[burn]) / "truth.sp3"


def test_the_filter_ends_where_the_smoother_does(forward, clean):
    assert norm(forward.position_itrf_m[-1] - clean[0].position_itrf_m[-1]) < 0.5
    error, sigma = (
        rms(norm(own[60:]))
        for own in (forward.epochs["reference_error_rtn_m"], forward.sigma_rtn_m)
    )
    assert error < 4.0 and 0.5 < error / sigma < 1.5
    assert forward.summary["rejected"] == {"not_started": 2}


def test_the_filter_uses_no_later_fix(run, table, forward):
    early = run(table.take(slice(100)), ekfpod.filter)
    assert np.array_equal(early.position_itrf_m, forward.position_itrf_m[:100])
    assert np.array_equal(early.sigma_rtn_m, forward.sigma_rtn_m[:100])


def test_a_saved_navigator_goes_on_as_if_nothing_had_happened(table, forward, clean, tmp_path):
    table = fixes.Table(table.time, table.position_m.round(3))
    navigator = ekfpod.Navigator((), MINUTES, record=True)
    states = stepped(navigator, table.take(slice(75)))
    ahead = navigator.predict(table.time[80] + 7 * SECOND)
    assert navigator.step(ekfpod.Fix(table.time[75], (0, 0, 0))) is None
    with pytest.raises(ekfpod.InputError, match="out of order"):
        stepped(navigator, table.take(slice(1)))
    with pytest.raises(ekfpod.InputError, match="either observations or fixes"):
        navigator.step(ekfpod.Epoch(table.time[75], {}))
    navigator.save(tmp_path / "saved.h5")
    navigator = ekfpod.Navigator.load(tmp_path / "saved.h5")
    states += stepped(navigator, table.take(slice(75, None)))
    assert states[:2] == [None, None] and states[-1].quality == "nominal"
    assert np.array_equal([own.position_itrf_m for own in states[2:]], forward.position_itrf_m[2:])
    miss_m = norm(ahead.position_itrf_m - clean[0].at(ahead.time_gps)[0])
    assert miss_m < 3 * norm(ahead.sigma_rtn_m) < 30
    assert apart_m(navigator.smooth(), clean[0]) < 1e-6


def test_the_navigator_outlives_a_false_start_and_a_run_of_outliers(table, clean):
    spoilt = shifted(shifted(table, slice(4), 5e3), slice(120, 126), 150.0)
    states = stepped(ekfpod.Navigator((), MINUTES), spoilt)
    miss_m = norm([own.position_itrf_m for own in states[100:]] - clean[0].position_itrf_m[100:])
    assert miss_m.max() < 8.0 and states[125].quality == "degraded"


def test_the_main_job_imports_nothing_of_fixes_but_their_keys():
    code = "import sys, ekfpod; ekfpod.smooth; print(*(m for m in sys.modules if '.fix_' in m or '.fixes' in m))"  # noqa: E501
    found = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert found.stdout.split() == ["ekfpod.scenario.sections.fixes"]


@pytest.mark.parametrize(("duty_cycled", "most_m"), [(False, 0.8), (True, 2.5)])
def test_grace_positions_with_white_noise(shared, run, duty_cycled, most_m):
    table = fixes.noisy(flight.REFERENCE)
    solution = run(table.duty_cycled() if duty_cycled else table, reference=flight.REFERENCE)
    assert error_m(solution) < most_m and not solution.summary["manoeuvres"]


def test_real_fixes_improve_threefold_with_a_true_sigma(shared, run, tmp_path):
    table = fixes.receiver_fixes([fixes.l1_only(tmp_path), flight.BROADCAST])
    solution = run(table, reference=flight.REFERENCE)
    assert error_m(solution) < table.error_m(flight.REFERENCE) / 3
    assert 1 / 1.5 < error_m(solution) / solution.summary["position_sigma_m"] < 1.5
    assert solution.summary["verdict"] == "good" and not solution.summary["manoeuvres"]
    # These hours hold a few fixes that run off, which the navigator must not take for a burn.
    states = stepped(ekfpod.Navigator((), flight.GRACE), table.take(slice(500, 900)))
    assert "manoeuvre" not in {state.quality for state in states if state}


def test_a_fix_every_quarter_of_an_hour_is_enough(run, shared):
    table = fixes.noisy(flight.REFERENCE, step_s=900)
    summary = run(table, reference=flight.REFERENCE).summary
    assert summary["reference"]["rms_3d_m"] < min(2.5, 1.5 * summary["position_sigma_m"])
