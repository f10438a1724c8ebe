"""The jobs that determine an orbit: smooth, filter and batch."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal

from ekfpod.analysis.results import assemble
from ekfpod.base.errors import SolutionError
from ekfpod.base.journal import Journal
from ekfpod.base.parallel import import_ahead, meanwhile
from ekfpod.estimators.arc import Arc, ArcParts
from ekfpod.estimators.methods import Method, estimate
from ekfpod.estimators.solution import Solution
from ekfpod.formats.atomic import check_writable, staged
from ekfpod.formats.source import Kind
from ekfpod.jobs.export import other_forms, sp3_text
from ekfpod.jobs.inputs.gather import NOT_BESIDE_OBSERVATIONS, Gathered, Inputs, PathLike, gather
from ekfpod.jobs.orbits import read_reference, with_reference
from ekfpod.jobs.prepare import as_arc, as_parts, prepare_gathered, read_parts
from ekfpod.scenario.layers import declared_keys
from ekfpod.scenario.settings import Settings

_NOISE_KEYS = {
    "process_noise": ["sigma_nm_s2"],
    "measurements": ["code_sigma_m", "phase_sigma_m"],
    "fixes": ["sigma_m", "correlated_sigma_m"],
}


def smooth(
    inputs: Inputs | Arc,
    settings: Mapping[str, Any] | None = None,
    *,
    reference: PathLike | None = None,
    out: PathLike | None = None,
) -> Solution:
    """Determine the best orbit, by combining a forward and a backward filter run.

    `inputs` are scenarios, data files or folders, or an arc from `prepare`. `settings` override
    scenario keys, as in ``{"spacecraft.preset": "grace"}``. The `reference` orbit is only compared
    against. With `out`, that folder gets orbit.sp3, states.h5 and summary.json.

    Raises `InputError` for unusable input, and `SolutionError` for an orbit that does not fit.
    """
    return _determine("smoothed", inputs, settings, reference, out)


def filter(
    inputs: Inputs | Arc,
    settings: Mapping[str, Any] | None = None,
    *,
    reference: PathLike | None = None,
    out: PathLike | None = None,
) -> Solution:
    """Run the navigator over the observations, so that no epoch depends on a later one.

    The arguments are those of `smooth`.
    """
    return _determine("forward", inputs, settings, reference, out)


def batch(
    inputs: Inputs | Arc,
    settings: Mapping[str, Any] | None = None,
    *,
    reference: PathLike | None = None,
    out: PathLike | None = None,
) -> Solution:
    """Determine an orbit by iterated least squares. The arguments are those of `smooth`."""
    return _determine("batch", inputs, settings, reference, out)


def _determine(
    method: Method | Literal["forward"],
    inputs: Inputs | Arc,
    settings: Mapping[str, Any] | None,
    reference: PathLike | None,
    out: PathLike | None,
) -> Solution:
    if out is not None:
        check_writable(Path(out))
    found = None if isinstance(inputs, Arc) else gather(inputs, settings, Journal())
    # The main job should not wait for the imports of the others.
    if found and _rests_on_fixes(*found):
        from ekfpod.jobs.from_fixes import orbit_from_fixes

        chosen, journal = found[0], found[1].journal
        solve = partial(orbit_from_fixes, method, *found)
    elif method == "forward":
        parts = read_parts(*found, causal=True) if found else as_parts(inputs, settings)
        chosen, journal, solve = parts.settings, parts.journal, partial(_filtered, parts)
    else:
        arc = prepare_gathered(*found) if found else as_arc(inputs, settings)
        chosen, journal, solve = arc.settings, arc.journal, partial(_estimated, arc, method)
    truth = read_reference(chosen, journal, reference)
    if out is not None:
        import_ahead("ekfpod.jobs.states_file")
    solution = accepted(solve(), out)
    if truth is not None:
        solution = with_reference(solution, truth)
    if out is not None:
        write_solution(solution, Path(out), journal)
    return solution


def _estimated(arc: Arc, method: Method) -> Solution:
    return assemble(estimate(arc, method))


def _filtered(parts: ArcParts) -> Solution:
    from ekfpod.analysis.filtered import filtered
    from ekfpod.estimators.from_record import arc_from_record, navigate

    parts.journal.stage("Filtering forward")
    record, log = navigate(parts)
    return filtered(log, parts, _estimated(arc_from_record(record, parts), "smoothed"))


def _rests_on_fixes(settings: Settings, gathered: Gathered) -> bool:
    is_observed = bool(gathered.files[Kind.OBSERVATIONS])
    if is_observed and settings.fixes.file:
        gathered.skip(settings.fixes.file, NOT_BESIDE_OBSERVATIONS, warn=True)
    return not is_observed and bool(settings.fixes.file or gathered.files[Kind.FIXES])


def accepted(solution: Solution, out: PathLike | None) -> Solution:
    """Raises `SolutionError` if it has failed, and leaves its residuals in `out`."""
    if not (findings := "; ".join(solution.summary["failures"])):
        return solution
    message = f"The orbit does not fit the data: {findings}. {_suspects(solution)}"
    if out is not None:
        with staged(Path(out) / "failed") as folder:
            _write_logs(solution, folder)
        message += f" No orbit is written; the residuals are in {Path(out) / 'failed'}."
    raise SolutionError(message)


def _suspects(solution: Solution) -> str:
    """Only those that the run gives a reason for."""
    declared, suspects = declared_keys(), []
    given = [
        f"{section}.{name}"
        for section, names in _NOISE_KEYS.items()
        for name in names
        if solution.settings[section][name] != declared[f"{section}.{name}"].default
    ]
    if given:
        suspects.append(f"You have set {' and '.join(given)}: try auto.")
    if any("antenna" in failure for failure in solution.summary["failures"]):
        suspects.append("Check the antenna offset.")
    if solution.summary["warnings"]:
        suspects.append("The warnings may name the cause.")
    return " ".join(suspects) or "The checks of the inputs found no cause."


def write_solution(
    solution: Solution,
    out: Path,
    journal: Journal,
    more: Mapping[str, str] | None = None,
    *,
    tight: bool = False,
) -> None:
    """`more` holds the text of further files, by name. `tight` is as in `write_states`."""
    journal.stage("Writing")
    with staged(out) as folder:
        orbit = meanwhile(sp3_text, solution)
        _write_logs(solution, folder, tight)
        (folder / "orbit.sp3").write_text(orbit(), encoding="ascii")
        for name, text in {**other_forms(solution), **(more or {})}.items():
            (folder / name).write_text(text, encoding="utf-8")
        for name in ("orbit.oem", "orbit.csv"):
            if (out / name).exists() and not (folder / name).exists():
                journal.warn(f"{out / name} is of an earlier run. Remove it, or export anew.")


def _write_logs(solution: Solution, folder: Path, tight: bool = False) -> None:
    from ekfpod.jobs.states_file import write_states

    write_states(solution, folder / "states.h5", tight=tight)
    (folder / "summary.json").write_text(json.dumps(solution.summary, indent=2) + "\n")
