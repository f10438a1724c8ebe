"""Which signals of a satellite to use, and how they combine."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Ints
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.formats.observations import Observations
from ekfpod.systems.registry import SYSTEMS

FREQUENCY_HZ = {letter: system.frequency_hz for letter, system in SYSTEMS.items()}
"""By system and RINEX band."""

# The spread across a constellation of a code's bias against the clocks: in a band that they refer
# to, in another band, and of L1 alone.
CIVIL_CODE_BIAS_M, _OTHER_BAND_BIAS_M, GROUP_DELAY_M = 0.4, 1.0, 2.0


class Signal(NamedTuple):
    band: int
    frequency_hz: float
    code: str | None
    phase: str | None

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    def bias_sigma_m(self, system: str) -> float:
        if self.band not in SYSTEMS[system].clock_bands:
            return _OTHER_BAND_BIAS_M
        return CIVIL_CODE_BIAS_M * ((self.code or "   ")[2] in SYSTEMS[system].biased_modes)


def choose_signals(observations: Observations, rows: Ints, system: str) -> list[Signal]:
    """For one satellite's rows: a first band, and a second if there is one. Each has code."""
    counts = {
        name: int(np.count_nonzero(~np.isnan(observable.value[rows])))
        for name, observable in observations.observables.items()
        if name[0] in "CL"
    }
    return best_signals(counts, system)


def best_signals(counts: Mapping[str, int], system: str) -> list[Signal]:
    """The same from how often each observation type is present."""

    def best(names: list[str]) -> str | None:
        """The first that is nearly as complete as the most complete."""
        most = max((counts.get(name, 0) for name in names), default=0)
        return next(n for n in names if counts.get(n, 0) >= 0.8 * most) if most else None

    own, firsts, others = SYSTEMS[system], list[Signal](), list[Signal]()
    for band, frequency_hz in own.frequency_hz.items():
        if code := best([f"C{band}{mode}" for mode in own.code_modes]):
            is_first = band in own.first_bands
            modes = own.first_phase_modes if is_first else own.code_modes
            signal = Signal(band, frequency_hz, code, best([f"L{band}{mode}" for mode in modes]))
            (firsts if is_first else others).append(signal)

    def best_of(signals: list[Signal]) -> list[Signal]:
        name = best([s.phase or "" for s in signals]) or best([s.code or "" for s in signals])
        return [s for s in signals if name in (s.phase, s.code)]

    return best_of(firsts) + best_of(others) if firsts else []


def ionosphere_free_weights(first_hz: float, second_hz: float) -> tuple[float, float]:
    share = first_hz**2 / (first_hz**2 - second_hz**2)
    return share, 1.0 - share
