"""The products' biases of a satellite's phase, in the lanes whose integers are fixed."""

from collections.abc import Sequence

import numpy as np

from ekfpod.base.arrays import Floats, Ints, Times
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.earth.time import SECOND
from ekfpod.formats.bias_sinex import CodeBiases
from ekfpod.measurements.signals import FREQUENCY_HZ


def lane_biases_cycles(
    biases: CodeBiases | None, satellite: Ints, signals: Sequence[str], times: Times
) -> Floats:
    """(wide or narrow, rows), to subtract; NaN where one is not known.

    `signals` are the names of groups, which end in the two codes. All phases of a band are
    aligned in RINEX, so any of them serves.
    """
    found = np.full((2, satellite.size), np.nan)
    if biases is None:
        return found
    phases = np.flatnonzero(np.char.startswith(biases.code, "L") & (biases.other == ""))
    for identifier, name in set(zip(satellite.tolist(), signals, strict=True)):
        rows = np.flatnonzero((satellite == identifier) & (np.array(signals) == name))
        own, bands = phases[biases.satellite[phases] == identifier], (int(name[-6]), int(name[-2]))
        first_hz, second_hz = (FREQUENCY_HZ[chr(identifier // 100)][one] for one in bands)
        first, second = (
            _valid_m(biases, own, f"L{one}", times[rows]) * hertz / SPEED_OF_LIGHT_M_S
            for one, hertz in zip(bands, (first_hz, second_hz), strict=True)
        )
        wide = first - second
        found[:, rows] = wide, first + wide * second_hz / (first_hz - second_hz)
    return found


def _valid_m(biases: CodeBiases, rows: Ints, prefix: str, times: Times) -> Floats:
    """Of those records that begin so: the last that holds at each time."""
    rows = rows[np.char.startswith(biases.code[rows], prefix)]
    rows = rows[np.argsort(biases.start[rows], kind="stable")]
    if not rows.size:
        return np.full(times.size, np.nan)
    at = np.searchsorted(biases.start[rows] - SECOND, times, side="right") - 1
    holds = (at >= 0) & (times < biases.end[rows[at]] + SECOND)
    return np.where(holds, biases.bias_m[rows[at]], np.nan)
