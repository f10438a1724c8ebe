"""Ocean tide models as variations of Stokes coefficients, in the IERS layout for FES2004."""

import re
from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.errors import InputError
from ekfpod.formats.lines import Lines
from ekfpod.formats.source import Source

# Doodson Darw  l   m    DelC+     DelS+       DelC-     DelS-
#  55.565 Om1   2   0  -6.58128   0.00000    -0.00000  -0.00000
_DOODSON_WIDTH, _DEGREE_COLUMN = 7, 12


@dataclass(frozen=True)
class OceanTides:
    doodson_numbers: Floats
    amplitudes: Floats
    """(wave, degree, order, 4): prograde C and S, retrograde C and S; fully normalised."""


def read_ocean_tides(source: Source, degree: int) -> OceanTides:
    """The model to `degree`, or as far as the file goes."""
    lines = Lines(source)
    title = lines.header_end(b"DelC+")
    unit = re.search(r"unit = 10\^(-\d\d)", " ".join(lines[index] for index in range(title)))
    where = np.arange(title + 1, len(lines))
    where = where[lines.characters(where, 3) == ord(".")]
    if unit is None or not where.size:
        raise InputError(
            f'{source.path} states no "unit = 10^-11", or has no coefficients. '
            "Use a model in the layout of the IERS file fes2004_Cnm-Snm.dat."
        )
    where = where[lines.words(where, _DEGREE_COLUMN, 1)[:, 0] <= degree]
    fields = lines.words(where, _DEGREE_COLUMN, 6)
    n, m = fields[:, :2].T.astype(np.int64)
    if ((m < 0) | (m > n)).any():
        raise lines.error(int(where[((m < 0) | (m > n)).argmax()]), "the order exceeds the degree")
    waves, wave = np.unique(lines.numbers(where, 0, _DOODSON_WIDTH), return_inverse=True)
    size = n.max(initial=0) + 1
    amplitudes = np.zeros((waves.size, size, size, 4))
    amplitudes[wave, n, m] = fields[:, 2:] * 10.0 ** int(unit[1])
    return OceanTides(waves, amplitudes)
