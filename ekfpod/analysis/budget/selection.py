"""Which of the satellites in view a receiver with few channels tracks."""

from itertools import combinations, islice

import numpy as np

from ekfpod.base.arrays import Bools, Floats

_SWITCH_COST = 1.5
"""For `continuous`: dropping a satellite in view must cut the dilution of precision by this."""
_MOST_SETS = 2000


def choose_satellites(
    seen: Bools, sight: Floats, elevation_rad: Floats, channels: int, rule: str
) -> Bools:
    """Arrays are (epochs, satellites)."""
    order = np.argsort(np.where(seen, -elevation_rad, np.inf), axis=1)
    chosen = seen & (np.argsort(order, axis=1) < channels)
    if rule == "highest" or channels < 4:
        return chosen
    design = np.concatenate([sight, np.ones((*seen.shape, 1))], axis=2)
    for k in np.flatnonzero(seen.sum(axis=1) > channels):
        in_view = order[k, : seen[k].sum()]
        sets = np.array(list(islice(combinations(in_view, channels), _MOST_SETS)))
        normal = np.einsum("sci,scj->sij", design[k, sets], design[k, sets]) + 1e-9 * np.eye(4)
        cost = np.sqrt(np.linalg.inv(normal).diagonal(0, 1, 2)[:, :3].sum(axis=1))
        if rule == "continuous" and k:
            cost /= _SWITCH_COST ** chosen[k - 1, sets].sum(axis=1)
        chosen[k] = np.isin(np.arange(seen.shape[1]), sets[cost.argmin()])
    return chosen
