"""The best of several products, epoch by epoch."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.satellites import in_system
from ekfpod.measurements.products import Products, SatelliteStates
from ekfpod.measurements.reasons import Reason

_ENOUGH = 0.7
"""A product covers an epoch if it has this share of the satellites that the fullest one has.

Only those of GPS count, if there are any, so that a poorer product does not win by its Galileo.
"""


class Offer(NamedTuple):
    name: str
    grade: int
    """0 with clocks every 5 min or better, 1 with sparser clocks, 2 for broadcast ephemeris."""
    products: Products


@dataclass(frozen=True)
class BestProducts:
    """All satellites of an epoch come from one product, since each has its own clock datum."""

    offers: Sequence[Offer]
    """Best first."""

    @property
    def frame(self) -> str:
        return self.offers[0].products.frame

    def sample(self, satellite: Ints, time_s: Floats) -> SatelliteStates:
        epoch = np.unique(time_s, return_inverse=True)[1]
        samples = [offer.products.sample(satellite, time_s) for offer in self.offers]
        served, is_gps = [s.status == Reason.USED for s in samples], in_system(satellite, "G")
        counts = np.array([np.bincount(epoch, own) for own in served])
        of_gps = np.array([np.bincount(epoch, own & is_gps) for own in served])
        counts = np.where(of_gps.any(axis=0), of_gps, counts)
        chosen = (counts >= _ENOUGH * counts.max(axis=0)).argmax(axis=0)[epoch]
        best = samples[0]
        for index, sample in enumerate(samples[1:], start=1):
            for field in fields(best):
                getattr(best, field.name)[chosen == index] = getattr(sample, field.name)[
                    chosen == index
                ]
        best.offer[:] = chosen
        return best
