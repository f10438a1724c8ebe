"""What any kind of GPS product must tell the range model and the estimator."""

import enum
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ekfpod.base.arrays import Bools, Bytes, Floats, Ints

REACH_S = 0.5
"""How far from a node its values still hold: a midnight epoch's signal left the day before."""


class Point(enum.IntEnum):
    """Named as `products.ssr_reference` names them."""

    CENTRE_OF_MASS = 0
    PHASE_CENTRE = 1
    """Of L1 or E1."""
    IONOSPHERE_FREE = 2
    """The phase centre of the pair of signals that the IGS clocks refer to."""


@dataclass(frozen=True)
class SatelliteStates:
    """A row for each satellite and time asked for.

    The products' error in range is a random walk within each stretch, which may be tied to zero at
    the stretch's end: a Brownian bridge.
    """

    state_itrf: Floats
    clock_m: Floats
    """Without the periodic relativistic term, as the IGS gives it."""
    status: Bytes
    """A `Reason`."""
    stretch: Ints
    """Numbered for each satellite. The errors of different stretches are independent."""
    error_variance_m2: Floats
    error_rate_m2_s: Floats
    tied_in_s: Floats
    """The time left until the error is zero again; infinite if it never is."""
    age_s: Floats
    """Since the clock's last node or correction; from the reference time of an ephemeris."""
    at_phase_centre: Bools
    """Of broadcast ephemeris alone, which has an antenna model of its own, so no ANTEX applies."""
    offer: Ints
    """Which of several products this row comes from."""
    solution: Ints
    """Counts that product's seams. At a change of either, the error in range steps."""
    point: Bytes
    """The `Point` of the satellite that the position is of, unless it is `at_phase_centre`."""

    @classmethod
    def missing(cls, count: int) -> "SatelliteStates":
        return cls(
            np.full((count, 6), np.nan),
            np.full(count, np.nan),
            np.zeros(count, np.uint8),
            np.zeros(count, np.int64),
            np.zeros(count),
            np.zeros(count),
            np.full(count, np.inf),
            np.zeros(count),
            np.zeros(count, dtype=bool),
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            np.zeros(count, np.uint8),
        )

    @property
    def error_stretch(self) -> Ints:
        """The stretch, or -1 on a node: there the error is zero, so what follows starts anew."""
        return np.where(self.error_variance_m2 > 0, self.stretch, -1)

    def steps_between(self, rows: Ints) -> Bools:
        """Whether a seam lies between each of those rows and the next."""
        return (np.diff(self.offer[rows]) != 0) | (np.diff(self.solution[rows]) != 0)

    def take(self, rows: Bools | Ints) -> "SatelliteStates":
        return SatelliteStates(*(column[rows] for column in vars(self).values()))


class Products(Protocol):
    @property
    def frame(self) -> str:
        """The terrestrial frame, as SP3 names it."""

    def sample(self, satellite: Ints, time_s: Floats) -> SatelliteStates: ...
