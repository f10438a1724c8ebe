"""Baselines against K-band range, and against the difference of two reference orbits."""

from typing import Any

import numpy as np

from ekfpod.analysis.compare import Ephemeris
from ekfpod.base.arrays import Bools, Floats, Times, norm, rms, rotate, unit
from ekfpod.earth.frames import orbit_axes_itrf
from ekfpod.formats.series import KBandRanges


def k_band_residuals_m(time: Times, vector_m: Floats, ranges: KBandRanges, judged: Bools) -> Floats:
    """The length less the range, less the median of each unbroken stretch; NaN without a range."""
    rows = np.minimum(np.searchsorted(ranges.time, time), ranges.time.size - 1)
    known = (ranges.time[rows] == time) & ~ranges.flagged[rows]
    residual_m, stretch = norm(vector_m) - ranges.range_m[rows], ranges.stretch[rows]
    biases_m = np.full(time.size, np.nan)
    for number in np.unique(stretch[known & judged]):
        own = known & (stretch == number)
        if np.count_nonzero(own & judged) > 1:
            biases_m[own] = np.median(residual_m[own & judged])
    return residual_m - biases_m


def errors_rtn_m(time: Times, vector_m: Floats, first: Ephemeris, other: Ephemeris) -> Floats:
    origin, end = first.known().at(time), other.known().at(time)
    return rotate(orbit_axes_itrf(origin), vector_m - (end - origin)[:, :3])


def error_figures(
    time: Times, vector_m: Floats, first: Ephemeris, error_m: Floats, judged: Bools
) -> dict[str, Any]:
    rows = judged & ~np.isnan(error_m[:, 0])
    way = rotate(orbit_axes_itrf(first.known().at(time[rows])), unit(vector_m[rows]))
    return {
        "rms_3d_m": rms(norm(error_m[rows])),
        "rms_length_m": rms(np.sum(way * error_m[rows], axis=1)),
        "max_3d_m": float(norm(error_m[rows]).max()),
    }
