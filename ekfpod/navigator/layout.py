"""The state vector as named blocks. A new kind of state is one more block, not another filter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.compiled import kernel

ORBIT, FORCES = "orbit", "forces"
ORBIT_LABELS, ORBIT_UNITS = ("x", "y", "z", "vx", "vy", "vz"), ("m",) * 3 + ("m/s",) * 3
CLOCK, BIAS, CORRELATED, ANTENNA = "clock", "bias", "correlated_error", "antenna_offset"
GROUP_BIAS, BRIDGE = "group_bias", "product_error"
RANGE_ERROR, DRIFT, BEND = "range_error", "range_drift", "range_bend"


@dataclass(frozen=True)
class Block:
    """Scalar Markov states; `system.Process` says what the arrays (epochs, states) mean."""

    name: str
    labels: Sequence[str]
    units: Sequence[str]
    decay: Floats
    noise: Floats


class StateLayout:
    def __init__(self, blocks: Sequence[Block]) -> None:
        self.labels = [label for block in blocks for label in block.labels]
        self.units = [unit for block in blocks for unit in block.units]
        self.decay = np.hstack([block.decay for block in blocks])
        self.noise = np.hstack([block.noise for block in blocks])
        ends = np.cumsum([len(block.labels) for block in blocks]).tolist()
        self._columns = {
            block.name: slice(end - len(block.labels), end)
            for block, end in zip(blocks, ends, strict=True)
        }

    def __getitem__(self, name: str) -> slice:
        return self._columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self._columns


def gauss_markov(time_s: Floats, sigma: ArrayLike, tau_s: ArrayLike) -> tuple[Floats, Floats]:
    """Decay and noise of stationary processes: Montenbruck et al. (2005), equations 3 to 5.

    An infinite tau gives a constant, and zero gives white noise.
    """
    exponent = np.diff(time_s)[:, None] / np.maximum(tau_s, 1e-9)
    variance = np.square(np.atleast_1d(np.asarray(sigma, dtype=float)))
    decay = np.vstack([np.zeros_like(variance), np.exp(-exponent) * np.ones_like(variance)])
    return decay, np.vstack([variance, -np.expm1(-2 * exponent) * variance])


def white(name: str, labels: Sequence[str], unit: str, epochs: int, sigma: float) -> Block:
    """States that are new at every epoch."""
    shape = epochs, len(labels)
    return Block(name, labels, [unit] * len(labels), np.zeros(shape), np.full(shape, sigma**2))


def first_rows(owner: Ints) -> Bools:
    """The first row of each owner."""
    first = np.zeros(owner.size, dtype=bool)
    first[np.unique(owner, return_index=True)[1]] = True
    return first


def slots(
    name: str,
    epochs: int,
    epoch: Ints,
    owner: Ints,
    decay: Floats,
    noise: Floats,
    hold: Ints | None = None,
) -> tuple[Block, Ints]:
    """States that come and go, packed into as few columns as possible, and each row's column.

    The rows, in time order, each belong to an owner numbered from 0, such as a pass. A row gives
    the step from its owner's previous row; of the first row, only the noise counts, as the prior.
    A state stays for `hold` epochs after a row. If its next row always comes within those, then
    nothing about an epoch depends on a later one.
    """
    until = epoch if hold is None else np.minimum(epoch + hold, epochs - 1)
    column, decays, noises = _pack(epochs, epoch, until, owner, decay, noise)
    labels = [f"{name}_{index}" for index in range(decays.shape[1])]
    return Block(name, labels, ["m"] * len(labels), decays, noises), column


@kernel
def _pack(
    epochs: int, epoch: Ints, until: Ints, owner: Ints, decay: Floats, noise: Floats
) -> tuple[Ints, Floats, Floats]:
    owners = 0
    for row in range(owner.size):
        owners = max(owners, owner[row] + 1)
    last_epoch, slot_of = np.zeros(owners, np.int64), np.full(owners, -1)
    for row in range(owner.size):
        last_epoch[owner[row]] = until[row]
    column, busy_until, width = np.empty_like(owner), np.full(owners, -1), 0
    for row in range(owner.size):
        if slot_of[owner[row]] < 0:
            slot = 0
            while busy_until[slot] >= epoch[row]:
                slot += 1
            slot_of[owner[row]], busy_until[slot] = slot, last_epoch[owner[row]]
            width = max(width, slot + 1)
        column[row] = slot_of[owner[row]]
    decays, noises = np.zeros((epochs, width)), np.zeros((epochs, width))
    previous = np.full(owners, -1)
    for row in range(owner.size):
        if previous[owner[row]] >= 0:
            for k in range(previous[owner[row]] + 1, epoch[row]):
                decays[k, column[row]] = 1.0
            decays[epoch[row], column[row]] = decay[row]
        noises[epoch[row], column[row]] = noise[row]
        for k in range(epoch[row] + 1, until[row] + 1):
            decays[k, column[row]] = 1.0
        previous[owner[row]] = epoch[row]
    return column, decays, noises
