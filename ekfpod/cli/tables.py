"""The closing tables."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ekfpod.cli.session import printable

_LABEL_WIDTH, _WIDTH = 20, 100
_AXES = ("radial", "along", "cross")


def _length(metres: float) -> str:
    if metres >= 1:
        return f"{metres:.2f} m"
    return f"{100 * metres:.2f} cm" if metres >= 0.01 else f"{1000 * metres:.1f} mm"


def _by_axis(values: list[float], form: str) -> str:
    return ", ".join(f"{axis} {value:{form}}" for axis, value in zip(_AXES, values, strict=True))


def solution_table(summary: dict[str, Any], out: Path) -> str:
    strategy = summary["strategy"].replace("reduced", "reduced-dynamic")
    lines = [f"{summary['marker'] or 'Unnamed satellite'}: {strategy} orbit, {summary['estimate']}"]
    wrapper = textwrap.TextWrapper(_WIDTH, break_long_words=False, break_on_hyphens=False)
    wrapper.subsequent_indent = " " * (_LABEL_WIDTH + 2)
    rows = [*_data_rows(summary), *_force_rows(summary), *_error_rows(summary)]
    for label, text in [*rows, ("Written", f"{out / 'orbit.sp3'}, states.h5, summary.json")]:
        wrapper.initial_indent = f"  {label:<{_LABEL_WIDTH}}"
        lines += wrapper.wrap(text)
    return printable("\n".join(lines))


def _data_rows(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Arc", "{start} to {end} GPS, {epochs:,} epochs of {step_s:g} s".format(**summary)
    yield "Measurements", "{used:,} of {measurements}, {passes:,} passes".format(**summary)
    rejected = [f"{n:,} {reason.replace('_', ' ')}" for reason, n in summary["rejected"].items()]
    yield "Rejected", ", ".join(rejected) or "none"
    fits = {kind: summary[f"{kind}_rms_m"] for kind in ("phase", "code")}
    yield "Post-fit rms", ", ".join(f"{k} {_length(m)}" for k, m in fits.items() if m is not None)


def _force_rows(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    coefficients = [
        f"{name} {summary[key]:.2f} ± {summary[key + '_sigma']:.2f}"
        for name in ("drag", "radiation")
        if (key := f"{name}_coefficient") in summary
    ]
    if coefficients:
        yield "Coefficients", ", ".join(coefficients)
    if summary["strategy"] == "reduced":
        yield "Empirical rms", f"{_by_axis(summary['empirical_rms_nm_s2'], '.1f')} nm/s²"
    for burn in summary["manoeuvres"]:
        how = "given" if burn["given"] else "found"
        yield "Manoeuvre", f"{burn['time']} ({how}): {_by_axis(burn['delta_v_m_s'], '+.4f')} m/s"


def _error_rows(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    apart = summary["forward_backward"]
    sigmas = f"{apart['normalised_rms']:.1f} formal sigmas"
    yield "Forward - backward", f"median {_length(apart['median_3d_m'])}, {sigmas}"
    formal = _length(summary["formal_position_sigma_m"])
    yield "Position sigma", f"{_length(summary['position_sigma_m'])} 3D (formal {formal})"
    if reference := summary.get("reference"):
        parts = ", ".join(f"{axis} {_length(reference[f'rms_{axis}_m'])}" for axis in _AXES)
        yield "Against reference", f"{_length(reference['rms_3d_m'])} 3D rms ({parts})"
    yield "Warnings", f"{len(summary['warnings'])}, shown above" if summary["warnings"] else "none"


def comparison_table(figures: dict[str, Any]) -> str:
    lines = [
        f"{figures['epochs']:,} epochs, {figures['start']} to {figures['end']} GPS",
        f"{'cm':<8}{'mean':>10}{'rms':>10}{'max':>10}",
    ]
    for axis in _AXES:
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
            f"{int(step) / 60:g} min {_length(size)}" for step, size in by_step.items()
        )
        lines.append(f"Interpolating the clocks, rms: {listed}")
    return "\n".join(lines)
