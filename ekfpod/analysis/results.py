"""From an estimator's departures about a nominal orbit to a `Solution`."""

import numpy as np

from ekfpod.analysis.summary import summarise
from ekfpod.analysis.verdict import with_verdict
from ekfpod.base.arrays import Bools, Floats, Ints, Times, norm, rms, rotate
from ekfpod.base.constants import NANO
from ekfpod.base.errors import InputError
from ekfpod.base.memory import hand_back
from ekfpod.base.satellites import satellite_names
from ekfpod.earth.frames import orbit_axes
from ekfpod.earth.time import after
from ekfpod.estimators.arc import Arc
from ekfpod.estimators.methods import Outcome
from ekfpod.estimators.solution import Solution
from ekfpod.measurements.noise import unseen_error_rtn_m
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.forward import Run
from ekfpod.navigator.innovations import Innovations
from ekfpod.navigator.layout import BEND, CLOCK, CORRELATED, DRIFT, FORCES, RANGE_ERROR
from ekfpod.navigator.motion import surface_force_gcrf
from ekfpod.navigator.problem import Problem
from ekfpod.navigator.system import Estimate
from ekfpod.scenario.options import as_json

_KINEMATIC_SATELLITES = 4
_KINEMATIC_WORST_SIGMA = 10.0
"""Times the median sigma: beyond it, four satellites lie too nearly on one cone to give a fix."""


def assemble(outcome: Outcome) -> Solution:
    arc, fit, problem = outcome.arc, outcome.fit, outcome.problem
    hand_back()
    earth, time_s, node = arc.model.earth, arc.nominal.time_s, arc.links.tracking.node
    tracked = np.bincount(node, (arc.edits.status == Reason.USED).any(axis=1), time_s.size) > 0
    runs: dict[str, Run | Estimate] = {
        "forward": fit.forward.run,
        "backward": fit.backward(),
        "smoothed": fit.smoothed.run,
    }
    estimates = {name: _absolute(fit.arc, fit.problem, run, tracked) for name, run in runs.items()}
    estimates[outcome.method] = answer = _absolute(arc, problem, outcome.run, tracked)

    if outcome.noise is None:
        fixed = _kinematic_epochs(arc, outcome.run)
        if not fixed.any():
            raise InputError(
                "Too few satellites for a kinematic orbit: no epoch has four after editing. Lower "
                "measurements.elevation_mask_deg, or set dynamics.strategy=reduced."
            )
        _differentiate(answer.state, arc.nominal.state_gcrf, time_s, fixed)
        for estimate in estimates.values():
            estimate.state[~fixed] = np.nan
    axes = orbit_axes(arc.nominal.state_gcrf)
    formal_m = np.sqrt(np.einsum("nij,njk,nik->ni", axes, answer.covariance[:, :3, :3], axes))
    formal_m[np.isnan(answer.state[:, 0])] = np.nan
    scale = _sigma_scale(outcome, formal_m)
    # The scale is evidence about well-tracked epochs. The excess in a gap, or where a run starts,
    # comes from the process noise or the code and is left as it is.
    usual_m = np.nanmedian(formal_m[tracked], axis=0)
    sigma_m = np.sqrt(formal_m**2 + (scale**2 - 1) * np.minimum(formal_m, 2 * usual_m) ** 2)
    sigma_m[:, 0] = np.hypot(sigma_m[:, 0], outcome.quality.radial_offset_m)
    sigma_m = np.hypot(sigma_m, _unseen_error_m(outcome, axes))
    state_itrf = earth.state_to_itrf(time_s, answer.state[:, :6])
    times = after(earth.origin, time_s)
    combination = arc.links.tracking.combination
    innovations = Innovations.of(fit.problem.process, fit.problem.rows, fit.forward, combination)
    hand_back()
    measurements = _measurements(outcome) | innovations.by_link()
    hand_back()
    solution = Solution(
        times,
        state_itrf[:, :3],
        state_itrf[:, 3:],
        sigma_m,
        outside(tracked) & (outcome.noise is not None),
        tuple(problem.layout.labels[: problem.core]),
        tuple(problem.layout.units[: problem.core]),
        estimates,
        measurements,
        _passes(outcome, times),
        summarise(outcome, answer, measurements, sigma_m, scale, tracked),
        as_json(arc.settings),
        dict(arc.journal.inputs),
        innovations.by_epoch() | _surface_force(outcome, axes),
    )
    return with_verdict(solution)


def outside(tracked: Bools) -> Bools:
    """Before the first of those epochs, or after the last."""
    return ~(np.maximum.accumulate(tracked) & np.maximum.accumulate(tracked[::-1])[::-1])


def _unseen_error_m(outcome: Outcome, axes: Floats) -> Floats:
    arc = outcome.arc
    assert arc.model.attitude is not None
    body = arc.model.attitude.axes(arc.nominal.time_s, arc.nominal.state_gcrf)
    return unseen_error_rtn_m(arc.settings, axes, body, outcome.noise is None)


def _surface_force(outcome: Outcome, axes: Floats) -> dict[str, Floats]:
    if outcome.noise is None:
        return {}
    arc, final = outcome.arc, outcome.run.state[-1, outcome.problem.layout[FORCES]]
    force = surface_force_gcrf(arc.model, arc.nominal, final, arc.nominal.time_s)
    return {"surface_force_rtn_nm_s2": rotate(axes, force) / NANO}


def _absolute(arc: Arc, problem: Problem, run: Run | Estimate, tracked: Bools) -> Estimate:
    state, layout = run.state[:, : problem.core].copy(), problem.layout
    state[:, :6] += arc.nominal.state_gcrf
    if FORCES in layout:
        state[:, layout[FORCES]] += [parameter.a_priori for parameter in arc.model.parameters]
    state[:, layout[CLOCK]] += np.where(tracked, arc.clock_m, np.nan)[:, None]
    return Estimate(state, run.covariance)


def _kinematic_epochs(arc: Arc, run: Run) -> Bools:
    used = arc.edits.status[:, arc.links.leading_kind] == Reason.USED
    enough = np.bincount(arc.links.tracking.node, used, len(run.state)) >= _KINEMATIC_SATELLITES
    sigma_m = np.sqrt(run.variance[:, :3].sum(axis=1))
    return enough & (
        sigma_m < _KINEMATIC_WORST_SIGMA * np.median(sigma_m[enough] if enough.any() else 0)
    )


def _differentiate(state: Floats, nominal: Floats, time_s: Floats, fixed: Bools) -> None:
    """Give kinematic positions their own velocity. The nominal only takes the curvature out."""
    if np.count_nonzero(fixed) > 1:
        departure = (state[:, :3] - nominal[:, :3])[fixed]
        state[fixed, 3:6] += np.gradient(departure, time_s[fixed], axis=0)


def _sigma_scale(outcome: Outcome, formal_m: Floats) -> float:
    """A dynamic orbit's error is nearly all of the forces, and shows against the reduced one."""
    scale, reduced = outcome.quality.sigma_scale, outcome.settled
    if outcome.arc.settings.dynamics.strategy != "dynamic":
        return scale
    own = outcome.arc.nominal.state_gcrf[:, :3] + outcome.run.state[:, :3]
    apart_m = norm(own - reduced.arc.nominal.state_gcrf[:, :3] - reduced.correction[:, :3])
    return max(scale, rms(apart_m) / rms(norm(formal_m)))


def _measurements(outcome: Outcome) -> dict[str, np.ndarray]:
    arc, run = outcome.arc, outcome.run
    # The correlated error is an error of the measurement, so it stays in the residual.
    residual_m = run.residual + outcome.problem.share(CORRELATED, run.state)
    tracking, status = arc.links.tracking, arc.edits.status
    lasting_m = sum(outcome.problem.share(block, run.state) for block in (RANGE_ERROR, DRIFT, BEND))
    mapped = {"range_error_m": np.asarray(lasting_m)[PHASE::2]}
    if phase_map := arc.antenna.phase_map:
        angles = arc.ranges.elevation_rad, arc.ranges.azimuth_rad
        mapped["phase_map_m"] = phase_map.range_m(tracking.channel, *angles)
    return mapped | {
        "epoch": tracking.node,
        "satellite": satellite_names(tracking.satellite),
        "elevation_deg": np.degrees(arc.ranges.elevation_rad),
        "azimuth_deg": np.degrees(arc.ranges.azimuth_rad) % 360,
        "code_residual_m": residual_m[CODE::2],
        "phase_residual_m": residual_m[PHASE::2],
        "code_status": status[:, CODE],
        "phase_status": status[:, PHASE],
        "pass": arc.edits.passes.number,
    }


def _passes(outcome: Outcome, times: Times) -> dict[str, np.ndarray]:
    tracking, passes, run = outcome.arc.links.tracking, outcome.arc.edits.passes, outcome.run
    cells = tracking.node, outcome.problem.rows.bias_column[PHASE::2]
    bias_m, sigma_m = passes.start_bias_m + run.state[cells], np.sqrt(run.variance[cells])
    ties, fixed = outcome.integers.ties, np.zeros(passes.number.size, dtype=bool)
    fixed[ties.anchor] = True
    table = pass_table(
        passes.number, tracking.satellite, times[tracking.node], bias_m, sigma_m, fixed
    )
    misfit_m = np.full(passes.count, np.nan)
    misfit_m[passes.number[ties.anchor]] = ties.misfit_m
    return table | {"misfit_m": misfit_m}


def pass_table(
    number: Ints, satellite: Ints, time: Times, bias_m: Floats, sigma_m: Floats, fixed: Bools
) -> dict[str, np.ndarray]:
    """From columns with a row for each link. Each bias is as estimated at the end of its pass."""
    links = np.flatnonzero(number >= 0)
    first = links[np.unique(number[links], return_index=True)[1]]
    last = links[::-1][np.unique(number[links[::-1]], return_index=True)[1]]
    return {
        "satellite": satellite_names(satellite[first]),
        "start": time[first],
        "end": time[last],
        "bias_m": bias_m[last],
        "bias_sigma_m": sigma_m[last],
        "fixed": np.isin(number[last], number[fixed]),
    }
