"""The forward run's innovations, in forms that can be held against their expected size.

A raw innovation is nearly all receiver clock, which is new at every epoch. So each measurement is
compared with what the prediction and the epoch's other measurements say of it (Baarda's w).
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.measurements.observables import CODE, KINDS
from ekfpod.measurements.tracking import Combination
from ekfpod.navigator.forward import MIN_REDUNDANCY, Forward
from ekfpod.navigator.system import Process, Rows

_NEW_STATE_VARIANCE = 30.0**2
"""A state that gets this much noise in a step takes one measurement to find again."""


class Innovations(NamedTuple):
    normalised: Floats
    """For each row; of unit variance and white in time if the model is right. NaN where it is not
    used, or where nothing checks it, as at the start of a pass."""
    chi_square: Floats
    freedom: Ints
    """For each epoch: the normalised innovation squared, and its degrees of freedom."""

    @classmethod
    def of(
        cls, process: Process, rows: Rows, forward: Forward, combination: Combination
    ) -> "Innovations":
        accepted = np.isfinite(rows.variance) & ~forward.rejected
        accepted[CODE::2] &= combination != Combination.GRAPHIC  # there it has next to no weight
        spread = rows.variance - forward.run.explained
        checked = accepted & (spread > MIN_REDUNDANCY * rows.variance)
        normalised = forward.run.residual / np.sqrt(np.where(checked, spread, np.nan))
        spare = np.append(0, np.cumsum(accepted.astype(np.int64) - forward.restarted))[rows.starts]
        new = (process.noise > _NEW_STATE_VARIANCE).sum(axis=1)
        return cls(normalised, forward.chi_square, np.maximum(spare[1:] - spare[:-1] - new, 0))

    def by_link(self) -> dict[str, Floats]:
        return {f"{name}_innovation": self.normalised[k::2] for k, name in enumerate(KINDS)}

    def by_epoch(self) -> dict[str, np.ndarray]:
        return {"innovation_chi_square": self.chi_square, "innovation_freedom": self.freedom}
