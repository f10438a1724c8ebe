"""Figures of innovations and residuals."""

from typing import Any

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.formats.canvas import (
    BAND,
    BLUE,
    ORANGE,
    RED,
    Plot,
    blank,
    hours,
    legend,
    panels,
    plot,
    usual_reach,
)
from ekfpod.jobs.diagnostics.measurements import (
    ElevationResiduals,
    Innovations,
    SkyResiduals,
    Whiteness,
)


@plot.register
def _innovations(result: Innovations) -> Plot:
    figure, axes = panels(
        2.9,
        f"Normalised innovations: mean {result.mean_ratio:.2f} (ideally 1), "
        f"{result.share_inside:.0%} inside the {result.confidence:.0%} bounds",
    )
    time_h = hours(result.time_gps, axes)
    ratio, lower, upper = np.array([result.chi_square, result.lower, result.upper]) / result.freedom
    axes.fill_between(time_h, lower, upper, color=BAND, linewidth=0, step="mid")
    colours = np.where((ratio < lower) | (ratio > upper), RED, BLUE)
    axes.scatter(time_h, ratio, s=3, c=colours, linewidths=0)
    top = max(usual_reach(ratio, 99), usual_reach(upper, 90))
    axes.set(ylabel="χ² per degree of freedom", ylim=(0, top))
    return figure


@plot.register
def _whiteness(result: Whiteness) -> Plot:
    figure, axes = panels(2.6, f"Autocorrelation of the {result.kind} innovations")
    lag_min = result.lag_s / 60
    axes.fill_between(lag_min, -result.bound, result.bound, color=BAND, label="white noise, 95%")
    axes.vlines(lag_min, 0, result.correlation, color=BLUE, linewidth=1)
    axes.plot(lag_min, result.correlation, "o", color=BLUE, markersize=3)
    axes.set(xlabel="lag, minutes", ylabel="correlation", xlim=(0, None))
    legend(axes)
    return figure


def _unit(values_m: Floats) -> tuple[float, str]:
    return (1e3, "mm") if usual_reach(values_m) < 0.2 else (1.0, "m")


def draw_elevation(axes: Any, result: ElevationResiduals) -> None:
    scale, unit = _unit(result.rms_m)
    elevation_deg = result.elevation_deg
    axes.plot(elevation_deg, scale * result.assumed_m, "--", color="0.45", label="assumed")
    axes.plot(elevation_deg, scale * result.rms_m, "o-", color=BLUE, markersize=3, label="rms")
    axes.plot(elevation_deg, scale * result.mean_m, "o-", color=ORANGE, markersize=3, label="mean")
    axes.set(xlabel="elevation, degrees", ylabel=f"{result.kind} residual, {unit}")
    legend(axes)


@plot.register
def _elevation(result: ElevationResiduals) -> Plot:
    figure, axes = panels(2.9, "Residuals by elevation")
    draw_elevation(axes, result)
    return figure


def draw_sky(axes: Any, result: SkyResiduals) -> None:
    scale, unit = _unit(result.mean_m)
    reach = scale * usual_reach(result.mean_m, 90)
    axes.set(theta_zero_location="N", theta_direction=-1, facecolor="0.88")
    cells = np.radians(result.azimuth_deg), 90 - result.elevation_deg, scale * result.mean_m.T
    mesh = axes.pcolormesh(*cells, cmap="RdBu_r", vmin=-reach, vmax=reach)
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["0° (antenna X)", "90°", "180°", "270°"])
    axes.set_yticks([30, 60], ["60°", "30°"], fontsize=8)
    axes.grid(alpha=0.3)
    label = f"mean {result.kind} residual, {unit}"
    axes.figure.colorbar(mesh, ax=axes, label=label, shrink=0.8, extend="both", pad=0.08)


@plot.register
def _sky(result: SkyResiduals) -> Plot:
    figure = blank(4.4, "Residuals on the antenna's sky")
    figure.set_figwidth(5.6)
    draw_sky(figure.add_subplot(projection="polar"), result)
    return figure
