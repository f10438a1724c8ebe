"""Sizing the navigator's errors from a replay of its last hours."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ekfpod.base.chance import chi_square_limit
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.navigator.error_model import ErrorModel
from ekfpod.navigator.forward import Forward
from ekfpod.navigator.problem import Solved
from ekfpod.navigator.record import Replay, Step
from ekfpod.navigator.sizing import better_sizes

# These bound the time of one step.
_MOST_DOUBLINGS, _MOST_ROUNDS = 8, 3
_CLEARLY = chi_square_limit(1e-3, 1)


class Adapted(NamedTuple):
    model: ErrorModel
    """The same one if the data ask for no other."""
    settled: bool
    fit: Solved | None
    """The last that was made."""


def adapted(steps: Sequence[Step], model: ErrorModel) -> Adapted:
    replay = Replay.of(steps, model)
    links, forward = replay.problem.links, replay.forward()
    if not (links.track >= 0).any():
        return Adapted(model, True, None)
    for _ in range(_MOST_DOUBLINGS):
        if (wider := _widened(replay, forward)) is None:
            break
        forward = (replay := Replay.of(steps, wider, links)).forward()
    bridge = model.bridge(np.array([step.unmeasured for step in steps]))
    for _ in range(_MOST_ROUNDS):
        fit = replay.solved(forward)
        if (sizes := better_sizes(fit, model.usual_nm_s2, bridge)) is None:
            break
        model = replay.model.with_sizes(sizes.errors, links.satellite, sizes.empirical_nm_s2)
        forward = (replay := Replay.of(steps, model, links)).forward()
    return Adapted(_with_proven_forces(replay, forward), sizes is None, fit)


def _with_proven_forces(replay: Replay, forward: Forward) -> ErrorModel:
    """Process noise stays above the usual only on the axes where the data clearly need that.

    Over a short span, other errors can pass for forces, and nothing would bring them down again.
    """
    if (usual_nm_s2 := replay.model.usual_nm_s2) is None:
        return replay.model
    model, cost = replay.model, replay.cost(forward)
    for axis in np.flatnonzero(model.empirical_nm_s2 > usual_nm_s2):
        calmer = replace(
            model,
            empirical_nm_s2=np.where(np.arange(3) == axis, usual_nm_s2, model.empirical_nm_s2),
        )
        trial = Replay.of(replay.steps, calmer, replay.problem.links)
        if (own := trial.cost(trial.forward())) < cost + _CLEARLY:
            model, cost = calmer, own
    return model


def _widened(replay: Replay, forward: Forward) -> ErrorModel | None:
    """With twice the noise in a kind of measurement of which most satellites lose too much."""
    model, given = replay.model, replay.model.settings.measurements
    doubles = replay.loses_too_much(forward) & [not given.code_sigma_m, not given.phase_sigma_m]
    if not doubles.any():
        return None
    errors, factor = model.errors, (1.0 + doubles).tolist()
    errors = errors._replace(
        code_m=errors.code_m * factor[CODE],
        level_m=errors.level_m * factor[CODE],
        phase_m=errors.phase_m * factor[PHASE],
        correlated_m=errors.correlated_m * factor[replay.problem.conditions.leading_kind],
    )
    return replace(model, errors=errors.under(model.settings))
