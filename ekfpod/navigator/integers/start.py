"""The first integers, where no single float is sure enough to round.

The floats of one revolution share the error of the clock since the last, so they are loose together
and tight among each other. This rounds some dozens in turn, and keeps the likeliest sequences of
integers at each step. The integers on which they all agree in the end give the start.
"""

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.navigator.integers.rounding import STRAYS, UNTOLD, Start

_FLOATS, _SEQUENCES = 80, 200
_LOOSEST = 0.6**2
"""The three nearest integers cover a float with this variance."""
_AROUND = np.arange(-1.0, 2.0)


def find_start(
    floats: Floats, covariance: Floats, datums: Ints, track: Ints, failure_rate: float
) -> Start:
    """The arguments are those of `round_in_turn`."""
    rows, defining, root = _order(covariance, datums, track)
    means, weight = floats[None, rows], np.ones(1)
    integers, evidence = np.zeros((1, rows.size)), 0.0
    for turn in range(rows.size):
        own, sigma = means[:, turn, None], root[turn, turn]
        if turn < defining:
            parent, whole, miss = np.zeros(1, np.int64), np.rint(own[0]), own[0] - np.rint(own[0])
        else:
            # The last choice is that of a stray, which has no integer and tells nothing.
            choices = np.rint(own) + np.append(_AROUND, np.nan)
            density = np.exp(-0.5 * ((own - choices) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
            weights = (weight[:, None] * np.nan_to_num((1 - STRAYS) * density, nan=STRAYS)).ravel()
            kept = np.argsort(-weights, kind="stable")[:_SEQUENCES]
            parent, whole, total = kept // 4, choices.ravel()[kept], weights[kept].sum()
            miss, weight = np.nan_to_num(own[parent, 0] - whole), weights[kept] / total
            evidence += float(np.log(total))
        means, integers = means[parent] - np.outer(miss / sigma, root[turn]), integers[parent]
        integers[:, turn], means[:, turn] = whole, own[parent, 0]
    against = weight @ ((integers != integers[0]) & ~np.isnan(integers))
    sure = (against <= failure_rate) & (weight @ np.isnan(integers) < 0.5) & ~np.isnan(integers[0])
    sure[:defining] = False
    fraction, variance = means[0] - np.rint(means[0]), root.diagonal() ** 2
    spent = rows[defining:], fraction[defining:], variance[defining:]
    return Start(rows[sure], integers[0, sure], *spent, evidence)


def _order(covariance: Floats, datums: Ints, track: Ints) -> tuple[Ints, int, Floats]:
    """The floats that define biases and then the surest, their first count, and their root."""
    variance, rows = covariance.diagonal().copy(), list[int]()
    root, met = np.zeros((datums.size, datums.size)), np.zeros(datums.size, dtype=bool)

    def take(own: int) -> None:
        before = root[: len(rows)]
        root[len(rows)] = (covariance[own] - before[:, own] @ before) / np.sqrt(variance[own])
        variance[:] -= root[len(rows)] ** 2
        met[track == track[own]] = True
        rows.append(own)

    for own in datums.tolist():
        if variance[own] >= UNTOLD:
            take(own)
    defining = len(rows)
    while len(rows) < defining + _FLOATS and (variance[~met] < _LOOSEST).any():
        take(int(np.argmin(np.where(met, np.inf, variance))))
    return np.array(rows, np.int64), defining, np.triu(root[: len(rows), rows])
