"""The peak of a likelihood that is a sum over epochs, under a Gaussian prior and within bounds.

The epochs' scores are uncorrelated, so the sum of their outer products estimates the information
matrix (Berndt et al. 1974). One difference for each parameter thus gives gradient and curvature.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.parallel import threads

_NUDGE = 1e-3
_LONGEST_STEP = 1.2
_LENGTHS, _SHORT = ((1.0, 2.5), (6.0, 15.0), (40.0, 100.0)), 0.25
"""Where a sigma is far too small, the scores overstate the curvature and Newton's step is short."""
_NEGLIGIBLE_GAIN = 0.05
"""In log-likelihood: a third of a sigma from the peak."""
_MAX_STEPS, _MEMORY = 25, 5


class Space(NamedTuple):
    """An entry for each parameter."""

    centre: Floats
    sigma: Floats
    least: Floats
    most: Floats


class Peak(NamedTuple):
    point: Floats
    sigma: Floats
    log_likelihood: float
    converged: bool


def climb(by_epoch: Callable[[Floats], Floats], space: Space, start: Floats) -> Peak:
    """`by_epoch` gives the log-likelihood of each epoch, and is called from several threads."""

    def height(point: Floats, terms: Floats) -> float:
        total = terms.sum() - 0.5 * np.sum(((point - space.centre) / space.sigma) ** 2)
        return float(total) if np.isfinite(total) else -np.inf

    point = np.clip(start, space.least, space.most)
    terms, converged = by_epoch(point), False
    trail: list[tuple[Floats, Floats]] = []
    with threads() as pool:
        for _ in range(_MAX_STEPS):
            nudged = list(pool.map(by_epoch, point + _NUDGE * np.eye(point.size)))
            scores = (np.array(nudged) - terms) / _NUDGE
            gradient = scores.sum(axis=1) - (point - space.centre) / space.sigma**2
            scores -= scores.mean(axis=1, keepdims=True)
            information = scores @ scores.T + np.diag(space.sigma**-2.0)
            # A forward difference sees the slope half a nudge ahead.
            gradient += 0.5 * _NUDGE * information.diagonal()
            trail.append((point, gradient))
            step = _step(point, gradient, _corrected(information, trail[-_MEMORY:]), space)
            if converged := bool(0.5 * gradient @ step < _NEGLIGIBLE_GAIN):
                break
            best, origin = height(point, terms), point
            for lengths in _LENGTHS:
                trials = [_moved(origin, length * step, space) for length in lengths]
                found = list(zip(trials, pool.map(by_epoch, trials), strict=True))
                now, heights = height(point, terms), [height(*trial) for trial in found]
                if max(heights) > now:
                    point, terms = found[int(np.argmax(heights))]
                if heights[1] <= max(now, heights[0]):
                    break
            if point is origin:
                short = _moved(origin, _SHORT * step, space)
                point, terms = max(
                    (point, terms), (short, by_epoch(short)), key=lambda t: height(*t)
                )
            if converged := height(point, terms) - best < _NEGLIGIBLE_GAIN:
                break
    sigma = np.sqrt(np.linalg.inv(information).diagonal())
    return Peak(point, sigma, float(terms.sum()), converged)


def _corrected(information: Floats, trail: list[tuple[Floats, Floats]]) -> Floats:
    """BFGS updates from the last points and gradients: heavy tails inflate the outer products."""
    for (before, slope_before), (after, slope_after) in pairwise(trail):
        moved, fall = after - before, slope_before - slope_after
        expected = information @ moved
        if fall @ moved > 0.05 * expected @ moved:
            information = information + np.outer(fall, fall) / (fall @ moved)
            information -= np.outer(expected, expected) / (expected @ moved)
    return information


def _step(point: Floats, gradient: Floats, information: Floats, space: Space) -> Floats:
    """Newton's, for the parameters that are not pressed against a bound."""
    free = ~np.where(gradient < 0, point <= space.least, point >= space.most)
    step = np.zeros(point.size)
    step[free] = np.linalg.solve(information[np.ix_(free, free)], gradient[free])
    return step


def _moved(point: Floats, step: Floats, space: Space) -> Floats:
    return np.clip(point + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), space.least, space.most)
