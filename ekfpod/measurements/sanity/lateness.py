"""Deciding whether time tags are late, when they and the ranges put an epoch off the grid.

A receiver measures on whole tenths of a second, either of GPS time or of its own clock. A time of
reception that lies off that grid is therefore true, or else wrong by just that much. A wrong time
misplaces the navigation satellites and the receiver, so the data can tell which.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats

_GRID_S = 0.1
_SURE, _NEAR = 0.17, 0.4
"""The largest sigma and miss of a share that decides. The other answer is 3.5 sigmas away."""
_BLOCKS = 20
STEERED_S = 2e-6
"""A receiver that is steered to GPS time measures this close to the grid."""


def off_grid_s(time_s: Floats) -> Floats:
    return time_s - _GRID_S * np.rint(time_s / _GRID_S)


class Lateness(NamedTuple):
    """The share of the suspected error that the data show: 0 for true tags, 1 for wrong ones."""

    share: float = 0.0
    sigma: float = np.inf

    @classmethod
    def fitted(cls, pull: Floats, power: Floats) -> "Lateness":
        """From each epoch's terms of the normal equation.

        Neighbouring epochs share their errors, so the sigma comes from the scatter of blocks.
        """
        if np.count_nonzero(seen := power > 0) < _BLOCKS:
            return cls()
        share = pull[seen].sum() / power[seen].sum()
        # Blocks of equal power, lest the fit pass through the only one that counts.
        block = (_BLOCKS * np.cumsum(power[seen]) / power[seen].sum()).astype(int)
        if np.unique(block).size < _BLOCKS / 2:
            return cls()
        misfit = np.bincount(block, (pull - share * power)[seen])
        return cls(float(share), float(np.linalg.norm(misfit) / power[seen].sum()))

    @property
    def is_confirmed(self) -> bool:
        return self.sigma < _SURE and abs(self.share - 1) < _NEAR

    @property
    def is_refuted(self) -> bool:
        return self.sigma < _SURE and abs(self.share) < _NEAR

    @property
    def is_decided(self) -> bool:
        return self.is_confirmed or self.is_refuted


def describe_offset(off_s: Floats, span: str) -> str:
    """Of the epochs that lie off the grid."""
    least, most = (f"{1e3 * own:+.2g}" for own in np.percentile(off_s, [1, 99]))
    size = least if least == most else f"{least} to {most}"
    return f"The time tags less the clock in the ranges lie {size} ms off the second in {span}"


WRONG = ", and the data show that they are wrong by that."
MOVED = "The tags are moved by that much."
