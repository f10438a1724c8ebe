"""Folding a run into the stream's state: orbit, saved filter estimates, prediction, new epochs."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ekfpod.base.arrays import Bools, Floats
from ekfpod.base.journal import Topic
from ekfpod.earth.time import iso
from ekfpod.estimators.solution import Solution
from ekfpod.jobs.stream.inbox import DATA_FAULTS
from ekfpod.jobs.stream.windows import Planner, Result
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.layout import CLOCK
from ekfpod.navigator.motion import CONSTANT_WANDER, MotionNoise
from ekfpod.navigator.predict import predict
from ekfpod.navigator.system import Estimate

_PRIOR_SPACING_S = 1800
_BLEND_S = 1800
_CONVERGED_S = 3600


def fold(result: Result, planner: Planner) -> tuple[Solution, dict[str, np.ndarray]] | None:
    """Returns the epochs never logged before, with the stream's own columns, if there are any."""
    state, solution = planner.state, result.solution
    new = _splice(result, planner)
    _keep_priors(result, planner)
    _predict(result, planner)
    state.frame, state.range_error_m = solution.summary["frame"], result.arc.range_error_m
    state.changed_s = None
    horizon_s = (state.first_node - planner.nodes(2 * _PRIOR_SPACING_S)) * state.step_s
    state.deliveries = [d for d in state.deliveries if d.end_s >= horizon_s - 3 * 3600]
    state.excluded_s = [span for span in state.excluded_s if span[1] >= horizon_s]
    columns = _columns(result, planner)
    state.health = {
        "quality": str(columns["quality"][-1]),
        "product": str(columns["product"][-1]),
        "position_sigma_m": float(np.linalg.norm(solution.sigma_rtn_m[-1])),
        "range_error_m": state.range_error_m,
        **{
            key: solution.summary[key]
            for key in ("phase_rms_m", "code_rms_m", "manoeuvres", "warnings", "range_error_tau_s")
        },
    }
    if not new.any():
        return None
    columns = {name: values[new] for name, values in columns.items()}
    segment = _at_epochs(solution, new)
    state.unsent = _records(segment, columns, state.epochs_logged)
    state.epochs_logged += len(state.unsent)
    return segment, columns


def _splice(result: Result, planner: Planner) -> Bools:
    """The run replaces the orbit, fading in so as to leave no step. Returns its unlogged epochs."""
    state, window, solution = planner.state, result.window, result.solution
    keep = planner.nodes(planner.settings.stream.keep_s)
    first = min(state.first_node, window.first) if len(state.orbit) else window.first
    first = min(max(first, window.last - keep), window.first)
    orbit = np.full((window.last - first + 1, 6), np.nan)
    logged = np.zeros(len(orbit), dtype=bool)
    row = state.first_node - first + np.arange(len(state.orbit))
    orbit[row[row >= 0]], logged[row[row >= 0]] = state.orbit[row >= 0], state.logged[row >= 0]

    run = slice(window.first - first, None)
    fresh = np.hstack([solution.position_itrf_m, solution.velocity_itrf_m_s])
    if window.first > first:
        share = np.minimum(np.arange(len(fresh)) / planner.nodes(_BLEND_S), 1.0)[:, None]
        close = np.abs(orbit[run] - fresh).max(axis=1, keepdims=True) < 1.0
        fresh = np.where(close, orbit[run] + share * (fresh - orbit[run]), fresh)
    new = ~logged[run]
    # What lies before the orbit in hand was logged already, unless the stream is younger than that.
    if len(state.orbit) > keep:
        new &= window.first + np.arange(new.size) >= state.first_node
    orbit[run], logged[run] = fresh, True
    start = max(len(orbit) - keep - 1, 0)
    start += int(np.isnan(orbit[start:, 0]).argmin())  # an outage that was not bridged
    state.first_node, state.orbit, state.logged = first + start, orbit[start:], logged[start:]
    return new


def _keep_priors(result: Result, planner: Planner) -> None:
    state, window, solution = planner.state, result.window, result.solution
    count, spacing = solution.state_names.index(CLOCK), planner.nodes(_PRIOR_SPACING_S)
    nodes = np.arange((window.first // spacing + 1) * spacing, window.last + 1, spacing)
    forward = solution.estimates["forward"]
    covariance = forward.covariance[nodes - window.first, :count, :count]
    noise = MotionNoise(planner.settings.process_noise, np.zeros(3), result.arc.thrust)
    for column, parameter in enumerate(result.arc.model.parameters, 6):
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


def _predict(result: Result, planner: Planner) -> None:
    solution, count = result.solution, result.solution.state_names.index(CLOCK)
    steps = planner.nodes(planner.settings.stream.predict_s)
    planner.state.prediction = np.zeros((0, 6))
    if not steps:
        return
    state, covariance = solution.estimates["smoothed"]
    time_s = result.arc.nominal.time_s[-1] + planner.state.step_s * np.arange(steps + 1)
    last = Estimate(state[-1, :count], covariance[-1, :count, :count])
    sigma = np.array(solution.summary["empirical_sigma_nm_s2"])
    try:
        ahead = predict(last, result.arc.model.earth.origin, time_s, sigma, planner.settings)
    except DATA_FAULTS as error:
        solution.summary["warnings"].append(f"No prediction: {error}")
    else:
        planner.state.prediction = ahead[1:]


def _columns(result: Result, planner: Planner) -> dict[str, np.ndarray]:
    arc, solution, window = result.arc, result.solution, result.window
    epochs, products = solution.time_gps.size, arc.links.products
    used = (arc.edits.status == Reason.USED).any(axis=1)
    node = arc.links.tracking.node[used]
    satellites = np.bincount(node, minlength=epochs)
    offer, age_s = np.full(epochs, -1), np.full(epochs, np.nan)
    offer[node] = products.offer[used]
    np.fmax.at(age_s, node, products.age_s[used])
    burning = np.zeros(epochs, dtype=bool)
    for burn in solution.summary["manoeuvres"]:
        burning |= (solution.time_gps >= np.datetime64(burn["start"])) & (
            solution.time_gps <= np.datetime64(burn["end"])
        )
    poor_fit = bool(arc.journal.warned_of(Topic.POOR_FIT))
    flags = {
        "propagated": satellites == 0,
        "manoeuvre": burning,
        "degraded": np.array([*(o.grade > 0 for o in result.offers), False])[offer] | poor_fit,
        "converging": np.full(epochs, not window.prior and epochs < planner.nodes(_CONVERGED_S)),
    }
    return {
        "quality": np.select(list(flags.values()), list(flags), "nominal"),
        "satellites": satellites,
        "product": np.array([*(o.name for o in result.offers), "none"])[offer],
        "product_age_s": age_s.round(1),
        "latency_s": (time.time() - planner.arrival_s(window.first + np.arange(epochs))).round(3),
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


def _records(
    segment: Solution, columns: dict[str, np.ndarray], before: int
) -> list[dict[str, Any]]:
    def rounded(values: Floats, digits: int) -> list[Any]:
        return values.round(digits).tolist()

    table = {
        "sequence": range(before, before + segment.time_gps.size),
        "time": [iso(moment) for moment in segment.time_gps],
        "position_itrf_m": rounded(segment.position_itrf_m, 4),
        "velocity_itrf_m_s": rounded(segment.velocity_itrf_m_s, 7),
        "sigma_rtn_m": rounded(segment.sigma_rtn_m, 4),
        **{
            name: [v if v == v else None for v in column.tolist()]
            for name, column in columns.items()
        },
    }
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
