"""Fixing one lane of some passes.

The size of a pass's own error is the one that the fractions make likeliest. So is the choice
between whole and half cycles.
"""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.navigator.integers.biases import Sharing
from ekfpod.navigator.integers.rounding import (
    DATUM,
    FIXED,
    FLOAT,
    REFUSED,
    Checked,
    Rounded,
    Start,
    checked,
    round_in_turn,
)
from ekfpod.navigator.integers.start import find_start

_SIGMAS = 0.056 * math.sqrt(2) ** np.arange(5)
"""Of a pass's own error, in cycles. The first is 6 mm of a narrow lane, which the best GPS orbits
leave, though a short arc may not show it. Beyond the last, no integer can be told."""
_USUAL, _MOST_SIZINGS = 1, 2
_AS_LIKELY = 2.0
"""Within this logarithm of the likeliest sigma, the largest is taken."""
_FALSE_ALARM = 1e-3
PROOF = math.log(2 * 2 * 3 * _SIGMAS.size / _FALSE_ALARM)
"""Random fractions reach this evidence so rarely, under any lattice, start, source or sigma."""
_MANY = 0.2
"""So large a share of the passes, refused or left untested, is worth another attempt."""


class Lane(NamedTuple):
    """The passes that were offered in one lane. All is in cycles."""

    rows: Ints
    """Their places in the piece."""
    floats: Floats
    """Less the biases that were known before."""
    covariance: Floats
    step: float
    """Between two integers: 1, or a half."""
    sigma: float
    failure_rate: float
    rounded: Rounded
    """In steps."""
    evidence: float
    start: Start | None

    @property
    def integers(self) -> Floats:
        return self.step * self.rounded.integers

    def checked(self, furthest: float = 1.0) -> Checked:
        scaled = self.floats / self.step, self.covariance / self.step**2
        found = checked(*scaled, self.rounded, self.failure_rate, furthest / self.step)
        return found._replace(pull=found.pull / self.step)


def fix_lane(
    lane: int, sharing: Sharing, rows: Ints, floats: Floats, own: Floats, failure_rate: float
) -> Lane:
    """`own` is the covariance of the floats' errors, before any that the fractions show."""
    sharing = sharing.take(rows)
    given, shape = sharing.covariance(lane)
    offer = _Offer(sharing, rows, floats - sharing.mean(lane), given + own, shape, failure_rate)
    whole = offer.sized(1.0)
    refused, fixed = (np.count_nonzero(whole.rounded.status == own) for own in (REFUSED, FIXED))
    if whole.evidence >= PROOF and refused <= _MANY * (refused + fixed):
        return whole
    halves = offer.sized(0.5)
    return halves if halves.evidence > max(whole.evidence, PROOF) else whole


class _Offer(NamedTuple):
    sharing: Sharing
    rows: Ints
    floats: Floats
    given: Floats
    shape: Floats
    """These two are as `Sharing.covariance` has them."""
    failure_rate: float

    def sized(self, step: float) -> Lane:
        datums = np.argsort(self.sharing.lanes.wide_variance, kind="stable")
        index = _USUAL if step == 1 else 0
        found = self._attempt(step, index, datums, None)
        for _ in range(_MOST_SIZINGS):
            # A float's own error is a little less than what it has against the others.
            more = 1.25 * (_SIGMAS**2 - _SIGMAS[index] ** 2) / step**2
            met = ~np.isnan(found.rounded.fraction)
            evidence = np.array([found.rounded.evidence(met, own) for own in more.tolist()])
            likeliest = int(np.flatnonzero(evidence >= evidence.max() - _AS_LIKELY)[-1])
            if likeliest == index or max(evidence.max(), found.evidence) < PROOF / 2:
                break
            other = self._attempt(step, likeliest, datums, found.start)
            if likeliest < index and other.evidence < found.evidence:
                break
            index, found = likeliest, other
        poor = _poor_datums(found.rounded, self.sharing.row)
        if found.evidence < PROOF or not poor.any():
            return found
        again = self._attempt(step, index, datums[np.argsort(poor[datums], kind="stable")], None)
        if again.rounded.held.sum() <= found.rounded.held.sum():
            return found
        # The evidence and the fractions stay those of the order that knew nothing of the values.
        first = {name: getattr(found.rounded, name) for name in ("fraction", "variance", "tells")}
        return found._replace(rounded=again.rounded._replace(**first))

    def _attempt(self, step: float, index: int, datums: Ints, start: Start | None) -> Lane:
        """A start is sought if none is given and the rounding does not get far without."""
        sigma, rate = float(_SIGMAS[index]), self.failure_rate
        covariance = self.given + sigma**2 * self.shape
        problem = self.floats / step, covariance / step**2, datums, self.sharing.lanes.track, rate

        def lane(start: Start | None) -> Lane:
            rounded = round_in_turn(*problem, start)
            evidence = rounded.evidence(rounded.tells) + (start.evidence if start else 0.0)
            found = rounded, evidence, start
            return Lane(self.rows, self.floats, covariance, step, sigma, rate, *found)

        found = lane(start)
        if start or (found.evidence >= PROOF and np.mean(found.rounded.status == FLOAT) <= _MANY):
            return found
        started = lane(start) if (start := find_start(*problem)).rows.size else found
        return started if started.evidence > max(found.evidence, PROOF / 2) else found


def _poor_datums(rounded: Rounded, bias: Ints) -> Bools:
    """Those that define a bias with which most other passes disagree."""
    votes = np.bincount(bias + 1, 1.0 * (rounded.status == FIXED) - (rounded.status == REFUSED))
    return (rounded.status == DATUM) & (votes[bias + 1] < -1) & (bias >= 0)
