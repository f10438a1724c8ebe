"""Checking the navigator's formal sigma against what its own later data have revealed.

Smoothing revises a forward estimate by an amount whose variance is the difference of the two
covariances. The revisions over their expected size say how far the formal sigma is off.
"""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.navigator.problem import Solved

CHANCE = 1.25
"""Six hours hold about eight independent errors of an orbit. Their rms scatters by a quarter, so a
smaller factor is no evidence."""
_PRIOR_S, _MEMORY_S = 3600.0, 43_200.0
"""The formal sigma counts as much as an hour of evidence, and evidence fades in half a day."""


class SigmaScale(NamedTuple):
    log_sum_s: float = 0.0
    weight_s: float = 0.0
    usual_m: float = 0.0
    """The median formal sigma in three dimensions."""

    def after(self, fit: Solved, new_s: float) -> "SigmaScale":
        """With a replay, of which so many seconds were in none before."""
        forward, smoothed = fit.forward.run, fit.smoothed.run
        tracked = np.unique(fit.problem.links.node[fit.problem.links.track >= 0])[:-1]
        revised_m2 = np.sum((forward.state - smoothed.state)[tracked, :3] ** 2, axis=1)
        formal_m2 = forward.variance[tracked, :3].sum(axis=1)
        expected_m2 = formal_m2 - smoothed.variance[tracked, :3].sum(axis=1)
        if not (revised_m2.any() and (expected_m2 > 0).all()):
            return self
        kept, log_ratio = (
            math.exp(-new_s / _MEMORY_S),
            math.log(np.mean(revised_m2 / expected_m2)) / 2,
        )
        sums_s = kept * self.log_sum_s + new_s * log_ratio, kept * self.weight_s + new_s
        return SigmaScale(*sums_s, math.sqrt(np.median(formal_m2)))

    @property
    def usual(self) -> float:
        log_scale = self.log_sum_s / (self.weight_s + _PRIOR_S)
        return math.exp(log_scale) if abs(log_scale) > math.log(CHANCE) else 1.0

    def variance_factor(self, formal_m2: float) -> float:
        """The evidence is about well-tracked epochs. The excess in a gap is left as it is."""
        return 1 + (self.usual**2 - 1) * min((2 * self.usual_m) ** 2 / formal_m2, 1.0)
