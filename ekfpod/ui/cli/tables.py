"""The closing tables."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ekfpod.base.display import AXES, by_axis, length, printable
from ekfpod.estimators import description

if TYPE_CHECKING:
    from ekfpod.estimators.solution import Solution

_LABEL_WIDTH, _WIDTH = 20, 100


def labelled(title: str, rows: Sequence[tuple[str, str]], label_width: int = _LABEL_WIDTH) -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, break_long_words=False, break_on_hyphens=False)
    wrapper.subsequent_indent = " " * (label_width + 2)
    lines = [title]
    for label, text in rows:
        wrapper.initial_indent = f"  {label:<{label_width}}"
        lines += wrapper.wrap(text)
    return printable("\n".join(lines))


def closing_rows(
    summary: dict[str, Any], out: Path, first: str, *more: str
) -> list[tuple[str, str]]:
    count = len(summary["warnings"])
    return [
        ("Warnings", f"{count}, shown above" if count else "none"),
        ("Written", ", ".join([str(out / first), *more])),
    ]


def solution_table(solution: "Solution", out: Path, *more: str) -> str:
    summary, forms = (
        solution.summary,
        dict.fromkeys(["sp3", *solution.settings["output"]["formats"]]),
    )
    closing = closing_rows(
        summary, out, *more, *(f"orbit.{form}" for form in forms), "states.h5", "summary.json"
    )
    return labelled(
        description.title(summary),
        description.rows(summary) + description.verdict_rows(summary) + closing,
    )


def tuning_table(summary: dict[str, Any], out: Path) -> str:
    from ekfpod.estimators.tuning.result import describe

    rows = [
        (label.capitalize(), f"{value:<14}within a factor of {factor}" if factor else value)
        for label, value, factor in describe(summary)
    ]
    rows.append(("Decision", summary["decision"]))
    closing = closing_rows(summary, out, "tuned.toml", "tuning.json")
    return labelled(f"{summary['marker']}: the likeliest noise settings", rows + closing, 26)


def laser_table(summary: dict[str, Any], out: Path) -> str:
    def figures(of: dict[str, Any]) -> str:
        mean_cm, rms_cm = 100 * of["mean_m"], 100 * of["rms_m"]
        return f"{of['count']:5} points, mean {mean_cm:+7.2f}, rms {rms_cm:6.2f} cm"

    rows = []
    for code, station in summary["stations"].items():
        rows.append((f"{code} {station['name']}", figures(station)))
        own = [entry for entry in summary["passes"] if entry["station"] == code]
        rows += [(f"  {entry['start'][:16]}", figures(entry)) for entry in own]
    rows += [("All", figures(summary)), ("Rejected", description.counted(summary["rejected"]))]
    rows += closing_rows(summary, out, "summary.json", "residuals.csv")
    return labelled(f"{summary['target']}: laser residuals by station and pass", rows)


def budget_table(summary: dict[str, Any], out: Path, *more: str) -> str:
    from ekfpod.analysis.budget.result import HEAD, describe

    rows = [(row[0], "".join(f"{c:<11}" for c in row[1:])) for row in (HEAD, *describe(summary))]
    for aim, sigma in summary["best_sigma_nm_s2"].items():
        text = f"{by_axis(sigma, '.3g')} nm/s²" if sigma else "none: the error only falls or rises"
        rows.append((f"Best sigma, {aim}", text))
    for name, entries in summary["sweeps"].items():
        for strategy in entries[0]["radial_rms_m"]:
            pairs = ((entry["value"], entry["radial_rms_m"][strategy]) for entry in entries)
            listed = ", ".join(f"{v:g}: {length(m) if m else 'unobservable'}" for v, m in pairs)
            rows.append((f"By {name}", f"{strategy}, radial: {listed}"))
    rows += closing_rows(summary, out, "summary.json", "errors.csv", *more)
    return labelled("Error budget, smoothed", rows, 24)


def phase_map_table(figures: dict[str, Any], out: Path) -> str:
    sizes = ", ".join(f"{system} {length(m)}" for system, m in figures["rms_m"].items())
    rows = [("From", "arcs {arcs}, residuals {residuals:,}".format(**figures)), ("Rms", sizes)]
    closing = closing_rows(figures, out.parent, out.name)
    return labelled(f"Phase map of {figures['antenna']}", rows + closing)


def check_table(report: dict[str, Any]) -> str:
    parts = []
    for entry in report["files"]:
        facts = dict(entry)
        title = f"{facts.pop('path')}: {facts.pop('description')}"
        rows = [("span", "{start} to {end} GPS".format(**facts))] if "start" in facts else []
        counts = [f"{key.replace('_', ' ')} {n:,}" for key, n in facts.items() if type(n) is int]
        rows += [("holds", ", ".join(counts))] * bool(counts)
        for key, value in facts.items():
            if isinstance(value, dict):
                value = ", ".join(f"{name} {count}" for name, count in value.items())
            if value and type(value) is not int and key not in ("kind", "start", "end"):
                text = " ".join(value) if isinstance(value, list) else f"{value}".removesuffix(".0")
                rows.append(
                    (key.replace("_s", ", s") if key == "step_s" else key.replace("_", " "), text)
                )
        parts.append(labelled(title, rows, 15))
    rows = [(label, text) for label in ("missing", "advice") for text in report[label]]
    return "\n".join(
        [*parts, labelled(f"{'Ready' if report['ready'] else 'Not ready'} for a run", rows, 15)]
    )


def campaign_table(summary: dict[str, Any], out: Path) -> str:
    cells = [description.ARC_HEAD, *map(description.arc_cells, summary["arcs"])]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    rows = [
        ("Arcs", ", ".join(f"{count:,} {status}" for status, count in summary["counts"].items()))
    ]
    if warned := sum(bool(row["warnings"]) for row in summary["arcs"]):
        rows.append(("With warnings", f"{warned:,}; arcs.csv has them"))
    if reference := summary.get("reference"):
        rows.append(("Against reference", f"{length(reference['rms_3d_m'])} 3D rms"))
    orbits = list(summary["orbits"].values())
    names = ["arcs.csv", "trends.html", "summary.json", *(["orbits"] if orbits[1:] else orbits)]
    closing = closing_rows(summary, out, *names)
    return printable("\n".join(lines)) + "\n" + labelled("Campaign", rows + closing)


def comparison_table(figures: dict[str, Any]) -> str:
    lines = [
        f"{figures['epochs']:,} epochs, {figures['start']} to {figures['end']} GPS",
        f"{'cm':<8}{'mean':>10}{'rms':>10}{'max':>10}",
    ]
    for axis in AXES:
        mean, rms = (100 * figures[f"{name}_{axis}_m"] for name in ("mean", "rms"))
        lines.append(f"{axis:<8}{mean:10.2f}{rms:10.2f}")
    lines.append(f"{'3D':<18}{100 * figures['rms_3d_m']:10.2f}{100 * figures['max_3d_m']:10.2f}")
    return "\n".join(lines)


def products_table(report: dict[str, Any]) -> str:
    lines = []
    if "satellites" in report:
        keys = ("sisre_m", "sisre_orbit_m", "orbit_rms_3d_m", "clock_rms_m")
        rows = report["satellites"] | {f"all, {report['part']}": report}
        if "predicted" in report:
            rows["all, predicted"] = report["predicted"]
        lines.append(
            f"{'cm':<16}{'range error':>13}{'orbit part':>13}{'orbit 3D':>13}{'clock':>13}"
        )
        for name, figures in rows.items():
            cells = ("-" if figures[key] is None else f"{100 * figures[key]:.2f}" for key in keys)
            lines.append(f"{name:<16}" + "".join(f"{cell:>13}" for cell in cells))
        lines.append("")
    jumps = [
        "{satellite} by {size_m:.2f} m after {after}".format(**j) for j in report["clock_jumps"]
    ]
    lines.append(
        "Clock jumps: " + ("\n  ".join([str(len(jumps)), *jumps[:20]]) if jumps else "none")
    )
    if by_step := report["interpolation_error_m"]:
        listed = ", ".join(
            f"{int(step) / 60:g} min {length(size)}" for step, size in by_step.items()
        )
        lines.append(f"Interpolating the clocks, rms: {listed}")
    return "\n".join(lines)
