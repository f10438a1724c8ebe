"""The products' biases of a satellite's phase, in the lanes whose integers are fixed."""

from collections.abc import Sequence

import numpy as np

from ekfpod.base.arrays import Floats, Ints, Times
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.earth.time import SECOND
from ekfpod.formats.bias_sinex import CodeBiases
from ekfpod.measurements.code_biases import code_biases_m
from ekfpod.systems.registry import SYSTEMS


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
    for identifier, name in set(zip(satellite.tolist(), signals, strict=True)):
        rows = np.flatnonzero((satellite == identifier) & (np.array(signals) == name))
        found[:, rows] = _of_satellite(biases, identifier, name.split()[-2:], times[rows])
    return found


def _of_satellite(biases: CodeBiases, satellite: int, codes: list[str], times: Times) -> Floats:
    """A clock file's own wide lane comes first, since it is sure to belong to those clocks."""
    own = np.flatnonzero((biases.satellite == satellite) & (biases.other == ""))
    system, bands = SYSTEMS[chr(satellite // 100)], [int(code[1]) for code in codes]
    per_m = np.array([system.frequency_hz[one] for one in bands]) / SPEED_OF_LIGHT_M_S
    first, second = (_valid_m(biases, own, f"L{one}", times) for one in bands)
    wide = first * per_m[0] - second * per_m[1]
    found = np.array([wide, first * per_m[0] + wide * per_m[1] / (per_m[0] - per_m[1])])
    wide_m = _valid_m(biases, own, f"W{bands[0]}{bands[1]}", times)
    if (in_header := ~np.isnan(wide_m)).any():
        # It is of the clocks' own codes as they were measured, and a bias file has corrected those.
        corrected = ~np.isnan(code_biases_m(biases, satellite, codes, times).sum(axis=1))
        clocks_m = code_biases_m(biases, satellite, list(system.clock_codes[0]), times)
        wide_m += corrected * np.nan_to_num(clocks_m @ per_m / per_m.sum())
        found[0, in_header], found[1, in_header] = wide_m[in_header] * (per_m[0] - per_m[1]), 0.0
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
