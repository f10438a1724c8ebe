"""Choosing the ambiguities that can be fixed, and validating their integers.

They come in pairs, one on each frequency.
"""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.compiled import kernel
from ekfpod.measurements.signals import ionosphere_free_weights
from ekfpod.navigator.integers.search import Integers, nearest_integers
from ekfpod.scenario.sections.commands import FormationSettings

_WORTH_A_SEARCH = 0.7
"""Below this success rate, too many other integers are likely for the best two to tell."""
_RIVALS = 3.0
"""All other integers together are then about so many times as likely as the second best."""
_KEPT_WITHIN = 1.5
"""Of the limits for a new fix. With the defaults, that is nearly half-way to the next integers."""
_SURER = 10
"""An integer enters the filter for good at so much less than the failure rate of a new fix,
whatever its float happens to be."""
_SOUND_DISTANCE = 1.5
"""For each ambiguity, in sigmas squared. Integers that fit this well need no new search."""


class Rules(NamedTuple):
    settings: FormationSettings
    lanes: Floats
    """From a miss in cycles to its wide lane and ionosphere-free phase, over their limits."""

    @classmethod
    def of(cls, given: FormationSettings, wavelength_m: Floats) -> "Rules":
        wide_lane = np.array([1.0, -1.0]) / given.wide_lane_cycles
        free = ionosphere_free_cycle_m(wavelength_m) / given.ionosphere_free_m
        return cls(given, np.array([wide_lane, free]))


class Fixed(NamedTuple):
    chosen: Ints
    integers: Floats
    """(chosen, frequencies)"""
    failure_rate: float
    """The chance that any of them is wrong."""


class Given(NamedTuple):
    """What follows if some pairs have their integers."""

    values: Floats
    covariance: Floats
    """These two hold for all other rows."""
    badness: Floats
    """Each pair's miss, had the other pairs been fixed first, over its limit. The paper tests the
    plain floats, which share the error of the float position and so pass only after 20 minutes."""
    scores: Floats
    """The same miss in sigmas, squared."""
    distance: float
    """Of all the misses together, likewise."""


def ionosphere_free_cycle_m(wavelength_m: Floats) -> Floats:
    """What a cycle on each frequency adds to the ionosphere-free phase."""
    return np.array(ionosphere_free_weights(*1 / wavelength_m)) * wavelength_m


def both_frequencies(chosen: Ints) -> Ints:
    return (2 * chosen[:, None] + np.arange(2)).ravel()


def given_integers(
    values: Floats, covariance: Floats, rows: Ints, integers: Floats, rules: Rules
) -> Given:
    return Given(*_sweep(values, covariance, rows, integers.ravel(), rules.lanes))


@kernel
def _sweep(
    values: Floats, covariance: Floats, rows: Ints, integers: Floats, lanes: Floats
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """The sweep operator. It leaves minus the inverse covariance in those rows, and that
    inverse times the misses in their values."""
    x, P, distance = values.copy(), covariance.copy(), 0.0
    for index in range(rows.size):
        x[rows[index]] -= integers[index]
    for k in rows:
        variance, miss, column = P[k, k], x[k], P[k].copy()
        distance += miss * miss / variance
        for i in range(x.size):
            gain = column[i] / variance
            x[i] -= gain * miss
            for j in range(x.size):
                P[i, j] -= gain * column[j]
        for i in range(x.size):
            P[i, k] = P[k, i] = column[i] / variance
        x[k], P[k, k] = miss / variance, -1 / variance
    badness, scores = np.zeros(rows.size // 2), np.zeros(rows.size // 2)
    for pair in range(scores.size):
        i, j = rows[2 * pair], rows[2 * pair + 1]
        determinant = P[i, i] * P[j, j] - P[i, j] ** 2
        first = (P[i, j] * x[j] - P[j, j] * x[i]) / determinant
        second = (P[i, j] * x[i] - P[i, i] * x[j]) / determinant
        scores[pair] = first * x[i] + second * x[j]
        for lane in range(2):
            miss = abs(lanes[lane, 0] * first + lanes[lane, 1] * second)
            badness[pair] = max(badness[pair], miss)
    return x, P, badness, scores, distance


def fix_some(cycles: Floats, covariance: Floats, rules: Rules, fewest: int) -> Fixed | None:
    """The largest set of pairs that passes every test, if it has `fewest`.

    They leave the set in the order of their doubt or, if one fails a test, that one does.
    """
    chosen, given = _surest_first(covariance), rules.settings
    least, most = min(given.least_success_rate, _WORTH_A_SEARCH), 1 - given.least_success_rate
    while chosen.size >= fewest:
        rows = both_frequencies(chosen)
        found = nearest_integers(cycles[rows], covariance[rows][:, rows], least)
        worst = chosen.size - 1
        if np.isfinite(found.distances[0]):
            badness = given_integers(cycles, covariance, rows, found.best, rules).badness
            if badness.max() > 1:
                worst = int(badness.argmax())
            elif found.ratio >= given.least_ratio and failure_rate(found) <= most:
                return Fixed(chosen, found.best.reshape(-1, 2), failure_rate(found))
        chosen = chosen[chosen != chosen[worst]]
    return None


def failure_rate(found: Integers) -> float:
    """The chance that the best integers are wrong, given the floats.

    If even they fit worse than they should, the noise is taken to be that much larger.
    """
    best, second = found.distances.tolist()
    odds = _RIVALS * math.exp((best - second) / 2 / max(best / found.best.size, 1.0))
    return odds / (1 + odds)


def refuted(
    cycles: Floats, covariance: Floats, integers: Floats, fit: Given, proven: bool
) -> list[int]:
    """The pairs whose integers the floats now speak against. `proven`: the set was confirmed."""
    if fit.badness.max() > _KEPT_WITHIN:
        return [int((fit.scores * (fit.badness > _KEPT_WITHIN)).argmax())]
    if proven and fit.distance <= _SOUND_DISTANCE * cycles.size:
        return []
    # Wrong ones can agree with each other, on a wrong position.
    nearest = nearest_integers(cycles, covariance).best.reshape(-1, 2)
    return np.flatnonzero((nearest != integers).any(axis=1)).tolist()


def confirmed(cycles: Floats, covariance: Floats, integers: Floats, rules: Rules) -> Ints:
    """The pairs whose integers a stricter search finds again."""
    chosen, least = _surest_first(covariance), 1 - (1 - rules.settings.least_success_rate) / _SURER
    for count in range(chosen.size, 0, -1):
        rows = both_frequencies(chosen[:count])
        found = nearest_integers(cycles[rows], covariance[rows][:, rows], least)
        if np.isfinite(found.distances[0]):
            return chosen[: count * (found.best == integers.ravel()[rows]).all()]
    return chosen[:0]


def _surest_first(covariance: Floats) -> Ints:
    variance = covariance.diagonal()
    return np.argsort(variance[::2] * variance[1::2] - covariance.diagonal(1)[::2] ** 2)
