"""The evidence for a sudden change of velocity at each node of a smoothed run."""

from dataclasses import dataclass, replace

import numpy as np

from ekfpod.base.arrays import Floats, norm, runs
from ekfpod.dynamics.thrust import UNKNOWN_SIGMA_M_S, Thrust
from ekfpod.navigator.backward import Smoothed

_MEDIAN_SCORE = 2.37
"""Of a chi-square of three degrees."""
_LEAST_SCORE = 42.0
"""No prior for its size gets a kick of less over `least_evidence` at 30 s."""


@dataclass(frozen=True)
class Kicks:
    """For each node, the sudden change of velocity that would best explain the innovations."""

    size_m_s: Floats
    score: Floats
    """The chi-square that it would remove."""

    @classmethod
    def of(cls, smoothed: Smoothed) -> "Kicks":
        information, pull = smoothed.kick_information, smoothed.jump_pull[:, 3:6]
        # Near the ends of the data a kick cannot be seen, and its information is only rounding.
        floor = 1e-9 * np.abs(np.trace(information, axis1=1, axis2=2)) + 1e-2
        size = np.linalg.solve(information + floor[:, None, None] * np.eye(3), pull[..., None])[
            ..., 0
        ]
        score = np.einsum("ni,ni->n", size, pull)
        score[0] = 0.0
        return cls(size, score)

    @property
    def dispersion(self) -> float:
        """How many times larger the scores are than under a right model."""
        return max(float(np.median(self.score)) / _MEDIAN_SCORE, 1.0)

    @property
    def threshold(self) -> float:
        return _LEAST_SCORE * self.dispersion

    @property
    def everywhere(self) -> bool:
        """The dynamics are so much too tight that most nodes would pass for a burn."""
        return bool(np.median(self.score) > _LEAST_SCORE)

    def stand_out(self, least_m_s: float) -> bool:
        peak = self.score.argmax()
        return bool(self.score[peak] > self.threshold and norm(self.size_m_s[peak]) > least_m_s)

    def widen(self, thrust: Thrust) -> Thrust:
        """With room for the strongest kick, over the nodes that explain the data nearly as well."""
        peak = int(self.score.argmax())
        strong = self.score >= max(0.5 * self.score[peak], self.threshold)
        first, last = next(run for run in runs(strong) if run[0] <= peak <= run[1])
        window = slice(max(first - 1, 1), last + 3)
        variance = thrust.variance_m2_s2.copy()
        room = (2 * norm(self.size_m_s[peak])) ** 2
        variance[window] = np.minimum(4 * variance[window] + room, (10 * UNKNOWN_SIGMA_M_S) ** 2)
        return replace(thrust, variance_m2_s2=variance)
