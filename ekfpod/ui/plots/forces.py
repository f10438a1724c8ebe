"""Figures of an accelerometer beside the force models."""

from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from ekfpod.base.arrays import Floats, Times
from ekfpod.formats.canvas import AXIS_NAMES, BLUE, ORANGE, Plot, hours, legend, panels, plot
from ekfpod.jobs.diagnostics.forces import (
    Calibrations,
    EmpiricalComparison,
    ForceComparison,
    ForceSpectra,
    TimeLag,
)


def forces_in_time(title: str, time: Times, series: dict[str, Floats], notes: list[str]) -> Plot:
    """The first series is drawn on top."""
    figure, grid = panels(4.8, title, rows=3, sharex=True)
    time_h = hours(time, grid[-1])
    for index, axes in enumerate(grid):
        for (name, values), colour, depth in zip(
            series.items(), (BLUE, ORANGE), (3, 2), strict=False
        ):
            axes.plot(time_h, values[:, index], color=colour, lw=0.8, label=name, zorder=depth)
        axes.set_ylabel(AXIS_NAMES[index])
        axes.set_title(notes[index], loc="left", fontsize=9)
    legend(grid[0])
    return figure


@plot.register
def _comparison(result: ForceComparison) -> Plot:
    series = {"measured": result.measured_rtn_nm_s2, "modelled": result.modelled_rtn_nm_s2}
    notes = [f"correlation {value:.2f}" for value in result.correlation]
    return forces_in_time(
        "Surface forces with the empirical accelerations, nm/s²", result.time_gps, series, notes
    )


@plot.register
def _empirical(result: EmpiricalComparison) -> Plot:
    series = {"with the accelerometer": result.with_rtn_nm_s2, "without": result.without_rtn_nm_s2}
    spreads = zip(*(values.std(axis=0) for values in series.values()), strict=True)
    notes = [f"standard deviation {own:.1f} against {other:.1f}" for own, other in spreads]
    return forces_in_time("Empirical accelerations, nm/s²", result.time_gps, series, notes)


@plot.register
def _spectra(result: ForceSpectra) -> Plot:
    figure, grid = panels(3.4, "Amplitude spectra of the surface forces", columns=3, sharey=True)
    for index, axes in enumerate(grid):
        for name, colour in (("modelled", ORANGE), ("measured", BLUE)):
            amplitude = getattr(result, f"{name}_rtn_nm_s2")[:, index]
            axes.loglog(result.cycles_per_revolution, amplitude, color=colour, lw=0.7, label=name)
        axes.set_xlabel("cycles per revolution")
        axes.set_title(AXIS_NAMES[index], fontsize=10)
    largest = result.measured_rtn_nm_s2.max()
    grid[0].set(ylabel="nm/s²", ylim=(1e-5 * largest, 2 * largest))
    grid[0].legend(frameon=False)
    return figure


def _dates(axes: Any, time: Times) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    margin = max((time[-1] - time[0]) / 10, np.timedelta64(1, "h"))
    axes.set_xlim(time[0] - margin, time[-1] + margin)


@plot.register
def _calibrations(result: Calibrations) -> Plot:
    figure, grid = panels(4.6, "Calibration by arc, with formal sigmas", 3, 2, sharex=True)
    kinds = (
        ("scale {}", result.scale, result.scale_sigma),
        ("bias {}, nm/s²", result.bias_nm_s2, result.bias_sigma_nm_s2),
    )
    for column, (label, values, sigmas) in zip(grid.T, kinds, strict=True):
        for axes, letter, value, sigma in zip(column, "XYZ", values.T, sigmas.T, strict=True):
            axes.errorbar(result.time_gps, value, sigma, fmt="o", color=BLUE, markersize=3)
            axes.set_ylabel(label.format(letter))
            axes.ticklabel_format(axis="y", useOffset=False)
    _dates(grid[-1, 0], result.time_gps)
    return figure


@plot.register
def _lag(result: TimeLag) -> Plot:
    figure, axes = panels(2.9, "Time lag between two satellites")
    axes.plot(result.time_gps, result.lag_s, "o", color=BLUE, label="from the accelerometers")
    if np.isfinite(result.flight_s).any():
        axes.plot(result.time_gps, result.flight_s, "--", color=ORANGE, label="distance over speed")
    axes.set_ylabel("seconds")
    _dates(axes, result.time_gps)
    legend(axes)
    return figure
