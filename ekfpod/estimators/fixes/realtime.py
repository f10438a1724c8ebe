"""The navigator on fixes: a fix in, a state out, and nothing from the future.

A step is one epoch of a `FixProblem`. At times the last hours are refined as one, which sizes the
errors, finds burns and judges each fix again.
"""

import copy
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, norm
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.dynamics.rk4 import propagate_each
from ekfpod.dynamics.thrust import Thrust
from ekfpod.earth.time import SECOND, iso, moment
from ekfpod.estimators.fixes.problem import (
    USUAL_SIGMA_M,
    FixFit,
    FixProblem,
    Misfits,
    first_noise,
    first_variances_m2,
)
from ekfpod.estimators.fixes.refine import ON_TRIAL_S, refined, screened, with_likeliest_burn
from ekfpod.estimators.fixes.start import (
    WORST_FIX_M,
    Placed,
    by_velocity,
    fix_antenna,
    is_taken,
    nearest_node,
    through_three,
)
from ekfpod.formats.fixes import Fix, is_aloft
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.ekf import LONGEST_COAST_S, require_predictable
from ekfpod.navigator.horizon import Horizon, first_seed
from ekfpod.navigator.initialise import SHORTEST_BASELINE_S
from ekfpod.navigator.review import MOST_STEPS
from ekfpod.navigator.state import CONVERGED_S, State
from ekfpod.navigator.stepping import step_ahead
from ekfpod.navigator.system import Estimate
from ekfpod.navigator.world import World

_FEWEST_FOR_SIZES, _REVIEW_EVERY_S = 10, 3600.0
_SIZING_EFFORT, _MOST_SIZINGS = 2000, 12
"""Steps of the sizing times nodes. A long window starts from sizes that are nearly right."""
_PATIENCE = 3
"""So many fixes that do not fit call for a review at once."""
_HOPELESS, _HOPELESS_S = 10, 900.0
"""After so many in a row, over so long, the fault is the filter's and it starts anew."""
_FEWEST_FOR_A_BURN = 6
"""As satellites set, a few fixes can run off as if after a burn. But then they come back."""
_EXPLAINED = 0.95
"""Of a misfit, by a burn. A ramp explains six sevenths at most of fixes that have stepped."""
_MOST_RECENT = 256
_NO_FIX = Misfits.none(1)


class Step(NamedTuple):
    node: int
    nominal_gcrf: Floats
    dense: Floats
    offset: Floats
    planned_m2_s2: float = 0.0
    found_m2_s2: float = 0.0
    """The variances of a kick."""
    used: bool = False
    rtn_m: Floats = _NO_FIX.rtn_m[0]
    axes: Floats = _NO_FIX.axes[0]
    late_s: float = math.nan


class Entry(NamedTuple):
    """What the navigator knew at one node."""

    state: State
    estimate: Estimate
    """Of the orbit in GCRF, the force parameters and the height bias."""
    status: Reason
    residual_rtn_m: Floats
    chi_square: float


@dataclass
class Track:
    """A navigator that has started."""

    horizon: Horizon
    steps: list[Step]
    variance_m2: Floats
    empirical_nm_s2: Floats
    began_s: float
    reviewed_s: float
    prior: Estimate | None = None
    """At the first of the steps, with its fix in it."""
    newest: Estimate | None = None
    taken: int = 0
    alarms: int = 0
    """These two count fixes since the last review."""

    def problem(self, world: World, steps: list[Step], prior: Estimate | None) -> FixProblem:
        node, _, dense, offset, planned, found, used, *seen = map(
            np.array, zip(*steps, strict=True)
        )
        misfits, drag_m_s2 = Misfits(*seen), self.horizon.seed.drag_m_s2
        if prior:
            misfits.late_s[0], used[0] = np.nan, False
        thrust = replace(Thrust.loose(planned + found), given=planned > 0)
        noise = first_noise(world.settings, drag_m_s2, thrust)
        return FixProblem(
            world.settings,
            self.horizon.model.parameters,
            drag_m_s2,
            node * world.settings.arc.step_s,
            (dense, offset),
            misfits,
            used,
            self.variance_m2,
            replace(noise, empirical_nm_s2=self.empirical_nm_s2, endless=True),
            prior,
        )

    def at(self, time_s: float, node_s: float, departure: Floats | float = 0.0) -> Floats:
        """(1, 6), near the newest node."""
        state = (self.steps[-1].nominal_gcrf + departure)[None]
        times_s = np.array([node_s]), np.array([time_s])
        return propagate_each(self.horizon.path.table, *times_s, state, False)[0]

    @property
    def failing(self) -> list[int]:
        """The nodes of the fixes that were rejected since the last that was used."""
        nodes = []
        for step in reversed(self.steps):
            if step.used:
                break
            nodes += [] if math.isnan(step.late_s) else [step.node]
        return nodes[::-1]

    def review(self, world: World) -> None:
        sizings = max(_SIZING_EFFORT // len(self.steps), 1)
        problem = _without_belied_burns(self.problem(world, self.steps, self.prior))
        fit = refined(problem, min(sizings, _MOST_SIZINGS))
        if explained := _explained_by_burn(fit):
            fit = refined(explained.problem, 1)
        problem = fit.problem
        self.variance_m2, self.empirical_nm_s2 = problem.variance_m2, problem.noise.empirical_nm_s2
        kicks = problem.noise.thrust.variance_m2_s2.tolist()
        self.steps = [
            step._replace(used=used, found_m2_s2=max(kick - step.planned_m2_s2, 0.0))
            for step, used, kick in zip(self.steps, problem.used.tolist(), kicks, strict=True)
        ]
        self.newest, self.taken, self.alarms = Estimate(*fit.forward.last[:2]), 0, 0
        if (spare := len(self.steps) - MOST_STEPS) > 0:
            last = self.problem(world, self.steps[: spare + 1], self.prior).forward().last
            self.steps, self.prior = self.steps[spare:], Estimate(*last[:2])


def _without_belied_burns(problem: FixProblem) -> FixProblem:
    """Without those of the last minutes, if the newest fix lies on the orbit from before them."""
    thrust, recent = problem.noise.thrust, problem.time_s > problem.time_s[-1] - ON_TRIAL_S
    belied = [recent[a] and not thrust.given[a : b + 1].any() for a, b in thrust.windows]
    if not any(belied):
        return problem
    before = np.arange(recent.size) < thrust.windows[belied.index(True)][0]
    calm = problem.with_kicks(thrust.without(belied).variance_m2_s2)
    calm = screened(replace(calm, used=problem.used & before).solved()).problem
    return calm if calm.used[-1] else problem


def _explained_by_burn(fit: FixFit) -> FixFit | None:
    """With the newest fixes, if they have all been rejected and one kick accounts for that."""
    problem = fit.problem
    failing = problem.nodes[problem.nodes > np.flatnonzero(problem.used).max(initial=0)]
    if failing.size < _FEWEST_FOR_A_BURN:
        return None
    used = problem.used.copy()
    used[failing] = True
    if (kicked := with_likeliest_burn(trial := replace(problem, used=used).solved())) is None:
        return None
    calm, misfit, left = (own.forward.chi_square.sum() for own in (fit, trial, kicked))
    return kicked if left - calm - 3 * failing.size < (1 - _EXPLAINED) * (misfit - calm) else None


@dataclass
class FixFilter:
    world: World
    log: list[Entry] | None = None
    track: Track | None = None
    recent: Floats = field(default_factory=lambda: np.zeros((0, 7)))
    """The time and the state in GCRF of the last fixes that were taken, to start from."""
    last_s: float = -math.inf
    """Of the last fix that was given."""
    last_seen: Floats = field(default_factory=lambda: np.array([-np.inf, 0.0, 0.0, 0.0]))
    """The time and the Earth-fixed position of the last one that had a new position."""

    def __post_init__(self) -> None:
        if self.world.settings.dynamics.strategy != "reduced":
            raise InputError("A filter of fixes is reduced-dynamic. Leave dynamics.strategy unset.")

    def step(self, fix: Fix) -> State | None:
        """None for a fix that is skipped, and until there is a start."""
        origin, step_s = self.world.products.origin, self.world.settings.arc.step_s
        time_s, position_m = float((fix.time_gps - origin) / SECOND), fix.position_itrf_m
        if not is_aloft(position_m) or time_s == self.last_s:
            return None
        if time_s < self.last_s:
            raise InputError(
                f"The fix of {iso(fix.time_gps)} is out of order: the last one was of "
                f"{iso(moment(origin, self.last_s))}. Give them in order of time."
            )
        self.last_s = time_s
        if (position_m == self.last_seen[1:]).all():
            return None
        times_s, previous_s = np.array([time_s]), self.last_seen[:1]
        self.last_seen, node = np.append(time_s, position_m), int(nearest_node(times_s, step_s)[0])
        is_new = node not in nearest_node(self.recent[-1:, 0], step_s)
        is_new &= self.track is None or node > self.track.steps[-1].node
        wanted = self.world.nodes[0] <= node <= self.world.nodes[1]
        if not (is_new and wanted and is_taken(times_s, previous_s, step_s)[0]):
            return None
        itrf = np.append(position_m, fix.velocity_itrf_m_s)[None]
        state = self.world.model(time_s).earth.state_to_gcrf(times_s, itrf)
        self.recent = np.vstack([self.recent[-_MOST_RECENT:], np.append(time_s, state)])

        if self.track and (node - self.track.steps[-1].node) * step_s > LONGEST_COAST_S:
            self.track = None
        self.coast_to(node - 1)
        if self.track is None or self._is_lost(self.track):
            if track := self._started(node):
                self.track = track
                return self._update(track, with_fix=True)
            if self.track is None:
                return None
        self._predict(self.track)
        return self._update(self.track, with_fix=True)

    def coast_to(self, node: int) -> None:
        """Through nodes that have no fix."""
        while self.track and self.track.steps[-1].node < node:
            self._predict(self.track)
            self._update(self.track, with_fix=False)

    def predict(self, time_s: float) -> State:
        """From the newest node on. Nothing changes."""
        assert self.track is not None
        step_s = self.world.settings.arc.step_s
        require_predictable(self.world, self.track.steps[-1].node, time_s)
        track = replace(self.track, steps=self.track.steps[-1:])
        ahead = copy.copy(self)
        ahead.track, ahead.log = track, None
        ahead.coast_to(round(time_s / step_s))
        assert track.newest is not None
        gcrf = track.at(time_s, track.steps[-1].node * step_s, track.newest.state[:6])
        itrf = track.horizon.model.earth.state_to_itrf(np.array([time_s]), gcrf)[0]
        time = moment(self.world.products.origin, time_s)
        return State(time, itrf[:3], itrf[3:], self._state(track).sigma_rtn_m, "propagated", 0)

    def _is_lost(self, track: Track) -> bool:
        if len(failing := track.failing) < _PATIENCE:
            return False
        is_young = track.prior is None and sum(step.used for step in track.steps) <= len(failing)
        span_s = (failing[-1] - failing[0]) * self.world.settings.arc.step_s
        return is_young or (len(failing) >= _HOPELESS and span_s >= _HOPELESS_S)

    def _started(self, node: int) -> Track | None:
        """At the newest fix, if the last ones bear it out."""
        settings, placed = self.world.settings, Placed(self.recent[:, 0], self.recent[:, 1:])
        last, node_s = np.array([len(self.recent) - 1]), node * settings.arc.step_s
        table, state = self.world.model(node_s).bare_table(), np.full((1, 6), np.nan)
        first = np.flatnonzero(placed.time_s[:-2] <= placed.time_s[-1] - SHORTEST_BASELINE_S)[-1:]
        if first.size:
            state = through_three(table, placed, first, (first + last) // 2, last)[0]
        if np.isnan(state).any() and last[0]:
            state = by_velocity(table, placed, last - 1, last)
        if np.isnan(state).any():
            return None
        state = propagate_each(table, placed.time_s[last], np.array([node_s]), state, False)[0][0]
        try:
            horizon = Horizon.after(first_seed(self.world, node, state), self.world, node, state)
        except (InputError, SolutionError):
            return None  # that orbit decays
        step = Step(node, state, np.zeros((6, 6 + len(horizon.model.parameters))), np.zeros(6))
        noise = first_noise(settings, horizon.seed.drag_m_s2, Thrust.none(1))
        variance_m2 = first_variances_m2(settings, USUAL_SIGMA_M)
        return Track(horizon, [step], variance_m2, noise.empirical_nm_s2, node_s, node_s)

    def _predict(self, track: Track) -> None:
        assert track.newest is not None
        last = track.steps[-1]
        try:
            ahead = step_ahead(
                track.horizon, self.world, last.node, last.nominal_gcrf, *track.newest
            )
        except (InputError, SolutionError):
            self.track = None  # so that the next fixes start anew
            raise
        track.horizon = ahead.horizon
        planned_m2_s2 = float(ahead.horizon.thrust.variance_m2_s2[ahead.row])
        track.steps.append(
            Step(last.node + 1, ahead.nominal_gcrf, ahead.dense, ahead.offset, planned_m2_s2)
        )

    def _update(self, track: Track, with_fix: bool) -> State:
        settings, step = self.world.settings, track.steps[-1]
        node_s, limit = step.node * settings.arc.step_s, settings.measurements.screening_sigmas
        if with_fix:
            antenna = fix_antenna(settings.spacecraft, track.horizon.model.attitude)
            time_s, fix_m = self.recent[-1:, 0], self.recent[-1:, 1:4]
            own = Misfits.of(
                time_s, fix_m, track.at(time_s[0], node_s), np.array([node_s]), antenna
            )
            step = step._replace(used=True, rtn_m=own[0][0], axes=own[1][0], late_s=own[2].item())
        problem = track.problem(self.world, [*track.steps[-2:-1], step], track.newest)
        forward = problem.forward()
        if (np.abs(problem.normalised(forward.run, step_share=1.0)) > limit).any():
            step, problem = step._replace(used=False), replace(problem, used=problem.used & False)
            forward = problem.forward()
        track.steps[-1], track.newest = step, Estimate(*forward.last[:2])
        residual_m = problem.errors_m(forward.run)[0] if with_fix else step.rtn_m
        if with_fix:
            # The lasting errors can swallow a small burn for a while, and then grow too large.
            usual_m2 = track.variance_m2.sum(axis=0) + problem.layout.noise[0, problem.core - 1]
            track.alarms += not step.used or any(residual_m**2 > limit**2 * usual_m2)
            track.taken += 1
            wait_s = min(track.reviewed_s - track.began_s, _REVIEW_EVERY_S)
            is_due = track.taken >= _FEWEST_FOR_SIZES and node_s - track.reviewed_s >= wait_s
            is_due |= not step.used and any(own.found_m2_s2 for own in track.steps[-10:])
            # A review would take a false start for errors of kilometres.
            is_astray = norm(residual_m) > WORST_FIX_M and self._is_lost(track)
            if (is_due or track.alarms >= _PATIENCE) and not is_astray:
                track.review(self.world)
                track.reviewed_s = node_s
        state = self._state(track, float(norm(residual_m)) if with_fix else 0.0)
        if self.log is not None:
            (x, P), core = track.newest, problem.core
            nominal = [*step.nominal_gcrf, *(own.a_priori for own in problem.parameters), 0.0]
            status = Reason.USED if track.steps[-1].used else Reason.INNOVATION
            answer = Estimate(x[:core] + nominal, P[:core, :core].copy())
            seen = status if with_fix else Reason.NOT_OBSERVED, residual_m, forward.chi_square[-1]
            self.log.append(Entry(state, answer, *seen))
        return state

    def _state(self, track: Track, miss_m: float = 0.0) -> State:
        """While fix after fix is rejected, either they or the orbit are off by `miss_m`."""
        assert track.newest is not None
        step, horizon, (x, P) = track.steps[-1], track.horizon, track.newest
        row, node_s = step.node - horizon.seed.first, step.node * self.world.settings.arc.step_s
        itrf, axes = horizon.to_itrf[row] @ (step.nominal_gcrf + x[:6]), horizon.axes[row]
        is_doubted = miss_m > 0 and len(track.failing) > 1
        sigma_m = np.sqrt(((axes @ P[:3, :3]) * axes).sum(axis=1) + is_doubted * miss_m**2 / 3)
        quality = "nominal"
        if not step.used:
            quality = "degraded" if is_doubted else "propagated"
        elif any(own.planned_m2_s2 or own.found_m2_s2 for own in track.steps[-10:]):
            quality = "manoeuvre"
        elif node_s - track.began_s < CONVERGED_S:
            quality = "converging"
        time = moment(self.world.products.origin, node_s)
        return State(time, itrf[:3], itrf[3:], sigma_m, quality, 0)
