"""Telling a burn from slips, by replaying the last minutes with a kick and without."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, runs
from ekfpod.dynamics.thrust import least_evidence
from ekfpod.navigator.error_model import ErrorModel
from ekfpod.navigator.motion import kick_noise
from ekfpod.navigator.record import Replay, Step

_KICKS_M_S = 1e-3, 1e-2, 1e-1, 1.0, 10.0
"""A kick up to three times as large as one of these, or ten times smaller, fits it well."""


class Revision(NamedTuple):
    steps: int
    """So many of the last must be taken again."""
    more_m2_s2: float


def revise_kicks(steps: Sequence[Step], model: ErrorModel, onset: int | None) -> Revision | None:
    """Give the steps the likeliest of these: the kicks that they have, none, or one more.

    That one is in the step into the node `onset`, or in the step before. None if nothing changed.
    """
    step_s, nodes = model.settings.arc.step_s, np.array([step.node for step in steps])
    replay, present = Replay.of(steps, model), _found(steps)
    problem = replay.problem

    def cost(found_m2_s2: Floats) -> float:
        noise = problem.process.noise.copy()
        noise[1:, :6] += kick_noise(found_m2_s2[1:] - present[1:], step_s)
        process = problem.process._replace(noise=np.maximum(noise, 0.0))
        forward = replay._replace(problem=problem.with_process(process)).forward()
        # If the data fit no better than this with a further kick, their noise is the cause.
        if (found_m2_s2 > present).any() and replay.loses_too_much(forward).any():
            return math.inf
        return replay.cost(forward) + 2 * least_evidence(step_s) * len(runs(found_m2_s2 > 0))

    options = [present, *[0 * present] * bool(present.any())]
    if onset is not None:
        near = (nodes >= onset - 1) & (nodes <= onset) & (nodes > nodes[0])
        options += [present + near * size_m_s**2 for size_m_s in _KICKS_M_S]
    best = min(options, key=cost)
    for step, variance in zip(steps[1:], best[1:].tolist(), strict=True):
        step.found_m2_s2 = variance
    more_m2_s2 = float(np.maximum(best - present, 0.0).sum())
    return None if best is present else Revision(len(steps), more_m2_s2)


def _found(steps: Sequence[Step]) -> Floats:
    """That of the first step is part of the prior."""
    return np.array([0.0, *(step.found_m2_s2 for step in steps[1:])])
