"""The figures that only the report has."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ekfpod import diagnostics
from ekfpod.base.arrays import Bools, Ints, norm
from ekfpod.base.errors import InputError
from ekfpod.estimators.solution import Solution
from ekfpod.formats.canvas import (
    AXIS_NAMES,
    BLUE,
    GREEN,
    ORANGE,
    RED,
    Plot,
    blank,
    hours,
    legend,
    panels,
    tidy,
)
from ekfpod.measurements.reasons import Reason
from ekfpod.ui.land import land_rings_deg
from ekfpod.ui.plots.forces import forces_in_time
from ekfpod.ui.plots.measurements import draw_elevation, draw_sky

_MASKS = (Reason.USED, Reason.NOT_OBSERVED, Reason.LOW_ELEVATION, Reason.WEAK_SIGNAL)


def _used(solution: Solution) -> Bools:
    table = solution.measurements
    return (table["code_status"] == Reason.USED) | (table["phase_status"] == Reason.USED)


def _satellites_used(solution: Solution) -> Ints:
    if "fix_status" in solution.epochs:
        return (solution.epochs["fix_status"] == Reason.USED).astype(np.int64)
    epoch = solution.measurements["epoch"][_used(solution)]
    return np.bincount(epoch, minlength=solution.time_gps.size)


def ground_track(solution: Solution) -> Plot:
    figure, axes = panels(4.4)
    x, y, z = (solution.position_itrf_m / norm(solution.position_itrf_m)[:, None]).T
    place, count = np.degrees([np.arctan2(y, x), np.arcsin(z)]), _satellites_used(solution)
    axes.add_collection(LineCollection(land_rings_deg(), colors="0.45", linewidths=0.6, zorder=0.9))
    least = 0 if "fixes" in solution.summary else None  # so that one fix is dark
    dots = axes.scatter(*place, s=5, c=count, cmap="viridis_r", vmin=least, linewidths=0)
    if not count.all():
        axes.scatter(*place[:, count == 0], s=7, color=RED, linewidths=0, label="no tracking")
    first = np.isfinite(x).argmax()
    axes.plot(*place[:, first], "k^", linestyle="none", label="start")
    axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), aspect="equal")
    axes.set(yticks=range(-90, 91, 30), xlabel="longitude, degrees", ylabel="latitude, degrees")
    if "fixes" not in solution.summary:
        figure.colorbar(dots, label="satellites used", shrink=0.8, ticks=np.unique(count))
    legend(axes)
    return figure


def tracking(solution: Solution) -> Plot:
    table = solution.measurements
    names, row = np.unique(table["satellite"], return_inverse=True)
    figure, (each, total) = panels(
        2.2 + 0.11 * names.size, rows=2, sharex=True, height_ratios=(0.11 * names.size + 0.3, 1)
    )
    time_h = hours(solution.time_gps, total)
    faulty = ~np.isin(table["code_status"], _MASKS) | ~np.isin(table["phase_status"], _MASKS)
    for chosen, colour, label in (
        (~_used(solution) & ~faulty, "0.75", "masked"),
        (_used(solution) & ~faulty, BLUE, "used"),
        (faulty, RED, "code or phase rejected"),
    ):
        points = time_h[table["epoch"][chosen]], row[chosen]
        each.plot(*points, "|", color=colour, markersize=4, label=label)
    each.set_yticks(range(names.size), names.tolist(), fontsize=7, parse_math=False)
    each.set_ylim(names.size, -1)
    legend(each)
    for handle in each.get_legend().legend_handles:
        handle.set(marker="s", markersize=6)
    total.plot(time_h, _satellites_used(solution), color=BLUE, linewidth=0.6)
    total.set(ylabel="satellites used", ylim=(0, None))
    return figure


def residuals(solution: Solution) -> Plot:
    kinds = [kind for kind in ("phase", "code") if solution.summary[f"{kind}_used"]]
    figure = blank(3.3 * len(kinds))
    cells = figure.add_gridspec(len(kinds), 2, width_ratios=(4, 3))
    for index, kind in enumerate(kinds):
        tidy(axes := figure.add_subplot(cells[index, 0]))
        draw_elevation(axes, diagnostics.residuals_by_elevation(solution, kind))
        sky = figure.add_subplot(cells[index, 1], projection="polar")
        draw_sky(sky, diagnostics.sky_residuals(solution, kind))
    return figure


def fractions(solution: Solution) -> Plot:
    found = solution.summary.get("ambiguities", {"reason": "this log has none"})
    if "wide_lane" not in found:
        raise InputError(f"There are no fractions to show: {found['reason']}.")
    figure, grid = panels(2.8, columns=2, sharey=True)
    for axes, name in zip(grid, ("wide", "narrow"), strict=True):
        counts = found[f"{name}_lane"]["histogram"]
        axes.stairs(counts, np.linspace(-0.5, 0.5, len(counts) + 1), fill=True, color=BLUE)
        axes.axhline(np.mean(counts), color=ORANGE, linewidth=1.2, label="random fractions")
        axes.set(xlim=(-0.5, 0.5), xticks=np.linspace(-0.5, 0.5, 5))
        axes.set_xlabel(f"{name} lane less its nearest integer, cycles ({sum(counts):,} passes)")
    grid[0].set(ylabel="passes", ylim=(0, None))
    legend(grid[1])
    return figure


def measured_force(solution: Solution) -> Plot:
    series = {"calibrated": solution.epochs["surface_force_rtn_nm_s2"]}
    return forces_in_time("The accelerometer, nm/s²", solution.time_gps, series, [""] * 3)


def sigma(solution: Solution) -> Plot:
    figure, axes = panels(2.8)
    time_h, sigma_cm = hours(solution.time_gps, axes), 100 * solution.sigma_rtn_m
    for values, name, colour in zip(sigma_cm.T, AXIS_NAMES, (BLUE, ORANGE, GREEN), strict=True):
        axes.plot(time_h, values, color=colour, linewidth=0.9, label=name)
    axes.set_ylabel("stated sigma, cm")
    if np.nanmax(sigma_cm) > 20 * np.nanmedian(sigma_cm):
        axes.set_yscale("log")
        axes.yaxis.set(
            major_locator=LogLocator(subs=(1, 3)),
            major_formatter=FuncFormatter(lambda value, _: f"{value:g}"),
            minor_formatter=NullFormatter(),
        )
    else:
        axes.set_ylim(0, None)
    legend(axes)
    return figure
