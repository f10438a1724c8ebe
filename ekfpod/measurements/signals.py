"""Which signals of a satellite to use, and how they combine."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Ints
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.formats.observations import Observations

FREQUENCY_HZ = {
    "G": {1: 1575.42e6, 2: 1227.60e6, 5: 1176.45e6},
    "E": {1: 1575.42e6, 5: 1176.45e6, 7: 1207.14e6, 8: 1191.795e6, 6: 1278.75e6},
}
"""By system and RINEX band. The first band is always used, with the best observed of the others."""
CLOCK_CODES = {"G": [("C1W", "C2W")], "E": [("C1C", "C5Q"), ("C1X", "C5X")]}
"""The pairs that the IGS clocks refer to."""

# The spread across a constellation of a code's bias against the clocks: in a band that they refer
# to, in another band, and of L1 alone.
CIVIL_CODE_BIAS_M, _OTHER_BAND_BIAS_M, GROUP_DELAY_M = 0.4, 1.0, 2.0

# Tracking modes, best first.
_CODE_MODES = "WPYDCQXLSIB"
_PHASE_MODES = "CWPYDXLSQIB"


class Signal(NamedTuple):
    band: int
    frequency_hz: float
    code: str | None
    phase: str | None

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    def bias_sigma_m(self, system: str) -> float:
        if self.band not in (1, int(CLOCK_CODES[system][0][1][1])):
            return _OTHER_BAND_BIAS_M
        return CIVIL_CODE_BIAS_M * (system == "G" and (self.code or "")[2:] not in "WPY")


def choose_signals(observations: Observations, rows: Ints, system: str) -> list[Signal]:
    """For one satellite's rows: the first band, and a second if there is one. Each has code."""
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

    signals: list[Signal] = []
    for band, frequency_hz in FREQUENCY_HZ[system].items():
        code = best([f"C{band}{mode}" for mode in _CODE_MODES])
        modes = _CODE_MODES if signals else _PHASE_MODES
        signals.append(Signal(band, frequency_hz, code, best([f"L{band}{m}" for m in modes])))
    if signals[0].code is None:
        return []
    others = [signal for signal in signals[1:] if signal.code]
    second = best([s.phase or "" for s in others]) or best([s.code or "" for s in others])
    return [signals[0], *(s for s in others if second in (s.phase, s.code))]


def ionosphere_free_weights(first_hz: float, second_hz: float) -> tuple[float, float]:
    share = first_hz**2 / (first_hz**2 - second_hz**2)
    return share, 1.0 - share
