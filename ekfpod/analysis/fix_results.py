"""From an estimate that rests on fixes to a `Solution`.

A node has one fix at most, so the fixes are columns of its table of epochs, and its tables of
satellites' measurements and of passes have no rows.
"""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ekfpod.analysis.filtered import carry_into_holes, disagreement
from ekfpod.analysis.low_thrust import report_low_thrust
from ekfpod.analysis.results import outside
from ekfpod.analysis.summary import (
    DOUBTS,
    FORMAT_VERSION,
    describe_burn,
    force_figures,
    orbit_figures,
    warn_of_motion,
    without_nan,
)
from ekfpod.analysis.verdict import with_verdict
from ekfpod.base.arrays import Floats, Times, norm, rms, rotate, spread
from ekfpod.base.constants import NANO
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Topic
from ekfpod.base.version import __version__
from ekfpod.earth.frames import Earth, orbit_axes
from ekfpod.earth.time import after, seconds_since
from ekfpod.estimators.burns import delta_v_sigmas_m_s, measure_burns
from ekfpod.estimators.fixes.arc import FixOutcome, FixRun
from ekfpod.estimators.fixes.problem import FixProblem
from ekfpod.estimators.fixes.realtime import FixFilter
from ekfpod.estimators.quality import consistency_of, findings_of_fit
from ekfpod.estimators.solution import Solution
from ekfpod.measurements.observables import KINDS
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.forward import Run
from ekfpod.navigator.layout import FORCES
from ekfpod.navigator.log import Log
from ekfpod.navigator.motion import surface_force_gcrf
from ekfpod.navigator.sigma_scale import CHANCE
from ekfpod.navigator.system import Estimate
from ekfpod.scenario.options import as_json

_POOR_FIX_M, _WORST_FIX_M = 100.0, 1000.0
"""Selective availability made errors of the first size. The second is no longer a fix."""
_NO_MEASUREMENTS: dict[str, np.ndarray] = {
    "satellite": np.zeros(0, "U3"),
    **dict.fromkeys(("epoch", "pass"), np.zeros(0, np.int64)),
    **dict.fromkeys(("elevation_deg", "azimuth_deg"), np.zeros(0)),
    **{f"{kind}_residual_m": np.zeros(0) for kind in KINDS},
    **{f"{kind}_status": np.zeros(0, np.uint8) for kind in KINDS},
}


def assemble(outcome: FixOutcome) -> Solution:
    fit, problem = outcome.fit, outcome.fit.problem
    world, earth, time_s = fit.arc.world, fit.arc.model.earth, problem.time_s
    backward = fit.backward()
    runs: dict[str, Run | Estimate] = {"forward": fit.forward.run, "backward": backward}
    runs |= {"smoothed": fit.smoothed.run, outcome.method: outcome.run}
    estimates = {name: _absolute(fit, run) for name, run in runs.items()}
    answer, axes = estimates[outcome.method], orbit_axes(fit.nominal.state_gcrf)
    quality = _judged(
        outcome.settled, backward if fit is outcome.settled else outcome.settled.backward()
    )
    formal_m = np.sqrt(np.einsum("nij,njk,nik->ni", axes, answer.covariance[:, :3, :3], axes))
    if fit is not outcome.settled:  # a dynamic orbit's error shows against the reduced one
        apart_m = norm(outcome.run.state[:, :3] - outcome.settled.smoothed.run.state[:, :3])
        quality["sigma_scale"] *= float(np.hypot(1.0, rms(apart_m) / rms(norm(formal_m))))
    sigma_m, times = quality["sigma_scale"] * formal_m, after(earth.origin, time_s)

    epochs = _epochs(problem, outcome.run, fit)
    final = outcome.run.state[-1, problem.layout[FORCES]]
    force = surface_force_gcrf(fit.arc.model, fit.nominal, final, time_s)
    epochs["surface_force_rtn_nm_s2"] = rotate(axes, force) / NANO
    burns = measure_burns(outcome.settled)
    manoeuvres = [
        describe_burn(burn, sigma_m_s, earth.origin)
        for burn, sigma_m_s in zip(burns, delta_v_sigmas_m_s(outcome.settled, burns), strict=True)
    ]
    journal, settings, attitude = world.journal, world.settings, fit.arc.model.attitude
    settled = outcome.settled
    fitted = settled.arc.model, settled.nominal, settled.problem.layout, settled.smoothed.run
    low_thrust = report_low_thrust(*fitted, journal)
    warn_of_motion(journal, settings, outcome.settled.noise, times, problem.used, manoeuvres)
    assert attitude is not None
    names, units = (
        tuple(own[: problem.core]) for own in (problem.layout.labels, problem.layout.units)
    )
    summary = {
        "format_version": FORMAT_VERSION,
        "ekfpod_version": __version__,
        "marker": world.marker,
        "estimate": outcome.method,
        "strategy": settings.dynamics.strategy,
        "measurements": "position fixes",
        "attitude": "measured" if attitude.is_measured(time_s).any() else attitude.law,
        "frame": world.products.products.frame,
        "step_s": settings.arc.step_s,
        **fix_figures(times, answer, sigma_m, epochs, fit.arc.dropped, problem.variance_m2),
        **quality,
        **force_figures(names, answer, fit.noise.empirical_nm_s2),
        "ambiguities": {"fixed_share": 0.0, "fixed": 0, "passes": 0, "reason": "there is no phase"},
        "iterations": 1,
        "manoeuvres": manoeuvres,
        "low_thrust": low_thrust,
        "doubts": journal.warned_of(*DOUBTS),
        "warnings": list(journal.warnings),
        "notes": list(journal.notes),
    }
    itrf = earth.state_to_itrf(time_s, answer.state[:, :6])
    orbit = times, itrf[:, :3], itrf[:, 3:], sigma_m, outside(problem.used)
    tables = dict(_NO_MEASUREMENTS), dict[str, np.ndarray]()
    logs = without_nan(summary), as_json(settings), dict(journal.inputs)
    return with_verdict(Solution(*orbit, names, units, estimates, *tables, *logs, epochs))


def filtered(navigator: FixFilter, smoothed: Solution, dropped: dict[str, int]) -> Solution:
    """What the navigator knew at each epoch, with the verdict and the burns of the smoother."""
    world, times = navigator.world, smoothed.time_gps
    time_s = seconds_since(world.products.origin, times)
    if not (entries := navigator.log):
        raise InputError("The navigator has found no start in these fixes. Use ekfpod smooth.")
    rows = np.searchsorted(times, [entry.state.time_gps for entry in entries])
    on_grid = partial(spread, times.size, rows)
    states, estimates = [own.state for own in entries], [own.estimate for own in entries]
    itrf = on_grid([np.append(own.position_itrf_m, own.velocity_itrf_m_s) for own in states])
    sigma_m = on_grid([own.sigma_rtn_m for own in states])
    answer = Estimate._make(on_grid(list(part)) for part in zip(*estimates, strict=True))
    earth = Earth(world.products.origin, time_s[0], time_s[-1], world.products.rotation)
    log = Log(bare_table=world.model(time_s[0]).bare_table())
    carry_into_holes(log, earth, time_s, rows, answer, itrf, sigma_m)
    has_fix = smoothed.epochs["fix_status"] != Reason.NOT_OBSERVED
    statuses = np.where(has_fix, Reason.NOT_STARTED, Reason.NOT_OBSERVED).astype(np.uint8)
    statuses[rows] = [own.status for own in entries]
    epochs = {
        "fix_status": statuses,
        "fix_residual_rtn_m": on_grid([own.residual_rtn_m for own in entries]),
        "innovation_chi_square": on_grid([own.chi_square for own in entries], 0.0),
        "innovation_freedom": 3 * (statuses == Reason.USED),
        "quality": on_grid([own.quality for own in states], "propagated"),
    }
    summary = smoothed.summary | {"estimate": "forward", "sigma_scale": 1.0}
    summary["doubts"] = [*smoothed.summary["doubts"], *disagreement(itrf, sigma_m, smoothed)]
    if track := navigator.track:
        summary |= fix_figures(times, answer, sigma_m, epochs, dropped, track.variance_m2)
        summary |= force_figures(smoothed.state_names, answer, track.empirical_nm_s2)
    solution = replace(
        smoothed,
        position_itrf_m=itrf[:, :3],
        velocity_itrf_m_s=itrf[:, 3:],
        sigma_rtn_m=sigma_m,
        predicted=outside(statuses == Reason.USED),
        estimates={"forward": answer},
        summary=without_nan(summary),
        epochs=epochs,
    )
    return with_verdict(solution)


def fix_figures(
    times: Times,
    answer: Estimate,
    sigma_m: Floats,
    epochs: dict[str, np.ndarray],
    dropped: dict[str, int],
    variance_m2: Floats,
) -> dict[str, Any]:
    status = epochs["fix_status"]
    used = status == Reason.USED
    lost = Counter(Reason(own).name.lower() for own in status[status > Reason.NOT_OBSERVED])
    return orbit_figures(times, answer, sigma_m, _NO_MEASUREMENTS) | {
        "epochs_tracked": int(used.sum()),
        "used": int(used.sum()),
        "rejected": dict((lost + Counter(dropped)).most_common()),
        "fixes": {
            "rms_m": rms(norm(epochs["fix_residual_rtn_m"][used])),
            "sigma_m": np.sqrt(variance_m2[0]).tolist(),
            "correlated_sigma_m": np.sqrt(variance_m2[1:].sum(axis=0)).tolist(),
            "height_bias_m": float(answer.state[-1, -1]),
            "height_bias_sigma_m": float(np.sqrt(answer.covariance[-1, -1, -1])),
        },
    }


def _absolute(fit: FixRun, run: Run | Estimate) -> Estimate:
    state = run.state[:, : fit.problem.core].copy()
    state[:, :6] += fit.nominal.state_gcrf
    state[:, 6:-1] += [parameter.a_priori for parameter in fit.problem.parameters]
    return Estimate(state, run.covariance)


def _epochs(problem: FixProblem, run: Run, fit: FixRun) -> dict[str, np.ndarray]:
    status = np.full(problem.time_s.size, Reason.NOT_OBSERVED, np.uint8)
    status[problem.nodes] = np.where(problem.used[problem.nodes], Reason.USED, Reason.INNOVATION)
    residual_m = np.full((status.size, 3), np.nan)
    residual_m[problem.nodes] = problem.errors_m(run)
    freedom = 3 * problem.used
    freedom[np.flatnonzero(freedom)[: 0 if problem.prior else 2]] = 0  # those fix the orbit
    return {
        "fix_status": status,
        "fix_residual_rtn_m": residual_m,
        "innovation_chi_square": fit.forward.chi_square,
        "innovation_freedom": freedom,
    }


def _judged(fit: FixRun, backward: Estimate) -> dict[str, Any]:
    problem, run = fit.problem, fit.smoothed.run
    used = problem.used[problem.nodes]
    misfit = rms(problem.normalised(run)[used])
    consistency = consistency_of(fit.forward.run, backward, problem.nodes[used])
    warnings, failures = findings_of_fit("fix", 1 - float(used.mean()), consistency, misfit)
    if (error_m := rms(norm(problem.errors_m(run)[used]))) > _POOR_FIX_M:
        finding = f"the fixes lie {error_m:.0f} m from the orbit"
        (failures if error_m > _WORST_FIX_M else warnings).append(finding)
    for finding in warnings:
        fit.arc.world.journal.warn(f"The fit is poor: {finding}.", Topic.POOR_FIT)
    apart_m = norm(fit.forward.run.state[:, :3] - backward.state[:, :3])
    return {
        "sigma_scale": scale if (scale := max(misfit, consistency)) > CHANCE else 1.0,
        "residual_misfit": misfit,
        "forward_backward": {
            "median_3d_m": float(np.median(apart_m)),
            "normalised_rms": consistency,
        },
        "failures": failures,
    }
