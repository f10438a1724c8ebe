import itertools

import numpy as np
import pytest
import sidereon
from filterpy.kalman import predict, update

from ekfpod.estimators.formation import fixing, ud
from ekfpod.navigator.integers.search import nearest_integers
from ekfpod.scenario.sections.commands import FormationSettings


def problem(seed, size):
    random = np.random.default_rng(seed)
    shared = random.normal(0, 0.6, (size, 3))
    return random.normal(0, 30, size), shared @ shared.T + np.diag(random.uniform(0.002, 0.1, size))


@pytest.mark.parametrize("seed", range(25))
def test_lambda_agrees_with_exhaustive_search(seed):
    floats, covariance = problem(seed, 1 + seed % 5)
    grid = np.rint(floats) + np.array(list(itertools.product(range(-5, 6), repeat=floats.size)))
    distances = np.einsum("ni,ij,nj->n", floats - grid, np.linalg.inv(covariance), floats - grid)
    found = nearest_integers(floats, covariance)
    np.testing.assert_equal(found.best, grid[distances.argmin()])
    np.testing.assert_allclose(found.distances, np.sort(distances)[:2], rtol=1e-8)


@pytest.mark.parametrize("seed", range(25))
def test_lambda_agrees_with_sidereon(seed):
    floats, covariance = problem(seed, 2 + seed % 19)
    found, theirs = (
        nearest_integers(floats, covariance),
        sidereon.lambda_ils_search(floats, covariance),
    )
    np.testing.assert_equal(found.best, theirs.fixed)
    np.testing.assert_allclose(
        found.distances, [theirs.best_score, theirs.second_best_score], rtol=1e-7
    )


def test_the_success_rate_is_a_close_lower_bound():
    covariance = problem(4, 6)[1] / 3
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(6), covariance, 1500)
    right = np.mean([not nearest_integers(draw, covariance).best.any() for draw in draws])
    assert -0.03 < right - nearest_integers(draws[0], covariance).success_rate < 0.1


def rules(**settings):
    return fixing.Rules.of(FormationSettings(**settings), np.array([0.1903, 0.2442]))


def test_fixes_fail_no_more_often_than_stated():
    loose = rules(least_success_rate=0.9, wide_lane_cycles=9, ionosphere_free_m=9)
    covariance = problem(4, 6)[1] / 6  # about the weakest that is searched
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(6), covariance, 2000)
    fixes = list(filter(None, (fixing.fix_some(draw, covariance, loose, 3) for draw in draws)))
    wrong = np.mean([fix.integers.any() for fix in fixes])
    assert len(fixes) > 300
    assert 0.2 < wrong / np.mean([fix.failure_rate for fix in fixes]) < 1.2


@pytest.mark.parametrize("seed", range(5))
def test_given_integers_is_the_conditional_normal_distribution(seed):
    (values, covariance), rows, rest = problem(seed, 9), np.array([7, 8, 3, 4]), [0, 1, 2, 5, 6]
    misses, own = values[rows] - np.rint(values[rows]), covariance[np.ix_(rows, rows)]
    found = fixing.given_integers(values, covariance, rows, np.rint(values[rows]), rules())
    gain = np.linalg.solve(own, covariance[rows]).T
    np.testing.assert_allclose(found.values[rest], (values - gain @ misses)[rest])
    after = covariance - gain @ covariance[rows]
    np.testing.assert_allclose(found.covariance[np.ix_(rest, rest)], after[np.ix_(rest, rest)])
    assert found.distance == pytest.approx(misses @ np.linalg.solve(own, misses))
    others = np.linalg.solve(own[2:, 2:], misses[2:])
    assert found.scores[0] == pytest.approx(found.distance - misses[2:] @ others)
    lanes = rules().lanes @ (misses[:2] - own[:2, 2:] @ others)
    assert found.badness[0] == pytest.approx(np.abs(lanes).max())


@pytest.mark.parametrize("seed", range(10))
def test_the_ud_filter_is_filterpys_covariance_filter(seed):
    random, n = np.random.default_rng(seed), 12
    state, x, covariance = ud.Factors.zero(n), np.zeros(n), np.zeros((n, n))
    for _ in range(15):
        dense, offset = random.normal(0, 0.5, (4, 7)), random.normal(size=4)
        decay, noise = random.choice([0, 0.6, 1], n), random.choice([0, 0.1, 50], n)
        ud.predict(state, dense, offset, decay, noise)
        transition = np.diag(decay)
        transition[:4] = np.pad(dense, ((0, 0), (0, n - 7)))
        x, covariance = predict(
            x, covariance, transition, np.diag(noise), u=np.pad(offset, (0, n - 4))
        )
        columns, partials = random.integers(0, n, (3, 4)), random.normal(size=(3, 4))
        design, value = np.zeros((3, n)), random.normal(size=3)
        np.add.at(design, (np.arange(3)[:, None], columns), partials)
        ud.update(state, columns, partials, value, np.array([0.1, 1, 2]))
        x, covariance = update(x, covariance, value, np.diag([0.1, 1, 2]), design)
        ud.loosen(state, columns[0, :1].copy(), np.array([9.0]), True)
        gone = columns[0, 0]
        x[gone], covariance[gone], covariance[:, gone] = 0, 0, 0
        covariance[gone, gone] = 9
        np.testing.assert_allclose(state.x, x, atol=1e-8)
        np.testing.assert_allclose(state.V.T * state.D @ state.V, covariance, atol=1e-8)
