"""The receiver's move from one epoch to the next, told by the change of each range."""

from typing import Literal

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.measurements.sanity.fits import Fits, Solved, solve_robustly
from ekfpod.measurements.sanity.steps import Steps
from ekfpod.measurements.tracking import weighted

_PHASE_M, _CODE_M = 0.15, 0.7
"""The least error of a position that is carried along by each."""


def ionosphere_free_m(steps: Steps, kind: Literal["code", "phase"]) -> Floats:
    """NaN without two frequencies."""
    free_m = np.full(steps.system.size, np.nan)
    for letter in steps.systems:
        if len(signals := steps.signals(letter)) == 2 and all(getattr(s, kind) for s in signals):
            parts = (weight * steps.metres(getattr(s, kind)) for s, weight in weighted(signals))
            np.copyto(free_m, sum(parts), where=steps.system == ord(letter))
    return free_m


def carriers_of(steps: Steps) -> list[tuple[Floats, float]]:
    """Ionosphere-free phase, the first phase and the code, each with its least error."""
    first_m = np.full(steps.system.size, np.nan)
    for letter in steps.systems:
        if (signals := steps.signals(letter)) and signals[0].phase:
            np.copyto(first_m, steps.metres(signals[0].phase), where=steps.system == ord(letter))
    free_m = ionosphere_free_m(steps, "phase")
    return [(free_m, _PHASE_M), (first_m, 2 * _PHASE_M), (steps.code_m, _CODE_M)]


def changes(steps: Steps, earlier: Fits, later: Fits, values: tuple[Floats, Floats]) -> Floats:
    """From one epoch to the next, for each satellite of the later; NaN where it is new."""
    same = steps.before[later.rows][:, :, None] == earlier.rows[:, None, :]
    same &= (later.rows >= 0)[:, :, None] & (earlier.rows >= 0)[:, None, :]
    change = values[1] - np.take_along_axis(values[0], same.argmax(axis=2), axis=1)
    return np.where(same.any(axis=2), change, np.nan)


def moves_between(
    steps: Steps, earlier: Fits, later: Fits, range_m: Floats, limit_m: float
) -> Solved:
    """How much further the receiver moved than the coarse positions say."""
    misfits = range_m[earlier.rows] - earlier.modelled_m, range_m[later.rows] - later.modelled_m
    change_m = changes(steps, earlier, later, misfits)
    return solve_robustly(later.sight, np.nan_to_num(change_m), ~np.isnan(change_m), limit_m)
