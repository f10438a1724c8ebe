"""Figures of overlaps and of the sigma-by-tau map."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle

from ekfpod.base.display import length
from ekfpod.formats.canvas import RED, Plot, blank, on_three_axes, plot
from ekfpod.jobs.diagnostics.trials import NoiseMap, Overlaps


@plot.register
def _overlaps(result: Overlaps) -> Plot:
    return on_three_axes(f"Later arc less earlier: {length(result.rms_3d_m)} 3D rms", *result)


@plot.register
def _noise_map(result: NoiseMap) -> Plot:
    maps = [
        ("log-likelihood below the best", np.abs(result.log_likelihood), ".0f"),
        ("held-out rms, mm", 1e3 * result.held_out_rms_m, ".2f"),
    ]
    if np.isfinite(result.error_3d_m).all():
        maps.append(("3D error, cm", 100 * result.error_3d_m, ".2f"))
    figure = blank(3.8, "Sigma by tau: lighter is better, and the best is framed")
    grid = figure.subplots(1, len(maps), sharey=True)
    for axes, (title, values, form) in zip(grid, maps, strict=True):
        # By the excess over the best, so that the valley shows beside the cliffs.
        excess = (values - values.min()) / (np.ptp(values) or 1.0) + 0.01
        axes.imshow(excess, cmap="Blues", norm=LogNorm(0.01, 1.01), origin="lower", aspect="auto")
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if excess[row, column] > 0.2 else "black"
            axes.text(column, row, f"{value:{form}}", ha="center", va="center", color=colour)
        row, column = divmod(int(values.argmin()), values.shape[1])
        axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, color=RED, lw=2))
        axes.set_xticks(range(result.tau_s.size), [f"{tau:g}" for tau in result.tau_s])
        axes.set_xlabel("tau, s")
        axes.set_title(title, fontsize=10)
    grid[0].set_yticks(range(result.sigma_nm_s2.size), [f"{s:g}" for s in result.sigma_nm_s2])
    grid[0].set_ylabel("sigma, nm/s²")
    return figure
