"""The report job."""

import base64
import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod import diagnostics
from ekfpod.analysis.verdict import with_verdict
from ekfpod.base.errors import InputError
from ekfpod.estimators import description
from ekfpod.estimators.solution import Solution, require_whole
from ekfpod.formats.atomic import check_writable, staged
from ekfpod.formats.html import Section, render
from ekfpod.jobs.diagnostics.orbit import compared
from ekfpod.jobs.inputs.gather import PathLike
from ekfpod.jobs.orbits import load
from ekfpod.measurements.observables import KINDS
from ekfpod.measurements.reasons import MEANINGS, Reason
from ekfpod.ui.plots import plot
from ekfpod.ui.report import figures, in_time, orbit
from ekfpod.ui.report.baseline_figure import baseline
from ekfpod.ui.report.fix_figure import fix_residuals

Draw = Callable[[Solution], Any]


def report(
    solution: PathLike | Solution, out: PathLike, *, reference: PathLike | None = None
) -> None:
    """Write one HTML page that needs no other file, from a solution or its ``states.h5``."""
    page = Path(out)
    check_writable(page.parent)
    if page.is_dir() or (page.exists() and page.suffix.lower() not in (".html", ".htm")):
        raise InputError(f"{page} exists and is no page. Give --out a name such as report.html.")
    if not isinstance(solution, Solution):
        solution = load(solution)
    require_whole(solution, "a report")
    if reference is not None:
        solution = compared(solution, reference)
    solution = with_verdict(solution)  # a stored one may have no verdict
    reasons = solution.summary["verdict_reasons"]
    text = render(
        title=description.title(solution.summary),
        verdict=_verdict(solution.summary),
        findings=reasons,
        warnings=[text for text in solution.summary["warnings"] if text not in reasons],
        notes=solution.summary["notes"],
        version=solution.summary["ekfpod_version"],
        rows=description.rows(solution.summary),
        sections=list(_sections(solution)),
        inputs=solution.inputs,
        settings=json.dumps(solution.settings, indent=1, ensure_ascii=False),
    )
    with staged(page.parent) as folder:
        (folder / page.name).write_text(text, encoding="utf-8")


def _verdict(summary: dict[str, Any]) -> tuple[str, str]:
    """A style, and a sentence."""
    style = "bad" if summary["verdict"] == "failed" else summary["verdict"]
    return style, f"Verdict: {description.verdict(summary)}"


def _sections(solution: Solution) -> Iterator[Section]:
    def section(heading: str, advice: str, *draws: Draw) -> Section:
        images, missing = [], []
        for draw in draws:
            try:
                images.append(base64.b64encode(draw(solution)._repr_png_()).decode())
            except InputError as error:
                missing.append(str(error))
        return Section(heading, advice, tuple(images), tuple(missing))

    def of(diagnostic: Draw) -> Draw:
        return lambda solution: plot(diagnostic(solution))

    for marker in solution.summary.get("formation", {}).get("satellites", ()):
        advice = "The sections after the baselines are of the reference satellite alone."
        yield section(f"Baseline to {marker}", advice, partial(baseline, marker=marker))
    geometry = orbit.Geometry.of(solution)
    yield section(
        "Orbit",
        "Altitude above the WGS 84 ellipsoid, and osculating elements in GCRF. "
        + orbit.eclipses_in_words(solution, geometry),
        partial(orbit.altitude_and_elements, geometry=geometry),
    )._replace(table=orbit.orbit_table(solution, geometry))
    yield section(
        "Ground track",
        "Geocentric, a dot an epoch. The coastlines are Natural Earth's.",
        figures.ground_track,
    )
    advice, table = orbit.spacecraft_in_words(solution), orbit.spacecraft_table(solution)
    yield Section("Attitude and antenna", advice, table=table)
    if "fixes" in solution.summary:
        advice = "Each fix less the orbit. One that lies beyond the scale is drawn at its edge."
        yield section("Fixes", advice, fix_residuals, of(diagnostics.innovations))
    else:
        yield section(
            "Tracking",
            "A line a satellite. Rejections along a line blame that satellite; down a column, the "
            "receiver.",
            figures.tracking,
        )
        yield Section("Rejections", "Code and phase count one each.", table=_rejections(solution))
        yield section(
            "Residuals",
            "A pattern on the sky belongs to the antenna or its surroundings. Innovations that are "
            "correlated, or outside their bounds, call for ekfpod tune.",
            partial(in_time.residuals_in_time, geometry=geometry),
            figures.residuals,
            of(diagnostics.innovations),
            of(diagnostics.whiteness),
        )
        yield section(
            "Receiver clock",
            "Against the time of the products. The rate's axis leaves out the clock's steps. A "
            "rate that follows the eclipses points to the oscillator's temperature.",
            partial(in_time.receiver_clock, geometry=geometry),
        )
        yield section(
            "Ambiguities",
            "Each pass against those fixed before it. Real integers make one peak at zero, half "
            "cycles a second at the edges, and chance a flat line.",
            figures.fractions,
        )
    yield section(
        "Accelerations",
        "What the force model lacks. A steady radial part points to the antenna offset.",
        of(diagnostics.accelerations),
        *[figures.measured_force] * ("accelerometer" in solution.summary),
    )
    yield section(
        "Sigma",
        f"The formal sigma times {solution.summary['sigma_scale']:.2f}, by the evidence of the "
        "residuals and of the two runs, and with what the antenna offset may be wrong by.",
        figures.sigma,
        of(diagnostics.forward_backward),
    )
    if "reference_error_rtn_m" in solution.epochs:
        name = Path(solution.summary["reference"]["file"]).name
        advice = f"This orbit less {name}, whose own errors are in the difference too."
        yield section("Comparison", advice, of(diagnostics.errors))


def _rejections(solution: Solution) -> tuple[tuple[str, ...], ...]:
    counts = np.array(
        [np.bincount(solution.measurements[f"{k}_status"], minlength=len(Reason)) for k in KINDS]
    ).T
    total = counts.sum() - counts[Reason.NOT_OBSERVED].sum()
    rows = [
        (
            MEANINGS[reason],
            *(f"{n:,}" for n in counts[reason]),
            f"{counts[reason].sum() / total:.2%}",
        )
        for reason in sorted(Reason, key=lambda reason: -counts[reason].sum())
        if counts[reason].any() and reason != Reason.NOT_OBSERVED
    ]
    return (("measurements", *KINDS, "share"), *rows)
