"""The report's figure of a baseline."""

import numpy as np

from ekfpod.base.arrays import norm
from ekfpod.estimators.solution import Solution
from ekfpod.formats.canvas import BLUE, ORANGE, Plot, hours, legend, panels, usual_reach


def baseline(solution: Solution, marker: str) -> Plot:
    chosen = solution.baselines["satellite"] == marker
    own = {name: column[chosen] for name, column in solution.baselines.items()}
    kinds = {
        "sigma_rtn_m": "3D sigma, mm",
        "error_rtn_m": "3D error, mm",
        "k_band_residual_m": "less K-band, mm",
    }
    kinds = {
        name: label for name, label in kinds.items() if np.isfinite(own.get(name, np.nan)).any()
    }
    figure, grid = panels(2.6 + 1.3 * len(kinds), rows=2 + len(kinds), sharex=True)
    time_h = hours(own["time"], grid[-1])
    grid[0].plot(time_h, norm(own["vector_itrf_m"]) / 1e3, color=BLUE)
    grid[0].set_ylabel("length, km")
    grid[0].ticklabel_format(axis="y", useOffset=False)
    grid[1].plot(time_h, own["satellites_shared"], color="0.75", linewidth=0.6, label="shared")
    grid[1].set_ylabel("satellites fixed")
    for prefix, colour, label in (("realtime_", ORANGE, "real time"), ("", BLUE, "smoothed")):
        grid[1].plot(time_h, own[prefix + "satellites_fixed"], color=colour, lw=0.6, label=label)
        for axes, name in zip(grid[2:], kinds, strict=True):
            values = own[prefix + name]
            values_mm = 1e3 * (norm(values) if values.ndim > 1 else values)
            axes.plot(time_h, values_mm, color=colour, linewidth=0.8)
            if prefix:
                reach = 1.3 * usual_reach(values_mm, 95)
                axes.set(ylabel=kinds[name], ylim=(-reach * (values.ndim == 1), reach))
    legend(grid[1])
    return figure
