"""One epoch of observations as plain dictionaries: what a receiver's decoder hands over."""

import functools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from ekfpod.base.arrays import Times
from ekfpod.base.errors import InputError
from ekfpod.base.satellites import satellite_id
from ekfpod.earth.time import FIRST_YEAR, LAST_YEAR, as_times, iso
from ekfpod.formats.observations import LOST_LOCK, Observable, Observations

Values = dict[int, dict[str, float]]
"""By satellite and type, with nothing that is absent."""
_EARLIEST, _LATEST = (np.datetime64(str(year), "ns") for year in (FIRST_YEAR, LAST_YEAR))
_TYPE = re.compile("[A-Z][0-9][A-Z]")


class Checked(NamedTuple):
    """An `Epoch` that is known to be of the right form, and that its maker cannot change."""

    time_gps: np.datetime64
    values: Values
    indicators: Values
    slips: set[tuple[int, str]]


@dataclass(frozen=True)
class Epoch:
    """What a receiver measured at one reading of its clock.

    `observations` is by satellite and RINEX 3 type, as in ``{"G05": {"C1W": 21e6, "L1W": 110e6}}``,
    with code in metres and phase in cycles. None, NaN and zero mean that a value is absent.
    `lost_lock` names the phases that may have slipped, as in ``{"G05": ["L1W"]}``. `strength` holds
    RINEX strength indicators, from 1 to 9, in the form of `observations`.
    """

    time_gps: np.datetime64
    observations: Mapping[str, Mapping[str, float | None]]
    lost_lock: Mapping[str, Collection[str]] = field(default_factory=dict)
    strength: Mapping[str, Mapping[str, int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        given = self.time_gps
        if (
            isinstance(given, np.datetime64)
            and given.dtype == _EARLIEST.dtype
            and _EARLIEST < given < _LATEST
        ):
            return
        time = as_times(given, "An epoch's time")
        if time.shape:
            raise InputError("An epoch has one time, and not an array of them.")
        object.__setattr__(self, "time_gps", time[()])

    def checked(self) -> Checked:
        """Raises `InputError` if anything is not of the right form."""
        values = self._numbers(self.observations, "observations", '{"G05": {"C1W": 21e6}}')
        indicators = self._numbers(self.strength, "strength", '{"G05": {"L1W": 7}}')
        return Checked(self.time_gps, values, indicators, self.slips())

    def slips(self) -> set[tuple[int, str]]:
        try:
            return {(_satellite(s), _type(t)) for s, own in self.lost_lock.items() for t in own}
        except (AttributeError, TypeError, ValueError) as error:
            raise self._refusal("lost_lock", error, '{"G05": ["L1W"]}') from None

    def _numbers(self, table: Mapping[str, Mapping[str, Any]], name: str, form: str) -> Values:
        try:
            found = {
                _satellite(satellite): {k: float(v) for k, v in own.items() if v and isfinite(v)}
                for satellite, own in table.items()
            }
            for kind in set().union(*found.values()):
                _type(kind)
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            raise self._refusal(name, error, form) from None
        return found

    def _refusal(self, name: str, error: Exception, form: str) -> InputError:
        return InputError(
            f"The epoch {iso(self.time_gps)} has a fault in its {name}: {error}. "
            f"Give a dictionary such as {form}."
        )


@functools.cache
def _satellite(name: str) -> int:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Z][0-9]{1,2}", name)):
        raise ValueError(f"{name!r} is not a satellite's name")
    return satellite_id(name)


@functools.cache
def _type(name: str) -> str:
    if not (isinstance(name, str) and _TYPE.fullmatch(name)):
        raise ValueError(f"{name!r} is not a RINEX 3 observation type")
    return name


def join_epochs(epochs: Sequence[Checked], marker: str) -> Observations:
    """From epochs in order of time."""
    times: Times = np.array([epoch.time_gps for epoch in epochs], "datetime64[ns]")
    rows = [(k, satellite) for k, own in enumerate(epochs) for satellite in sorted(own.values)]
    columns: dict[str, Observable] = {}
    for row, (k, satellite) in enumerate(rows):
        _, values, indicators, slips = epochs[k]
        for kind, value in values[satellite].items():
            column = columns.get(kind) or columns.setdefault(kind, Observable.absent(len(rows)))
            column.value[row], column.lock[row] = value, LOST_LOCK * ((satellite, kind) in slips)
            column.strength[row] = min(max(indicators.get(satellite, {}).get(kind, 0), 0), 9)
    epoch, satellites = np.array(rows, np.int64).reshape(-1, 2).T.copy()
    return Observations(marker, times, epoch, satellites, columns)
