"""Folding a run into the stream's state: orbit, saved filter estimates and new epochs."""

from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Bools
from ekfpod.base.journal import Topic
from ekfpod.dynamics.priors import lasting_empirical_nm_s2
from ekfpod.dynamics.thrust import Thrust
from ekfpod.estimators.solution import Solution
from ekfpod.jobs.stream.forecast import Newest, forecast
from ekfpod.jobs.stream.lines import Line, epoch_rms_m, make_lines
from ekfpod.jobs.stream.windows import Planner, Result
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.motion import CONSTANT_WANDER, MotionNoise
from ekfpod.navigator.system import Estimate

_PRIOR_SPACING_S = 1800
_BLEND_S = 1800
_CONVERGED_S = 3600


def fold(result: Result, planner: Planner) -> tuple[Solution, dict[str, np.ndarray]] | None:
    """Returns the epochs that are in no segment yet, with the stream's own columns, if any."""
    state, solution, window = planner.state, result.solution, result.window
    new = _splice(result, planner)
    _keep_priors(result, planner)
    state.frame, state.range_error_m = solution.summary["frame"], result.range_error_m
    state.changed_s = None
    forget_old_files(planner)
    columns = _columns(result, planner)
    state.health = {
        "quality": str(columns["quality"][-1]),
        "product": str(columns["product"][-1]),
        "position_sigma_m": float(np.linalg.norm(solution.sigma_rtn_m[-1])),
        "range_error_m": state.range_error_m,
        **{
            key: solution.summary.get(key)
            for key in ("phase_rms_m", "code_rms_m", "manoeuvres", "warnings", "range_error_tau_s")
        },
    }
    core, (x, P) = slice(len(result.parameters) + 6), solution.estimates["smoothed"]
    in_force_nm_s2 = np.array(solution.summary["empirical_sigma_nm_s2"])
    sigma_nm_s2 = lasting_empirical_nm_s2(in_force_nm_s2, result.drag_m_s2)
    newest = Newest(Estimate(x[-1, core], P[-1, core, core]), solution.sigma_rtn_m[-1], sigma_nm_s2)
    forecast(newest, result.rotation, state, planner.settings)

    itrf = np.hstack([solution.position_itrf_m, solution.velocity_itrf_m_s])
    own = solution.time_gps[new], itrf[new], solution.sigma_rtn_m[new]
    state.unsent = make_lines(state.epochs_logged, *own, {k: v[new] for k, v in columns.items()})
    state.epochs_logged += len(state.unsent)
    for node, latency_s in state.unfiled:
        if (row := node - window.first) >= 0:
            new[row], columns["latency_s"][row] = True, np.nan if latency_s is None else latency_s
    state.unfiled = []
    del columns["phase_rms_m"]  # a segment has the residuals themselves
    return (
        (_at_epochs(solution, new), {k: v[new] for k, v in columns.items()}) if new.any() else None
    )


def extend(lines: list[Line], planner: Planner) -> None:
    """Take in lines from the navigator. Its states are the orbit until a run has smoothed them."""
    state, given = planner.state, planner.settings.stream
    times = np.array([line["time"] for line in lines], "datetime64[s]")
    nodes = times.astype(np.int64) // int(state.step_s)
    first, last = int(nodes.min()), max(int(nodes.max()), state.last_node or 0)
    passed = last - (state.last_node or 0)
    state.keep_from(last - planner.nodes(given.keep_s))
    rows = state.make_room(first, last).start + nodes - first
    state.orbit[rows] = [line["position_itrf_m"] + line["velocity_itrf_m_s"] for line in lines]
    state.sigma_rtn_m[rows], state.logged[rows] = [line["sigma_rtn_m"] for line in lines], True
    state.prediction = state.prediction[passed:]
    state.prediction_sigma_rtn_m = state.prediction_sigma_rtn_m[passed:]
    state.unsent, state.epochs_logged = state.unsent + lines, state.epochs_logged + len(lines)
    if given.smoothing_s:
        state.unfiled += zip(nodes.tolist(), (line["latency_s"] for line in lines), strict=True)
        first_s = int(first * state.step_s)
        state.changed_s = first_s if state.changed_s is None else min(state.changed_s, first_s)


def forget_old_files(planner: Planner) -> None:
    state = planner.state
    horizon_s = (state.first_node - planner.nodes(2 * _PRIOR_SPACING_S)) * state.step_s
    state.deliveries = [d for d in state.deliveries if d.end_s >= horizon_s - 3 * 3600]
    state.excluded_s = [span for span in state.excluded_s if span[1] >= horizon_s]


def _splice(result: Result, planner: Planner) -> Bools:
    """The run replaces the orbit, fading in so as to leave no step. Returns its unlogged epochs."""
    state, window, solution = planner.state, result.window, result.solution
    keep = planner.nodes(planner.settings.stream.keep_s)
    # What lies before the orbit in hand was logged already, unless the stream is younger than that.
    oldest = state.first_node if len(state.orbit) > keep else window.first
    state.keep_from(min(window.last - keep, window.first))
    run = state.make_room(window.first, window.last)
    old, fresh = state.orbit[run], np.hstack([solution.position_itrf_m, solution.velocity_itrf_m_s])
    if run.start:
        share = np.minimum(np.arange(len(fresh)) / planner.nodes(_BLEND_S), 1.0)[:, None]
        close = np.abs(old - fresh).max(axis=1, keepdims=True) < 1.0
        fresh = np.where(close, old + share * (fresh - old), fresh)
    new = ~state.logged[run] & (window.first + np.arange(len(fresh)) >= oldest)
    state.orbit[run], state.sigma_rtn_m[run], state.logged[run] = fresh, solution.sigma_rtn_m, True
    state.keep_from(window.last - keep)
    return new


def _keep_priors(result: Result, planner: Planner) -> None:
    state, window, solution = planner.state, result.window, result.solution
    count, spacing = len(result.parameters) + 6, planner.nodes(_PRIOR_SPACING_S)
    nodes = np.arange((window.first // spacing + 1) * spacing, window.last + 1, spacing)
    forward = solution.estimates["forward"]
    covariance = forward.covariance[nodes - window.first, :count, :count]
    noise = MotionNoise(planner.settings.process_noise, np.zeros(3), Thrust.none(0))
    for column, parameter in enumerate(result.parameters, 6):
        sigma = noise.prior(parameter)[0]  # zero for the empirical ones
        covariance[:, column, column] += (
            (CONSTANT_WANDER * sigma) ** 2 * (nodes - window.first) * state.step_s / 3600
        )
    kept = (state.prior_node <= window.first) & (state.prior_node >= state.first_node - 2 * spacing)
    state.prior_node = np.append(state.prior_node[kept], nodes)
    state.prior_state = np.concatenate(
        [state.prior_state[kept].reshape(-1, count), forward.state[nodes - window.first, :count]]
    )
    state.prior_covariance = np.concatenate(
        [state.prior_covariance[kept].reshape(-1, count, count), covariance]
    )


def _columns(result: Result, planner: Planner) -> dict[str, np.ndarray]:
    served, solution, window = result.served, result.solution, result.window
    epochs = solution.time_gps.size
    burning = np.zeros(epochs, dtype=bool)
    for burn in solution.summary["manoeuvres"]:
        burning |= (solution.time_gps >= np.datetime64(burn["start"])) & (
            solution.time_gps <= np.datetime64(burn["end"])
        )
    poor_fit = bool(result.journal.warned_of(Topic.POOR_FIT))
    table = solution.measurements
    fitted = table["phase_status"] == Reason.USED
    flags = {
        "propagated": ~served.tracked,
        "manoeuvre": burning,
        "degraded": served.poorer | poor_fit,
        "converging": np.full(epochs, not window.prior and epochs < planner.nodes(_CONVERGED_S)),
    }
    return {
        "quality": np.select(list(flags.values()), list(flags), "nominal"),
        **served.columns(),
        "latency_s": planner.latency_s(window.first + np.arange(epochs)),
        "phase_rms_m": epoch_rms_m(
            table["epoch"][fitted], table["phase_residual_m"][fitted], epochs
        ),
    }


def _at_epochs(solution: Solution, chosen: Bools) -> Solution:
    """Its summary stays that of the whole run."""
    rows = chosen[solution.measurements["epoch"]]
    measurements = {name: column[rows] for name, column in solution.measurements.items()}
    measurements["epoch"] = np.cumsum(chosen)[measurements["epoch"]] - 1
    by_epoch = ("time_gps", "position_itrf_m", "velocity_itrf_m_s", "sigma_rtn_m", "predicted")
    return replace(
        solution,
        **{name: getattr(solution, name)[chosen] for name in by_epoch},
        estimates={
            n: Estimate(e.state[chosen], e.covariance[chosen])
            for n, e in solution.estimates.items()
        },
        measurements=measurements,
        epochs={name: column[chosen] for name, column in solution.epochs.items()},
    )
