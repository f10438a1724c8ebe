"""The figures of ``summary.json``, and the warnings that only a finished fit can give."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ekfpod.analysis.ambiguities import ambiguity_figures
from ekfpod.analysis.low_thrust import report_low_thrust
from ekfpod.base.arrays import Bools, Floats, Ints, Times, norm, rms, runs
from ekfpod.base.constants import NANO
from ekfpod.base.display import first_few
from ekfpod.base.journal import Journal, Topic
from ekfpod.base.satellites import satellite_name
from ekfpod.base.version import __version__
from ekfpod.dynamics.accelerometer import MEANS, SCALES, Accelerometer
from ekfpod.dynamics.surface import EMPIRICAL
from ekfpod.earth.time import after, describe_span, iso
from ekfpod.estimators.burns import Burn, delta_v_sigmas_m_s, measure_burns
from ekfpod.estimators.calibration import calibration
from ekfpod.estimators.methods import Outcome
from ekfpod.measurements.observables import CODE, KINDS, PHASE
from ekfpod.measurements.reasons import Reason, count_reasons
from ekfpod.measurements.signal_groups import ranked_groups
from ekfpod.navigator.links import Conditions
from ekfpod.navigator.motion import MotionNoise
from ekfpod.navigator.problem import antenna_correction_m
from ekfpod.navigator.system import Estimate
from ekfpod.scenario.sections.orbit import NOMINAL_ACCELERATION_SIGMA_NM_S2
from ekfpod.scenario.settings import Settings

FORMAT_VERSION = 1
DOUBTS = (
    Topic.ATTITUDE,
    Topic.POOR_FIT,
    Topic.ANTENNA_OFFSET,
    Topic.TRANSMITTER_ANTENNAS,
    Topic.PROCESS_NOISE,
)
"""The warnings of errors that the stated sigma may not cover."""
_NOTABLE_GAP_S = 600.0


def summarise(
    outcome: Outcome,
    answer: Estimate,
    measurements: dict[str, np.ndarray],
    sigma_m: Floats,
    scale: float,
    tracked: Bools,
) -> dict[str, Any]:
    arc, quality = outcome.arc, outcome.quality
    times = after(arc.model.earth.origin, arc.nominal.time_s)
    solved = ~np.isnan(sigma_m[:, 0])
    burns = measure_burns(outcome.settled)
    manoeuvres = [
        describe_burn(burn, quality.sigma_scale * sigma_m_s, arc.model.earth.origin)
        for burn, sigma_m_s in zip(burns, delta_v_sigmas_m_s(outcome.settled, burns), strict=True)
    ]
    settled = outcome.settled
    fitted = settled.arc.model, settled.arc.nominal, settled.problem.layout, settled.smoothed.run
    low_thrust = report_low_thrust(*fitted, arc.journal)
    _warn(outcome, times, tracked, solved, manoeuvres)
    summary = {
        "format_version": FORMAT_VERSION,
        "ekfpod_version": __version__,
        "marker": arc.marker,
        "estimate": outcome.method,
        "strategy": arc.settings.dynamics.strategy,
        "measurements": arc.links.tracking.combination.value,
        "attitude": _attitude(outcome),
        "frame": arc.frame,
        "step_s": arc.settings.arc.step_s,
        **orbit_figures(times, answer, sigma_m, measurements),
        **error_sizes(outcome.problem.conditions, arc.links.tracking.satellite),
        "sigma_scale": scale,
        "residual_misfit": quality.misfit,
        "residual_correlation_epochs": quality.correlated_epochs,
        "forward_backward": _forward_backward(outcome),
        **_forces(outcome, answer),
        **_antenna(outcome),
        **_signals(outcome),
        "ambiguities": _ambiguities(outcome, measurements),
        "iterations": outcome.iterations,
        "manoeuvres": manoeuvres,
        "low_thrust": low_thrust,
        "failures": quality.failures,
        "doubts": arc.journal.warned_of(*DOUBTS),
        "warnings": list(arc.journal.warnings),
        "notes": list(arc.journal.notes),
    }
    return without_nan(summary)


def without_nan(figures: dict[str, Any]) -> dict[str, Any]:
    """JSON has none."""
    return {key: None if value != value else value for key, value in figures.items()}


def orbit_figures(
    times: Times, answer: Estimate, sigma_m: Floats, measurements: dict[str, np.ndarray]
) -> dict[str, Any]:
    solved = ~np.isnan(sigma_m[:, 0])
    formal_m = np.sqrt(np.trace(answer.covariance[solved, :3, :3], axis1=1, axis2=2))
    status = np.column_stack([measurements[f"{kind}_status"] for kind in KINDS])
    used = status == Reason.USED
    figures = {
        "start": iso(times[0]),
        "end": iso(times[-1]),
        "epochs": times.size,
        "epochs_tracked": np.unique(measurements["epoch"][used.any(axis=1)]).size,
        "epochs_without_position": int((~solved).sum()),
        "passes": int(measurements["pass"].max(initial=-1)) + 1,
        "used": int(used.sum()),
        "rejected": count_reasons(status),
    }
    for kind in (PHASE, CODE):
        figures[f"{KINDS[kind]}_used"] = int(used[:, kind].sum())
        figures[f"{KINDS[kind]}_rms_m"] = rms(
            measurements[f"{KINDS[kind]}_residual_m"][used[:, kind]]
        )
    return figures | {
        "position_sigma_m": rms(norm(sigma_m[solved])),
        "formal_position_sigma_m": rms(formal_m),
    }


def error_sizes(given: Conditions, satellite: Ints) -> dict[str, Any]:
    sizes = given.sizes
    range_error_m, tau_s = sizes.range_error(given.settings)
    level_m2 = sizes.level_m**2 + sizes.given_level_m(given.settings) ** 2
    faulty = np.unique(satellite[sizes.own_walk_m2_s > 0])
    return {
        "code_sigma_m": sizes.code_m,
        "phase_sigma_m": sizes.phase_m if given.combination.has_phase else None,
        "correlated_sigma_m": sizes.correlated_m,
        "code_bias_sigma_m": float(np.sqrt(max(level_m2 - range_error_m**2, 0.0))),
        "range_error_m": range_error_m,
        "range_error_tau_s": tau_s,
        "rough_satellites": [satellite_name(own) for own in faulty.tolist()],
    }


def _forward_backward(outcome: Outcome) -> dict[str, float]:
    fit = outcome.settled
    apart_m = norm(fit.forward.run.state[:, :3] - fit.backward().state[:, :3])
    # The median, since each run is at its worst where it starts.
    return {"median_3d_m": float(np.median(apart_m)), "normalised_rms": outcome.quality.consistency}


def _forces(outcome: Outcome, answer: Estimate) -> dict[str, Any]:
    if outcome.noise is None:
        return {}
    labels = outcome.problem.layout.labels
    figures: dict[str, Any] = {}
    for force in outcome.arc.model.forces:
        if isinstance(force, Accelerometer):
            own = slice(labels.index(SCALES[0]), labels.index(MEANS[-1]) + 1)
            final = answer.state[-1, own], answer.covariance[-1, own, own]
            figures["accelerometer"] = calibration(force, *final)
    return figures | force_figures(
        labels[: outcome.problem.core], answer, outcome.noise.empirical_nm_s2
    )


def force_figures(labels: Sequence[str], answer: Estimate, sigma_nm_s2: Floats) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for column, name in enumerate(labels[6:-1], 6):
        if name not in (*EMPIRICAL, *SCALES, *MEANS):
            figures[name] = float(answer.state[-1, column])
            figures[f"{name}_sigma"] = float(np.sqrt(answer.covariance[-1, column, column]))
    empirical_nm_s2 = [rms(answer.state[:, labels.index(name)]) / NANO for name in EMPIRICAL]
    return figures | {
        "empirical_sigma_nm_s2": sigma_nm_s2.tolist(),
        "empirical_rms_nm_s2": empirical_nm_s2,
    }


def _signals(outcome: Outcome) -> dict[str, Any]:
    links, layout = outcome.arc.links, outcome.problem.layout
    (names, group), used = ranked_groups(links), outcome.arc.edits.status == Reason.USED
    biases_m = {
        name: offset_m + float(np.median(outcome.run.state[:, layout.labels.index(name)]))
        for name, offset_m in links.group_offsets_m.items()
    }
    return {
        "signals": {name: int(used[group == index].sum()) for index, name in enumerate(names)},
        "inter_system_bias_m": biases_m,
        "yaw_in_doubt": int(np.count_nonzero(links.turning & used[:, links.leading_kind])),
    }


def passes_used(measurements: dict[str, np.ndarray]) -> int:
    return np.unique(measurements["pass"][measurements["phase_status"] == Reason.USED]).size


def _ambiguities(outcome: Outcome, measurements: dict[str, np.ndarray]) -> dict[str, Any]:
    figures = ambiguity_figures(outcome.integers, passes_used(measurements))
    if figures["reason"] and (fix := outcome.arc.settings.ambiguities.fix) in ("products", "self"):
        outcome.arc.journal.warn(
            f"Ambiguities stay float though ambiguities.fix is {fix}: {figures['reason']}."
        )
    return figures


def _attitude(outcome: Outcome) -> str:
    attitude = outcome.arc.model.attitude
    assert attitude is not None
    return "measured" if attitude.is_measured(outcome.arc.nominal.time_s).any() else attitude.law


def _antenna(outcome: Outcome) -> dict[str, Any]:
    correction_m, sigma_m = antenna_correction_m(outcome.problem, outcome.run)
    if not sigma_m.any():
        return {}
    return {
        "antenna_offset_m": (outcome.arc.antenna.offset_m + correction_m).tolist(),
        "antenna_offset_sigma_m": sigma_m.tolist(),
    }


def describe_burn(burn: Burn, sigma_m_s: Floats, origin: np.datetime64) -> dict[str, Any]:
    start, centre, end = after(
        origin, np.array([burn.opens_s, round(burn.centre_s), burn.closes_s])
    )
    return {
        "start": iso(start),
        "end": iso(end),
        "time": iso(centre),
        "given": burn.given,
        "delta_v_m_s": burn.delta_v_rtn_m_s.tolist(),
        "magnitude_m_s": float(norm(burn.delta_v_rtn_m_s)),
        "sigma_m_s": float(norm(sigma_m_s)),
        "sigma_rtn_m_s": sigma_m_s.tolist(),
    }


def _warn(
    outcome: Outcome,
    times: np.ndarray,
    tracked: Bools,
    solved: Bools,
    manoeuvres: list[dict[str, Any]],
) -> None:
    arc, journal = outcome.arc, outcome.arc.journal
    for finding in outcome.quality.warnings:
        journal.warn(f"The fit is poor: {finding}.", Topic.POOR_FIT)
    if outcome.noise is None:
        if not solved.all():
            journal.warn(
                f"{(~solved).sum()} epochs have too few satellites and are marked as missing.",
                Topic.TRACKING_GAPS,
            )
        return
    warn_of_motion(journal, arc.settings, outcome.settled.noise, times, tracked, manoeuvres)


def warn_of_motion(
    journal: Journal,
    settings: Settings,
    noise: MotionNoise | None,
    times: Times,
    tracked: Bools,
    manoeuvres: list[dict[str, Any]],
) -> None:
    """Of what a fit with forces has found, whatever it has measured."""
    for manoeuvre in manoeuvres:
        if not manoeuvre["given"]:
            journal.warn(
                "Found a manoeuvre of {magnitude_m_s:.4f} m/s near {time}.".format(**manoeuvre),
                Topic.MANOEUVRES,
            )
    gaps = [(a, b) for a, b in runs(~tracked) if (b - a + 1) * settings.arc.step_s > _NOTABLE_GAP_S]
    if gaps:
        spans = first_few([describe_span(times[a], times[b]) for a, b in gaps])
        journal.warn(
            f"No measurements in {spans}: there the orbit rests on the forces alone.",
            Topic.TRACKING_GAPS,
        )
    sigma = noise.empirical_nm_s2 if noise else np.zeros(3)
    raised = sigma / NOMINAL_ACCELERATION_SIGMA_NM_S2
    if settings.process_noise.sigma_nm_s2 is None and raised.max() > 1.5:
        listed = ", ".join(f"{part:.0f}" for part in sigma)
        (journal.warn if raised.max() > 100 else journal.note)(
            f"Raised the process noise to [{listed}] nm/s², for forces that the model lacks.",
            Topic.PROCESS_NOISE,
        )
