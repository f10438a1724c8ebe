"""What the checks share: each satellite's change from one epoch to the next, and findings."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.earth.time import after, describe_span, seconds_since
from ekfpod.formats.observations import Observations
from ekfpod.measurements.signals import FREQUENCY_HZ, Signal, best_signals

MILLISECOND_M = 1e-3 * SPEED_OF_LIGHT_M_S
APART_M = 150.0
"""Neither noise nor the ionosphere parts two signals by this much; a fault parts them by more."""
_LONGEST_STEP_S = 330.0


class Finding(NamedTuple):
    kind: str
    """The same for each finding of one fault, wherever it lies."""
    fault: str
    mend: str = ""
    """Empty if it is left as it is."""

    def __str__(self) -> str:
        return f"{self.fault} {self.mend}".strip()


@dataclass(frozen=True)
class Steps:
    """Observations in order of time, and what is derived from them, each made once."""

    observations: Observations
    _misfits_m: dict[str, Floats] = field(default_factory=dict, init=False)

    @cached_property
    def tag_s(self) -> Floats:
        return seconds_since(self.observations.time[0], self.observations.time)

    @cached_property
    def before(self) -> Ints:
        """Each row's satellite at the epoch before; -1 if it was not seen."""
        own = self.observations
        order = np.argsort(own.satellite.astype(np.int16), kind="stable")
        # Epochs are numbered so that a gap leaves a hole, as does a change of satellite.
        gaps = np.cumsum(np.diff(self.tag_s, prepend=0.0) > _LONGEST_STEP_S)
        key = (own.epoch + gaps[own.epoch] + (own.satellite << 32))[order]
        before = np.full(order.size, -1)
        before[order[1:]] = np.where(np.diff(key) == 1, order[:-1], -1)
        return before

    @cached_property
    def system(self) -> Ints:
        return self.observations.satellite // 100

    @cached_property
    def systems(self) -> list[str]:
        seen = np.flatnonzero(np.bincount(self.system)).tolist()
        return [letter for letter in map(chr, seen) if letter in FREQUENCY_HZ]

    def names(self, kinds: str) -> list[str]:
        return [n for n in self.observations.observables if n[0] in kinds and n[1:2].isdigit()]

    @cached_property
    def code_m(self) -> Floats:
        """What all else is held against: each row's first code, by band."""
        code_m = np.full(self.system.size, np.nan)
        for name in sorted(self.names("C"), reverse=True):
            value = self.observations.observables[name].value
            np.copyto(code_m, value, where=value == value)
        return code_m

    @cached_property
    def code_change_m(self) -> Floats:
        return self.change(self.code_m)

    def change(self, values: Floats) -> Floats:
        return values - np.append(values, np.nan)[self.before]

    def unit_m(self, name: str) -> Floats:
        """By system; NaN for those that ekfpod does not use."""
        unit_m = np.full(128, np.nan)
        for letter, bands in FREQUENCY_HZ.items():
            if frequency_hz := bands.get(int(name[1])):
                unit_m[ord(letter)] = SPEED_OF_LIGHT_M_S / frequency_hz if name[0] == "L" else 1.0
        return unit_m

    def metres(self, name: str) -> Floats:
        return self.observations.observables[name].value * self.unit_m(name)[self.system]

    def misfit_m(self, name: str) -> Floats:
        """Its change less that of the code."""
        if name not in self._misfits_m:
            self._misfits_m[name] = self.change(self.metres(name)) - self.code_change_m
        return self._misfits_m[name]

    def signals(self, letter: str) -> list[Signal]:
        """Those that most of the system's satellites will be used with."""
        stride = 1 + 2 * (self.system.size // 4000)
        own, columns = self.system[::stride] == ord(letter), self.observations.observables
        counts = {
            name: int(np.count_nonzero(own & ~np.isnan(columns[name].value[::stride])))
            for name in self.names("CL")
        }
        return best_signals(counts, letter)[:2]

    def with_values(self, values: dict[str, Floats]) -> "Steps":
        columns = self.observations.observables
        changed = {name: columns[name]._replace(value=own) for name, own in values.items()}
        return Steps(replace(self.observations, observables=columns | changed)) if values else self

    def with_tags(self, shift_s: Floats) -> "Steps":
        return Steps(replace(self.observations, time=after(self.observations.time, shift_s)))

    def span(self, epochs: Bools | Ints) -> str:
        return describe_span(*self.observations.time[epochs][[0, -1]])


def whole_milliseconds(values_m: Floats, within_m: float = APART_M) -> Floats:
    """How many each value is; 0 where it is no whole number of them."""
    count = np.rint(values_m / MILLISECOND_M)
    return np.where(np.abs(values_m - count * MILLISECOND_M) < within_m, count, 0.0)


def carried(decided: Floats, first: float) -> Floats:
    """Each NaN takes the last value before it."""
    known = np.where(np.isnan(decided), 0, np.arange(1, decided.size + 1))
    return np.append(first, decided)[np.maximum.accumulate(known)]
