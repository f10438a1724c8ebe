"""The bias of each of a satellite's codes against the clock products."""

import numpy as np

from ekfpod.base.arrays import Floats, Ints, Times
from ekfpod.earth.time import SECOND
from ekfpod.formats.bias_sinex import CodeBiases
from ekfpod.measurements.signals import FREQUENCY_HZ, ionosphere_free_weights
from ekfpod.systems.registry import SYSTEMS


def code_biases_m(biases: CodeBiases, satellite: int, codes: list[str], times: Times) -> Floats:
    """(times, codes), to subtract from the measurements; NaN where one is not known."""
    own = np.flatnonzero(biases.satellite == satellite)
    own = own[np.argsort(biases.start[own], kind="stable")]
    start, end = biases.start[own] - SECOND, biases.end[own] + SECOND
    stretch = np.searchsorted(np.union1d(start, end), times, side="right")
    found = np.full((times.size, len(codes)), np.nan)
    for number, row in zip(*np.unique(stretch, return_index=True), strict=True):
        valid = own[(start <= times[row]) & (times[row] < end)]
        known = _absolute_m(biases, valid, chr(satellite // 100))
        found[stretch == number] = [known.get(code, np.nan) for code in codes]
    return found


def _absolute_m(biases: CodeBiases, rows: Ints, system: str) -> dict[str, float]:
    """Differences become absolute by the clocks' own pair, whose combination has no bias."""
    records = {(str(biases.code[r]), str(biases.other[r])): float(biases.bias_m[r]) for r in rows}
    known: dict[str, float] = {}
    for first, second in SYSTEMS[system].clock_codes:
        linked = {first: 0.0}
        for _ in records:
            for (code, other), difference_m in records.items():
                if code in linked and other:
                    linked.setdefault(other, linked[code] - difference_m)
                elif other in linked:
                    linked[code] = linked[other] + difference_m
        if second in linked:
            hertz = (FREQUENCY_HZ[system][int(code[1])] for code in (first, second))
            datum_m = ionosphere_free_weights(*hertz)[1] * linked[second]
            known = {code: value - datum_m for code, value in linked.items()} | known
    return known | {code: value for (code, other), value in records.items() if not other}
