"""Figures of the orbit and the forces."""

import numpy as np

from ekfpod.base.arrays import norm, rms
from ekfpod.base.display import length
from ekfpod.formats.canvas import (
    AXIS_NAMES,
    BAND,
    BLUE,
    ORANGE,
    Plot,
    hours,
    on_three_axes,
    panels,
    plot,
)
from ekfpod.jobs.diagnostics.orbit import Accelerations, Errors, RunDifferences

_BIN_DEG = 10


@plot.register
def _runs(result: RunDifferences) -> Plot:
    return on_three_axes("Forward less backward, inside 3 formal sigmas", *result)


@plot.register
def _errors(result: Errors) -> Plot:
    size_m = norm(result.error_rtn_m)
    title = "The stated 3-sigma envelope; there is no reference to draw in it"
    if np.isfinite(size_m).any():
        title = (
            f"Against the reference: {length(rms(size_m[np.isfinite(size_m)]))} 3D rms, "
            f"{result.share_inside:.0%} inside the stated 3 sigmas"
        )
    return on_three_axes(title, result.time_gps, result.error_rtn_m, result.sigma_rtn_m)


@plot.register
def _accelerations(result: Accelerations) -> Plot:
    title = "Empirical accelerations, nm/s²: in time (±1 sigma), and around the orbit (mean)"
    figure, grid = panels(4.8, title, 3, 2, sharex="col", sharey="row", width_ratios=(5, 2))
    time_h, angle_deg = hours(result.time_gps, grid[-1, 0]), result.argument_of_latitude_deg
    bins, index = np.unique(angle_deg // _BIN_DEG, return_inverse=True)
    for (in_time, around), name, value, sigma in zip(
        grid, AXIS_NAMES, result.rtn_nm_s2.T, result.sigma_rtn_nm_s2.T, strict=True
    ):
        in_time.fill_between(time_h, value - sigma, value + sigma, color=BAND, linewidth=0)
        in_time.plot(time_h, value, color=BLUE, linewidth=0.8)
        in_time.set_ylabel(name)
        around.plot(angle_deg, value, ".", color=BLUE, markersize=1, alpha=0.5)
        mean = np.bincount(index, value) / np.bincount(index)
        around.plot((bins + 0.5) * _BIN_DEG, mean, color=ORANGE, linewidth=2)
    grid[-1, 1].set(xlabel="argument of latitude, degrees", xlim=(0, 360), xticks=range(0, 361, 90))
    return figure
