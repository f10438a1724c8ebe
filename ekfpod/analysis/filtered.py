"""From a navigator's log to a `Solution`.

The orbit, its sigmas and the tables are what the navigator knew at each epoch. A filter cannot
judge itself, so the summary's verdict and manoeuvres are those of its record, smoothed.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ekfpod.analysis.results import outside, pass_table
from ekfpod.analysis.summary import (
    error_sizes,
    force_figures,
    orbit_figures,
    passes_used,
    without_nan,
)
from ekfpod.analysis.verdict import MOST_SIGMAS, with_verdict
from ekfpod.base.arrays import Floats, Ints, Times, norm, rms, spread
from ekfpod.base.constants import NANO
from ekfpod.base.satellites import satellite_names
from ekfpod.dynamics.trajectory import fill_between
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import after
from ekfpod.estimators.arc import ArcParts
from ekfpod.estimators.solution import Solution
from ekfpod.measurements.observables import KINDS
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.initialise import BEYOND_J2_M_S2
from ekfpod.navigator.layout import CLOCK, ORBIT_LABELS, ORBIT_UNITS
from ekfpod.navigator.log import Entry, Log, joined_workings
from ekfpod.navigator.system import Estimate


def filtered(log: Log, parts: ArcParts, smoothed: Solution) -> Solution:
    step_s, model = parts.settings.arc.step_s, log.entries[-1].model
    first = round(parts.links.node_s[0] / step_s)
    entries = [entry for entry in log.entries if entry.step.node >= first]
    rows = np.array([entry.step.node for entry in entries]) - first
    time_s = parts.links.node_s[: rows[-1] + 1]
    times = after(parts.sources.origin, time_s)
    on_grid = partial(spread, time_s.size, rows)
    states = [entry.state for entry in entries]
    itrf = on_grid([np.append(own.position_itrf_m, own.velocity_itrf_m_s) for own in states])
    sigma_m = on_grid([own.sigma_rtn_m for own in states])
    answer = Estimate(*(on_grid([entry.estimate[part] for entry in entries]) for part in (0, 1)))
    tracked = on_grid([own.satellites for own in states], 0) > 0
    epochs = {
        "innovation_chi_square": on_grid([entry.chi_square for entry in entries], 0.0),
        "innovation_freedom": on_grid([entry.freedom for entry in entries], 0),
        "quality": np.full(time_s.size, "propagated"),
    }
    epochs["fixed"] = on_grid([own.fixed for own in states], 0)
    epochs["quality"][rows] = [own.quality for own in states]
    measurements, passes = _tables(entries, log, parts, first, times)
    satellites = np.unique(parts.links.tracking.satellite)
    summary = error_sizes(model.conditions(satellites), satellites)
    parameters = model.parameters if parts.settings.dynamics.strategy != "kinematic" else ()
    names = *ORBIT_LABELS, *(parameter.name for parameter in parameters), CLOCK
    if parameters:
        carry_into_holes(log, parts.model.earth, time_s, rows, answer, itrf, sigma_m)
        forces = [entry.surface_force_rtn_m_s2 / NANO for entry in entries]
        epochs["surface_force_rtn_nm_s2"] = on_grid(forces)
        loose = parts.settings.dynamics.strategy == "reduced"
        summary |= force_figures(names, answer, loose * model.empirical_nm_s2)
    summary |= orbit_figures(times, answer, sigma_m, measurements)
    summary["ambiguities"] = _ambiguities(smoothed, measurements, passes)
    doubts = [*smoothed.summary["doubts"], *disagreement(itrf, sigma_m, smoothed)]
    summary |= {"estimate": "forward", "sigma_scale": log.sigma_scale, "doubts": doubts}
    solution = replace(
        smoothed,
        time_gps=times,
        position_itrf_m=itrf[:, :3],
        velocity_itrf_m_s=itrf[:, 3:],
        sigma_rtn_m=sigma_m,
        predicted=outside(tracked) & bool(parameters),
        state_names=names,
        state_units=(*ORBIT_UNITS, *(parameter.unit for parameter in parameters), "m"),
        estimates={"forward": answer},
        measurements=measurements,
        passes=passes,
        summary=smoothed.summary | without_nan(summary),
        epochs=epochs,
    )
    return with_verdict(solution)


def carry_into_holes(
    log: Log,
    earth: Earth,
    time_s: Floats,
    rows: Ints,
    answer: Estimate,
    itrf: Floats,
    sigma_m: Floats,
) -> None:
    """By J2, into nodes at which the navigator had no state. Before its start that is backward."""
    holes = np.setdiff1d(np.arange(time_s.size), rows)
    source = rows[np.maximum(np.searchsorted(rows, holes) - 1, 0)]
    assert log.bare_table is not None
    orbit = fill_between(log.bare_table, time_s, answer.state[:, :6]).state_gcrf[holes]
    answer.state[holes], answer.covariance[holes] = answer.state[source], answer.covariance[source]
    answer.state[holes, :6], itrf[holes] = orbit, earth.state_to_itrf(time_s[holes], orbit)
    apart_s = np.abs(time_s[holes] - time_s[source])
    drift_m = (np.sqrt(answer.covariance[source, 3, 3]) + BEYOND_J2_M_S2 * apart_s / 2) * apart_s
    answer.covariance[holes, :3, :3] += drift_m[:, None, None] ** 2 * np.eye(3)
    sigma_m[holes] = np.hypot(sigma_m[source], drift_m[:, None])


def _ambiguities(
    smoothed: Solution, measurements: dict[str, np.ndarray], passes: dict[str, np.ndarray]
) -> dict[str, Any]:
    """The counts are the navigator's: a pass is fixed if it was at any epoch."""
    found, fixed, used = (
        smoothed.summary["ambiguities"],
        passes["fixed"].sum(),
        passes_used(measurements),
    )
    late = None if fixed else "the navigator's own past never proved the integers"
    counts = {"fixed_share": float(fixed / max(used, 1)), "fixed": int(fixed), "passes": used}
    own = {
        "reason": (found["reason"] or late) if late else None,
        "expected_wrong": None,
        "released": None,
    }
    return found | counts | own


def _tables(
    entries: list[Entry], log: Log, parts: ArcParts, first: int, times: Times
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Of the measurements and of the passes."""
    links, found, number = joined_workings(entries)
    table = {
        "range_error_m": found.range_error_m,
        "epoch": links.node - first,
        "satellite": links.satellite,
        "elevation_deg": np.degrees(found.elevation_rad),
        "azimuth_deg": np.degrees(found.azimuth_rad) % 360,
        "pass": number,
    }
    if phase_map := parts.antenna.phase_map:
        angles = found.elevation_rad, found.azimuth_rad
        table["phase_map_m"] = phase_map.range_m(links.satellite, *angles)
    for kind, name in enumerate(KINDS):
        table[f"{name}_residual_m"] = found.residual_m[:, kind]
        table[f"{name}_innovation"] = found.innovation[:, kind]
        table[f"{name}_status"] = found.status[:, kind]
    biases_m = found.bias_m, found.bias_sigma_m, found.fixed
    passes = pass_table(number, links.satellite, times[links.node - first], *biases_m)

    for tracking in (own for own in log.unused if own.node[0] >= first):
        phase = Reason.NOT_STARTED if tracking.combination.has_phase else Reason.NOT_OBSERVED
        known = {"epoch": tracking.node - first, "satellite": tracking.satellite, "pass": -1}
        known |= {"code_status": Reason.NOT_STARTED, "phase_status": phase}
        for name, column in table.items():
            more = np.full(tracking.node.size, known.get(name, np.nan), column.dtype)
            table[name] = np.append(column, more)
    order = np.argsort(table["epoch"], kind="stable")
    table["satellite"] = satellite_names(table["satellite"])
    return {name: column[order] for name, column in table.items()}, passes


def disagreement(itrf: Floats, sigma_m: Floats, smoothed: Solution) -> list[str]:
    own = slice(len(itrf))
    apart_m = norm(itrf[:, :3] - smoothed.position_itrf_m[own])
    sigmas = apart_m / np.hypot(norm(sigma_m), norm(smoothed.sigma_rtn_m[own]))
    if not (ratio := rms(sigmas[~np.isnan(sigmas)])) > MOST_SIGMAS:
        return []
    return [f"The smoothed orbit lies {ratio:.1f} times the stated sigma away. Use that one."]
