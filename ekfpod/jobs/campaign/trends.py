"""A campaign's page: its verdict, each figure against time, and the arcs."""

import base64
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from ekfpod.base.display import printable
from ekfpod.estimators.description import ARC_HEAD, arc_cells
from ekfpod.formats.canvas import BAND, BLUE, GREEN, ORANGE, PURPLE, RED, SKY, Plot, panels
from ekfpod.formats.html import Section, render

Row = dict[str, Any]
_COLOURS = BLUE, ORANGE, GREEN, PURPLE, SKY, "#555555"
_MOST_ROWS = 400
_TRENDS = {
    "overlap, cm": ("overlap_3d_m", 100),
    "stated sigma, cm": ("position_sigma_m", 100),
    "phase rms, mm": ("phase_rms_m", 1000),
    "passes fixed, %": ("fixed_share", 100),
    "rejected, %": ("rejected_share", 100),
    "drag coefficient": ("drag_coefficient", 1),
}


def trends_page(summary: dict[str, Any]) -> str:
    rows, failures = summary["arcs"], summary["failures"]
    counts, satellites = summary["counts"], len({row["satellite"] for row in rows})
    warned = sum(bool(row["warnings"]) for row in rows)
    sentence = f"{len(rows) - counts['failed']:,} of {len(rows):,} arcs have an orbit."
    sentence += f" {warned:,} have warnings." * bool(warned)
    shown = rows
    if len(rows) > _MOST_ROWS:
        shown = sorted(rows, key=lambda row: (not row["error"], -(row["overlap_3d_m"] or 0)))
    advice = "The failed ones and the worst overlaps; arcs.csv has all." * (len(rows) > _MOST_ROWS)
    table = (ARC_HEAD, *(arc_cells(row) for row in shown[:_MOST_ROWS]))
    images = (base64.b64encode(_figure(rows)._repr_png_()).decode(),) if rows else ()
    return render(
        title="Campaign",
        verdict=("bad" if failures else "doubtful" if warned else "good", sentence),
        findings=(failures + summary["warnings"])[:50],
        warnings=(),
        rows=[
            ("Satellites", f"{satellites:,}"),
            ("Arcs", "{arc_hours:g} h, and {overlap_hours:g} h of overlap".format(**summary)),
            ("This run", ", ".join(f"{count:,} {status}" for status, count in counts.items())),
        ],
        sections=[
            Section(
                "Trends",
                "An overlap is the 3D rms against the arc before. A red line is a failed arc.",
                images,
            ),
            Section("Arcs", advice, table=table),
        ],
        version=summary["ekfpod_version"],
    )


def _figure(rows: list[Row]) -> Plot:
    figure, grid = panels(9.5, rows=len(_TRENDS), sharex=True)
    by_satellite = defaultdict(list)
    for row in rows:
        by_satellite[row["satellite"]].append(row)
    failed = _starts([row for row in rows if row["error"]])
    for axes, (label, (key, scale)) in zip(grid, _TRENDS.items(), strict=True):
        if len(by_satellite) > len(_COLOURS):
            _band(axes, _starts(rows), scale * _values(rows, key))
        for (name, own), colour in zip(by_satellite.items(), _COLOURS, strict=False):
            if len(by_satellite) <= len(_COLOURS):
                shown = " " + printable(name[:24]).replace("$", r"\$")
                values = scale * _values(own, key)
                axes.plot(_starts(own), values, ".-", color=colour, linewidth=0.8, label=shown)
        axes.vlines(np.unique(failed), 0, 1, RED, alpha=0.6, transform=axes.get_xaxis_transform())
        axes.set_ylabel(label)
        axes.set_ylim(min(0, axes.get_ylim()[0]), 1.1 * axes.get_ylim()[1])
    grid[0].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False, fontsize=9)
    grid[-1].xaxis.set_major_locator(locator := AutoDateLocator(minticks=3))
    grid[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return figure


def _starts(rows: list[Row]) -> np.ndarray:
    return np.array([row["start"] for row in rows], "datetime64[s]")


def _values(rows: list[Row], key: str) -> np.ndarray:
    if key == "rejected_share":
        return _values(rows, "rejected") / (_values(rows, "rejected") + _values(rows, "used"))
    return np.array([row[key] for row in rows], dtype=float)


def _band(axes: Any, starts: np.ndarray, values: np.ndarray) -> None:
    starts, values = starts[~np.isnan(values)], values[~np.isnan(values)]
    times = np.unique(starts)
    spread = [np.percentile(values[starts == time], [0, 50, 100]) for time in times]
    least, median, most = np.reshape(spread, (-1, 3)).T
    axes.fill_between(times, least, most, color=BAND, linewidth=0, label="all satellites")
    axes.plot(times, median, ".-", color=BLUE, linewidth=0.8, label="median")
