"""Fixes on the grid of an arc, with a first orbit through them, and the estimators on that."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints, norm, robust_sigma
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.dynamics.attitude import Attitude
from ekfpod.dynamics.model import build_forces
from ekfpod.dynamics.rk4 import propagate_each
from ekfpod.dynamics.thrust import Thrust, own_manoeuvres, planned_thrust
from ekfpod.dynamics.trajectory import TABLE_REACH_M, ForceModel, Trajectory, fill_between
from ekfpod.earth.frames import Earth
from ekfpod.earth.orientation import warn_of_rotation
from ekfpod.earth.time import after, describe_span, seconds_since
from ekfpod.estimators.batch import solve_batch
from ekfpod.estimators.first_orbit import first_orbit
from ekfpod.estimators.fixes.problem import (
    USUAL_SIGMA_M,
    FixProblem,
    Misfits,
    first_noise,
    first_variances_m2,
)
from ekfpod.estimators.fixes.refine import refined
from ekfpod.estimators.fixes.start import (
    Placed,
    are_near,
    by_velocity,
    fix_antenna,
    nearest_node,
    taken_rows,
    through_three,
)
from ekfpod.estimators.methods import Method, constant_sigma_nm_s2
from ekfpod.formats.fixes import Fixes
from ekfpod.measurements.observables import check_size, requested_nodes
from ekfpod.measurements.point_positions import PointPositions
from ekfpod.measurements.receiver import Antenna, warn_of_spacecraft
from ekfpod.navigator.backward import Smoothed, run_backward_alone
from ekfpod.navigator.forward import Forward, Run
from ekfpod.navigator.initialise import LONGEST_BASELINE_S
from ekfpod.navigator.motion import MotionNoise, linear_steps
from ekfpod.navigator.system import Estimate
from ekfpod.navigator.world import World

FEWEST_FIXES, _MOST_MOVES = 5, 10
_LEAST_ON_ORBIT = 0.25
"""Of the threes that are tested. In a wrong frame a tenth pass, where Coriolis is weak."""


@dataclass(frozen=True)
class FixArc:
    world: World
    model: ForceModel
    antenna: Antenna
    node: Ints
    placed: Placed
    """These two are by fix."""
    dropped: dict[str, int]
    nominal: Trajectory

    def misfits(self) -> Misfits:
        time_s, misfits = self.placed.time_s, Misfits.none(self.nominal.time_s.size)
        seen = time_s, self.placed.state_gcrf[:, :3], self.nominal.at(time_s)
        own = Misfits.of(*seen, self.nominal.time_s[self.node], self.antenna)
        for column, values in zip(misfits, own, strict=True):
            column[self.node] = values
        return misfits


class FixRun(NamedTuple):
    """A fit, and what it is relative to."""

    arc: FixArc
    problem: FixProblem
    forward: Forward
    smoothed: Smoothed

    @property
    def nominal(self) -> Trajectory:
        return self.arc.nominal

    @property
    def noise(self) -> MotionNoise:
        return self.problem.noise

    def backward(self) -> Estimate:
        return run_backward_alone(self.problem.process, self.problem.rows, self.forward)


class FixOutcome(NamedTuple):
    method: Method
    settled: FixRun
    """Reduced-dynamic."""
    fit: FixRun
    """Of the strategy asked for."""
    run: Run


def estimate(
    fixes: Fixes, world: World, method: Method, prior: Estimate | None = None
) -> FixOutcome:
    """`prior` is of the orbit and the force parameters at `arc.start`."""
    settings = world.settings
    if settings.dynamics.strategy == "kinematic":
        raise InputError("Fixes are a kinematic orbit already. Leave dynamics.strategy unset.")
    arc, problem = _first(fixes, world)
    world.journal.stage("Filtering forward and backward")
    fit = settled = _in_place(arc, problem, prior)
    if settings.dynamics.strategy == "dynamic":
        fit = FixRun(fit.arc, *fit.problem.with_forces(np.zeros(3)).solved())
    if method != "batch":
        return FixOutcome(method, settled, fit, fit.smoothed.run)
    world.journal.stage("Least squares")
    sigma_nm_s2 = constant_sigma_nm_s2(settings, fit.nominal, fit.noise)
    noise = replace(
        fit.noise, empirical_nm_s2=sigma_nm_s2, constant_for_s=settings.batch.interval_s
    )
    problem = replace(fit.problem, noise=noise)
    # The nominal is the smoother's orbit within metres, so one iteration is enough.
    run = solve_batch(problem.process, problem.rows, None, problem.core)
    return FixOutcome(method, settled, fit, run)


def _in_place(arc: FixArc, problem: FixProblem, prior: Estimate | None) -> FixRun:
    for _ in range(_MOST_MOVES):
        if prior:
            a_priori = [parameter.a_priori for parameter in problem.parameters]
            departure = prior.state - np.append(arc.nominal.state_gcrf[0], a_priori)
            problem = replace(problem, prior=Estimate(departure, prior.covariance.copy()))
        fit = refined(problem)
        run = fit.smoothed.run
        if not np.isfinite(run.state).all():
            break
        # There is no use in a force table that lies closer than the orbit is known.
        reach_m = TABLE_REACH_M + np.sqrt(run.variance[:, :3].sum(axis=1))
        if (norm(run.state[:, :3]) <= reach_m).all():
            return FixRun(arc, *fit)
        arc = replace(arc, nominal=arc.nominal.moved_by(run.state[:, :6]).retabulated(arc.model))
        steps = linear_steps(arc.nominal, problem.noise.thrust)
        problem = replace(fit.problem, steps=steps, misfits=arc.misfits())
    raise SolutionError(
        "The orbit through the fixes does not settle. Check that they are of one satellite, or "
        "set arc.start and arc.end to a span without long gaps."
    )


def _first(fixes: Fixes, world: World) -> tuple[FixArc, FixProblem]:
    settings, journal, products = world.settings, world.journal, world.products
    origin, step_s = products.origin, settings.arc.step_s
    fixes, node, dropped = on_grid(fixes, world)
    first, last = (
        int(asked if np.isfinite(asked) else own)
        for asked, own in zip(world.nodes, node[[0, -1]], strict=True)
    )
    check_size(last - first + 1, step_s)
    node_s, node = np.arange(first, last + 1) * step_s, node - first
    earth = Earth(origin, node_s[0] - step_s, node_s[-1] + step_s, products.rotation)
    warn_of_rotation(products.rotation, after(origin, node_s), journal)
    forces = build_forces(settings, origin, (node_s[0], node_s[-1]), journal)
    attitude = Attitude.of(earth, settings.spacecraft, products.attitudes)
    model = ForceModel(earth, forces, settings.dynamics.max_substep_s, attitude)
    antenna = fix_antenna(settings.spacecraft, attitude)
    known = {"antenna_offset_m": antenna.offset_m, "antenna_offset_is_nominal": False}
    # The error of an offset is lost among those of a fix.
    warn_of_spacecraft(settings.spacecraft.model_copy(update=known), 1, journal)
    thrust = planned_thrust(
        own_manoeuvres(settings.manoeuvres, world.marker), origin, node_s, journal
    )

    journal.stage("First orbit")
    time_s = seconds_since(origin, fixes.time)
    placed = Placed(time_s, earth.state_to_gcrf(time_s, fixes.state))
    anchored, sigma_m = _anchored(model, node_s, node, placed)
    positions = PointPositions(
        *(np.full((node_s.size, *shape), np.nan) for shape in ((), (3,), (3,), ()))
    )
    positions.time_s[node], positions.position_gcrf_m[node] = time_s, placed.state_gcrf[:, :3]
    positions.variance_m2[node] = sigma_m**2
    found = first_orbit(model, node_s, positions, antenna, thrust, anchored)
    arc = FixArc(world, model, antenna, node, placed, dropped, found.trajectory)
    return arc, _first_problem(arc, found.drag_m_s2(model, found.trajectory), thrust, sigma_m)


def _first_problem(arc: FixArc, drag_m_s2: float, thrust: Thrust, sigma_m: float) -> FixProblem:
    """Without the fixes that lie so far from the first orbit that they would wreck a linear fit."""
    settings, misfits = arc.world.settings, arc.misfits()
    distance_m = norm(misfits.rtn_m)
    limit_m = 10 * max(float(np.nanmedian(distance_m)), sigma_m)
    return FixProblem(
        settings,
        arc.model.parameters,
        drag_m_s2,
        arc.nominal.time_s,
        linear_steps(arc.nominal, thrust),
        misfits,
        distance_m < limit_m,
        first_variances_m2(settings, sigma_m),
        first_noise(settings, drag_m_s2, thrust),
    )


def on_grid(fixes: Fixes, world: World) -> tuple[Fixes, Ints, dict[str, int]]:
    """Those that the arc takes, and the node of each."""
    step_s, time_s = world.settings.arc.step_s, seconds_since(world.products.origin, fixes.time)
    node = nearest_node(time_s, step_s)
    first, last = requested_nodes(world.settings.arc, world.products.origin)
    rows = taken_rows(time_s, step_s)
    rows = rows[(node[rows] >= first) & (node[rows] <= last)]
    if rows.size < FEWEST_FIXES:
        raise InputError(
            f"The arc has {rows.size} fixes, and an orbit needs {FEWEST_FIXES}. Those given span "
            f"{describe_span(fixes.time[0], fixes.time[-1])}. Give more, or change arc.start, "
            "arc.end or arc.step_s."
        )
    return fixes.take(rows), node[rows], fixes.dropped


def _anchored(
    model: ForceModel, node_s: Floats, node: Ints, placed: Placed
) -> tuple[Trajectory, float]:
    """J2 motion from every fix that others bear out, and a first guess of the fixes' sigma."""
    table, rows = model.bare_table(), np.arange(node.size)
    stride = max(round(60 / float(np.median(np.diff(placed.time_s)))), 1)
    stride = min(stride, (node.size - 1) // 2)
    last = rows[2 * stride :]
    state, miss_m = through_three(table, placed, last - 2 * stride, last - stride, last)
    states = np.full((node.size, 6), np.nan)
    states[1:] = by_velocity(table, placed, rows[:-1], rows[1:])
    states[last] = np.where(np.isnan(state), states[last], state)
    good = ~np.isnan(states[:, 0])
    tested = np.count_nonzero(are_near(*(placed.time_s[last - n * stride] for n in (2, 1, 0))))
    if good.sum() <= _LEAST_ON_ORBIT * tested:
        raise InputError(
            f"The {node.size} fixes do not lie on an orbit. A start takes three that are at most "
            f"{LONGEST_BASELINE_S // 60:.0f} minutes apart, or two with velocities. Check their "
            "times, and that they are Earth-fixed; if not, set fixes.frame."
        )
    anchors = np.full((node_s.size, 6), np.nan)
    own_s = placed.time_s[good], node_s[node[good]]
    anchors[node[good]] = propagate_each(table, *own_s, states[good], False)[0]
    known_m = miss_m[~np.isnan(miss_m)]
    return fill_between(table, node_s, anchors), max(
        float(robust_sigma(known_m)) if known_m.size else 0.0, USUAL_SIGMA_M
    )
