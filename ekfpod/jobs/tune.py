"""The tune job: noise settings from the data alone."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ekfpod.base.errors import InputError, SolutionError
from ekfpod.base.journal import Topic
from ekfpod.base.version import __version__
from ekfpod.earth.time import after, iso
from ekfpod.estimators.arc import Arc
from ekfpod.estimators.quality import judge
from ekfpod.estimators.refine import refine
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.estimators.tuning.checks import HeldOut, held_out
from ekfpod.estimators.tuning.decision import decide, doubts
from ekfpod.estimators.tuning.result import Tuning
from ekfpod.estimators.tuning.search import Choice, choose, free_offset
from ekfpod.estimators.tuning.values import KNOBS, Values, as_keys, in_force, meaningful
from ekfpod.formats.atomic import check_writable, staged
from ekfpod.jobs.inputs.gather import Inputs, PathLike
from ekfpod.jobs.prepare import as_arc
from ekfpod.measurements.tracking import Combination
from ekfpod.scenario.sections.orbit import ProcessNoise
from ekfpod.scenario.settings import Settings
from ekfpod.scenario.writing import format_scenario, lasting_keys

FORMAT_VERSION = 1
_MODES = {Combination.DUAL: "dual", Combination.GRAPHIC: "graphic"}


def tune(
    inputs: Inputs | Arc, settings: Mapping[str, Any] | None = None, *, out: PathLike | None = None
) -> Tuning:
    """Find the process noise and the measurement weights that suit the data.

    The arguments are those of `smooth`. The search starts from the automatic settings, and they
    are kept unless the likeliest ones clearly predict held-out satellites better. Any settings that
    are given are scored too, unless ``tune.hold`` names them. With `out`, that folder gets
    tuned.toml and tuning.json.
    """
    if out is not None:
        check_writable(Path(out))
    arc = as_arc(inputs, settings)
    given, journal = arc.settings, arc.journal
    fit = automatic_fit(arc)
    combination = arc.links.tracking.combination
    automatic, start = in_force(fit, fit.arc.settings), in_force(fit, given)
    start_keys = as_keys(start) | {KNOBS["tau"].key: given.process_noise.tau_s}
    names = _searched(given, combination)
    held = {key: v for key, v in start_keys.items() if key.partition(".")[2] in given.tune.hold}

    journal.stage("Searching")
    freed, error_m = free_offset(fit)
    if error_m:
        journal.warn(
            f"The antenna seems to lie {error_m:+.2f} m along Y from its offset, and the process "
            "noise takes that up. Correct spacecraft.antenna_offset_m and tune again."
        )
    choice = choose(fit, automatic, names, held | freed)
    choice = replace(choice, values=_rounded(choice.values))

    journal.stage("Checking against held-out satellites")
    kept = as_keys(_rounded({name: automatic[name] for name in choice.values})) | held
    candidates = {"tuned": as_keys(choice.values) | held, "automatic": kept}
    if start_keys != as_keys(automatic):
        candidates["given"] = start_keys
    scores = {name: held_out(fit, keys) for name, keys in candidates.items()}
    chosen, why = decide(scores)
    journal.note(why)
    for doubt in doubts(fit, choice, scores, chosen):
        journal.warn(doubt)
    decision = {"chosen": chosen, "decision": why, "settings": candidates[chosen]}
    tuning = Tuning(candidates[chosen], _summary(fit, choice, scores) | decision)
    if out is not None:
        mode = {"measurements.mode": _MODES.get(combination, "code")}
        with staged(Path(out)) as folder:
            text = _scenario(tuning, lasting_keys(given) | mode)
            (folder / "tuned.toml").write_text(text, encoding="utf-8")
            (folder / "tuning.json").write_text(json.dumps(tuning.summary, indent=2) + "\n")
    return tuning


def automatic_fit(arc: Arc) -> SmootherRun:
    """Edits and manoeuvres under the automatic noise settings, which poor ones cannot spoil."""
    if (strategy := arc.settings.dynamics.strategy) != "reduced":
        raise InputError(
            f"A {strategy} orbit has no process noise to tune. Set dynamics.strategy=reduced."
        )
    automatic = arc.settings.changed(
        process_noise={"sigma_nm_s2": None, "tau_s": ProcessNoise().tau_s},
        measurements=dict.fromkeys(("code_sigma_m", "phase_sigma_m", "correlated_sigma_m")),
    )
    arc.journal.stage("Filtering forward and backward")
    fit = refine(replace(arc, settings=automatic))
    quality = judge(fit)
    if failures := quality.failures:
        raise SolutionError(
            f"The orbit does not fit the data: {'; '.join(failures)}. No noise settings can mend "
            "that. Run ekfpod smooth, which leaves the residuals to look at."
        )
    for finding in quality.warnings:
        arc.journal.warn(f"The fit is poor: {finding}.", Topic.POOR_FIT)
    return fit


def _rounded(values: Values) -> Values:
    return {name: float(f"{value:.3g}") for name, value in values.items()}


def _searched(given: Settings, combination: Combination) -> list[str]:
    hold = set(given.tune.hold)
    if "correlated_sigma_m" in hold and not given.measurements.correlated_sigma_m:
        hold.add("correlated_tau_s")
    names = [n for n in meaningful(combination) if KNOBS[n].key.partition(".")[2] not in hold]
    if not names:
        raise InputError("tune.hold leaves nothing to tune. Take a key out of it.")
    return names


def _summary(fit: SmootherRun, choice: Choice, scores: dict[str, HeldOut]) -> dict[str, Any]:
    arc = fit.arc
    start, end = after(arc.model.earth.origin, arc.nominal.time_s[[0, -1]])
    return {
        "format_version": FORMAT_VERSION,
        "ekfpod_version": __version__,
        "marker": arc.marker,
        "measurements": arc.links.tracking.combination.value,
        "start": iso(start),
        "end": iso(end),
        "values": {
            name: {"value": value, "unit": KNOBS[name].unit, "factor": choice.factors.get(name)}
            for name, value in choice.values.items()
        },
        "held_out_rms_m": {name: score.rms_m for name, score in scores.items()},
        "warnings": list(arc.journal.warnings),
        "notes": list(arc.journal.notes),
    }


def _scenario(tuning: Tuning, lasting: dict[str, Any]) -> str:
    summary = tuning.summary
    factors: dict[str, list[str]] = {}
    for name, found in summary["values"].items():
        if found["factor"] and summary["chosen"] == "tuned":
            factors.setdefault(KNOBS[name].key, []).append(f"{found['factor']:.2f}")
    heading = [
        "Tuned by ekfpod on {marker}, {start} to {end}.".format(**summary),
        summary["decision"],
        "Give this file after the data: ekfpod smooth DATA tuned.toml",
        *(f"Warning: {warning}" for warning in summary["warnings"]),
    ]
    remarks = {key: f"within a factor of {', '.join(listed)}" for key, listed in factors.items()}
    return format_scenario(lasting | tuning.settings, heading, remarks)
