"""The check job: what each file is, and what is missing for a run."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.formats.archive import members
from ekfpod.formats.source import Kind, files_in, identify
from ekfpod.jobs.inputs.contents import Contents, read_contents
from ekfpod.jobs.inputs.gather import Inputs, as_paths, gather, unreadable
from ekfpod.jobs.inputs.readiness import judge_readiness, sky_of
from ekfpod.measurements.sanity.mend import diagnose
from ekfpod.scenario.layers import combine, is_scenario, make_layer, read_toml
from ekfpod.scenario.settings import Settings

FORMAT_VERSION = 1


def check(files: Inputs, settings: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Read each file completely, and describe it.

    A bad file raises no exception: its entry has an ``error``.
    """
    return survey(files, settings)[0]


def survey(
    files: Inputs, settings: Mapping[str, Any] | None
) -> tuple[dict[str, Any], list[Contents], Settings]:
    paths = as_paths(files)
    chosen = combine([make_layer("--set", settings or {}, Path())])
    named = [*paths, *chosen.inputs]
    with contextlib.suppress(InputError):  # the entry of the file at fault says why
        chosen = gather(paths, settings, Journal(quiet=True))[0]
    named += [chosen.fixes.file] if chosen.fixes.file else []
    found = list(_walk(named, set(), chosen, in_folder=False))
    entries, contents = [entry for entry, _ in found], [own for _, own in found if own]
    missing, advice = judge_readiness(contents, chosen)
    missing += _diagnose(found, chosen)
    is_whole = not any("error" in entry for entry in entries)
    report = {"files": entries, "ready": is_whole and not missing, "missing": missing}
    return {"format_version": FORMAT_VERSION, **report, "advice": advice}, contents, chosen


def _diagnose(found: list[tuple[dict[str, Any], Contents | None]], settings: Settings) -> list[str]:
    """As a run would. Findings join each file's warnings, and refusals are returned."""
    observed = [(e, own.data) for e, own in found if own and own.kind == Kind.OBSERVATIONS]
    refusals = []
    sky = sky_of([own for _, own in found if own], settings) if observed else None
    for entry, observations in observed:
        try:
            entry["warnings"] += map(str, diagnose(observations, sky, causal=False)[1])
        except InputError as error:
            entry["warnings"].append(str(error))
            refusals.append(f"Sound observations in place of {Path(entry['path']).name}. {error}")
    return refusals


def _walk(
    paths: Iterable[Path], seen: set[str], settings: Settings, *, in_folder: bool
) -> Iterator[tuple[dict[str, Any], Contents | None]]:
    for path in paths:
        if (identity := os.path.realpath(path)) in seen or (in_folder and path.name[0] == "."):
            continue
        seen.add(identity)
        if path.is_dir() and not in_folder:
            yield from _walk(sorted(path.iterdir()), seen, settings, in_folder=True)
            continue
        found = _read(path, in_folder, settings)
        if found[0]["kind"] == "archive" and "error" not in found[0]:
            yield from _walk(members(path), seen, settings, in_folder=True)
            continue
        yield found
        if found[1] and found[1].kind == Kind.SCENARIO:
            yield from _walk(
                found[1].data.values.get("inputs", ()), seen, settings, in_folder=False
            )


def _read(
    path: Path, in_folder: bool, settings: Settings
) -> tuple[dict[str, Any], Contents | None]:
    entry: dict[str, Any] = {"path": str(path), "kind": "unknown", "description": "unreadable"}
    if path.is_dir():
        return entry | {"description": "a subfolder, which is not read"}, None
    journal = Journal(quiet=True)
    try:
        kind = identify(path)
        if kind == Kind.SCENARIO and in_folder:
            is_ours = path.suffix.lower() == ".toml" and is_scenario(read_toml(path))
            kind = kind if is_ours else Kind.UNKNOWN
        entry |= {"kind": kind.name.lower(), "description": kind.value}
        if kind == Kind.ARCHIVE:
            (members if in_folder else files_in)(path)  # either raises if it cannot be listed
            return entry, None
        if kind in (Kind.EMPTY, Kind.UNKNOWN):
            if in_folder:
                return entry, None
            raise unreadable(path, kind)
        contents = read_contents(path, kind, journal, settings)
    except InputError as error:
        return entry | {"error": str(error)}, None
    entry |= {"kind": contents.kind.name.lower(), "description": contents.kind.value}
    return entry | contents.figures | {"warnings": journal.warnings}, contents
