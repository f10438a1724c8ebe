from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.stats import chi2

import ekfpod
from ekfpod import diagnostics
from ekfpod.analysis.simulation.constellation import state_from_elements
from ekfpod.estimators.refine import refine
from ekfpod.jobs.diagnostics.orbit import argument_of_latitude_deg


@pytest.fixture(scope="module")
def solution(simulated, simulated_arc):
    return ekfpod.smooth(simulated_arc, reference=simulated / "truth.sp3")


def test_the_chi_square_is_filterpys_mahalanobis_distance_squared(simulated_arc):
    fit = refine(simulated_arc)
    process, rows = fit.problem.process, fit.problem.rows
    states = process.decay.shape[1]
    theirs = KalmanFilter(states, 1)
    theirs.P[:] = 0
    for k in range(20):
        transition = np.diag(process.decay[k])
        transition[:6, : process.dense.shape[2]] = process.dense[k]
        theirs.predict(F=transition, Q=np.diag(process.noise[k]))
        theirs.x[:6, 0] += process.offset[k]
        own = np.arange(rows.starts[k], rows.starts[k + 1])
        own = own[np.isfinite(rows.variance[own]) & ~fit.forward.rejected[own]]
        design = np.zeros((own.size, states))
        np.add.at(design, (np.arange(own.size)[:, None], rows.columns[own]), rows.partials[own])
        theirs.dim_z = own.size
        theirs.update(rows.value[own, None], np.diag(rows.variance[own]), design)
        assert fit.forward.chi_square[k] == pytest.approx(theirs.mahalanobis**2, rel=1e-3)


@pytest.mark.parametrize(
    "settings", [{}, {"measurements.mode": "graphic"}, {"dynamics.strategy": "kinematic"}]
)
def test_matched_innovations_keep_to_their_bounds_and_are_white(simulated, settings):
    solution = ekfpod.smooth(simulated, settings)
    found, white = diagnostics.innovations(solution), diagnostics.whiteness(solution)
    np.testing.assert_allclose(
        chi2.cdf([found.lower, found.upper], found.freedom).T - [0.025, 0.975], 0, atol=1e-9
    )
    assert found.mean_ratio == pytest.approx(1, abs=0.08)
    assert found.share_inside == pytest.approx(0.95, abs=0.04)
    assert np.mean(np.abs(white.correlation) < white.bound) > 0.8


def test_multipath_shows_as_correlation_until_it_is_modelled(simulate, white_errors):
    arc = ekfpod.prepare(simulate(multipath_sigma_m=0.005), white_errors)
    plain, modelled = (
        diagnostics.whiteness(ekfpod.smooth(arc, {"measurements.correlated_sigma_m": sigma_m}))
        for sigma_m in (0, 0.005)
    )
    assert plain.correlation[0] > 0.15
    assert abs(modelled.correlation[0]) < 0.05


def test_residuals_follow_the_assumed_weighting_and_land_in_their_cell(solution):
    bands = diagnostics.residuals_by_elevation(solution, "code", step_deg=20)
    np.testing.assert_allclose(bands.rms_m, bands.assumed_m, rtol=0.25)
    table = solution.measurements
    marked = (table["azimuth_deg"] // 10 == 9) & (table["elevation_deg"] // 5 == 6)
    painted = replace(solution, measurements=table | {"phase_residual_m": 1.0 * marked})
    sky = diagnostics.sky_residuals(painted)
    ((azimuth, elevation),) = np.argwhere(sky.mean_m > 0)
    assert (sky.azimuth_deg[azimuth], sky.elevation_deg[elevation]) == (90, 30)
    assert sky.measurements.sum() == solution.summary["phase_used"]


def test_the_argument_of_latitude_is_perigee_plus_anomaly():
    state = state_from_elements(7e6, 0.01, *np.radians([97, 200, 40, 215]))
    assert argument_of_latitude_deg(state[None]) == pytest.approx(255)


def test_errors_match_compare_and_their_stated_covariance(solution, simulated):
    found = diagnostics.errors(replace(solution, epochs={}), simulated / "truth.sp3")
    figures = ekfpod.compare(solution, simulated / "truth.sp3")
    assert np.sqrt(np.mean(found.error_rtn_m[:, 1] ** 2)) == pytest.approx(figures["rms_along_m"])
    assert 0.7 < found.nees.mean() < 8  # three hours hold about ten independent errors
    assert np.isnan(diagnostics.errors(replace(solution, epochs={})).error_rtn_m).all()


def test_the_runs_differ_by_about_their_sigma(solution):
    found = diagnostics.forward_backward(solution)
    assert 0.5 < np.std(found.difference_rtn_m / found.sigma_rtn_m) < 1.5


def test_an_overlap_is_the_difference_of_two_arcs_run_apart(simulated, simulated_arc, white_errors):
    held = white_errors | {"process_noise.sigma_nm_s2": [5, 10, 10]}
    found = diagnostics.overlaps(simulated_arc, held, arc_h=2, overlap_h=1)
    earlier, later = (
        ekfpod.smooth(
            simulated, held | {"arc.start": f"2020-06-01T{a}", "arc.end": f"2020-06-01T{b}"}
        )
        for a, b in (("00:00", "01:59:30"), ("01:00", "02:59:30"))
    )
    assert found.rms_3d_m == pytest.approx(ekfpod.compare(later, earlier)["rms_3d_m"], rel=0.1)
    with pytest.raises(ekfpod.InputError, match="do not make two arcs"):
        diagnostics.overlaps(simulated_arc)


def test_the_map_is_best_at_the_true_sigma_by_all_three_scores(simulated, simulated_arc):
    found = diagnostics.noise_map(
        simulated_arc, sigma_nm_s2=[0.1, 10, 1000], tau_s=[600], reference=simulated / "truth.sp3"
    )
    assert found.log_likelihood.argmax() == found.held_out_rms_m.argmin() == 1
    assert found.error_3d_m.argmin() == 1
    assert ekfpod.plot(found)._repr_png_().startswith(b"\x89PNG")


def test_what_a_solution_lacks_is_named(simulated_arc):
    with pytest.raises(ekfpod.InputError, match="Use smooth"):
        diagnostics.forward_backward(ekfpod.filter(simulated_arc))
    with pytest.raises(ekfpod.InputError, match="Cannot plot a Arc"):
        ekfpod.plot(simulated_arc)
