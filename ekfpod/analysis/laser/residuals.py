"""Laser residuals of an orbit, screened, with their statistics."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ekfpod.analysis.laser.points import USED, Points, set_aside
from ekfpod.analysis.laser.ranges import model_ranges
from ekfpod.base.arrays import Bools, Floats, Times, rms
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import iso
from ekfpod.formats.crd import LaserPass
from ekfpod.scenario.sections.commands import LaserRanging

_ANOTHER_SATELLITE_M = 1e4
_LEAST_LIMIT_M, _MEDIANS = 0.3, 10


@dataclass(frozen=True, repr=False, eq=False)
class LaserResiduals:
    """A row for each range given; NaN where it has no residual."""

    time_gps: Times
    station: np.ndarray
    elevation_deg: Floats
    residual_m: Floats
    """Measured less modelled, one way."""
    status: np.ndarray
    """``used``, or the reason why not."""
    summary: dict[str, Any]

    def __repr__(self) -> str:
        return "<LaserResiduals: {count} points, rms {rms_m:.3f} m>".format(**self.summary)


def residuals(
    points: Points,
    passes: Sequence[LaserPass],
    earth: Earth,
    reflector_gcrf_m: Callable[[Floats], Floats],
    given: LaserRanging,
    journal: Journal,
) -> LaserResiduals:
    status, live = points.status, points.status == USED
    residual_m, elevation_deg = np.full((2, status.size), np.nan)
    modelled_m, elevation = model_ranges(
        Points._make(column[live] for column in points), earth, reflector_gcrf_m
    )
    nearer_m = given.reflector_range_m * ~points.at_centre[live]
    residual_m[live], elevation_deg[live] = (
        points.range_m[live] - modelled_m + nearer_m,
        np.degrees(elevation),
    )
    set_aside(status, np.isnan(residual_m), "no_orbit")

    targets = np.array([found.target for found in passes])[points.number]
    target = _target(targets, np.abs(residual_m), status == USED, given.target)
    set_aside(status, targets != target, "other_target")
    set_aside(status, elevation_deg < given.elevation_mask_deg, "low_elevation")
    if (status == USED).any():
        usual_m = np.median(np.abs(residual_m[status == USED]))
        limit_m = given.max_residual_m or max(_LEAST_LIMIT_M, _MEDIANS * usual_m)
        set_aside(status, np.abs(residual_m) > limit_m, "outlier")
    if not (used := status == USED).any():
        raise InputError(f"No range is left: {rejections(status)}. Loosen the slr settings.")
    if outliers := np.count_nonzero(status == "outlier"):
        journal.warn(f"Left out {outliers} residuals of over {limit_m:.2f} m: slr.max_residual_m.")

    def figures(chosen: Bools) -> dict[str, Any]:
        own_m = residual_m[chosen & used]
        return {"count": own_m.size, "mean_m": float(own_m.mean()), "rms_m": rms(own_m)}

    station = np.array([f"{found.station:04}" for found in passes])[points.number]
    names = {f"{found.station:04}": found.station_name for found in passes}
    by_pass = []
    for number in np.unique(points.number[used]):
        own = used & (points.number == number)
        start, end = iso(points.time[own].min()), iso(points.time[own].max())
        by_pass.append(
            {"station": str(station[own][0]), "start": start, "end": end, **figures(own)}
        )
    summary = {
        "target": target,
        **figures(used),
        "stations": {
            code: {"name": names[code], **figures(station == code)}
            for code in np.unique(station[used]).tolist()
        },
        "passes": sorted(by_pass, key=lambda entry: entry["start"]),
        "rejected": rejections(status),
    }
    return LaserResiduals(points.time, station, elevation_deg, residual_m, status, summary)


def rejections(status: np.ndarray) -> dict[str, int]:
    return dict(Counter(status[status != USED].tolist()).most_common())


def _target(targets: np.ndarray, size_m: Floats, live: Bools, given: str | None) -> str:
    medians_m = {
        name: float(np.median(size_m[live & (targets == name)]))
        for name in np.unique(targets[live]).tolist()
        if given is None or name == given.lower()
    }
    if not medians_m:
        known = ", ".join(np.unique(targets))
        raise InputError(
            f"The orbit covers no usable range to {given or 'any target'}; the files are of "
            f"{known}. Check slr.target and the orbit's gaps."
        )
    best = min(medians_m, key=medians_m.__getitem__)
    if medians_m[best] > _ANOTHER_SATELLITE_M:
        raise InputError(
            f"The ranges to {best} miss the orbit by {medians_m[best] / 1e3:.0f} km. Give the "
            "orbit of that satellite."
        )
    return best
