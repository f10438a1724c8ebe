"""Do the measurements behave as the filter assumes?"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ekfpod.base.arrays import Bools, Floats, Ints, Times
from ekfpod.base.errors import InputError
from ekfpod.estimators.solution import Solution, require_whole
from ekfpod.measurements.ranges import elevation_weighting
from ekfpod.measurements.reasons import Reason

Kind = str | None
"""``"phase"`` or ``"code"``. None is the phase or, if there is none, the code."""


class Innovations(NamedTuple):
    """At the epochs that have more measurements than new unknowns."""

    time_gps: Times
    chi_square: Floats
    freedom: Ints
    lower: Floats
    upper: Floats
    confidence: float

    @property
    def share_inside(self) -> float:
        return float(np.mean((self.chi_square >= self.lower) & (self.chi_square <= self.upper)))

    @property
    def mean_ratio(self) -> float:
        """1 if the weights are right; above it they are too hopeful."""
        return float(self.chi_square.sum() / self.freedom.sum())


class Whiteness(NamedTuple):
    kind: str
    lag_s: Floats
    correlation: Floats
    bound: Floats
    """White noise stays within ± this at 95% of the lags."""


class ElevationResiduals(NamedTuple):
    """For each band of elevation that has measurements."""

    kind: str
    elevation_deg: Floats
    mean_m: Floats
    rms_m: Floats
    assumed_m: Floats
    """The sigma that the filter gave them, white and correlated together."""
    measurements: Ints


class SkyResiduals(NamedTuple):
    """Cells (azimuth, elevation) of the antenna's sky, between those edges; NaN where empty."""

    kind: str
    azimuth_deg: Floats
    elevation_deg: Floats
    mean_m: Floats
    measurements: Ints


def innovations(solution: Solution, confidence: float = 0.95) -> Innovations:
    """The forward run's normalised innovation squared, with its two-sided chi-square bounds."""
    _require_innovations(solution)
    if not 0 < confidence < 1:
        raise InputError(f"confidence = {confidence} should lie between 0 and 1, such as 0.95.")
    freedom = solution.epochs["innovation_freedom"]
    at = freedom > 0
    if not at.any():
        raise InputError("No epoch has measurements to spare, so there are no innovations.")
    counts, index = np.unique(freedom[at], return_inverse=True)
    lower, upper = (chdtri(counts, (1 + side * confidence) / 2)[index] for side in (1, -1))
    chi_square = solution.epochs["innovation_chi_square"][at]
    return Innovations(solution.time_gps[at], chi_square, freedom[at], lower, upper, confidence)


def whiteness(solution: Solution, kind: Kind = None, lags: int = 40) -> Whiteness:
    """The autocorrelation of each satellite's normalised innovations, at 1 to `lags` epochs."""
    _require_innovations(solution)
    name, table = _used(solution, kind)[0], solution.measurements
    column = np.unique(table["satellite"], return_inverse=True)[1]
    grid = np.full((solution.time_gps.size, column.max() + 1), np.nan)
    grid[table["epoch"], column] = table[f"{name}_innovation"]
    known, grid = np.isfinite(grid), np.nan_to_num(grid)
    lag = np.arange(1, lags + 1)
    pairs = np.array([np.count_nonzero(known[k:] & known[:-k]) for k in lag])
    if not pairs.any():
        raise InputError(f"There are too few {name} innovations to correlate.")
    lag, pairs = lag[pairs > 0], pairs[pairs > 0]
    covariance = np.array([np.sum(grid[k:] * grid[:-k]) for k in lag]) / pairs
    correlation = covariance / np.mean(grid[known] ** 2)
    return Whiteness(name, lag * solution.summary["step_s"], correlation, 1.96 / np.sqrt(pairs))


def residuals_by_elevation(
    solution: Solution, kind: Kind = None, step_deg: float = 5.0
) -> ElevationResiduals:
    """Post-fit residuals of the measurements used."""
    name, used = _used(solution, kind)
    elevation_deg = solution.measurements["elevation_deg"][used]
    residual_m = solution.measurements[f"{name}_residual_m"][used]
    _, band, count = np.unique(elevation_deg // step_deg, return_inverse=True, return_counts=True)
    weighting = elevation_weighting(
        np.radians(elevation_deg), solution.summary.get("attitude") != "unknown"
    )
    middle_deg, mean_m, square_m2, growth = (
        np.bincount(band, values) / count
        for values in (elevation_deg, residual_m, residual_m**2, weighting)
    )
    zenith_m2 = solution.summary[f"{name}_sigma_m"] ** 2
    if name == _leading(solution):
        given_m = solution.settings["measurements"].get("correlated_sigma_m", 0.0)
        zenith_m2 += solution.summary.get("correlated_sigma_m", given_m) ** 2
    assumed_m = np.sqrt(zenith_m2 * growth)
    return ElevationResiduals(name, middle_deg, mean_m, np.sqrt(square_m2), assumed_m, count)


def sky_residuals(solution: Solution, kind: Kind = None, step_deg: float = 5.0) -> SkyResiduals:
    """Mean residuals by direction; a pattern here belongs to the antenna or its surroundings."""
    name, used = _used(solution, kind)
    table = solution.measurements
    angles = table["azimuth_deg"][used], table["elevation_deg"][used]
    lowest_deg = min(step_deg * np.floor(angles[1].min() / step_deg), 0.0)
    edges = [
        np.linspace(0, 360, max(round(180 / step_deg), 1) + 1),
        np.linspace(lowest_deg, 90, max(round((90 - lowest_deg) / step_deg), 1) + 1),
    ]
    count = np.histogram2d(*angles, edges)[0]
    total_m = np.histogram2d(*angles, edges, weights=table[f"{name}_residual_m"][used])[0]
    mean_m = total_m / np.where(count > 0, count, np.nan)
    return SkyResiduals(name, edges[0], edges[1], mean_m, count.astype(np.int64))


def _leading(solution: Solution) -> str:
    return "phase" if solution.summary["phase_used"] else "code"


def _used(solution: Solution, kind: Kind) -> tuple[str, Bools]:
    require_whole(solution, "this diagnostic")
    if kind not in ("phase", "code", None):
        raise InputError(f'kind = {kind!r} should be "phase" or "code".')
    name = kind or _leading(solution)
    used = solution.measurements[f"{name}_status"] == Reason.USED
    if not used.any():
        raise InputError(f"This solution used no {name}.")
    return name, used


def _require_innovations(solution: Solution) -> None:
    require_whole(solution, "this diagnostic")
    if "innovation_freedom" not in solution.epochs:
        raise InputError("This log holds no innovations. Run the job again.")
