"""The figure of an error budget: in time, by source, and whatever sweeps and bins it has."""

from typing import Any

import numpy as np
from matplotlib.ticker import NullFormatter

from ekfpod.analysis.budget.result import Budget
from ekfpod.formats.canvas import AXIS_NAMES, BLUE, GREEN, ORANGE, PURPLE, Plot, blank, plot, tidy

_COLOURS = {"geometric": PURPLE, "kinematic": GREEN, "dynamic": ORANGE, "reduced": BLUE}
_SWEEPS = {
    "sigma_nm_s2": "sigma, nm/s²",
    "gravity_scale": "gravity error, scale",
    "channels": "channels",
    "arc_h": "arc, hours",
}


@plot.register
def _budget(result: Budget) -> Plot:
    summary = result.summary
    counts = [n for n in (3, 1, len(summary["sweeps"]), 2 * ("bins" in summary)) if n]
    figure = blank(
        2.6 * len(counts), "Error budget: smoothed, with the filtered reduced-dynamic error dotted"
    )
    grid = figure.add_gridspec(len(counts), 1)
    rows = [
        list(grid[i].subgridspec(1, n).subplots(squeeze=False)[0]) for i, n in enumerate(counts)
    ]
    _in_time(rows[0], result)
    _by_source(rows[1][0], summary["by_source_m"])
    for axes, (name, entries) in zip(
        rows[2] if summary["sweeps"] else (), summary["sweeps"].items(), strict=True
    ):
        _sweep(axes, name, entries)
    if "bins" in summary:
        _bins(rows[-1], result)
    for axes in figure.axes:
        tidy(axes)
    return figure


def _shown(strategies: Any) -> list[str]:
    """The geometric errors would flatten the rest."""
    return [name for name in strategies if name != "geometric"] or list(strategies)


def _in_time(row: list[Any], result: Budget) -> None:
    hours = result.time_s / 3600
    for index, axes in enumerate(row):
        for name in _shown(result.smoothed_m):
            axes.plot(hours, 100 * result.smoothed_m[name]["total"][:, index], color=_COLOURS[name])
        axes.set(
            xlabel="hours", ylabel=f"{AXIS_NAMES[index]}, cm", ylim=(0, 1.15 * axes.get_ylim()[1])
        )
        if "reduced" in result.filtered_m:
            axes.plot(hours, 100 * result.filtered_m["reduced"]["total"][:, index], ":", color=BLUE)


def _by_source(axes: Any, shares: dict[str, dict[str, list[float]]]) -> None:
    names = _shown(shares)
    sources = list(dict.fromkeys(source for name in names for source in shares[name]))
    for index, name in enumerate(names):
        heights = [100 * shares[name].get(source, [0])[0] for source in sources]
        places = np.arange(len(sources)) + 0.25 * (index - (len(names) - 1) / 2)
        axes.bar_label(
            axes.bar(places, heights, 0.25, color=_COLOURS[name], label=name),
            fmt="%.1f",
            fontsize=7,
        )
    axes.set_xticks(range(len(sources)), [source.replace("_", " ") for source in sources])
    axes.set_ylabel("radial rms, cm")
    axes.margins(y=0.25)
    axes.legend(frameon=False, ncols=3, loc="upper right")


def _sweep(axes: Any, name: str, entries: list[dict[str, Any]]) -> None:
    values = [entry["value"] for entry in entries]
    for strategy in entries[0]["radial_rms_m"]:
        error_m = np.array([entry["radial_rms_m"][strategy] for entry in entries], float)
        axes.plot(values, 100 * error_m, "o-", color=_COLOURS[strategy], markersize=3)
    if name == "sigma_nm_s2" and min(values) > 0:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel=_SWEEPS[name], ylabel="radial rms, cm", ylim=(0, 1.05 * axes.get_ylim()[1]))


def _bins(row: list[Any], result: Budget) -> None:
    by_arcs, along_track = row
    entries = result.summary["bins"]
    arcs = [entry["arcs"] for entry in entries]
    for label, colour, error_m in (
        ("all sources", BLUE, [entry["radial_rms_m"] for entry in entries]),
        ("data noise", GREEN, [entry["radial_by_source_m"]["data_noise"] for entry in entries]),
    ):
        by_arcs.semilogx(arcs, 100 * np.array(error_m, float), "o-", color=colour, label=label)
    by_arcs.set(xlabel="repeat arcs", ylabel="radial rms, cm", ylim=(0, None))
    for (label, bins_m), style in zip(result.bins_m.items(), ("o", "-"), strict=True):
        along_track.plot(result.time_s / 3600, 100 * bins_m[:, 0], style, label=label, markersize=3)
    along_track.set(xlabel="hours", ylabel="radial bins (simulated), cm")
    for axes in (by_arcs, along_track):
        axes.legend(frameon=False)
