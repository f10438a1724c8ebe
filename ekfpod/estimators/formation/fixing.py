"""Choosing the double differences that can be fixed, and validating their integers."""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.measurements.signals import ionosphere_free_weights
from ekfpod.navigator.integers.search import nearest_integers
from ekfpod.scenario.sections.commands import FormationSettings


class Fixed(NamedTuple):
    chosen: Ints
    integers: Floats
    """(chosen, frequencies)"""


def ionosphere_free_cycle_m(wavelength_m: Floats) -> Floats:
    """What a cycle on each frequency adds to the ionosphere-free phase."""
    return np.array(ionosphere_free_weights(*1 / wavelength_m)) * wavelength_m


def both_frequencies(chosen: Ints) -> Ints:
    return (2 * chosen[:, None] + np.arange(2)).ravel()


def fix_some(
    cycles: Floats, covariance: Floats, wavelength_m: Floats, given: FormationSettings, fewest: int
) -> Fixed | None:
    """The largest set of double differences (n, 2) that passes every test, if it has `fewest`.

    They leave the set in the order of their doubt or, if one fails a test, that one does.
    """
    lanes = np.array([[1.0, -1.0], ionosphere_free_cycle_m(wavelength_m)])
    count = len(cycles)
    blocks = covariance.reshape(count, 2, count, 2)[np.arange(count), :, np.arange(count)]
    chosen = np.argsort(np.linalg.det(blocks))
    while chosen.size >= fewest:
        rows = both_frequencies(chosen)
        own = covariance[rows][:, rows]
        found = nearest_integers(cycles[chosen].ravel(), own, given.least_success_rate)
        worst = chosen.size - 1
        if np.isfinite(found.distances[0]):
            misses = _given_the_rest(cycles[chosen].ravel() - found.best, own) @ lanes.T
            badness = np.abs(misses / [given.wide_lane_cycles, given.ionosphere_free_m]).max(axis=1)
            if badness.max() > 1:
                worst = int(badness.argmax())
            elif found.ratio >= given.least_ratio:
                return Fixed(chosen, found.best.reshape(-1, 2))
        chosen = np.delete(chosen, worst)
    return None


def _given_the_rest(misses: Floats, covariance: Floats) -> Floats:
    """Each pair's float less its integers, had all other pairs been fixed first.

    The paper tests the plain floats, which share the error of the float position and so pass
    only after twenty minutes.
    """
    count, information = misses.size // 2, np.linalg.inv(covariance)
    blocks = information.reshape(count, 2, count, 2)[np.arange(count), :, np.arange(count)]
    return np.linalg.solve(blocks, (information @ misses).reshape(count, 2, 1))[..., 0]
