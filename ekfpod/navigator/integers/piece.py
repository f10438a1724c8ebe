"""Fixing the passes of one piece of an arc: the wide lanes, and then the narrow lanes."""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.navigator.integers.biases import (
    NARROW,
    WIDE,
    Floated,
    Learned,
    Sharing,
    by_direction_m2,
)
from ekfpod.navigator.integers.floats import FURTHEST_WIDE, narrow_lanes_per_wide
from ekfpod.navigator.integers.lane import PROOF, Lane, fix_lane
from ekfpod.navigator.integers.rounding import FLOAT


class Piece(NamedTuple):
    floated: Floated
    sharing: Sharing
    wide: Lane
    narrow: Lane
    failure: Floats
    """For each narrow lane: the chance that its wide lane is wrong."""
    guide_failure: Floats | None = None
    """The same of its narrow lane, if another fit has found the integers."""

    @classmethod
    def of(cls, floated: Floated, sharing: Sharing, offered: Ints, failure_rate: float) -> "Piece":
        lanes, rate = floated.lanes.take(offered), failure_rate / 2
        variance = np.diag(lanes.wide_variance)
        wide = fix_lane(WIDE, sharing, offered, lanes.wide_cycles, variance, rate)
        held, _, _, failure, _ = wide.checked(FURTHEST_WIDE)
        rows, lanes = offered[held], lanes.take(held)
        floats = (floated.bias_m[rows] + lanes.start_bias_m) / lanes.narrow_m
        floats -= narrow_lanes_per_wide(lanes.narrow_m) * wide.integers[held]
        own = floated.covariance_m2[np.ix_(rows, rows)] + by_direction_m2(lanes, floated.antenna_m)
        own /= np.outer(lanes.narrow_m, lanes.narrow_m)
        return cls(
            floated,
            sharing,
            wide,
            fix_lane(NARROW, sharing, rows, floats, own, rate),
            failure[held],
        )

    def with_biases(self, bias_m: Floats, covariance_m2: Floats) -> "Piece":
        """Those of another fit, in the place of `Floated`'s."""
        old, rows = self.floated, self.narrow.rows
        narrow_m, more_m2 = old.lanes.narrow_m[rows], covariance_m2 - old.covariance_m2
        narrow = self.narrow._replace(
            floats=self.narrow.floats + (bias_m - old.bias_m)[rows] / narrow_m,
            covariance=self.narrow.covariance
            + more_m2[rows][:, rows] / np.outer(narrow_m, narrow_m),
        )
        floated = old._replace(bias_m=bias_m, covariance_m2=covariance_m2)
        found = self.narrow.checked()
        status = np.where(found.held, narrow.rounded.status, FLOAT)
        # This fit may be too loose to confirm an integer. It can still contradict one.
        narrow = narrow._replace(rounded=narrow.rounded._replace(status=status), failure_rate=1.0)
        return self._replace(floated=floated, narrow=narrow, guide_failure=found.failure)

    def without_covariances(self) -> "Piece":
        """Its integers and their figures, which are a hundredth of its size."""
        none = np.zeros((0, 0))
        wide, narrow = (lane._replace(covariance=none) for lane in (self.wide, self.narrow))
        floated = self.floated._replace(covariance_m2=none)
        return self._replace(floated=floated, wide=wide, narrow=narrow)

    def misfit_m(self, pull: Floats) -> Floats:
        """For each narrow lane: its fitted bias, less its integers and the estimated biases."""
        lanes, narrow = self.floated.lanes.take(self.narrow.rows), self.narrow
        shared_m = by_direction_m2(lanes, self.floated.antenna_m) @ (pull / lanes.narrow_m)
        return shared_m + narrow.sigma**2 * pull * lanes.narrow_m

    @property
    def is_proven(self) -> bool:
        return min(self.wide.evidence, self.narrow.evidence) >= PROOF

    @property
    def uses_products(self) -> bool:
        return bool((self.sharing.row < 0).any())

    def learned(self, time_s: float) -> Learned:
        """From what was known before, and from the passes whose anchors lie up to that time."""
        known, early = self.sharing.known, self.floated.lanes.time_s <= time_s
        time_s = max(time_s, known.time_s)
        moments = []
        for index, lane in enumerate((self.wide, self.narrow)):
            own = np.flatnonzero(lane.rounded.held & early[lane.rows])
            misses, covariance = (lane.floats - lane.integers)[own], lane.covariance[own][:, own]
            sharing = self.sharing.take(lane.rows[own])
            moments.append(sharing.at(index, time_s, lane.sigma**2, misses, covariance))
        mean, covariance = (np.array(part) for part in zip(*moments, strict=True))
        rows = np.arange(known.satellite.size)
        held, seen = np.isin(rows, sharing.row), np.isin(rows, self.sharing.row[early])
        doubts = np.where(held, 0, known.doubts + seen)
        # A new bias counts only once a pass has defined it in both lanes.
        is_told = held | (rows < self.sharing.inherited)
        seen_s = np.append(known.seen_s, 0.0)
        np.maximum.at(seen_s, self.sharing.row[early], self.floated.lanes.time_s[early])
        after = Learned(time_s, *known[1:4], seen_s[:-1], doubts, mean, covariance)
        return after.take(is_told).trusted()
