"""The residuals and the receiver's clock, against time."""

import numpy as np

from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.errors import InputError
from ekfpod.estimators.solution import Solution
from ekfpod.formats.canvas import BLUE, Plot, hours, legend, panels, usual_reach
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.layout import CLOCK
from ekfpod.ui.report.orbit import Geometry, shade_eclipses


def _dot_size(count: int) -> float:
    return float(np.clip(200 / np.sqrt(count + 1), 1.5, 5.0))


def residuals_in_time(solution: Solution, geometry: Geometry) -> Plot:
    table = solution.measurements
    kinds = [kind for kind in ("phase", "code") if solution.summary[f"{kind}_used"]]
    if not kinds:
        raise InputError("This solution used no code or phase.")
    figure, grid = panels(0.8 + 1.8 * len(kinds), rows=len(kinds), sharex=True, squeeze=False)
    time_h = hours(solution.time_gps, grid[-1, 0])
    for axes, kind in zip(grid[:, 0], kinds, strict=True):
        used = table[f"{kind}_status"] == Reason.USED
        residual_m = table[f"{kind}_residual_m"][used]
        reach_m = usual_reach(residual_m, 99.8)
        scale, unit = (1e3, "mm") if reach_m < 0.3 else (1.0, "m")
        points = time_h[table["epoch"][used]], scale * residual_m
        axes.plot(
            *points, ".", color=BLUE, markersize=_dot_size(residual_m.size), markeredgewidth=0
        )
        axes.set(ylabel=f"{kind} residual, {unit}", ylim=(-scale * reach_m, scale * reach_m))
        shade_eclipses(axes, time_h, geometry)
    if geometry.eclipses:
        legend(grid[0, 0])
    figure.align_ylabels()
    return figure


def receiver_clock(solution: Solution, geometry: Geometry) -> Plot:
    state = solution.estimates[solution.summary["estimate"]].state
    clock_ns = 1e9 * state[:, solution.state_names.index(CLOCK)] / SPEED_OF_LIGHT_M_S
    if (known := np.flatnonzero(np.isfinite(clock_ns))).size < 2:
        raise InputError("This solution has no receiver clock.")
    figure, (offset, rate) = panels(3.8, rows=2, sharex=True)
    time_h = hours(solution.time_gps, rate)
    scale, unit = (1e-3, "µs") if np.abs(clock_ns[known]).max() > 1e4 else (1.0, "ns")
    rate_ns_s = np.diff(clock_ns[known]) / np.diff(3600 * time_h[known])
    for axes, points, label in (
        (offset, (time_h, scale * clock_ns), f"offset, {unit}"),
        (rate, (time_h[known[1:]], rate_ns_s), "rate, ns/s"),
    ):
        axes.plot(*points, ".", color=BLUE, markersize=_dot_size(known.size), markeredgewidth=0)
        axes.set_ylabel(label)
        axes.ticklabel_format(axis="y", useOffset=False)
        shade_eclipses(axes, time_h, geometry)
    usual = np.median(rate_ns_s)
    reach = usual_reach(rate_ns_s - usual, 99)
    rate.set_ylim(usual - reach, usual + reach)
    if geometry.eclipses:
        legend(offset)
    figure.align_ylabels()
    return figure
