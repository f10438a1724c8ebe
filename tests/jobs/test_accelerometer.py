import numpy as np
import pytest

import ekfpod
from benchmarks import accelerometer, flight
from ekfpod import diagnostics
from ekfpod.dynamics.accelerometer import averaged
from ekfpod.dynamics.rk4 import propagate_each
from ekfpod.estimators.refine import refine

SHORT = flight.GRACE | {"arc.end": "2007-03-21T06:00"}


@pytest.fixture(scope="module")
def instruments(shared, tmp_path_factory):
    return accelerometer.flight_instruments(tmp_path_factory.mktemp("instruments"))


@pytest.fixture(scope="module")
def arc(instruments):
    camera, _, readings = instruments
    path = accelerometer.write_readings(camera.with_name("acc"), readings)
    return ekfpod.prepare([flight.DAY, camera, path], flight.GRACE)


@pytest.mark.parametrize("job", ["smooth", "batch", "filter"])
def test_the_papers_calibration_comes_back_from_real_tracking(arc, instruments, real_solution, job):
    solution = getattr(ekfpod, job)(arc, reference=flight.REFERENCE)
    assert solution.summary["accelerometer"]["scale"][0] == pytest.approx(0.95, abs=0.04)
    assert np.abs(accelerometer.mean_force_error_nm_s2(solution, *instruments[1:])).max() < 2
    if job != "filter":
        errors_m = [run.summary["reference"]["rms_3d_m"] for run in (solution, real_solution)]
        assert errors_m[0] <= errors_m[1]


def test_in_a_simulated_storm_it_takes_over_from_the_empirical_accelerations(tmp_path):
    figures = accelerometer.storm(tmp_path, {"simulation.seed": 7})
    assert figures["scale X (0.95)"] == pytest.approx(0.95, abs=0.01)
    assert figures["along-track empirical, nm/s²"] < figures["with models, nm/s²"] / 4
    assert figures["dynamic, cm"] < 9


def test_its_partials_are_finite_differences(arc):
    fitted = refine(arc).arc
    table, state = fitted.nominal.table, fitted.nominal.state_gcrf[100:101]
    span = fitted.nominal.time_s[100:101], fitted.nominal.time_s[120:121]
    arrived, partials = propagate_each(table, *span, state, True)
    force = fitted.model.forces[-2]
    for column, (name, axis, step) in {6: ("scale", 0, 10.0), 10: ("mean_m_s2", 1, 1e-6)}.items():
        nudged = type(force)(**vars(force) | {name: getattr(force, name) + step * np.eye(3)[axis]})
        model = type(fitted.model)(
            **vars(fitted.model) | {"forces": (nudged, fitted.model.forces[-1])}
        )
        moved = propagate_each(model.exchange(fitted.model, fitted.nominal), *span, state, False)[0]
        np.testing.assert_allclose(
            (moved - arrived)[0, :3] / step,
            partials[0, :3, column],
            atol=1e-4 * np.abs(partials[0, :3, column]).max(),
        )


@pytest.mark.parametrize("second", range(300, 310))
def test_a_pulse_keeps_its_impulse_and_its_time(second):
    grid_s, time_s = np.arange(100, 500, 10.0), np.arange(600.0)
    coverage, values = averaged(time_s, 1.0 * (time_s == second)[:, None], grid_s)
    np.testing.assert_allclose(coverage, 1)
    assert 10 * values.sum() == pytest.approx(1)
    assert 10 * values[:, 0] @ grid_s == pytest.approx(second)


def test_a_gap_and_flagged_rubbish_are_bridged(instruments, tmp_path):
    camera, _, readings = instruments
    flags = (np.arange(len(readings)) // 7200 == 5).astype(int)
    path = accelerometer.write_readings(tmp_path / "a", readings + 1e-3 * flags[:, None], flags)
    solution = ekfpod.smooth([flight.DAY, camera, path], flight.GRACE, reference=flight.REFERENCE)
    assert solution.summary["reference"]["rms_3d_m"] < 0.024
    pytest.LineMatcher(solution.summary["warnings"]).fnmatch_lines(
        ["No accelerometer readings in 2007-03-21 10:00:00 to 11:59:30*"]
    )
    sigma = diagnostics.accelerations(solution).sigma_rtn_nm_s2[:, 1]
    assert sigma[1320] > 3 * sigma[600]
    assert solution.epochs["surface_force_rtn_nm_s2"][1220:1420, 1].mean() < -10


def test_a_measured_burn_is_flown_and_not_counted_twice(simulate):
    burn = {"start": "2020-06-01T01:30", "end": "2020-06-01T01:31", "delta_v_m_s": [0, 0.003, 0]}
    data = simulate(accelerometer=True, manoeuvres=[burn], acceleration_sigma_nm_s2=1)
    for settings in ({}, {"manoeuvres": [burn]}):
        summary = ekfpod.smooth(data, settings, reference=data / "truth.sp3").summary
        assert summary["reference"]["rms_3d_m"] < 0.012
        assert all(found["magnitude_m_s"] < 3e-4 for found in summary["manoeuvres"])


@pytest.mark.parametrize(
    ("factor", "first_s", "with_camera", "message"),
    [
        (1, 0, False, "need the attitude"),
        (1, 86_400, True, "No accelerometer file covers 2007-03-21.*spans 2007-03-22"),
        (1e9, 0, True, "units are wrong"),
        (1e-3, 0, True, "units are wrong"),
        (1 / 9.81, 0, True, "units are wrong"),
        (-1, 0, True, "run against"),
    ],
)
def test_a_useless_accelerometer_is_refused(
    instruments, tmp_path, factor, first_s, with_camera, message
):
    camera, _, readings = instruments
    path = accelerometer.write_readings(
        tmp_path / "a", factor * readings[:22_000], first_s=227_707_200 + first_s
    )
    with pytest.raises(ekfpod.InputError, match=message):
        ekfpod.smooth([flight.DAY, path, *[camera] * with_camera], SHORT)


def test_the_papers_analyses(arc, real_solution, tmp_path):
    pair = ekfpod.smooth(arc, out=tmp_path), real_solution
    compared, spectra = diagnostics.force_comparison(*pair), diagnostics.force_spectra(*pair)
    assert compared.correlation.min() > 0.9
    peak = spectra.measured_rtn_nm_s2[:, 1].argmax()
    assert spectra.cycles_per_revolution[peak] == pytest.approx(1, abs=0.07)
    empirical, days = diagnostics.empirical_comparison(*pair), diagnostics.calibrations([tmp_path])
    assert empirical.with_rtn_nm_s2[:, 1].std() < empirical.without_rtn_nm_s2[:, 1].std() / 4
    assert days.bias_nm_s2[0, 0] == pytest.approx(-562, abs=25)
    for result in (compared, spectra, empirical, days):
        assert ekfpod.plot(result)._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(ekfpod.InputError, match="Give first a solution with"):
        diagnostics.force_comparison(*pair[::-1])


def test_the_lag_of_a_backward_twin_is_its_time_of_flight(shared, tmp_path):
    random, seconds = np.random.default_rng(3), np.arange(22_000.0)
    waves = random.uniform(0.001, 0.1, 60), random.uniform(0, 7, 60)
    paths = []
    for name, lag_s, way in (("lead", 0, -1), ("trail", 36.3, 1)):
        readings = random.normal(0, 1e-10, (seconds.size, 3)) + 1e-6
        readings[:, 0] += way * 1e-9 * np.sin(np.outer(seconds - lag_s, waves[0]) + waves[1]).sum(1)
        readings[random.integers(0, seconds.size, 30), 0] += 1e-6
        paths.append(accelerometer.write_readings(tmp_path / name, readings, first_s=508_680_000))
    orbits = sorted((shared / "data" / "grace-2016-045").glob("GNV1B*"), reverse=True)
    found = diagnostics.time_lag(*paths, orbits=tuple(orbits))
    np.testing.assert_allclose(found.lag_s, [36.3, 36.3], atol=0.2)
    np.testing.assert_allclose(np.abs(found.flight_s), 277 / 7.7, atol=0.6)
    assert ekfpod.plot(found)._repr_png_().startswith(b"\x89PNG")
