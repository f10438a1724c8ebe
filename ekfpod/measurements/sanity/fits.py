"""Coarse positions of a few epochs, to hold the ranges against the products and the time tags.

They are Earth-fixed, with no antennas and no ionosphere, and so good to ten metres. That needs no
Earth orientation, and lets each epoch be tried at another time than its tag.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, norm
from ekfpod.base.constants import EARTH_RATE_RAD_S, SPEED_OF_LIGHT_M_S
from ekfpod.earth.time import seconds_since
from ekfpod.measurements.products import Products
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.sanity.steps import Steps

FIT_M = 30.0
"""The rms of codes that agree, with a stormy ionosphere left in them."""
FEWEST = 6
"""Satellites, to tell which of them is wrong."""
_MOST_OUTLIERS = 4


class Solved(NamedTuple):
    """Least squares for a position and a clock. Arrays are (epochs, ...)."""

    step: Floats
    residual: Floats
    """Also of the satellites that are not used."""
    used: Bools
    design: Floats
    gain: Floats

    @property
    def satellites(self) -> Ints:
        return self.used.sum(axis=1)

    @property
    def rms(self) -> Floats:
        """For each degree of freedom; NaN without any."""
        freedom = np.where(self.satellites > 4, self.satellites - 4, np.nan)
        return np.sqrt(np.where(self.used, self.residual**2, 0.0).sum(axis=1) / freedom)

    def without_worst(self, limit: float) -> Bools:
        """Which to use next, where the rms is over the limit and five would be left."""
        redundancy = np.maximum(1 - np.einsum("esi,eis->es", self.design, self.gain), 1e-6)
        worst = np.where(self.used, self.residual**2 / redundancy, -1.0).argmax(axis=1)
        used, epochs = self.used.copy(), np.flatnonzero((self.rms > limit) & (self.satellites > 5))
        used[epochs, worst[epochs]] = False
        return used

    def left_of(self, values: Floats) -> Floats:
        """What a position and a clock cannot take up of them."""
        step = self.gain @ np.where(self.used, values, 0.0)[..., None]
        return values - (self.design @ step)[..., 0]

    def unexplained(self, values: Floats) -> Floats:
        """The same for the satellites that are used, and zero for the others."""
        return np.where(self.used, self.left_of(values), 0.0)


def solve(sight: Floats, values: Floats, used: Bools) -> Solved:
    design = np.concatenate([-sight, np.ones((*used.shape, 1))], axis=2)
    weighted = (design * used[..., None]).transpose(0, 2, 1)
    gain = np.linalg.inv(weighted @ design + 1e-12 * np.eye(4)) @ weighted
    step = gain @ np.where(used, values, 0.0)[..., None]
    return Solved(step[..., 0], values - (design @ step)[..., 0], used, design, gain)


def solve_robustly(sight: Floats, values: Floats, used: Bools, limit: float) -> Solved:
    solved = solve(sight, values, used)
    for _ in range(_MOST_OUTLIERS):
        if ((used := solved.without_worst(limit)) != solved.used).any():
            solved = solve(sight, values, used)
    return solved


class Fits(NamedTuple):
    rows: Ints
    """(epochs, satellites), and -1 past an epoch's last."""
    state_m: Floats
    """The position and the clock."""
    modelled_m: Floats
    """The range less the satellite's clock."""
    sight: Floats
    rate_m_s: Floats
    """Of the range, by the satellite's motion alone."""
    plain_rms_m: Floats
    """Of all satellites; NaN if they are too few to judge."""
    least_rms_m: Floats
    """Of the best six or more."""
    solved: Solved
    """Without the outliers."""

    @property
    def is_sound(self) -> Bools:
        return self.solved.rms < FIT_M


@dataclass(frozen=True)
class Sky:
    """The products, and the midnight from which their times count."""

    products: Products
    origin: np.datetime64

    def fit(
        self,
        steps: Steps,
        epochs: Ints,
        shift_s: Floats | float = 0.0,
        code_m: Floats | None = None,
    ) -> Fits:
        """With those tags so much later, and that code. Only an epoch's fullest system counts."""
        own = steps.observations
        first, last = np.searchsorted(own.epoch, epochs), np.searchsorted(own.epoch, epochs + 1)
        rows = first[:, None] + np.arange(max((last - first).max(initial=0), 1))
        rows = np.where(rows < last[:, None], rows, -1)
        code_m = (steps.code_m if code_m is None else code_m)[rows]
        used = (rows >= 0) & (np.abs(code_m) < 1e11)
        tag_s = seconds_since(self.origin, own.time[epochs]) + shift_s
        sent_s = (tag_s[:, None] - code_m / SPEED_OF_LIGHT_M_S)[used]
        states = self.products.sample(own.satellite[rows[used]], sent_s)
        state, clock_m = np.zeros((*rows.shape, 6)), np.zeros(rows.shape)
        state[used], clock_m[used] = states.state_itrf, states.clock_m
        used[used.copy()] = states.status == Reason.USED
        systems = [used & (steps.system[rows] == ord(letter)) for letter in steps.systems]
        fullest = np.sum(systems, axis=2).argmax(axis=0)
        used = np.array(systems)[fullest, np.arange(epochs.size)]
        state[~used], clock_m[~used], rows[~used] = 2e7, 0.0, -1
        velocity = state[..., 3:]
        position = state[..., :3] - velocity * clock_m[..., None] / SPEED_OF_LIGHT_M_S
        clock_m -= 2 * np.einsum("esi,esi->es", position, velocity) / SPEED_OF_LIGHT_M_S
        return _fit(rows, position, velocity, clock_m, np.where(used, code_m, 0.0))


def _fit(rows: Ints, position: Floats, velocity: Floats, clock_m: Floats, code_m: Floats) -> Fits:
    state_m, used = np.zeros((len(rows), 4)), rows >= 0
    turned = position[..., [1, 0]] * [-1, 1] * (EARTH_RATE_RAD_S / SPEED_OF_LIGHT_M_S)

    def model() -> tuple[Floats, Floats]:
        path = position - state_m[:, None, :3]
        distance_m = norm(path)
        sagnac_m = (turned @ state_m[:, :2, None])[..., 0]
        return distance_m + sagnac_m - clock_m, path / distance_m[..., None]

    def converge(iterations: int) -> Solved:
        for _ in range(iterations):
            modelled_m, sight = model()
            solved = solve(sight, code_m - modelled_m - state_m[:, 3:], used)
            state_m[:] += np.clip(solved.step, [-1e7] * 3 + [-np.inf], [1e7] * 3 + [np.inf])
        return solved

    solved = converge(4)
    plain_m = least_m = np.where(solved.satellites >= FEWEST, solved.rms, np.nan)
    for _ in range(_MOST_OUTLIERS):
        if ((used := solved.without_worst(FIT_M)) == solved.used).all():
            break
        solved = converge(2 if np.nanmax(solved.rms) > 1e3 else 1)
        least_m = np.where(solved.satellites >= FEWEST, np.minimum(least_m, solved.rms), least_m)
    modelled_m, sight = model()
    rate_m_s = np.einsum("esi,esi->es", sight, velocity)
    return Fits(rows, state_m, modelled_m, sight, rate_m_s, plain_m, least_m, solved)


def batches(count: int) -> list[Ints]:
    """All epochs, so few at a time that memory stays small."""
    return np.array_split(np.arange(count), 1 + count // 2000)


def thinned(chosen: Ints, most: int) -> Ints:
    return chosen[:: 1 + chosen.size // (most + 1)]
