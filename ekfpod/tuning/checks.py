"""Judging noise settings by data that the orbit has not seen: held-out satellites, and overlaps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ekfpod.base.arrays import Floats, rms, rotate
from ekfpod.base.parallel import threads
from ekfpod.earth.frames import orbit_axes
from ekfpod.estimation.fit import Fit
from ekfpod.estimation.links import PHASE
from ekfpod.estimation.problem import CORRELATED, build_problem
from ekfpod.estimation.smoother import Run, cut_out, run_backward, run_forward
from ekfpod.estimation.system import Process, Rows
from ekfpod.gnss.ranges import elevation_weighting
from ekfpod.gnss.reasons import Reason
from ekfpod.tuning.values import problem_with

_FOLDS, _SWEEPS = 4, 20


def smoothed(process: Process, rows: Rows) -> Run:
    """Without screening, and without covariances."""
    return run_backward(process, rows, run_forward(process, rows, core=0)).run


def held_out_rms_m(fit: Fit, keys: Mapping[str, Any]) -> float:
    """How well each satellite's phase fits an orbit made without it, reduced to the zenith.

    Errors that last are a satellite's own, so an orbit gains nothing here by following them.
    Clocks and biases are fitted anew, alike for all settings. Without phase, the code serves.
    """
    arc, problem = fit.screened, problem_with(fit, keys)
    kind, status = arc.links.leading_kind, arc.edits.status
    used = status[:, kind] == Reason.USED
    track = arc.links.tracks((status == Reason.USED).any(axis=1))[0]
    # Dealt out in the order of rising, so that each fold takes a like share of every epoch.
    _, rises, track = np.unique(track, return_index=True, return_inverse=True)
    fold = np.argsort(np.argsort(rises))[track] % _FOLDS
    bias = (arc.edits.passes.number if kind == PHASE else track)[used]
    node = arc.links.tracking.node[used]
    weight = 1 / elevation_weighting(arc.ranges.elevation_rad[used])

    def unseen(index: int) -> Floats:
        variance = np.where(np.repeat(fold == index, 2), np.inf, problem.rows.variance)
        run = smoothed(problem.process, problem.rows._replace(variance=variance))
        residual_m = (run.residual + problem.share(CORRELATED, run.state))[kind::2][used]
        for group in (bias, node) * _SWEEPS:
            total = np.bincount(group, weight * residual_m)
            residual_m -= total[group] / np.bincount(group, weight)[group]
        return (residual_m * np.sqrt(weight))[fold[used] == index]

    with threads() as pool:
        return rms(np.concatenate(list(pool.map(unseen, range(_FOLDS)))))


def overlap_differences_m(fit: Fit, length: int, shared: int) -> Floats:
    """The later orbit less the earlier (epochs, radial along cross), NaN outside the overlaps.

    The arc is cut into pieces of `length` epochs that share `shared`; each starts from nothing.
    """
    problem = build_problem(fit.screened, fit.noise)
    process, rows = problem.process, problem.rows
    epochs = len(process.noise)
    difference, earlier = np.full((epochs, 3), np.nan), None
    for first in range(0, epochs - shared - (length - shared) // 2, length - shared):
        position = smoothed(*cut_out(process, rows, slice(first, first + length))).state[:, :3]
        if earlier is not None:
            difference[first : first + shared] = position[:shared] - earlier[-shared:]
        earlier = position
    return rotate(orbit_axes(fit.arc.nominal.state_gcrf), difference)
