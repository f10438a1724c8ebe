"""The real-time baseline: the filter, with noise that is judged from the epochs before.

The noise is judged at ages that grow by a steady factor. While the run is young, or when the forces
differ more than was allowed for, a new filter goes over the past with the new noise before it takes
the next epoch. What was said of earlier epochs stays as it was.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.estimators.formation.noise import Noise, first_noise, judge_noise
from ekfpod.estimators.formation.observables import Formation, Table
from ekfpod.estimators.formation.realtime import Filter, Fix, Track
from ekfpod.estimators.formation.smoothed import smooth_baselines

_FIRST_EPOCHS, _YOUNG_S = 8, 2400.0
_YOUNG_GROWTH, _GROWTH = 1.4, 4.0
MOST_ROUNDS = 4


class RealTime(NamedTuple):
    track: Track
    table: Table
    """With the last filter's rejections and slips."""
    fixes: list[Fix]
    undone: list[int]
    """The node of each release of all fixes."""
    noise: Noise
    """The last."""


def run_real_time(formation: Formation) -> RealTime:
    step_s, count = formation.settings.arc.step_s, len(formation.nodes)
    run, noise, undone = Filter(formation), first_noise(formation), []
    track, done = Track._make(np.zeros_like(part) for part in run.track), 0
    until = max(_FIRST_EPOCHS * formation.stride, round(_FIRST_EPOCHS * 30 / step_s))
    while True:
        run.run_until(until := min(until, count), noise)
        for said, own in zip(track, run.track, strict=True):
            said[done:until] = own[done:until]
        undone += [node for node in run.undone if node >= done]
        if until == count:
            return RealTime(track, run.edited(), run.fixes, undone, noise)
        young = until * step_s < _YOUNG_S
        run, noise = _judged(formation, until, run, noise, young)
        done, until = until, round(until * (_YOUNG_GROWTH if young else _GROWTH))


def _judged(
    formation: Formation, count: int, run: Filter, noise: Noise, young: bool
) -> tuple[Filter, Noise]:
    """By the past, smoothed without the fixes: a wrong one must not pass for noise."""
    past = formation.until(count)
    for _ in range(MOST_ROUNDS):
        floating = smooth_baselines(past, run.edited(), [], noise)
        before, noise = noise, judge_noise(past, noise, floating.fitted)
        looser = (noise.differential_nm_s2 > 2 * before.differential_nm_s2).any()
        if not (looser or (young and not noise.is_near(before))):
            break
        run = Filter(formation)
        run.run_until(count, noise)
        if not looser:
            break
    return run, noise
