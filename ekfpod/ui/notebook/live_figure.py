"""The widget's plots. Axes and text take most of the time to draw, so they are drawn rarely."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imsave

from ekfpod import diagnostics
from ekfpod.base.arrays import Floats, Times, norm
from ekfpod.estimators.solution import Solution
from ekfpod.formats.canvas import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, hours, panels, usual_reach

PIN_COLOURS = {"orange": ORANGE, "green": GREEN, "pink": PURPLE, "red": RED, "sky": SKY}
_MOST_POINTS = 720
_LAG_MIN = 20


class Curve(NamedTuple):
    x: Floats
    y: Floats


def curves(solution: Solution) -> list[Curve]:
    """One for each panel."""
    error_m = solution.epochs.get("reference_error_rtn_m", solution.sigma_rtn_m)
    lags = int(np.clip(60 * _LAG_MIN / solution.summary["step_s"], 2, 60))
    white, time = diagnostics.whiteness(solution, lags=lags), solution.time_gps
    return [
        _thinned(time, 100 * norm(error_m)),
        _thinned(time, diagnostics.accelerations(solution).rtn_nm_s2[:, 1]),
        _thinned(time, 100 * norm(diagnostics.forward_backward(solution).difference_rtn_m)),
        Curve(white.lag_s / 60, white.correlation),
    ]


def _thinned(time: Times, values: Floats) -> Curve:
    known = np.flatnonzero(np.isfinite(values))
    known = known[:: known.size // _MOST_POINTS + 1]
    return Curve(hours(time)[known], values[known])


class LiveFigure:
    def __init__(self, solution: Solution) -> None:
        self._figure, grid = panels(4.4, rows=2, columns=2)
        self._canvas, self._panels = FigureCanvasAgg(self._figure), grid.ravel()
        has_reference = "reference_error_rtn_m" in solution.epochs
        titles = (
            "3D difference from the reference, cm" if has_reference else "Stated 3D sigma, cm",
            "Along-track empirical acceleration, nm/s²",
            "Forward less backward, 3D, cm",
            "Autocorrelation of the innovations (white is 0)",
        )
        for axes, title in zip(self._panels, titles, strict=True):
            axes.set_title(title, fontsize=10)
        for axes in self._panels[:3]:
            hours(solution.time_gps, axes)
        self._panels[3].set(xlabel="lag, minutes", xlim=(0, curves(solution)[3].x[-1]))
        self._reach = np.zeros(len(titles))
        self._background: Any = None

    def png(self, current: list[Curve], pinned: Sequence[list[Curve]]) -> bytes:
        runs = [*zip(pinned, PIN_COLOURS.values(), strict=False), (current, BLUE)]
        shares = 99, 99, 95, 100
        wanted = np.array(
            [max(usual_reach(run[i].y, share) for run, _ in runs) for i, share in enumerate(shares)]
        )
        # The scale holds still while it can, so that a change shows as a change.
        if (stale := (wanted > 1.3 * self._reach) | (wanted < 0.25 * self._reach)).any():
            self._reach = np.where(stale, 1.15 * wanted, self._reach)
            self._draw_axes()
        self._canvas.restore_region(self._background)
        for run, colour in runs:
            for axes, curve in zip(self._panels, run, strict=True):
                (line,) = axes.plot(*curve, color=colour, linewidth=1, scalex=False, scaley=False)
                axes.draw_artist(line)
                line.remove()
        buffer = io.BytesIO()
        pixels = np.asarray(self._canvas.buffer_rgba())
        imsave(buffer, pixels, format="png", pil_kwargs={"compress_level": 1})
        return buffer.getvalue()

    def _draw_axes(self) -> None:
        for axes, reach, floor in zip(self._panels, self._reach, (0, -1, 0, -0.5), strict=True):
            axes.set_ylim(floor * reach, reach)
        if self._background is None:
            self._figure.set_layout_engine("constrained", w_pad=0.2)
            self._canvas.draw()
            self._figure.set_layout_engine("none")
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(self._figure.bbox)
