"""Telling a burn from slips, by replaying the last minutes with a kick and without."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, runs
from ekfpod.dynamics.thrust import least_evidence
from ekfpod.navigator.error_model import ErrorModel
from ekfpod.navigator.forward import run_forward
from ekfpod.navigator.motion import kick_noise
from ekfpod.navigator.record import Replay, Step

_KICKS_M_S = 1e-3, 1e-2, 1e-1, 1.0, 10.0
"""A kick up to three times as large as one of these, or ten times smaller, fits it well."""
_SLIP_COST = 2 * math.log(1000)
"""Against one phase in a thousand that slips."""


class Revision(NamedTuple):
    steps: int
    """So many of the last must be taken again."""
    more_m2_s2: float


def revise_kicks(steps: Sequence[Step], model: ErrorModel, onset: int | None) -> Revision | None:
    """Give the steps the likeliest of these: the kicks that they have, none, or one more.

    That one is in the step into the node `onset`, or in the step before. None if nothing changed.
    """
    step_s, nodes = model.settings.arc.step_s, np.array([step.node for step in steps])
    threshold, present = model.settings.measurements.screening_sigmas, _found(steps)
    problem = Replay.of(steps, model).problem
    process, rows = problem.process, problem.rows

    def cost(found_m2_s2: Floats) -> float:
        """Twice the negative log of the posterior. A rejected row counts as lying on the limit."""
        noise = process.noise.copy()
        noise[1:, :6] += kick_noise(found_m2_s2[1:] - present[1:], step_s)
        forward = run_forward(process._replace(noise=np.maximum(noise, 0.0)), rows, 0, threshold)
        lost = np.sum(threshold**2 + np.log(rows.variance[forward.rejected]))
        burns = 2 * least_evidence(step_s) * len(runs(found_m2_s2 > 0))
        return float(
            lost + burns + _SLIP_COST * forward.restarted.sum() - 2 * forward.log_likelihood
        )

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
