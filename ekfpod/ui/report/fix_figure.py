"""The report's figure of a receiver's own fixes."""

import numpy as np

from ekfpod.estimators.solution import Solution
from ekfpod.formats.canvas import AXIS_NAMES, BLUE, RED, Plot, hours, legend, panels
from ekfpod.measurements.reasons import Reason


def fix_residuals(solution: Solution) -> Plot:
    figure, grid = panels(5.4, rows=3, sharex=True)
    time_h, status = hours(solution.time_gps, grid[-1]), solution.epochs["fix_status"]
    used, rejected = status == Reason.USED, status == Reason.INNOVATION
    residuals_m = solution.epochs["fix_residual_rtn_m"].T
    for axes, name, own_m in zip(grid, AXIS_NAMES, residuals_m, strict=True):
        edge_m = 1.3 * np.abs(own_m[used]).max(initial=1e-3)
        axes.plot(time_h[used], own_m[used], ".", color=BLUE, markersize=2, label="used")
        shown_m = np.clip(own_m[rejected], -edge_m, edge_m)
        axes.plot(time_h[rejected], shown_m, "x", color=RED, markersize=4, label="rejected")
        axes.set(ylabel=f"{name}, m", ylim=(-1.07 * edge_m, 1.07 * edge_m))
    legend(grid[0])
    return figure
