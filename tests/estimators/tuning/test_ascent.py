import numpy as np
import pytest

from ekfpod.estimators.tuning.ascent import Space, climb

WIDE = Space(np.zeros(2), np.full(2, 100.0), np.full(2, -10.0), np.full(2, 10.0))


def gaussian(sample):
    return lambda point: -0.5 * ((sample - point[0]) / np.exp(point[1])) ** 2 - point[1]


@pytest.mark.parametrize("seed", range(5))
def test_it_finds_a_gaussian_samples_mean_and_sigma_with_their_textbook_errors(seed):
    random = np.random.default_rng(seed)
    sample = random.normal(1.0, random.uniform(0.3, 10), 4000)
    peak = climb(gaussian(sample), WIDE, np.zeros(2))
    errors = np.array([sample.std(), np.sqrt(0.5)]) / np.sqrt(sample.size)
    assert peak.converged
    assert (np.abs(peak.point - [sample.mean(), np.log(sample.std())]) < 0.5 * errors).all()
    np.testing.assert_allclose(peak.sigma, errors, rtol=0.1)


def test_a_bound_stops_one_parameter_and_not_the_other():
    sample = np.random.default_rng(1).normal(0.5, 3.0, 4000)
    peak = climb(gaussian(sample), WIDE._replace(most=np.array([10.0, 0.5])), np.zeros(2))
    np.testing.assert_allclose(peak.point, [sample.mean(), 0.5], atol=0.02)
