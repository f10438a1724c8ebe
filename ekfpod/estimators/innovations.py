"""The forward run's innovations, in forms that can be held against their expected size.

A raw innovation is nearly all receiver clock, which is new at every epoch. So each measurement is
compared with what the prediction and the epoch's other measurements say of it (Baarda's w).
"""

import numpy as np

from ekfpod.base.arrays import Bools, Floats
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.measurements.observables import CODE, KINDS, PHASE
from ekfpod.measurements.tracking import Combination
from ekfpod.navigator.forward import MIN_REDUNDANCY

_NEW_STATE_VARIANCE = 30.0**2
"""A state that gets this much noise in a step takes one measurement to find again."""


def _accepted(fit: SmootherRun) -> Bools:
    """Rows with weight. Beside GRAPHIC the code has next to none."""
    accepted = np.isfinite(fit.problem.rows.variance) & ~fit.forward.rejected
    if fit.arc.links.tracking.combination == Combination.GRAPHIC:
        accepted[CODE::2] = False
    return accepted


def normalised_innovations(fit: SmootherRun) -> dict[str, Floats]:
    """For each link; of unit variance and white in time if the model is right.

    NaN where a measurement is not used, or where nothing checks it, as at the start of a pass.
    """
    run, variance = fit.forward.run, fit.problem.rows.variance
    spread = variance - run.explained
    checked = _accepted(fit) & (spread > MIN_REDUNDANCY * variance)
    scaled = run.residual / np.sqrt(np.where(checked, spread, np.nan))
    return {f"{name}_innovation": scaled[kind::2] for kind, name in enumerate(KINDS)}


def innovation_sums(fit: SmootherRun) -> dict[str, np.ndarray]:
    """For each epoch: the normalised innovation squared, and its degrees of freedom."""
    node, noise = fit.arc.links.tracking.node, fit.problem.process.noise
    rows = np.bincount(node, _accepted(fit).reshape(-1, 2).sum(axis=1), len(noise))
    new = np.count_nonzero(noise > _NEW_STATE_VARIANCE, axis=1)
    new += np.bincount(node[fit.forward.restarted[PHASE::2]], minlength=len(noise))
    return {
        "innovation_chi_square": fit.forward.chi_square,
        "innovation_freedom": np.maximum(rows - new, 0).astype(np.int64),
    }
