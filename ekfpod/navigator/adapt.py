"""Sizing the navigator's errors from a replay of its last hours."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.navigator.error_model import ErrorModel
from ekfpod.navigator.forward import Forward
from ekfpod.navigator.record import Replay, Step
from ekfpod.navigator.sizing import better_sizes

_MOST_LOST = 0.1
"""What screening cuts off if the errors are three times their sigma. It then hides their size."""
# These bound the time of one step.
_MOST_DOUBLINGS, _MOST_SIZINGS = 8, 4


def adapted(steps: Sequence[Step], model: ErrorModel, settled: bool) -> ErrorModel:
    """The same model if the steps ask for no other. One that is `settled` is near the best."""
    replay = Replay.of(steps, model)
    links, forward = replay.problem.links, replay.forward()
    if not (links.track >= 0).any():
        return model
    for _ in range(_MOST_DOUBLINGS):
        if (wider := _widened(replay, forward)) is None:
            break
        replay = Replay.of(steps, model := wider, links)
        forward = replay.forward()
    bridge = model.bridge(np.array([step.unmeasured for step in steps]))
    for left in reversed(range(1 if settled else _MOST_SIZINGS)):
        if (sizes := better_sizes(replay.solved(forward), model.usual_nm_s2, bridge)) is None:
            break
        model = model.with_sizes(sizes.errors, links.satellite, sizes.empirical_nm_s2)
        if left:
            replay = Replay.of(steps, model, links)
            forward = replay.forward()
    return model


def _widened(replay: Replay, forward: Forward) -> ErrorModel | None:
    """With twice the noise in a kind of measurement of which too much is lost."""
    model, given = replay.model, replay.model.settings.measurements
    offered = np.isfinite(replay.problem.rows.variance).reshape(-1, 2).sum(axis=0)
    lost = (forward.rejected | forward.restarted).reshape(-1, 2).sum(axis=0)
    doubles = (lost > _MOST_LOST * offered) & [not given.code_sigma_m, not given.phase_sigma_m]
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
