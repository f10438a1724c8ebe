"""The real GRACE-A day against JPL's orbit, with default settings."""

import numpy as np
import pytest

import ekfpod
from benchmarks import flight
from benchmarks.accuracy import CASES
from ekfpod.base.arrays import norm
from ekfpod.dynamics.trajectory import integrate
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.signals import FREQUENCY_HZ


def error_m(solution, **span):
    return ekfpod.compare(solution, flight.REFERENCE, **span)["rms_3d_m"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_each_case_meets_its_figure_and_states_a_fair_sigma(shared, tmp_path, case):
    solution = case.solve(tmp_path)
    assert 100 * error_m(solution) < case.limit_cm
    assert 1 / 3 < solution.summary["position_sigma_m"] / error_m(solution) < 3
    assert not solution.summary["manoeuvres"]


def test_the_main_case_covers_the_products_and_fits_the_phase(real_solution):
    summary = real_solution.summary
    assert (summary["start"], summary["end"]) == ("2007-03-21T00:00:00", "2007-03-21T23:45:00")
    assert summary["phase_rms_m"] < 0.01
    assert "23:45:30 to 23:59:50" in summary["warnings"][0]
    assert not any(
        "GRAA" in path for path in ekfpod.prepare(flight.DAY, flight.GRACE).journal.inputs
    )


def test_the_known_faults_of_the_day_are_rejected_for_the_right_reasons(real_solution):
    table = real_solution.measurements
    low = table["elevation_deg"] < 5
    assert np.isin(table["phase_status"][low], [Reason.LOW_ELEVATION, Reason.MISSING_SIGNAL]).all()
    assert (table["code_status"][table["satellite"] == "G12"] != Reason.USED).all()
    offset_pass = (table["satellite"] == "G05") & (table["epoch"] < 10)
    assert (table["code_status"][offset_pass] == Reason.CODE_RESIDUAL).all()
    assert (table["phase_status"][offset_pass] == Reason.USED).all()


def test_the_smoothed_orbit_has_no_jumps(real_arc, real_solution):
    """Each state follows from the last but for its empirical accelerations."""
    state = real_solution.estimates["smoothed"].state[:, :6]
    miss = real_arc.nominal.moved_by(state - real_arc.nominal.state_gcrf).steps[0]
    assert norm(miss[:, :3]).max() < 1e-4


def test_a_kinematic_orbit_owes_nothing_to_the_forces(shared, white_errors):
    wrong = {"dynamics.drag": False, "dynamics.gravity_degree": 10, "dynamics.sun_and_moon": False}
    settings = flight.GRACE | {"dynamics.strategy": "kinematic", "arc.end": "2007-03-21T06:00"}
    settings |= white_errors | {
        "measurements.phase_sigma_m": 0.005,
        "measurements.code_sigma_m": 0.5,
    }
    right, crude = (ekfpod.smooth(flight.DAY, settings | extra) for extra in ({}, wrong))
    assert ekfpod.compare(right, crude)["rms_3d_m"] < 0.003  # editing may differ in a row or two


def test_no_axis_states_less_than_half_of_its_distance_from_the_reference(real_solution):
    """Integers bring the formal radial sigma to 2 mm, which the frame's origin does not allow."""
    parts = real_solution.epochs["reference_error_rtn_m"], real_solution.sigma_rtn_m
    error_m, sigma_m = (np.sqrt(np.nanmean(part**2, axis=0)) for part in parts)
    assert (error_m < 2 * sigma_m).all()


def test_a_day_in_pieces_gives_the_same_orbit(real_solution, tmp_path):
    late = flight.rewrite_observations(tmp_path / "a", lambda s, r: r if s >= 40_000 else {})
    early = flight.rewrite_observations(tmp_path / "b", lambda s, r: r if s < 41_000 else {})
    halves = [
        flight.rewrite_clocks(
            tmp_path / f"{half}.clk", lambda s, _, c, half=half: c if s // 43_200 == half else None
        )
        for half in (1, 0)
    ]
    solution = ekfpod.smooth([*halves, flight.ANTENNAS, late, flight.ORBITS, early], flight.GRACE)
    assert ekfpod.compare(solution, real_solution)["max_3d_m"] < 1e-6


def test_half_cycle_slips_and_a_reset_in_real_phase_cost_nothing(shared, tmp_path):
    def spoil(second, records):
        for satellite, fields in records.items():
            flight.add(fields, L1=0.5 * ((second + 997 * satellite) // 9000))
            flight.add(
                fields,
                L1=1000.0 * satellite * (second > 50_000),
                L2=-77.0 * satellite * (second > 50_000),
            )
        return records

    spoiled = flight.rewrite_observations(tmp_path / "slips", spoil)
    assert error_m(ekfpod.smooth([spoiled, *flight.PRODUCTS], flight.GRACE)) < 0.026


def test_a_manoeuvre_put_into_the_real_ranges_is_found_and_measured(
    real_arc, real_solution, tmp_path
):
    time_s, kicks = real_arc.nominal.time_s, np.zeros((2851, 3))
    kicks[1500] = 0.001, 0.01, -0.002
    coasting, pushed = (
        integrate(real_arc.model, time_s, real_arc.nominal.state_gcrf[0], k).state_gcrf
        for k in (None, kicks)
    )
    longer_m = real_arc.moved_by(pushed - coasting).ranges.range_m - real_arc.ranges.range_m
    tracking = real_arc.links.tracking
    by_record = dict(
        zip(zip(tracking.tag_s, tracking.satellite % 100, strict=True), longer_m, strict=True)
    )

    def move(second, records):
        kept = {n: fields for n, fields in records.items() if (second, n) in by_record}
        for satellite, fields in kept.items():
            d = by_record[second, satellite]
            l1, l2 = (d * FREQUENCY_HZ["G"][band] / 299_792_458 for band in (1, 2))
            flight.add(fields, L1=l1, L2=l2, P1=d, P2=d, C1=d)
        return kept

    solution = ekfpod.smooth(
        [flight.rewrite_observations(tmp_path / "moved", move), *flight.PRODUCTS], flight.GRACE
    )
    (found,) = solution.summary["manoeuvres"]
    np.testing.assert_allclose(found["delta_v_m_s"], kicks[1500], atol=2e-4)
    assert found["start"] <= "2007-03-21T12:30:00" <= found["end"]
    moved_m = (solution.estimates["smoothed"].state - real_solution.estimates["smoothed"].state)[
        :, :3
    ]
    assert np.sqrt(np.mean(norm(moved_m - (pushed - coasting)[:, :3]) ** 2)) < 0.01


def test_without_an_antenna_offset_the_user_is_told_how_large_it_is(shared):
    summary = ekfpod.smooth(flight.DAY, reference=flight.REFERENCE).summary
    pytest.LineMatcher(summary["warnings"]).fnmatch_lines(["*seems to be 0.4[01] m higher*"])
    assert summary["verdict"] == "doubtful"
    assert summary["position_sigma_m"] > summary["reference"]["rms_3d_m"] / 3
