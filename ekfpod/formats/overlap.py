"""Where daily products overlap, each day's own file is the better one."""

from collections.abc import Sequence
from typing import Protocol, Self, TypeVar

import numpy as np

from ekfpod.base.arrays import Bools, Times

_DAY = np.timedelta64(1, "D")


class _Daily(Protocol):
    @property
    def time(self) -> Times: ...

    @property
    def day(self) -> np.datetime64 | None: ...

    def at_epochs(self, chosen: Bools) -> Self: ...


Part = TypeVar("Part", bound=_Daily)


def without_margins(parts: Sequence[Part]) -> list[Part]:
    """A part that is made for one day loses its other epochs, where another part has them."""
    trimmed = []
    for part in parts:
        if part.day is None:
            trimmed.append(part)
            continue
        taken = np.zeros(part.time.size, dtype=bool)
        for other in parts:
            if other.time.size:
                spanned = (part.time >= other.time[0]) & (part.time <= other.time[-1])
                taken |= spanned & _is_own(other, part.time)
        trimmed.append(part.at_epochs(_is_own(part, part.time) | ~taken))
    return trimmed


def _is_own(part: _Daily, time: Times) -> Bools:
    if part.day is None:
        return np.ones(time.size, dtype=bool)
    return (time >= part.day) & (time < part.day + _DAY)
