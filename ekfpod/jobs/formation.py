"""The formation job: baselines from the first satellite to each other."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.analysis.baseline_checks import error_figures, errors_rtn_m, k_band_residuals_m
from ekfpod.analysis.compare import Ephemeris
from ekfpod.analysis.results import assemble
from ekfpod.analysis.summary import DOUBTS
from ekfpod.analysis.verdict import with_verdict
from ekfpod.base.arrays import rms
from ekfpod.base.errors import InputError, SignalsError, SolutionError
from ekfpod.base.forking import apart
from ekfpod.base.journal import Journal, Topic
from ekfpod.base.parallel import import_ahead, threads
from ekfpod.dynamics.attitude import require_attitude
from ekfpod.earth.time import describe_span
from ekfpod.estimators.arc import Arc, ArcParts, arc_from_fixes, set_up
from ekfpod.estimators.formation.observables import Formation, no_common_span
from ekfpod.estimators.formation.results import (
    PRODUCTS,
    Baselines,
    baselines_of,
    causal_formation,
    hindsight_formation,
    judged,
    navigated,
)
from ekfpod.estimators.formation.signals import with_common_signals
from ekfpod.estimators.formation.stages import run_real_time
from ekfpod.estimators.methods import conclude
from ekfpod.estimators.quality import judge
from ekfpod.estimators.refine import refine
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.estimators.solution import Solution
from ekfpod.formats.atomic import check_writable
from ekfpod.formats.baseline_csv import format_baselines
from ekfpod.formats.grace import read_k_band
from ekfpod.formats.observations import Observations
from ekfpod.formats.series import KBandRanges, join_series
from ekfpod.formats.source import Kind, Source
from ekfpod.jobs.determine import write_solution
from ekfpod.jobs.inputs.data import load_receivers
from ekfpod.jobs.inputs.gather import Gathered, Inputs, PathLike, gather
from ekfpod.jobs.inputs.instruments import load_attitudes, with_antenna_offset
from ekfpod.jobs.orbits import read_one_orbit, with_reference
from ekfpod.jobs.prepare import load_sources
from ekfpod.measurements.observables import Sources
from ekfpod.measurements.sanity.fits import Sky
from ekfpod.measurements.sanity.mend import mended
from ekfpod.scenario.settings import Settings

FILES = {"baseline.csv": PRODUCTS["smoothed"], "baseline_realtime.csv": PRODUCTS["realtime"]}
_SAME_PAIR_M = 1.0


def formation(
    inputs: Inputs,
    settings: Mapping[str, Any] | None = None,
    *,
    reference: Iterable[PathLike] = (),
    out: PathLike | None = None,
) -> Solution:
    """The first receiver's orbit, with `baselines` to the others: in real time, and smoothed.

    `reference` holds an orbit for each satellite, in their order, only to compare against. With
    `out`, that folder gets baseline.csv and baseline_realtime.csv beside the files of `smooth`.
    """
    if out is not None:
        check_writable(Path(out))
    chosen, gathered = gather(inputs, settings, journal := Journal())
    chosen = for_formation(chosen)
    journal.stage("Reading")
    gathered.read_ahead()
    receivers = _receivers(gathered, chosen)
    paths = [reference] if isinstance(reference, str | Path) else list(reference)
    truths = [read_one_orbit(Path(path), chosen.spacecraft.sp3_id, journal) for path in paths]
    if truths and len(truths) != len(receivers):
        raise InputError(f"Give --reference once for each of the {len(receivers)} satellites.")
    k_band = [read_k_band(Source.open(p, journal)) for p in gathered.files.pop(Kind.K_BAND, ())]
    for path in gathered.files.pop(Kind.ACCELEROMETER, ()):
        gathered.skip(path, "a formation uses the force models")
    shared = load_sources(gathered, chosen, receivers)
    sky, said = Sky(shared.products, shared.origin), [Journal(quiet=True) for _ in receivers]
    with threads() as pool:
        receivers = list(pool.map(partial(mended, causal=True), receivers, repeat(sky), said))
    for receiver, own in zip(receivers, said, strict=True):
        journal.adopt(own, receiver.marker)
    members = [_set_up(shared, receiver, chosen, gathered) for receiver in receivers]

    causal = _causal(members, journal)
    with apart(run_real_time, causal) as real_time:
        journal.stage("Fitting the orbits")
        fits = _fits(members)
        hindsight = hindsight_formation(fits, causal)
        journal.stage("Fixing integers")
        solution = assemble(conclude(fits[0], "smoothed"))
        live = real_time()
    journal.stage("Smoothing the baselines")
    if out is not None:
        import_ahead("ekfpod.jobs.states_file")
    found = baselines_of(fits, causal, live, hindsight, journal)
    if truths:
        solution = with_reference(solution, truths[0])
        _compare(found, truths)
    if k_band:
        _compare_k_band(found, join_series(k_band), journal)
    for fit in fits:
        journal.adopt(fit.arc.journal, fit.arc.marker)
    findings = {"warnings": journal.warnings, "notes": journal.notes}
    findings["doubts"] = journal.warned_of(*DOUBTS)
    solution = replace(
        solution,
        summary=solution.summary | {"formation": found.summary} | findings,
        inputs=journal.inputs,
        baselines=found.table,
        links=found.links,
    )
    solution = with_verdict(solution)
    if out is not None:
        files = {name: format_baselines(found.table, prefix) for name, prefix in FILES.items()}
        write_solution(solution, Path(out), journal, files)
    return solution


def for_formation(settings: Settings) -> Settings:
    if settings.dynamics.strategy != "reduced" or settings.measurements.mode not in (
        "auto",
        "dual",
    ):
        raise InputError(
            "A formation is reduced-dynamic and needs phase on two frequencies. Leave "
            "dynamics.strategy and measurements.mode unset."
        )
    if any(burn.satellite is None for burn in settings.manoeuvres):
        raise InputError("In a formation, each of the manoeuvres needs its satellite. Name it.")
    return settings.changed(measurements={"mode": "dual"})


def member_settings(settings: Settings, marker: str) -> Settings:
    """With the keys of its own `[[formation.satellites]]` table."""
    for own in settings.formation.satellites:
        if own.marker.upper() == marker.upper():
            return settings.changed(spacecraft=own.model_dump(exclude_none=True))
    return settings


def own_fits(arcs: Sequence[Arc]) -> list[SmootherRun]:
    """All see the same GPS products, so the others start from what the first finds of them."""
    first = _own_fit(arcs[0])
    return [first, *(_own_fit(arc.expecting(first.arc.range_error_m)) for arc in arcs[1:])]


def _own_fit(arc: Arc) -> SmootherRun:
    fit = refine(arc, is_alone=False)
    if failures := judge(fit).failures:
        raise SolutionError(
            f'The orbit of "{arc.marker}" does not fit its data: {"; ".join(failures)}. Run ekfpod '
            "smooth on it alone to see more."
        )
    return fit


def _receivers(gathered: Gathered, settings: Settings) -> list[Observations]:
    """The reference first, each cut to the span and the signals that all have."""
    receivers = load_receivers(gathered)
    markers = [receiver.marker for receiver in receivers]
    if len(receivers) < 2:
        raise InputError(
            f'All observations are of one receiver, "{markers[0]}". Add another satellite\'s, with '
            "a MARKER NAME of its own."
        )
    named = [own.marker for own in settings.formation.satellites]
    named += [burn.satellite or "" for burn in settings.manoeuvres]
    for name in filter(None, [settings.spacecraft.marker, *named]):
        if name.upper() not in map(str.upper, markers):
            raise InputError(f'The settings name "{name}". Use one of: {", ".join(markers)}.')
    receivers.sort(key=lambda r: r.marker.upper() != (settings.spacecraft.marker or "").upper())
    slack = np.timedelta64(round(500 * settings.arc.step_s), "ms")
    start, end = max(r.time[0] for r in receivers), min(r.time[-1] for r in receivers)
    cut = [r.at_epochs((r.time > start - slack) & (r.time < end + slack)) for r in receivers]
    if end <= start or not all(r.epoch.size for r in cut):
        spans = [describe_span(r.time[0], r.time[-1]) for r in receivers]
        raise no_common_span([r.marker for r in receivers], spans)
    return with_common_signals(cut)


def _set_up(
    shared: Sources, receiver: Observations, settings: Settings, gathered: Gathered
) -> ArcParts:
    marker, own = receiver.marker, replace(gathered, journal=Journal(quiet=True), skipped=[])
    with _naming(marker):
        settings = with_antenna_offset(member_settings(settings, marker), own, marker)
        require_attitude(settings.spacecraft.attitude, "A formation")
        attitudes = load_attitudes(own, marker, receiver.time[[0, -1]], strict=True)
        topics = own.journal.topics
        own.journal.notes = [n for n in own.journal.notes if topics.get(n) != Topic.SKIPPED]
        gathered.journal.stage(f"Preparing {marker}")
        sources = replace(shared, observations=receiver, attitudes=attitudes)
        return set_up(sources, settings, own.journal)


@contextmanager
def _naming(marker: str) -> Iterator[None]:
    try:
        yield
    except SignalsError as error:
        cure = "A formation needs phase on two frequencies."
        raise InputError(f'"{marker}": {error.args[0]} {cure}') from None
    except InputError as error:
        raise InputError(f'"{marker}": {error}') from None


def _causal(members: Sequence[ArcParts], journal: Journal) -> Formation:
    journal.stage("Navigating")
    try:
        with ExitStack() as stack:
            others = [stack.enter_context(apart(navigated, parts)) for parts in members[1:]]
            return causal_formation(members, [navigated(members[0]), *(own() for own in others)])
    except (InputError, SolutionError):
        _fits(members)  # which names the cause, if it lies in the observations
        raise


def _fits(members: Sequence[ArcParts]) -> list[SmootherRun]:
    arcs = []
    for parts in members:
        with _naming(parts.sources.observations.marker):
            arcs.append(arc_from_fixes(parts))
    return own_fits(arcs)


def _compare(found: Baselines, truths: Sequence[Ephemeris]) -> None:
    table = found.table
    for product, prefix in PRODUCTS.items():
        errors_m = table[prefix + "error_rtn_m"] = np.full((table["time"].size, 3), np.nan)
        for (marker, figures), truth in zip(
            found.summary["satellites"].items(), truths[1:], strict=True
        ):
            own = table["satellite"] == marker
            path = table["time"][own], table[prefix + "vector_itrf_m"][own], truths[0]
            errors_m[own], counts = errors_rtn_m(*path, truth), judged(table[prefix + "fixed"][own])
            if np.isnan(errors_m[own][counts]).all():
                raise InputError(f"{truth.name} does not cover the baseline. Give that day's.")
            figures[product] |= error_figures(*path, errors_m[own], counts)


def _compare_k_band(found: Baselines, ranges: KBandRanges, journal: Journal) -> None:
    """With each satellite whose distance changes as the range does."""
    table, matched = found.table, False
    for product, prefix in PRODUCTS.items():
        residuals_m = table[prefix + "k_band_residual_m"] = np.full(table["time"].size, np.nan)
        for marker, figures in found.summary["satellites"].items():
            own = table["satellite"] == marker
            counts = judged(table[prefix + "fixed"][own])
            own_m = k_band_residuals_m(
                table["time"][own], table[prefix + "vector_itrf_m"][own], ranges, counts
            )
            counts &= ~np.isnan(own_m)
            if counts.any() and np.median(np.abs(own_m[counts])) < _SAME_PAIR_M:
                residuals_m[own], matched = own_m, True
                figures[product] |= {
                    "k_band_rms_m": rms(own_m[counts]),
                    "k_band_epochs": int(counts.sum()),
                }
    if not matched:
        span = describe_span(ranges.time[0], ranges.time[-1])
        journal.warn(f"The K-band ranges of {span} are of another time or pair, and are not used.")
