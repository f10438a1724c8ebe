"""The epochs of observations that are already in arrays, and so need no checking.

An epoch's dictionaries are made only if it is used, which most of a fine file's are not.
"""

import functools
import re
from collections.abc import Iterator
from itertools import compress, repeat
from typing import Any, NamedTuple

import numpy as np

from ekfpod.base.arrays import group_starts
from ekfpod.base.satellites import satellite_name
from ekfpod.formats.epoch import Checked, Epoch, Values
from ekfpod.formats.observations import LOST_LOCK, Observations


class _Table:
    """A column of numbers for each type, in which zero and NaN are absent."""

    def __init__(self, columns: dict[str, np.ndarray], rows: int) -> None:
        present = {kind: np.isfinite(own) & (own != 0) for kind, own in columns.items()}
        self._types = [kind for kind in columns if present[kind].any()]
        self._values, self._present = (
            np.array([own[kind] for kind in self._types]).reshape(len(self._types), rows).T
            for own in (columns, present)
        )

    def of(self, satellites: list[int], rows: slice) -> Values:
        types, values, present = self._types, self._values[rows].tolist(), self._present[rows]
        if present.all():
            return dict(zip(satellites, map(dict, map(zip, repeat(types), values)), strict=True))
        pairs = map(compress, map(zip, repeat(types), values), present.tolist())
        return dict(zip(satellites, map(dict, pairs), strict=True))


class _Store(NamedTuple):
    satellite: list[int]
    starts: list[int]
    values: _Table
    indicators: _Table | None
    slips: dict[int, set[tuple[int, str]]]


class StoredEpoch(NamedTuple):
    """It answers as an `Epoch` does."""

    time_gps: np.datetime64
    number: int
    store: _Store

    def slips(self) -> set[tuple[int, str]]:
        return set(self.store.slips.get(self.number, ()))

    def checked(self) -> Checked:
        store = self.store
        rows = slice(store.starts[self.number], store.starts[self.number + 1])
        satellites = store.satellite[rows]
        indicators = store.indicators.of(satellites, rows) if store.indicators else {}
        return Checked(self.time_gps, store.values.of(satellites, rows), indicators, self.slips())


def stored_epochs(observations: Observations) -> Iterator[StoredEpoch]:
    """The rows must be in order of time."""
    given = observations.observables.items()
    columns = {kind: own for kind, own in given if re.fullmatch("[A-Z][0-9][A-Z]", kind)}
    satellite, count = observations.satellite.tolist(), observations.epoch.size
    slips: dict[int, set[tuple[int, str]]] = {}
    for kind in (kind for kind in columns if kind[0] == "L"):
        for row in np.flatnonzero(columns[kind].lock & LOST_LOCK).tolist():
            slips.setdefault(int(observations.epoch[row]), set()).add((satellite[row], kind))
    rated = {kind: own.strength for kind, own in columns.items() if own.strength.any()}
    store = _Store(
        satellite,
        group_starts(observations.epoch, observations.time.size).tolist(),
        _Table({kind: own.value for kind, own in columns.items()}, count),
        _Table(rated, count) if rated else None,
        slips,
    )
    for number, time in enumerate(observations.time if columns else ()):
        yield StoredEpoch(time, number, store)


def split_epochs(observations: Observations) -> Iterator[Epoch]:
    """The same, as a user's decoder would hand them over."""
    name_of = functools.cache(satellite_name)
    for stored in stored_epochs(observations):
        time, values, indicators, slips = stored.checked()
        lost: dict[str, list[str]] = {}
        for satellite, kind in sorted(slips):
            lost.setdefault(name_of(satellite), []).append(kind)
        named: Any = [
            dict(zip(map(name_of, own), own.values(), strict=True)) for own in (values, indicators)
        ]
        yield Epoch(time, named[0], lost, named[1])
