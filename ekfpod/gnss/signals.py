"""Which signals of a satellite to use, and how they combine."""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Ints
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.formats.observations import Observations

FREQUENCY_HZ = {"G": {1: 1575.42e6, 2: 1227.60e6, 5: 1176.45e6}}
"""By system and RINEX band. The first band is always used, with the best observed of the others."""

# Tracking modes, best first. The GPS clock products refer to the P(Y) codes.
_CODE_MODES = "WPYDCXLSQI"
_PHASE_MODES = "CWPYDXLSQI"
_SECOND_PHASE_MODES = "WPYDCXLSQI"


class Signal(NamedTuple):
    band: int
    frequency_hz: float
    code: str | None
    phase: str | None

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    @property
    def is_civil(self) -> bool:
        """Whether its code is another than P(Y), and so biased against the clock products."""
        return (self.code or "")[2:] not in "WPY"


def choose_signals(observations: Observations, rows: Ints, system: str) -> list[Signal]:
    """For one satellite's rows: the first band, and a second if there is one. Each has code."""
    counts = {
        name: int(np.count_nonzero(~np.isnan(observable.value[rows])))
        for name, observable in observations.observables.items()
        if name[0] in "CL"
    }

    def best(names: list[str]) -> str | None:
        """The first that is nearly as complete as the most complete."""
        most = max(counts.get(name, 0) for name in names)
        return next(n for n in names if counts.get(n, 0) >= 0.8 * most) if most else None

    signals: list[Signal] = []
    for band, frequency_hz in FREQUENCY_HZ[system].items():
        code = best([f"C{band}{mode}" for mode in _CODE_MODES])
        modes = _SECOND_PHASE_MODES if signals else _PHASE_MODES
        signals.append(Signal(band, frequency_hz, code, best([f"L{band}{m}" for m in modes])))
    if signals[0].code is None:
        return []
    second = best([signal.code or "" for signal in signals[1:]])
    return [signals[0], *(signal for signal in signals[1:] if second and signal.code == second)]


def ionosphere_free_weights(first_hz: float, second_hz: float) -> tuple[float, float]:
    share = first_hz**2 / (first_hz**2 - second_hz**2)
    return share, 1.0 - share
