"""The init job: a commented scenario for the data in hand."""

import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ekfpod.base.errors import InputError
from ekfpod.formats.atomic import staged
from ekfpod.formats.source import Kind
from ekfpod.jobs.inputs.check import survey
from ekfpod.scenario.layers import declared_keys, make_layer, settings_layer
from ekfpod.scenario.settings import FORMAT_VERSION
from ekfpod.scenario.writing import comment, literal

_PRESETS = {
    r"GRACE(FO.*|[CD])|GF[12]|GRC[CD]": "grace-fo",
    r"GRACE[AB12]?|GRA[AB]": "grace",
    r"SWARM[ABC]?|SW[ABC]": "swarm",
    r"SENTINEL6(A|MF)?|S6(A|MF)": "sentinel-6a",
}
_OFFERED = (
    *("spacecraft.preset", "spacecraft.marker", "spacecraft.attitude", "spacecraft.mass_kg"),
    *("spacecraft.drag_area_m2", "spacecraft.radiation_area_m2", "spacecraft.antenna_offset_m"),
    *("spacecraft.antenna_offset_sigma_m", "spacecraft.antenna_boresight"),
    *("arc.start", "arc.end", "arc.step_s", "output.formats"),
    *("measurements.mode", "measurements.systems", "measurements.elevation_mask_deg"),
    "process_noise.sigma_nm_s2",
)


def init(
    inputs: Sequence[Path], overrides: Mapping[str, Any], out: Path
) -> tuple[Path, dict[str, Any]]:
    """Returns the scenario's path, and what `check` says of it."""
    path = out if out.suffix.lower() == ".toml" else out / "scenario.toml"
    if path.exists():
        raise InputError(f"{path} exists, and is left as it is. Give --out another name.")
    report, contents, settings = survey(inputs, overrides)
    for entry in report["files"]:
        if "error" in entry:
            raise InputError(entry["error"])
    receivers = [own.figures for own in contents if own.kind == Kind.OBSERVATIONS]
    if not receivers:
        raise InputError("The inputs hold no observations. Add the receiver's RINEX file.")
    marker = settings.spacecraft.marker or receivers[0]["marker"]
    own = [figures for figures in receivers if figures["marker"].upper() == marker.upper()]
    keys: dict[str, Any] = {"spacecraft.marker": marker} if len(own) < len(receivers) else {}
    if settings.spacecraft.antenna_offset_m is None:
        plain = re.sub(r"[\W_]", "", marker.upper())
        if preset := next((name for p, name in _PRESETS.items() if re.fullmatch(p, plain)), None):
            keys["spacecraft.preset"] = preset
        elif not any(content.kind == Kind.OFFSETS for content in contents):
            keys["spacecraft.antenna_offset_sigma_m"] = (0.0, 0.0, 1.0)
    keys |= make_layer("--set", overrides, Path().absolute()).values
    report, _, settings = survey(inputs, keys)
    shown = settings_layer(settings).values | {
        "spacecraft.preset": "cubesat",
        "spacecraft.marker": marker,
        "spacecraft.attitude": settings.spacecraft.attitude or "nadir_forward",
        "spacecraft.antenna_offset_m": settings.spacecraft.antenna_offset_m or (0.0, 0.0, -0.5),
        "arc.start": min(figures["start"] for figures in own or receivers)[:19],
        "arc.end": max(figures["end"] for figures in own or receivers)[:19],
        "output.formats": ("oem", "csv"),
    }
    listed = [_seen_from(path.parent, given) for given in (*inputs, *keys.pop("inputs", ()))]
    lines = _heading(report, marker, listed) + _keys(keys, shown)
    with staged(path.parent) as folder:
        (folder / path.name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path, report


def _seen_from(folder: Path, path: Path) -> str:
    """Relative if they lie near each other, so that they can be moved together."""
    relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    return (relative if relative.parts.count("..") < 3 else path.resolve()).as_posix()


def _wrapped(text: str) -> list[str]:
    return [comment(line) for line in textwrap.wrap(text, 96, subsequent_indent="  ")]


def _heading(report: dict[str, Any], marker: str, inputs: list[str]) -> list[str]:
    lines = _wrapped(f"A scenario for {marker or 'an unnamed receiver'}. Give it to ekfpod smooth.")
    lines += [comment("To set a key, take the # from its line."), "#"]
    for entry in report["files"]:
        span = f", {entry['start'][:19]} to {entry['end'][:19]}" if "start" in entry else ""
        lines += _wrapped(f"{Path(entry['path']).name}: {entry['description']}{span}")
    for label in ("missing", "advice"):
        lines += [line for text in report[label] for line in _wrapped(f"{label.upper()}: {text}")]
    return [*lines, "", f"format_version = {FORMAT_VERSION}", f"inputs = {literal(inputs)}"]


def _keys(keys: dict[str, Any], shown: dict[str, Any]) -> list[str]:
    lines, section = [], ""
    for key, field in sorted(declared_keys().items(), key=lambda item: "." in item[0]):
        if key in keys or key in _OFFERED:
            own, _, name = key.rpartition(".")
            lines += ["", f"[{own}]"] if own != section else [""]
            lines += _wrapped(field.description or "")
            lines.append(
                f"{'' if key in keys else '# '}{name} = {literal(keys.get(key, shown[key]))}"
            )
            section = own
    return lines
