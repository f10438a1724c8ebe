"""One figure of what `ekfpod products` found."""

from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.analysis.product_quality import Errors, detrended_clock_m


def plot_products(report: dict[str, Any], errors: Errors | None, path: Path) -> None:
    from matplotlib.figure import Figure

    panels = [_by_satellite, _in_time] if errors else []
    panels += [_interpolation] * bool(report["interpolation_error_m"])
    if not panels:
        return
    figure = Figure(figsize=(10, 3.2 * len(panels)), layout="constrained")
    for axes, panel in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        panel(axes, report, errors)
        axes.grid(axis="y", alpha=0.3)
        axes.set_axisbelow(True)
    figure.savefig(path, dpi=110)


def _by_satellite(axes: Any, report: dict[str, Any], _: Any) -> None:
    names = list(report["satellites"])
    for shift, key, label in (
        (-0.2, "sisre_m", "orbit and clock"),
        (0.2, "sisre_orbit_m", "orbit alone"),
    ):
        heights = [100 * (report["satellites"][name][key] or np.nan) for name in names]
        axes.bar(np.arange(len(names)) + shift, heights, 0.4, label=label)
    axes.set_xticks(range(len(names)), names, rotation=90)
    axes.set(title=f"Signal-in-space range error by satellite, {report['part']} part", ylabel="cm")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _in_time(axes: Any, report: dict[str, Any], errors: Any) -> None:
    judged = errors.predicted == (report["part"] == "predicted")
    error_cm = 100 * (errors.orbit_rtn_m[:, 0] - detrended_clock_m(errors, judged))
    for satellite in np.unique(errors.satellite):
        rows = errors.satellite == satellite
        axes.plot(errors.time_s[rows] / 3600, error_cm[rows], linewidth=0.7)
    if errors.predicted.any():
        predicted_h = errors.time_s[errors.predicted] / 3600
        axes.axvspan(predicted_h.min(), predicted_h.max(), color="0.92", label="predicted")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes.set(
        title="Radial less clock error, a line a satellite",
        xlabel="hours from the first common epoch",
        ylabel="cm",
    )


def _interpolation(axes: Any, report: dict[str, Any], _: Any) -> None:
    by_step = report["interpolation_error_m"]
    bars = axes.bar(
        [f"{int(step) / 60:g}" for step in by_step], [100 * m for m in by_step.values()], 0.5
    )
    axes.bar_label(bars, fmt="%.1f")
    axes.margins(y=0.12)
    axes.set_xlim(-1, max(len(by_step), 4))
    axes.set(
        title="Error of interpolating the clocks", xlabel="minutes between nodes", ylabel="cm rms"
    )
