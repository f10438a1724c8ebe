"""The smoother and batch least squares, each from a prepared arc."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ekfpod.base.arrays import Floats, norm
from ekfpod.base.constants import EARTH_GM_M3_S2
from ekfpod.base.errors import SolutionError
from ekfpod.base.memory import hand_back, is_large, set_aside
from ekfpod.base.parallel import meanwhile
from ekfpod.dynamics.trajectory import Trajectory
from ekfpod.estimators.arc import Arc
from ekfpod.estimators.batch import solve_batch
from ekfpod.estimators.integers import Integers, fix_integers, with_ties
from ekfpod.estimators.problem import build_problem
from ekfpod.estimators.quality import Quality, judge
from ekfpod.estimators.refine import refine
from ekfpod.estimators.smoother import SmootherRun, run_smoother
from ekfpod.navigator.forward import Run
from ekfpod.navigator.integers.ties import Tied
from ekfpod.navigator.layout import CLOCK
from ekfpod.navigator.motion import MotionNoise
from ekfpod.navigator.problem import Problem
from ekfpod.scenario.settings import Settings

Method = Literal["smoothed", "batch"]

_CONVERGED_M = 1e-3
_MAX_ITERATIONS = 8


@dataclass(frozen=True)
class Outcome:
    method: Method
    settled: SmootherRun
    """The reduced-dynamic or kinematic float fit that the edits and the `quality` come from."""
    quality: Quality
    fit: SmootherRun
    """The filter runs of the strategy asked for."""
    arc: Arc
    noise: MotionNoise | None
    problem: Problem
    run: Run
    """The answer, with the three fields before it saying what it is relative to."""
    integers: Integers
    iterations: int = 1


def estimate(arc: Arc, method: Method) -> Outcome:
    arc.journal.stage("Filtering forward and backward")
    return conclude(refine(arc), method)


def conclude(settled: SmootherRun, method: Method) -> Outcome:
    hand_back()
    links = settled.problem.links.node.size
    settled, integers = fix_integers(settled)
    integers = set_aside(integers, links)
    quality = partial(judge, settled) if is_large(links) else meanwhile(judge, settled)
    arc = settled.screened
    fit = with_ties(settled, integers.ties)
    if arc.settings.dynamics.strategy == "dynamic" and settled.noise:
        fit = run_smoother(arc, replace(settled.noise, empirical_nm_s2=np.zeros(3)), screen=False)
    fit = set_aside(fit, links)
    answer = arc, fit.noise, fit.problem, fit.smoothed.run
    outcome = Outcome(method, settled, quality(), fit, *answer, integers)
    return _iterate_batch(outcome) if method == "batch" else outcome


def _iterate_batch(start: Outcome) -> Outcome:
    start.arc.journal.stage("Least squares")
    arc, noise = start.arc, start.noise
    if noise:
        sigma = constant_sigma_nm_s2(arc.settings, arc.nominal, noise)
        noise = replace(noise, empirical_nm_s2=sigma, constant_for_s=arc.settings.batch.interval_s)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        problem = build_problem(arc, noise)
        tied = Tied.of(problem, problem.process, problem.rows, start.integers.ties)
        clock = problem.layout[CLOCK].start
        run = tied.untied(solve_batch(tied.process, tied.rows, clock, problem.core))
        # Where the data leave the orbit loose, it follows the weak prior to each new nominal.
        tolerance_m = _CONVERGED_M + 0.01 * np.sqrt(run.variance[:, :3].sum(axis=1))
        if (norm(run.state[:, :3]) < tolerance_m).all():
            return replace(
                start, arc=arc, noise=noise, problem=problem, run=run, iterations=iteration
            )
        arc = arc.moved_by(run.state[:, :6])
    raise SolutionError(f"Least squares does not converge in {_MAX_ITERATIONS} iterations.")


def constant_sigma_nm_s2(settings: Settings, nominal: Trajectory, noise: MotionNoise) -> Floats:
    """Priors for piecewise constants with the Gauss–Markov process's power once per revolution.

    That is the frequency at which an orbit resonates, so it decides the error in position.
    """
    batch = settings.batch
    if batch.sigma_nm_s2 is not None and settings.dynamics.strategy != "dynamic":
        return np.array(batch.sigma_nm_s2)
    rate = np.sqrt(EARTH_GM_M3_S2 / np.mean(norm(nominal.state_gcrf[:, :3])) ** 3)
    tau_s, interval_s = (
        np.array(noise.settings.tau_s),
        max(batch.interval_s, settings.arc.step_s),
    )
    power = 2 * tau_s / (1 + (rate * tau_s) ** 2)
    smoothing = np.sinc(min(rate * interval_s / (2 * np.pi), 0.5)) ** 2
    return noise.empirical_nm_s2 * np.sqrt(power / (interval_s * smoothing))
