import pytest
from scipy import stats

from ekfpod.base.chance import chi_square_limit, count_limit, normal_limit


@pytest.mark.parametrize("chance", [0.05, 1e-3, 2e-9])
def test_the_normal_limit_is_scipys(chance):
    assert normal_limit(chance) == pytest.approx(stats.norm.isf(chance / 2))


@pytest.mark.parametrize("freedom", [1, 3, 30])
def test_the_chi_square_limit_is_a_little_above_scipys(freedom):
    assert 1 <= chi_square_limit(1e-3, freedom) / stats.chi2.isf(1e-3, freedom) < 1.04


@pytest.mark.parametrize("trials", [3, 12, 32])
def test_the_count_limit_is_the_least_that_is_rare_enough(trials):
    limit = count_limit(1e-4, trials, 0.1)
    assert stats.binom.sf(limit - 1, trials, 0.1) <= 1e-4 < stats.binom.sf(limit - 2, trials, 0.1)
