"""What is known of the satellites' biases in the two lanes, and how the floats share them.

In cycles of its lane, a pass's float is

    integer + its satellite's bias + the receiver's bias + an error of its own.

Both biases walk at random. The receiver's is unknown anew in each span. A satellite's is that of
the products, if they have one. Otherwise it is unknown anew in each solution of the products, since
a clock's offset is only as good as the code that set it.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.compiled import routine
from ekfpod.measurements.products import Products
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.integers.floats import Lanes
from ekfpod.navigator.integers.rounding import FREE
from ekfpod.scenario.sections.spacecraft import Spacecraft

WIDE, NARROW = 0, 1
_MOST_DOUBTS = 2
_ANTENNA_M, _GEOCENTRE_M = 0.01, 0.01
_FRAME_M, _FRAME_TAU_S = 0.005, 10_800.0
"""The geocentre's tides and the GPS orbits' common error, which change within a day."""


class LaneErrors(NamedTuple):
    """The parts of a lane's errors, as shares of the variance of a pass's own."""

    of_track: float
    """Shared by the passes into which slips cut a track."""
    satellite_walk_per_s: float
    receiver_walk_per_s: float


# A pass's own error is that of the code in the wide lane. In the narrow lane it is that of the GPS
# orbit and clock, which renews itself within a revolution of that satellite.
ERRORS = LaneErrors(0.0, 1 / 172_800, 1 / 21_600), LaneErrors(0.9, 1 / 43_200, 0.0)


def antenna_sigma_m(craft: Spacecraft) -> Floats:
    """On each body axis. The integers are left to tell those that the settings ask to estimate."""
    return _ANTENNA_M * (np.array(craft.antenna_offset_sigma_m) == 0)


def by_direction_m2(lanes: Lanes, antenna_m: Floats) -> Floats:
    """The covariance of the errors that passes in one direction share.

    They are those of the antenna's phase centre, and of the products' origin against the centre of
    mass. A float bias takes them up, and an integer would hand them on to the orbit.
    """
    steady_m = np.hstack([antenna_m * lanes.sight_body, _GEOCENTRE_M * lanes.sight_itrf])
    lasts = np.exp(np.abs(lanes.time_s[:, None] - lanes.time_s) / -_FRAME_TAU_S)
    return steady_m @ steady_m.T + _FRAME_M**2 * lasts * (lanes.sight_gcrf @ lanes.sight_gcrf.T)


class Learned(NamedTuple):
    """The satellites' biases at one time. The arrays have a row for each satellite."""

    time_s: float
    """From the GPS epoch."""
    satellite: Ints
    signals: list[str]
    solution: Ints
    """Of the products, as `solutions` numbers them."""
    seen_s: Floats
    """The time of its last pass, which lies in that solution."""
    doubts: Ints
    """In how many pieces running none of its passes could be fixed."""
    mean: Floats
    """(lanes, satellites), in cycles."""
    covariance: Floats
    """(lanes, satellites, satellites)"""

    @classmethod
    def nothing(cls, time_s: float = 0.0) -> "Learned":
        none = np.zeros(0, np.int64)
        return cls(time_s, none, [], none, np.zeros(0), none, np.zeros((2, 0)), np.zeros((2, 0, 0)))

    def take(self, chosen: Bools) -> "Learned":
        rows = np.flatnonzero(chosen)
        signals = [self.signals[row] for row in rows]
        numbers = self.solution[rows], self.seen_s[rows], self.doubts[rows]
        moments = self.mean[:, rows], self.covariance[:, rows[:, None], rows]
        return Learned(self.time_s, self.satellite[rows], signals, *numbers, *moments)

    def trusted(self) -> "Learned":
        """With the last bias of each satellite, unless that has failed too often."""
        last = np.zeros(self.satellite.size, dtype=bool)
        last[last.size - 1 - np.unique(self.satellite[::-1], return_index=True)[1]] = True
        return self.take(last & (self.doubts < _MOST_DOUBTS))

    def renumbered(self, products: Products, origin_s: float) -> "Learned":
        """For other products, which number their solutions in their own way."""
        return self._replace(solution=solutions(products, self.satellite, self.seen_s - origin_s))


def solutions(products: Products, satellite: Ints, time_s: Floats) -> Ints:
    """A number that changes wherever a satellite's range error steps; -1 where it has none."""
    if not satellite.size:
        return satellite
    order = np.argsort(time_s)
    states = products.sample(satellite[order], time_s[order]).take(np.argsort(order))
    number = solution_number(states.offer, states.solution)
    return np.where(states.status == Reason.USED, number, -1)


@routine
def solution_number(offer: Ints, solution: Ints) -> Ints:
    return offer + 1000 * solution


class Floated(NamedTuple):
    """The passes of one piece of an arc."""

    lanes: Lanes
    """Its times are from the GPS epoch."""
    signals: list[str]
    solution: Ints
    given: Floats
    """(lanes, passes): the products' biases in cycles; NaN where they have none."""
    antenna_m: Floats
    """As `antenna_sigma_m` gives it."""
    bias_m: Floats
    """The fit's estimate of `bias_rows`."""
    covariance_m2: Floats


class Sharing(NamedTuple):
    """Which bias each pass has."""

    lanes: Lanes
    known: Learned
    """With a row for every bias that a pass has. Those that are new are `FREE`."""
    inherited: int
    """So many of its rows are not new."""
    row: Ints
    """For each pass; -1 if the products give its bias."""
    given: Floats

    @classmethod
    def of(cls, floated: Floated, before: Learned, from_products: Bools) -> "Sharing":
        lanes, old = floated.lanes, before.satellite.size
        keys = list(zip(lanes.satellite.tolist(), floated.signals, floated.solution, strict=True))
        # Where the products no longer reach back to a bias, the next pass may still have it.
        first = {key[0]: key[2] for key in reversed(keys)}
        rows = {
            (satellite, signals, first.get(satellite, -1) if solution < 0 else solution): row
            for row, (satellite, signals, solution) in enumerate(zip(*before[1:4], strict=True))
        }
        row = [
            -1 if has else rows.setdefault(key, len(rows))
            for key, has in zip(keys, from_products, strict=True)
        ]
        satellite, solution = (np.array([key[i] for key in rows], np.int64) for i in (0, 2))
        new = 0, len(rows) - old
        covariance = np.pad(before.covariance, ((0, 0), new, new))
        covariance[:, range(old, len(rows)), range(old, len(rows))] = FREE
        known = Learned(
            before.time_s if old else float(lanes.time_s[0]),
            satellite,
            [key[1] for key in rows],
            solution,
            np.pad(before.seen_s, new),
            np.pad(before.doubts, new),
            np.pad(before.mean, ((0, 0), new)),
            covariance,
        )
        return cls(lanes, known, old, np.array(row, np.int64), floated.given)

    def take(self, rows: Ints) -> "Sharing":
        lanes = self.lanes.take(rows)
        return self._replace(lanes=lanes, row=self.row[rows], given=self.given[:, rows])

    def mean(self, lane: int) -> Floats:
        own = np.append(self.known.mean[lane], 0.0)[self.row]
        return np.where(self.row < 0, self.given[lane], own)

    @property
    def _elapsed_s(self) -> Floats:
        return np.maximum(self.lanes.time_s - self.known.time_s, 0.0)

    def _prior(self, lane: int) -> Floats:
        """With a last row and column of zeros, for the products' biases."""
        return np.pad(self.known.covariance[lane], (0, 1))

    def covariance(self, lane: int) -> tuple[Floats, Floats]:
        """Among the passes: what is given, and what a unit of a pass's own variance adds."""
        lanes, errors, row = self.lanes, ERRORS[lane], self.row
        span, track = (own[:, None] == own for own in (lanes.span, lanes.track))
        walks = errors.satellite_walk_per_s * ((row[:, None] == row) & (row >= 0))
        walks += errors.receiver_walk_per_s * span
        shape = np.minimum.outer(self._elapsed_s, self._elapsed_s) * walks + errors.of_track * track
        shape[np.diag_indices(row.size)] += 1 - errors.of_track
        return self._prior(lane)[row][:, row] + FREE * span, shape

    def at(
        self, lane: int, time_s: float, variance: float, misses: Floats, covariance: Floats
    ) -> tuple[Floats, Floats]:
        """The biases' mean and covariance at that time, if these passes have their integers."""
        count, elapsed_s = self.known.satellite.size, max(time_s - self.known.time_s, 0.0)
        walk, prior = variance * ERRORS[lane].satellite_walk_per_s, self._prior(lane)
        across = (
            prior[self.row, :count]
            + walk
            * (self.row[:, None] == np.arange(count))
            * (np.minimum(self._elapsed_s, elapsed_s)[:, None])
        )
        gain = np.linalg.solve(covariance, across).T
        after = prior[:count, :count] + walk * elapsed_s * np.eye(count) - gain @ across
        return self.known.mean[lane] + gain @ misses, (after + after.T) / 2
