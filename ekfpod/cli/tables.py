"""The closing tables."""

import textwrap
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
    rejected = ", ".join(
        f"{n:,} {reason.replace('_', ' ')}" for reason, n in summary["rejected"].items()
    )
    fits = [(kind, summary[f"{kind}_rms_m"]) for kind in ("phase", "code")]
    agreement = summary["forward_backward"]
    rows = [
        (
            "Arc",
            f"{summary['start']} to {summary['end']} GPS, {summary['epochs']:,} epochs of {summary['step_s']:g} s",
        ),
        (
            "Measurements",
            f"{summary['used']:,} of {summary['measurements']}, {summary['passes']:,} passes",
        ),
        ("Rejected", rejected or "none"),
        (
            "Post-fit rms",
            ", ".join(f"{kind} {_length(size)}" for kind, size in fits if size is not None),
        ),
    ]
    coefficients = [
        f"{name} {summary[key]:.2f} ± {summary[key + '_sigma']:.2f}"
        for name in ("drag", "radiation")
        if (key := f"{name}_coefficient") in summary
    ]
    if coefficients:
        rows.append(("Coefficients", ", ".join(coefficients)))
    if summary["strategy"] == "reduced":
        rows.append(("Empirical rms", f"{_by_axis(summary['empirical_rms_nm_s2'], '.1f')} nm/s²"))
    for manoeuvre in summary["manoeuvres"]:
        how = "given" if manoeuvre["given"] else "found"
        delta_v = _by_axis(manoeuvre["delta_v_m_s"], "+.4f")
        rows.append(("Manoeuvre", f"{manoeuvre['time']} ({how}): {delta_v} m/s"))
    formal = f"formal {_length(summary['formal_position_sigma_m'])} × {summary['sigma_scale']:.1f}"
    rows += [
        (
            "Forward − backward",
            f"median {_length(agreement['median_3d_m'])}, {agreement['normalised_rms']:.1f} formal sigmas",
        ),
        ("Position sigma", f"{_length(summary['position_sigma_m'])} 3D ({formal})"),
    ]
    if reference := summary.get("reference"):
        parts = ", ".join(f"{axis} {_length(reference[f'rms_{axis}_m'])}" for axis in _AXES)
        rows.append(("Against reference", f"{_length(reference['rms_3d_m'])} 3D rms ({parts})"))
    rows.append(
        ("Warnings", f"{len(summary['warnings'])}, shown above" if summary["warnings"] else "none")
    )
    rows.append(("Written", f"{out / 'orbit.sp3'}, states.h5, summary.json"))
    strategy = summary["strategy"].replace("reduced", "reduced-dynamic")
    lines = [f"{summary['marker'] or 'Unnamed satellite'}: {summary['estimate']} {strategy} orbit"]
    for label, text in rows:
        first, rest = f"  {label:<{_LABEL_WIDTH}}", " " * (_LABEL_WIDTH + 2)
        lines += textwrap.wrap(
            text,
            _WIDTH,
            initial_indent=first,
            subsequent_indent=rest,
            break_long_words=False,
            break_on_hyphens=False,
        )
    return printable("\n".join(lines))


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
