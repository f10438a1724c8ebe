"""Rounding in turn, on made-up floats whose integers are known."""

import numpy as np
import pytest

from ekfpod.navigator.integers.rounding import FIXED, FREE, checked, round_in_turn
from ekfpod.navigator.integers.search import nearest_integers
from ekfpod.navigator.integers.start import find_start

COUNT, BIASES = 120, 10
ORDER = np.arange(COUNT)
OWNER = ORDER % BIASES


def floats(seed, sigma, wander=0.0):
    """Ten satellites with unknown biases. The floats of each round share a random walk."""
    random, lap = np.random.default_rng(seed), ORDER // BIASES
    errors = sigma**2 * np.eye(COUNT) + wander**2 * np.minimum.outer(lap, lap)
    true = random.integers(-999, 999, COUNT)
    values = (
        true + random.random(BIASES)[OWNER] + np.linalg.cholesky(errors) @ random.normal(size=COUNT)
    )
    return true, values, errors + FREE * (OWNER[:, None] == OWNER)


def wrong(found, true, held):
    errors = [(found.integers - true)[held & (own == OWNER)] for own in range(BIASES)]
    return sum(np.count_nonzero(own != np.median(own)) for own in errors if own.size)


def test_fewer_integers_are_wrong_than_the_failure_rate_allows():
    fixed = mistaken = 0
    for seed in range(100):
        true, values, covariance = floats(seed, 0.14)
        found = round_in_turn(values, covariance, ORDER, ORDER, 0.01)
        tied = checked(values, covariance, found, 0.01).tied
        fixed, mistaken = fixed + tied.sum(), mistaken + wrong(found, true, tied)
    assert fixed > 0.9 * 100 * COUNT
    assert mistaken < 0.01 * fixed


def test_random_fractions_give_a_likelihood_ratio_with_a_mean_of_one():
    covariance, ratios = floats(0, 0.19)[2][:20, :20], []
    for seed in range(2000):
        values = np.random.default_rng(seed).random(20)
        found = round_in_turn(values, covariance, ORDER[:20], ORDER[:20], 1e-3)
        ratios.append(np.exp(found.evidence(found.tells)))
    assert np.mean(ratios) == pytest.approx(1, abs=4 * np.std(ratios) / np.sqrt(len(ratios)))
    assert 0.5 < np.std(ratios) < 4


def test_the_passes_of_one_track_count_once():
    _, values, covariance = floats(0, 0.05)
    found = round_in_turn(values, covariance, ORDER, ORDER // 4, 1e-3)
    assert np.bincount(ORDER[found.tells] // 4).max() == 1
    assert found.held.all()


def test_sure_floats_get_the_integers_of_the_search():
    random = np.random.default_rng(1)
    shared = random.normal(0, 0.04, (12, 3))
    covariance = shared @ shared.T + 0.05**2 * np.eye(12)
    values = random.integers(-99, 99, 12) + random.multivariate_normal(np.zeros(12), covariance)
    found = round_in_turn(values, covariance, ORDER[:12], ORDER[:12], 1e-3)
    assert (found.status == FIXED).all()
    np.testing.assert_equal(found.integers, nearest_integers(values, covariance).best)


def test_a_wrong_integer_is_released_and_pulls_nothing():
    _, values, covariance = floats(2, 0.05)
    found = round_in_turn(values, covariance, ORDER, ORDER, 1e-3)
    found.integers[57] += 1
    result = checked(values, covariance, found, 1e-3)
    assert (result.released, np.flatnonzero(~result.held).tolist()) == (1, [57])
    rest = np.ix_(result.held, result.held)
    expected = np.linalg.solve(covariance[rest], (values - found.integers)[result.held])
    np.testing.assert_allclose(result.pull[result.held], expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_start_is_found_where_no_float_is_sure_alone(seed):
    true, values, covariance = floats(seed, 0.05)
    random = np.random.default_rng(seed)
    # A poorly known position, which the floats that define the biases do not see.
    partials = random.normal(size=(COUNT, 3)) * (ORDER >= BIASES)[:, None]
    partials *= 0.35 / np.linalg.norm(partials + 1e-9, axis=1)[:, None]
    values, covariance = (
        values + partials @ random.normal(size=3),
        covariance + partials @ partials.T,
    )
    problem = values, covariance, ORDER, ORDER, 1e-3
    assert not (round_in_turn(*problem).status == FIXED).any()
    found = round_in_turn(*problem, start := find_start(*problem))
    assert start.evidence > 20
    assert found.held.mean() > 0.95
    assert wrong(found, true, found.held) == 0
