"""Bias-SINEX 1.00: the satellites' code and phase biases, absolute (OSB) or differences (DSB)."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints, Times
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.satellites import satellite_name
from ekfpod.earth.time import SECOND
from ekfpod.formats.lines import Lines
from ekfpod.formats.sinex import EVER, block, sinex_time
from ekfpod.formats.source import Source
from ekfpod.systems.registry import SYSTEMS

# Columns, from 0:
#  DSB  G063 G01           C1C  C1W  2021:274:00000 2021:275:00000 ns                 -1.0454
#  1         11  15        25   30   35             50             65   70
_RECORD = re.compile(r" [OD]SB.{7}[A-Z]\d\d {11}[CL]")

_MEGAHERTZ = {
    f"{letter}{band}": hertz / 1e6
    for letter, system in SYSTEMS.items()
    for band, hertz in system.frequency_hz.items()
}


class CodeBiases(NamedTuple):
    """A row for each record. The measured code or phase less the bias fits the clocks."""

    satellite: Ints
    code: np.ndarray
    other: np.ndarray
    """Of a difference: the code whose bias is subtracted. Otherwise empty."""
    start: Times
    end: Times
    bias_m: Floats


def read_biases(source: Source) -> CodeBiases:
    lines = Lines(source)
    if not lines.beginning_with(b"+BIAS/SOLUTION").size:
        raise lines.cut_off("before its BIAS/SOLUTION block")
    rows, values_ns, spans, lacking = [], [], [], 0
    for row in block(lines, "BIAS/SOLUTION").tolist():
        if not _RECORD.match(text := lines[row]):
            continue
        is_phase = text[25] == "L"
        if is_phase and text[11] not in SYSTEMS:
            continue
        try:
            unit, word = text[64:].split()[:2]
            value_ns = float(word.replace("D", "E"))
            if is_phase and unit == "cyc" and text[11] + text[26] in _MEGAHERTZ:
                unit, value_ns = "ns", 1e3 * value_ns / _MEGAHERTZ[text[11] + text[26]]
            if unit != "ns" or abs(value_ns) > 1e6:
                raise ValueError
        except ValueError:
            raise lines.error(
                row, f"a {'phase' if is_phase else 'code'} bias in ns was expected"
            ) from None
        if np.isnan(value_ns):
            lacking += 1
            continue
        rows.append(row)
        values_ns.append(value_ns)
        spans.append(
            [sinex_time(lines, row, at, ever) for at, ever in zip((35, 50), EVER, strict=True)]
        )
    if lacking:
        source.doubt(f"has NaN for {lacking} biases, which count as unknown")
    start, end = np.array(spans, "datetime64[ns]").reshape(-1, 2).T
    return CodeBiases(
        lines.satellites(np.array(rows, np.int64), 11),
        np.array([lines[row][25:29].strip() for row in rows], "U4"),
        np.array([lines[row][30:34].strip() for row in rows], "U4"),
        start,
        end,
        np.array(values_ns) * 1e-9 * SPEED_OF_LIGHT_M_S,
    )


def join_biases(parts: Sequence[CodeBiases]) -> CodeBiases:
    return CodeBiases._make(np.concatenate(column) for column in zip(*parts, strict=True))


def format_biases(biases: CodeBiases, comments: Sequence[str]) -> str:
    """Of absolute biases."""

    def stamp(time: np.datetime64) -> str:
        year = time.astype("datetime64[Y]")
        day, second = divmod(int((time - year) / SECOND), 86_400)
        return f"{year}:{day + 1:03d}:{second:05d}"

    start, end = stamp(biases.start.min()), stamp(biases.end.max())
    lines = [f"%=BIA 1.00 EKF {end} EKF {start} {end} A {biases.code.size:08d}"]
    lines += [*(f"* {comment}" for comment in comments), "+BIAS/SOLUTION"]
    for satellite, code, _, since, until, bias_m in zip(*biases, strict=True):
        name, value_ns = satellite_name(satellite), 1e9 * bias_m / SPEED_OF_LIGHT_M_S
        lines.append(
            f" OSB  {name[0]:4} {name} {'':9} {code:4} {'':4} {stamp(since)} {stamp(until)} ns   "
            f"{value_ns:21.5f} {0:11.5f}"
        )
    return "\n".join([*lines, "-BIAS/SOLUTION", "%=ENDBIA", ""])
