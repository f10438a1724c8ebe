"""One step of the filter in the textbook's dense matrices."""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.navigator.backward import as_screened
from ekfpod.navigator.update import Update


class Matrices(NamedTuple):
    """x ← Fx + u with noise Q, and z = Hx with noise R. The orbit counts from its prediction."""

    names: list[str]
    x_before: Floats
    P_before: Floats
    F: Floats
    u: Floats
    Q: Floats
    z: Floats
    H: Floats
    R: Floats
    """These three are of the measurements that passed screening."""
    x: Floats
    P: Floats

    @classmethod
    def of(cls, update: Update) -> "Matrices":
        (dense, offset, decay, noise, *_), rows = as_screened(
            update.process, update.rows, update.forward
        )
        F, u, used = np.diag(decay[0]), np.zeros(decay.size), np.isfinite(rows.variance)
        F[: dense.shape[1], : dense.shape[2]], u[: offset.size] = dense[0], offset[0]
        H = np.zeros((used.sum(), decay.size))
        np.add.at(H, (np.arange(len(H))[:, None], rows.columns[used]), rows.partials[used])
        before, after = (
            [part.copy() for part in own[:2]] for own in (update.before, update.belief.carried)
        )
        model = F, u, np.diag(noise[0]), rows.value[used], H, np.diag(rows.variance[used])
        return cls._make([list(update.belief.column), *before, *model, *after])
