"""Estimating how large the slowly varying errors of the GPS products are."""

import functools
from dataclasses import replace

from ekfpod.estimation.arc import Arc
from ekfpod.estimation.motion import MotionNoise
from ekfpod.estimation.problem import build_problem
from ekfpod.estimation.smoother import run_forward

_LEVELS_M = (0.0, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64, 1.28)
_EVIDENCE = 5.0
"""In log-likelihood: what it takes to move a level."""


def with_range_error(arc: Arc, noise: MotionNoise | None) -> Arc:
    """The arc with the range error that is set, or else the likeliest, starting from its own."""
    if (given := arc.settings.products.range_error_m) is not None:
        return replace(arc, range_error_m=given)

    @functools.cache
    def likelihood(level: int) -> float:
        problem = build_problem(replace(arc, range_error_m=_LEVELS_M[level]), noise)
        return run_forward(problem.process, problem.rows, core=0).log_likelihood

    level = start = min(range(len(_LEVELS_M)), key=lambda i: abs(_LEVELS_M[i] - arc.range_error_m))
    for step in (1, -1):
        while 0 <= level + step < len(_LEVELS_M):
            if likelihood(level + step) < likelihood(level) + _EVIDENCE:
                break
            level += step
        if level != start:
            break
    return replace(arc, range_error_m=_LEVELS_M[level])
