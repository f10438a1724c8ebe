"""A quick part of `make trials`, and the faults that once made false burns."""

import numpy as np
import pytest

import ekfpod
from benchmarks import flight, trials


@pytest.mark.parametrize("case", trials.QUICK, ids=lambda case: case.name)
def test_a_trial_has_a_fair_sigma_and_no_burn_but_the_true_one(shared, case):
    result = trials.run(case)
    assert result.false_burns == 0
    assert 1 / trials.NEVER_OVER < result.ratio < trials.NEVER_OVER
    assert (result.burn_error_sigmas or 0) < 3
    assert (result.over_default or 1) <= 1.05
    # A storm that takes a hundred times the usual process noise is worth a doubt.
    assert result.verdict == "good" or (result.verdict, case.faults[0]) == ("doubtful", "storm")


def test_one_bad_pass_under_half_the_sky_is_no_burn(shared):
    inputs = [flight.HALF_SKY, *flight.PRODUCTS]
    summary = ekfpod.smooth(inputs, flight.GRACE, reference=flight.REFERENCE).summary
    assert summary["manoeuvres"] == []
    assert summary["reference"]["rms_3d_m"] < 0.04


def test_the_sigma_of_a_burn_is_that_of_its_delta_v(simulate):
    delta_v, scores = [0.002, 0.01, -0.003], []
    for seed in range(8):
        burn = {"start": "2020-06-01T01:30:10", "delta_v_m_s": delta_v}
        (found,) = ekfpod.smooth(simulate(manoeuvres=[burn], seed=seed)).summary["manoeuvres"]
        scores.append(np.subtract(found["delta_v_m_s"], delta_v) / found["sigma_rtn_m_s"])
    # The rms of 24 standard normal values lies in this range 999 times in a thousand.
    assert 0.56 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_an_automatic_range_error_costs_nothing_with_final_products(shared):
    arc = ekfpod.prepare([flight.OBSERVATIONS, flight.ORBITS, flight.ANTENNAS], flight.GRACE)
    automatic, none = (
        ekfpod.smooth(arc, {"products.range_error_m": size}, reference=flight.REFERENCE).summary
        for size in ("auto", 0)
    )
    assert automatic["reference"]["rms_3d_m"] < 1.05 * none["reference"]["rms_3d_m"]
    assert automatic["range_error_m"] < 0.04


@pytest.mark.parametrize("true_m", [0.0, 0.004])
def test_the_data_size_the_white_and_the_lasting_errors(simulate, true_m):
    folder = simulate(multipath_sigma_m=true_m, settings={"arc.end": "2020-06-01T12:00"})
    summary = ekfpod.smooth(folder).summary
    assert summary["phase_sigma_m"] == pytest.approx(0.005, rel=0.125)
    assert summary["correlated_sigma_m"] == pytest.approx(true_m, abs=0.001)
    assert summary["sigma_scale"] < 1.3


@pytest.mark.parametrize("seed", [201, 205])
def test_a_bad_satellite_does_not_pass_for_a_force(shared, seed):
    result = trials.run(trials.Case("A", 6, faults=("bad satellite",), seed=seed))
    assert result.error_m < 0.03 and result.sigma_m < 0.02
