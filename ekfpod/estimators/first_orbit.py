"""An orbit good to decimetres from point positions alone, with no initial state.

1. Three positions that lie on one orbit give an anchor state; J2 motion joins the anchors.
2. A smoother with J2 alone and loose process noise passes through the positions.
3. The forces are tabulated along that, and a reduced-dynamic smoother fits the positions again.
"""

from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Floats, group_starts, norm, rms
from ekfpod.base.constants import EARTH_RADIUS_M
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.dynamics.force import Parameter
from ekfpod.dynamics.rk4 import ForceTable, propagate_each
from ekfpod.dynamics.surface import DRAG_COEFFICIENT
from ekfpod.dynamics.thrust import Thrust
from ekfpod.dynamics.trajectory import TABLE_REACH_M, ForceModel, Trajectory, fill_between
from ekfpod.estimators.kicks import Kicks
from ekfpod.measurements.point_positions import PointPositions
from ekfpod.measurements.receiver import Antenna
from ekfpod.navigator.backward import Smoothed, run_backward
from ekfpod.navigator.forward import MIN_REDUNDANCY, Run, run_forward
from ekfpod.navigator.initialise import (
    BEYOND_J2_M_S2,
    LONGEST_BASELINE_S,
    orbit_through,
    stays_aloft,
)
from ekfpod.navigator.layout import StateLayout
from ekfpod.navigator.motion import MotionNoise, linear_process, motion_blocks, step_error_m
from ekfpod.navigator.system import Rows
from ekfpod.scenario.sections.orbit import ProcessNoise

_ANCHOR_BASELINE_S = 120.0
_BEYOND_J2_TAU_S = 300.0
_FIRST_SIGMA_NM_S2 = 50.0
_OUTLIER_SIGMAS = 4.0
"""A sound position is that far out less than once in a million, and then only loses weight."""
_MAX_ITERATIONS = 12


@dataclass(frozen=True)
class FirstOrbit:
    trajectory: Trajectory
    motion_m: Floats
    """The sigma of its error in the step into each node."""
    start_sigma_m: float
    loosened: bool
    """The forces did not fit the positions, so this orbit follows their noise."""
    parameters: Floats
    """Each force parameter's departure from its a priori value, at the last epoch."""
    parameter_sigmas: Floats

    def drag_m_s2(self, model: ForceModel, along: Trajectory) -> float:
        """The rms of the modelled drag, with this orbit's coefficient where that is clear."""
        for index, parameter in enumerate(model.parameters):
            if parameter.name == DRAG_COEFFICIENT:
                change, sigma = self.parameters[index], self.parameter_sigmas[index]
                change = np.sign(change) * max(abs(change) - 2 * sigma, 0.0)
                coefficient = np.clip(parameter.a_priori + change, 0.0, 10 * parameter.a_priori)
                return float(coefficient * rms(norm(along.table.values[:, 1 + index])))
        return 0.0


@dataclass(frozen=True)
class _Fit:
    trajectory: Trajectory
    smoothed: Smoothed
    misfit: Floats
    """The mean squared residual of each position, in sigmas."""
    shift_m: Floats
    """The correction to the trajectory at each node."""

    @property
    def unseen_m(self) -> float:
        """The sigma of the orbit where the positions say least about it."""
        return float(np.sqrt(self.smoothed.run.variance[:, :3].max()))

    def is_nearly_as_close_as(self, other: "_Fit") -> bool:
        """To the positions, both overall and over every ten in a row."""
        own, others = (np.convolve(fit.misfit, np.full(10, 0.1)) for fit in (self, other))
        usual = max(other.misfit.mean(), 0.5)
        return bool(self.misfit.mean() < 2 * usual and (own < 2 * others + 10 * usual).all())


def first_orbit(
    model: ForceModel,
    time_s: Floats,
    fixes: PointPositions,
    antenna: Antenna,
    planned: Thrust,
    anchored: Trajectory | None = None,
) -> FirstOrbit:
    """`anchored` is the result of the first step, if the caller has its own."""
    trajectory = anchored or _join_anchors(model.bare_table(), time_s, fixes)
    rough, fixes, thrust = _rough_fit(
        trajectory, _without_strays(fixes, trajectory), antenna, planned
    )
    trajectory = rough.trajectory
    whites_m_s = [0.0, *(_beyond_j2_m_s(time_s) * np.array([0.01, 0.1, 1.0, 10.0]))]
    for iteration in range(_MAX_ITERATIONS):
        tabulated = trajectory.retabulated(model)
        while True:
            noise = MotionNoise(
                ProcessNoise(), np.full(3, _FIRST_SIGMA_NM_S2), thrust, whites_m_s[0]
            )
            fit = _fit(tabulated, fixes, antenna, model.parameters, noise)
            # Across a long gap the rough orbit strays, and the forces along it prove nothing yet.
            unproven = iteration < 2 and rough.unseen_m > 30 * TABLE_REACH_M
            if unproven or len(whites_m_s) == 1 or fit.is_nearly_as_close_as(rough):
                break
            del whites_m_s[0]
        trajectory, run = fit.trajectory, fit.smoothed.run
        if rms(fit.shift_m) < TABLE_REACH_M and not unproven:
            motion_m = step_error_m(run, time_s, thrust)
            start_sigma_m = float(np.sqrt(run.variance[0, :3].sum()))
            parameters, sigmas = run.state[-1, 6:], np.sqrt(run.variance[-1, 6:])
            return FirstOrbit(
                trajectory, motion_m, start_sigma_m, whites_m_s[0] > 0, parameters, sigmas
            )
    raise SolutionError(
        "The first orbit does not converge. Check that the observations are of one satellite, or "
        "set arc.start and arc.end to a span without long gaps."
    )


def _beyond_j2_m_s(time_s: Floats) -> float:
    """The white change of velocity in a step that has the power of the forces beyond J2."""
    return BEYOND_J2_M_S2 * np.sqrt(2 * _BEYOND_J2_TAU_S * (time_s[1] - time_s[0]))


def _rough_fit(
    trajectory: Trajectory, fixes: PointPositions, antenna: Antenna, thrust: Thrust
) -> tuple[_Fit, PointPositions, Thrust]:
    """With J2 alone. What it cannot follow is a large manoeuvre or an outlier."""
    white_m_s = _beyond_j2_m_s(trajectory.time_s)
    for _ in range(4 * _MAX_ITERATIONS):
        fit = _fit(
            trajectory,
            fixes,
            antenna,
            [],
            MotionNoise(ProcessNoise(), np.zeros(3), thrust, white_m_s),
        )
        trajectory, kicks = fit.trajectory, Kicks.of(fit.smoothed)
        lighter, worst_score = _downweighted(fixes, fit.smoothed.run)
        if kicks.stand_out(white_m_s) and kicks.score.max() > worst_score:
            thrust = kicks.widen(thrust)
            continue
        fixes = lighter
        bent = worst_score and np.abs(fit.smoothed.run.residual).max() > 10 * TABLE_REACH_M
        if fit.shift_m.max() < 1e3 and not bent:
            break
    return fit, fixes, thrust


def _join_anchors(table: ForceTable, time_s: Floats, fixes: PointPositions) -> Trajectory:
    node = np.flatnonzero(~np.isnan(fixes.time_s))
    t, r = fixes.time_s[node], fixes.position_gcrf_m[node]
    baseline_s = min(_ANCHOR_BASELINE_S, (t[-1] - t[0]) / 3)
    first = np.unique(t // baseline_s, return_index=True)[1]
    second = np.minimum(np.searchsorted(t, t[first] + 0.9 * baseline_s), t.size - 1)
    third = np.minimum(np.searchsorted(t, t[second] + 0.9 * baseline_s), t.size - 1)
    usable = (third > second) & (second > first) & (t[third] - t[first] < LONGEST_BASELINE_S)
    first, second, third = first[usable], second[usable], third[usable]

    state = orbit_through(table, t[first], r[first], t[third], r[third])
    between = propagate_each(table, t[first], t[second], state, False)[0]
    on_orbit = norm(between[:, :3] - r[second]) < _tolerance_m(t[third] - t[first])
    good = on_orbit & stays_aloft(state)
    if not good.any():
        raise InputError(
            f"The {t.size} point positions do not lie on an orbit; their mean height is "
            f"{(norm(r).mean() - EARTH_RADIUS_M) / 1e3:.0f} km. Give a few minutes or more of "
            "observations from a receiver in orbit."
        )
    states = np.full((time_s.size, 6), np.nan)
    anchor = first[good]
    states[node[anchor]] = propagate_each(
        table, t[anchor], time_s[node[anchor]], state[good], False
    )[0]
    return fill_between(table, time_s, states)


def _tolerance_m(span_s: Floats) -> Floats:
    """How far J2 motion from noisy positions may miss after that long."""
    return 200.0 + 3 * BEYOND_J2_M_S2 * span_s**2


def _without_strays(fixes: PointPositions, trajectory: Trajectory) -> PointPositions:
    """Drop positions so far from the anchors that they would wreck a linear fit."""
    known = ~np.isnan(fixes.time_s)
    distance_m = np.zeros(known.size)
    distance_m[known] = norm(
        trajectory.at(fixes.time_s[known])[:, :3] - fixes.position_gcrf_m[known]
    )
    stray = distance_m > np.where(np.isnan(fixes.worst_sigmas), 2e4, 5e5)
    return fixes._replace(time_s=np.where(stray, np.nan, fixes.time_s))


def _downweighted(fixes: PointPositions, run: Run) -> tuple[PointPositions, float]:
    """Widen the variance of outliers. Also the worst's score, if it was enough to bend the fit."""
    known = ~np.isnan(fixes.time_s)
    variance = fixes.variance_m2.copy()
    spread = np.maximum(
        variance[known].ravel() - run.explained, MIN_REDUNDANCY * variance[known].ravel()
    )
    score = (run.residual**2 / spread).reshape(-1, 3).sum(axis=1)
    limit = _OUTLIER_SIGMAS**2 * max(np.median(score), 2.0)
    # An outlier drags its neighbours along, so the worst are dealt with first.
    outlier = score > max(limit, 0.3 * score.max())
    variance[known] *= np.where(outlier, 100 * score, 1.0)[:, None]
    return fixes._replace(variance_m2=variance), score.max() if score.max() > 4 * limit else 0.0


def _fit(
    trajectory: Trajectory,
    fixes: PointPositions,
    antenna: Antenna,
    parameters: list[Parameter],
    noise: MotionNoise,
) -> _Fit:
    node = np.flatnonzero(~np.isnan(fixes.time_s))
    received_s = fixes.time_s[node]
    modelled = antenna.along(received_s, trajectory.at(received_s)).position_gcrf_m
    late_s = np.repeat(received_s - trajectory.time_s[node], 3)
    rows = Rows(
        3 * group_starts(node, trajectory.time_s.size),
        np.tile([[0, 3], [1, 4], [2, 5]], (node.size, 1)),
        np.column_stack([np.ones_like(late_s), late_s]),
        (fixes.position_gcrf_m[node] - modelled).ravel(),
        fixes.variance_m2[node].ravel(),
        np.full(late_s.size, -1),
    )
    layout = StateLayout(motion_blocks(trajectory.time_s, parameters, noise))
    process = linear_process(trajectory, layout, noise)
    smoothed = run_backward(process, rows, run_forward(process, rows, core=0), jumps=not parameters)
    correction = smoothed.run.state[:, :6]
    if not np.isfinite(correction).all():
        raise SolutionError("The fit through the point positions diverged.")
    misfit = (smoothed.run.residual**2 / rows.variance).reshape(-1, 3).mean(axis=1)
    return _Fit(trajectory.moved_by(correction), smoothed, misfit, norm(correction[:, :3]))
