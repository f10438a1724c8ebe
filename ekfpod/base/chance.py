"""Limits that chance alone exceeds with a stated probability.

They are written out here because importing scipy.stats takes longer than a day's orbit.
"""

import math
from statistics import NormalDist


def normal_limit(chance: float) -> float:
    """The sigmas beyond which a Gaussian value lies, on either side, with that chance."""
    return -NormalDist().inv_cdf(chance / 2)


def chi_square_limit(chance: float, freedom: float) -> float:
    """By Wilson and Hilferty (1931). Far in the tail of a few degrees it errs on the high side."""
    spread = 2 / (9 * freedom)
    return freedom * (1 - spread - NormalDist().inv_cdf(chance) * math.sqrt(spread)) ** 3


def count_limit(chance: float, trials: int, each: float) -> int:
    """The least count that events of probability `each` reach with at most that chance."""
    tail = 0.0
    for count in range(trials, 0, -1):
        ways = math.lgamma(trials + 1) - math.lgamma(count + 1) - math.lgamma(trials - count + 1)
        tail += math.exp(ways + count * math.log(each) + (trials - count) * math.log1p(-each))
        if tail > chance:
            return count + 1
    return 1
