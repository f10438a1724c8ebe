"""What all figures share. They are made without pyplot, so they leave no global state."""

import functools
import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ekfpod.base.arrays import Floats, Times
from ekfpod.base.errors import InputError
from ekfpod.earth.time import seconds_since

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
BAND = "#D9DEE3"
AXIS_NAMES = ("radial", "along-track", "cross-track")
WIDTH_IN = 9.5


class Plot(Figure):
    """A matplotlib figure that a notebook shows by itself."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", metadata={"Software": None})
        return buffer.getvalue()


@functools.singledispatch
def plot(result: Any) -> Figure:
    """The figure of what a function of `ekfpod.diagnostics` returned."""
    raise InputError(
        f"Cannot plot a {type(result).__name__}. Give what a function of ekfpod.diagnostics "
        "returns, as in plot(diagnostics.errors(solution))."
    )


def blank(height_in: float, title: str = "") -> Plot:
    figure = Plot(figsize=(WIDTH_IN, height_in), dpi=100, layout="constrained")
    if title:
        figure.suptitle(title, fontsize=11)
    return figure


def panels(
    height_in: float, title: str = "", rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Plot, Any]:
    figure = blank(height_in, title)
    grid = figure.subplots(rows, columns, **options)
    for axes in figure.axes:
        tidy(axes)
    return figure, grid


def tidy(axes: Any) -> None:
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def hours(time_gps: Times, axes: Any = None) -> Floats:
    """From the first midnight; labels the x axis, if one is given."""
    day = time_gps[0].astype("datetime64[D]")
    values = seconds_since(day.astype("datetime64[ns]"), time_gps) / 3600
    if axes is not None:
        axes.set_xlabel(f"hours from {day} 00:00 GPS")
        if values.size > 1:
            axes.set_xlim(values[0], values[-1])
    return values


def usual_reach(values: Floats, share: float = 98.0) -> float:
    """A limit for an axis that leaves out the few wild values where a run starts."""
    known = np.abs(values[np.isfinite(values)])
    return 1.3 * float(np.percentile(known, share)) if known.any() else 1.0


def legend(axes: Any) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=6, frameon=False, fontsize=9)


def on_three_axes(
    title: str, time_gps: Times, values_m: Floats, sigma_m: Floats | None = None
) -> Plot:
    """Radial, along-track and cross-track lengths in time, inside their 3-sigma envelope."""
    figure, grid = panels(4.6, title, rows=3, sharex=True, sharey=True)
    time_h = hours(time_gps, grid[-1])
    reach_m = usual_reach(values_m)
    for index, axes in enumerate(grid):
        if sigma_m is not None:
            bound_cm = 300 * sigma_m[:, index]
            axes.fill_between(time_h, -bound_cm, bound_cm, color=BAND, linewidth=0)
        known = np.isfinite(values_m[:, index])
        # A sparse reference leaves every other epoch blank, which is no gap.
        spacing = np.diff(np.flatnonzero(known))
        breaks = np.flatnonzero(spacing > 2 * np.median(np.append(spacing, 1))) + 1
        line = np.insert([time_h[known], 100 * values_m[known, index]], breaks, np.nan, axis=1)
        axes.plot(*line, color=BLUE, linewidth=0.8)
        axes.set_ylabel(f"{AXIS_NAMES[index]}, cm")
    if sigma_m is not None:
        reach_m = max(reach_m * np.isfinite(values_m).any(), usual_reach(3 * sigma_m, 90))
    grid[0].set_ylim(-100 * reach_m, 100 * reach_m)
    return figure
