"""A solution's summary in words, for the terminal, the notebook and the report."""

from collections.abc import Iterator
from typing import Any

from ekfpod.base.display import AXES, by_axis, length

Row = tuple[str, str]


def title(summary: dict[str, Any]) -> str:
    strategy = summary["strategy"].replace("reduced", "reduced-dynamic")
    return f"{summary['marker'] or 'Unnamed satellite'}: {strategy} orbit, {summary['estimate']}"


def rows(summary: dict[str, Any]) -> list[Row]:
    return [
        *_data_rows(summary),
        *_model_rows(summary),
        *_error_rows(summary),
        *_baseline_rows(summary),
    ]


def verdict(summary: dict[str, Any]) -> str:
    sigma = length(summary["position_sigma_m"])
    return {
        "good": f"good. The orbit fits the data, with a stated sigma of {sigma} (3D).",
        "doubtful": f"doubtful. Do not rely on its stated sigma of {sigma} (3D).",
        "failed": "failed. The orbit does not fit the data. Do not use it.",
    }[summary["verdict"]]


def verdict_rows(summary: dict[str, Any]) -> list[Row]:
    """None for a stored summary that has no verdict."""
    if "verdict" not in summary:
        return []
    return [("Verdict", verdict(summary)), *(("  because", r) for r in summary["verdict_reasons"])]


def counted(reasons: dict[str, int]) -> str:
    return ", ".join(f"{n:,} {reason.replace('_', ' ')}" for reason, n in reasons.items()) or "none"


def _data_rows(summary: dict[str, Any]) -> Iterator[Row]:
    yield "Arc", "{start} to {end} GPS, {epochs:,} epochs of {step_s:g} s".format(**summary)
    if fixes := summary.get("fixes"):
        yield "Measurements", "{used:,} {measurements}".format(**summary)
        yield "Rejected", counted(summary["rejected"])
        yield "Post-fit rms", f"{length(fixes['rms_m'])} 3D"
        yield "White noise", f"{by_axis(fixes['sigma_m'], '.2f')} m"
        yield "Lasting errors", f"{by_axis(fixes['correlated_sigma_m'], '.2f')} m"
        yield "Height bias", "{height_bias_m:+.2f} ± {height_bias_sigma_m:.2f} m".format(**fixes)
        return
    yield "Measurements", "{used:,} of {measurements}, {passes:,} passes".format(**summary)
    if biases_m := summary.get("inter_system_bias_m"):
        notes = {name: f", bias {bias_m:+.2f} m" for name, bias_m in biases_m.items()}
        counts = summary["signals"].items()
        yield "Signals", "; ".join(f"{n:,} {name}{notes.get(name, '')}" for name, n in counts)
    if (found := summary.get("ambiguities")) and "fixes" not in summary:
        yield "Ambiguities", _ambiguities(found)
    yield "Rejected", counted(summary["rejected"])
    fits = {kind: summary[f"{kind}_rms_m"] for kind in ("phase", "code")}
    yield "Post-fit rms", ", ".join(f"{k} {length(m)}" for k, m in fits.items() if m is not None)


def _ambiguities(found: dict[str, Any]) -> str:
    if not found["fixed"]:
        return "float" + f": {found['reason']}" * bool(found["reason"])
    source = "the products' biases" if found["biases"] == "products" else "biases from the passes"
    text = f"{found['fixed_share']:.0%} of the passes fixed, with {source}"
    return text + ", to half cycles" * found["half_cycles"]


def _model_rows(summary: dict[str, Any]) -> Iterator[Row]:
    coefficients = [
        f"{name} {summary[key]:.2f} ± {summary[key + '_sigma']:.2f}"
        for name in ("drag", "radiation")
        if (key := f"{name}_coefficient") in summary
    ]
    if coefficients:
        yield "Coefficients", ", ".join(coefficients)
    if summary.get("attitude", "nadir_forward") != "nadir_forward":
        yield "Attitude", summary["attitude"].replace("_", " ")
    if found := summary.get("accelerometer"):
        scale = "X {:.3f} ± {sigma:.3f}, Y {:.3f}, Z {:.3f}"
        yield "Accel. scale", scale.format(*found["scale"], sigma=found["scale_sigma"][0])
        bias_nm_s2 = (1e9 * value for value in found["bias_m_s2"])
        yield "Accel. bias", "X {:.1f}, Y {:.1f}, Z {:.1f} nm/s²".format(*bias_nm_s2)
    if offset_m := summary.get("antenna_offset_m"):
        yield "Antenna offset", "X {:.4f}, Y {:.4f}, Z {:.4f} m".format(*offset_m)
    if summary["strategy"] == "reduced":
        yield "Empirical rms", f"{by_axis(summary['empirical_rms_nm_s2'], '.1f')} nm/s²"
    if (error_m := summary.get("range_error_m", 0.0)) >= 0.01:
        tau_s = summary.get("range_error_tau_s")
        yield (
            "Products' error",
            length(error_m) + (f", lasting {tau_s / 3600:.2g} h" if tau_s else ""),
        )
    if rough := summary.get("rough_satellites"):
        yield "Down-weighted", f"passes of {', '.join(rough)}"
    for burn in summary["manoeuvres"]:
        how = "given" if burn["given"] else "found"
        delta_v = f"{by_axis(burn['delta_v_m_s'], '+.4f')} m/s, sigma {burn['sigma_m_s']:.2g}"
        yield "Manoeuvre", f"{burn['time']} ({how}): {delta_v}"
    for span in summary.get("low_thrust", ()):
        yield "Low thrust", thrust_in_words(span)


def thrust_in_words(span: dict[str, Any]) -> str:
    push = by_axis([1e6 * part for part in span["acceleration_m_s2"]], "+.1f")
    return f"{span['start']} to {span['end']}: {push} µm/s²"


def _baseline_rows(summary: dict[str, Any]) -> Iterator[Row]:
    for marker, found in summary.get("formation", {}).get("satellites", {}).items():
        yield "Baseline", f"to {marker}, {found['distance_m'] / 1e3:.1f} km"
        for label, own in (("  real time", found["realtime"]), ("  smoothed", found["smoothed"])):
            parts = [f"{own['fixed_share']:.1%} of the epochs fixed"]
            if own["first_fix_s"]:
                parts[0] += f", from {own['first_fix_s'] / 60:g} min"
            names = {"sigma_m": "sigma", "rms_3d_m": "3D error", "rms_length_m": "in length"}
            names["k_band_rms_m"] = "against K-band"
            parts += [f"{name} {length(own[key])}" for key, name in names.items() if key in own]
            yield label, "; ".join(parts)


def _error_rows(summary: dict[str, Any]) -> Iterator[Row]:
    apart = summary["forward_backward"]
    sigmas = f"{apart['normalised_rms']:.1f} formal sigmas"
    yield "Forward - backward", f"median {length(apart['median_3d_m'])}, {sigmas}"
    formal = length(summary["formal_position_sigma_m"])
    yield "Position sigma", f"{length(summary['position_sigma_m'])} 3D (formal {formal})"
    if reference := summary.get("reference"):
        parts = ", ".join(f"{axis} {length(reference[f'rms_{axis}_m'])}" for axis in AXES)
        yield "Against reference", f"{length(reference['rms_3d_m'])} 3D rms ({parts})"


ARC_HEAD = "satellite", "from", "status", "phase rms", "sigma", "overlap", "warnings"


def arc_cells(row: dict[str, Any]) -> tuple[str, ...]:
    """Of a row of a campaign's table."""
    figures = (row[key] for key in ("phase_rms_m", "position_sigma_m", "overlap_3d_m"))
    lengths = ("" if metres is None else length(metres) for metres in figures)
    return (
        row["satellite"],
        row["start"][:16],
        row["status"],
        *lengths,
        f"{len(row['warnings']) or ''}",
    )
