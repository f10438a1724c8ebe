"""The covariance among passes and the rows that tie them, against the filter itself."""

import dataclasses

import numpy as np
import pytest

import ekfpod
from benchmarks import integers
from ekfpod.estimators.integers import fix_integers, with_ties
from ekfpod.estimators.refine import refine
from ekfpod.navigator.backward import as_screened, run_backward
from ekfpod.navigator.forward import run_forward
from ekfpod.navigator.integers.covariance import joint_covariances
from ekfpod.navigator.integers.floats import bias_rows
from ekfpod.navigator.system import Rows


@pytest.fixture(scope="module")
def fixed(simulate):
    return fix_integers(refine(ekfpod.prepare(simulate(**integers.SIMULATION))))


def sums_of(fit, sums, run):
    epoch = np.repeat(np.arange(len(run.state)), np.diff(sums.starts))
    return np.sum(sums.partials * run.state[epoch[:, None], sums.columns], axis=1)


@pytest.mark.parametrize("row", [0, 31, -1])
def test_the_covariance_is_how_a_measurement_of_one_pass_moves_the_others(fixed, row):
    fit, found = fixed
    sums = bias_rows(fit.problem, found.ties.anchor)
    count, before = sums.value.size, sums_of(fit, sums, fit.smoothed.run)
    (covariance,) = joint_covariances(fit, sums, [slice(0, count)])
    process, rows = as_screened(fit.problem.process, fit.problem.rows, fit.forward)
    one = bias_rows(fit.problem, found.ties.anchor[[row]])
    one = one._replace(value=before[[row]] + 1.0, variance=np.ones(1))
    at = rows.starts[np.argmax(one.starts)]
    more = (np.insert(old, at, new, axis=0) for old, new in zip(rows[1:], one[1:], strict=True))
    rows = Rows._make([rows.starts + one.starts, *more])
    after = sums_of(fit, sums, run_backward(process, rows, run_forward(process, rows, 3)).run)
    expected = covariance[row] / (covariance[row, row] + 1.0)
    # The common part of the biases is a thousand times what tells them apart.
    np.testing.assert_allclose(after - before, expected, atol=1e-3 * expected.std())
    halves = joint_covariances(fit, sums, [slice(0, 30), slice(30, count)])
    np.testing.assert_allclose(halves[0], covariance[:30, :30], rtol=1e-8)
    np.testing.assert_allclose(halves[1], covariance[30:, 30:], rtol=1e-8)


def test_independent_rows_move_the_biases_as_the_joint_solution_does(fixed):
    fit, found = fixed
    (piece,), sums = found.fixing.pieces, bias_rows(fit.problem, found.ties.anchor)
    result = piece.narrow.checked()
    rows = piece.narrow.rows[result.tied]
    pull = result.pull[result.tied] / piece.floated.lanes.narrow_m[rows]
    expected_m = -piece.floated.covariance_m2[np.ix_(rows, rows)] @ pull
    runs = with_ties(fit, found.ties).smoothed.run, fit.smoothed.run
    assert expected_m.std() > 0.003
    moved_m = sums_of(fit, sums, runs[0]) - sums_of(fit, sums, runs[1])
    np.testing.assert_allclose(moved_m, expected_m, atol=1e-5)


def test_a_long_arc_is_tied_in_stretches_to_the_same_result(fixed, monkeypatch):
    fit, found = fixed
    whole = with_ties(fit, found.ties).smoothed.run
    sums, pieces = bias_rows(fit.problem, found.ties.anchor), [slice(0, found.ties.anchor.size)]
    monkeypatch.setattr("ekfpod.navigator.forward._MOST_KEPT", 50_000)
    monkeypatch.setattr("ekfpod.navigator.forward._STRETCH", 30_000)
    for own, other in zip(whole, with_ties(fit, found.ties).smoothed.run, strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-9, atol=1e-12)
    process, rows = as_screened(fit.problem.process, fit.problem.rows, fit.forward)
    thinned = dataclasses.replace(fit, forward=run_forward(process, rows, 0))
    assert 3 < len(thinned.forward.triangles) < len(whole.state) / 10
    in_stretches = joint_covariances(thinned, sums, pieces)
    monkeypatch.undo()
    np.testing.assert_allclose(in_stretches, joint_covariances(fit, sums, pieces), rtol=1e-6)
