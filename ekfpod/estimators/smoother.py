"""One forward and one backward run over an arc."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ekfpod.base.arrays import Bools, Floats
from ekfpod.base.errors import SolutionError
from ekfpod.base.memory import hand_back, set_aside
from ekfpod.dynamics.thrust import Thrust
from ekfpod.dynamics.trajectory import Trajectory
from ekfpod.estimators.arc import Arc
from ekfpod.estimators.problem import build_problem
from ekfpod.measurements.observables import PHASE
from ekfpod.navigator.backward import run_backward, run_backward_alone
from ekfpod.navigator.forward import run_forward
from ekfpod.navigator.motion import MotionNoise, step_error_m
from ekfpod.navigator.problem import Solved
from ekfpod.navigator.system import Estimate


@dataclass(frozen=True)
class SmootherRun(Solved):
    arc: Arc
    backward: Callable[[], Estimate]
    """Gives the backward run alone. Few fits need it, so it is made when first asked for."""

    @property
    def nominal(self) -> Trajectory:
        return self.arc.nominal

    @property
    def correction(self) -> Floats:
        return self.smoothed.run.state[:, :6]

    @cached_property
    def screened(self) -> Arc:
        """The arc with this fit's rejections and slips among its edits."""
        return self.screened_with(np.zeros(self.arc.links.tracking.node.size, dtype=bool))

    def screened_with(self, slipped: Bools) -> Arc:
        breaks = self.forward.restarted[PHASE::2] | slipped
        return replace(
            self.arc, edits=self.arc.edits.after_screening(self.forward.rejected, breaks)
        )

    def redone_arc(self, thrust: Thrust) -> Arc:
        """The arc, tabulated and edited anew along this fit's orbit."""
        motion_m = step_error_m(self.smoothed.run, self.arc.nominal.time_s, thrust)
        return self.arc.redone_along(self.correction, motion_m)


def run_smoother(arc: Arc, noise: MotionNoise | None, *, screen: bool = True) -> SmootherRun:
    hand_back()
    links = arc.links.tracking.node.size
    problem = set_aside(build_problem(arc, noise), links)
    threshold = arc.settings.measurements.screening_sigmas if screen else math.inf
    forward = set_aside(run_forward(problem.process, problem.rows, problem.core, threshold), links)
    smoothed = set_aside(run_backward(problem.process, problem.rows, forward, jumps=True), links)
    if not np.isfinite(smoothed.run.state).all():
        raise SolutionError(
            "The filter diverged. Check the process noise and the measurement sigmas."
        )
    backward = cache(
        lambda: set_aside(run_backward_alone(problem.process, problem.rows, forward), links)
    )
    return SmootherRun(noise, problem, forward, smoothed, arc, backward)
