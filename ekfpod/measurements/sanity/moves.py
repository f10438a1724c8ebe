"""The receiver's move from one epoch to the next, told by the change of each range."""

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.measurements.sanity.fits import Fits, Solved, solve_robustly
from ekfpod.measurements.sanity.steps import Steps
from ekfpod.measurements.tracking import weighted

_PHASE_M, _CODE_M = 0.15, 0.7
"""The least error of a position that is carried along by each."""


def carriers_of(steps: Steps) -> list[tuple[Floats, float]]:
    """Ionosphere-free phase, the first phase and the code, each with its least error."""
    free_m, first_m = np.full((2, steps.system.size), np.nan)
    for letter in steps.systems:
        own, signals = steps.system == ord(letter), steps.signals(letter)
        parts = (
            [weight * steps.metres(s.phase) for s, weight in weighted(signals) if s.phase]
            if signals
            else []
        )
        if signals and signals[0].phase:
            first_m[own] = steps.metres(signals[0].phase)[own]
        if len(parts) == 2:
            free_m[own] = np.add(*parts)[own]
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
