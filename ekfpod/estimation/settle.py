"""Running the smoother until nothing is left to adjust.

Every estimator starts from this: it finds manoeuvres, raises the process noise where the settings
leave it to the data, finds the slips that editing missed, and moves the nominal orbit if it was
poor. On a good day the first run is the last.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ekfpod.base.arrays import Bools, Floats, norm, rms, robust_sigma
from ekfpod.base.constants import NANO
from ekfpod.base.errors import SolutionError
from ekfpod.dynamics.surface import DRAG_COEFFICIENT, EMPIRICAL
from ekfpod.dynamics.trajectory import TABLE_REACH_M
from ekfpod.estimation.arc import Arc
from ekfpod.estimation.links import PHASE
from ekfpod.estimation.motion import MotionNoise, step_error_m
from ekfpod.estimation.problem import Problem, build_problem
from ekfpod.estimation.smoother import Forward, Smoothed, run_backward, run_forward
from ekfpod.estimation.thrust import UNKNOWN_SIGMA_M_S, Kicks, Thrust
from ekfpod.scenario.settings import NOMINAL_ACCELERATION_SIGMA_NM_S2

# Density models miss about this share of the drag within an orbit; winds and lift add the others.
_SHARE_OF_DRAG = np.array([0.03, 0.15, 0.05])
_NOISE_MISMATCH = 2.0
_MOST_NOISE_NM_S2 = 1e6
_SLIP_SIGMAS = 6.0
_LEAST_SLIP_M = 0.04
"""Half a cycle on both frequencies is 5.3 cm of ionosphere-free phase."""
_LEAST_MANOEUVRE_M_S = 2e-4
_SURELY_WRONG_SCORE = 1000.0
_POOR_STEP_M = 0.02
_MAX_RUNS = 12


@dataclass(frozen=True)
class Fit:
    arc: Arc
    noise: MotionNoise | None
    """None for a kinematic fit."""
    problem: Problem
    forward: Forward
    smoothed: Smoothed

    @property
    def correction(self) -> Floats:
        return self.smoothed.run.state[:, :6]

    def screened_arc(self, slipped: Bools | None = None) -> Arc:
        """The arc with this fit's rejections and slips among its edits."""
        restarted = self.forward.restarted[PHASE::2]
        breaks = restarted if slipped is None else restarted | slipped
        return replace(
            self.arc, edits=self.arc.edits.after_screening(self.forward.rejected, breaks)
        )


def run_smoother(arc: Arc, noise: MotionNoise | None, *, screen: bool = True) -> Fit:
    problem = build_problem(arc, noise)
    threshold = arc.settings.measurements.screening_sigmas if screen else math.inf
    forward = run_forward(problem.process, problem.rows, problem.core, threshold)
    smoothed = run_backward(problem.process, problem.rows, forward, alone=True, jumps=True)
    if not np.isfinite(smoothed.run.state).all():
        raise SolutionError(
            "The filter diverged. Check the process noise and the measurement sigmas."
        )
    return Fit(arc, noise, problem, forward, smoothed)


def settle(arc: Arc) -> Fit:
    if arc.settings.dynamics.strategy == "kinematic":
        return _without_slips(run_smoother(arc, None))
    # A purely dynamic orbit fits too loosely to edit by, so a reduced-dynamic one does that for it.
    given = arc.settings.process_noise.sigma_nm_s2
    automatic = given is None or arc.settings.dynamics.strategy == "dynamic"
    sigma = _starting_sigma_nm_s2(arc) if automatic else np.array(given)
    noise = MotionNoise(arc.settings.process_noise, sigma, arc.thrust)
    fit = run_smoother(arc, noise)
    if arc.settings.dynamics.find_manoeuvres and (found := _find_manoeuvres(fit, noise)):
        arc, noise = found[0], replace(noise, thrust=found[1])
        if automatic:
            noise = replace(noise, empirical_nm_s2=sigma)
        fit = run_smoother(arc, noise)

    edited_poorly = arc.first.motion_m.max() > _POOR_STEP_M
    for _ in range(_MAX_RUNS):
        if automatic and (raised := _raised_sigma_nm_s2(fit, noise)) is not None:
            noise = replace(noise, empirical_nm_s2=raised)
        elif edited_poorly or norm(fit.correction[:, :3]).max() > TABLE_REACH_M:
            arc, edited_poorly = _redone(fit, noise.thrust), False
        else:
            return _without_slips(fit)
        fit = run_smoother(arc, noise)
    raise SolutionError(
        f"The orbit is still moving after {_MAX_RUNS} runs of the smoother. Check that the "
        "products belong to the observations, and set process_noise.sigma_nm_s2=auto."
    )


def _redone(fit: Fit, thrust: Thrust) -> Arc:
    motion_m = step_error_m(fit.smoothed.run, fit.arc.nominal.time_s, thrust)
    return fit.arc.redone_along(fit.correction, motion_m)


def _starting_sigma_nm_s2(arc: Arc) -> Floats:
    drag_m_s2 = 0.0
    for index, parameter in enumerate(arc.model.parameters):
        if parameter.name == DRAG_COEFFICIENT:
            # The first orbit's coefficient is trusted only as far as it is determined.
            change, sigma = arc.first.parameters[index], arc.first.parameter_sigmas[index]
            change = np.sign(change) * max(abs(change) - 2 * sigma, 0.0)
            coefficient = np.clip(parameter.a_priori + change, 0.0, 10 * parameter.a_priori)
            drag_m_s2 = coefficient * rms(norm(arc.nominal.table.values[:, 1 + index]))
    return np.maximum(NOMINAL_ACCELERATION_SIGMA_NM_S2, _SHARE_OF_DRAG * drag_m_s2 / NANO)


def _raised_sigma_nm_s2(fit: Fit, noise: MotionNoise) -> Floats | None:
    """Larger sigmas, if the estimated accelerations are far larger than their sigmas lead to expect.

    The ratio is MacKay's (1992) fixed-point step towards the greatest likelihood. The radial one
    is not asked: a centimetre's error in the antenna offset looks like 40 nm/s² there.
    """
    columns = [fit.problem.layout.labels.index(name) for name in EMPIRICAL]
    run, sigma = fit.smoothed.run, noise.empirical_nm_s2
    prior = (sigma * NANO) ** 2
    determined = np.maximum(prior - run.variance[:, columns].mean(axis=0), 0.02 * prior)
    ratio = np.sqrt(np.mean(run.state[:, columns] ** 2, axis=0) / determined)
    if ratio[1:].max() < _NOISE_MISMATCH or sigma.max() > _MOST_NOISE_NM_S2:
        return None
    raised = sigma * np.where(ratio > _NOISE_MISMATCH, np.minimum(ratio, 30.0), 1.0)
    raised[0] = max(sigma[0], raised[1:].min() / 2)
    return raised


def _find_manoeuvres(fit: Fit, noise: MotionNoise) -> tuple[Arc, Thrust] | None:
    """Look for kicks under ever tighter dynamics, if the fit hints at one.

    Under tight dynamics a large kick spoils hours of the orbit, and under loose dynamics a small
    one cannot be seen. Each shows up sharply at the level that suits its size.
    """
    kicks = Kicks.of(fit.smoothed)
    if not (kicks.stand_out(_LEAST_MANOEUVRE_M_S) or kicks.score.max() > _SURELY_WRONG_SCORE):
        return None
    fit.arc.journal.stage("Looking for manoeuvres")
    # Screening would take a kick for slips on all channels, so it is done once, without dynamics.
    arc = run_smoother(fit.arc, replace(noise, white_m_s=UNKNOWN_SIGMA_M_S)).screened_arc()
    thrust, best = noise.thrust, None
    for white_m_s in (1e-2, 1e-3, 1e-4, 1e-5, 0.0):
        for _ in range(20):
            level = replace(noise, thrust=thrust, white_m_s=white_m_s)
            trial = run_smoother(arc, level, screen=False)
            kicks = Kicks.of(trial.smoothed)
            if not kicks.stand_out(_LEAST_MANOEUVRE_M_S):
                break
            thrust = thrust.widened(kicks)
        if best and np.median(kicks.score) > 30:
            break  # the forces are wrong everywhere at this level
        best = trial
    return (_redone(best, thrust), thrust) if best and thrust is not noise.thrust else None


def _without_slips(fit: Fit) -> Fit:
    """Break passes where the data on both sides show a step in the bias, and fit again."""
    for _ in range(3):
        slipped = _find_slips(fit)
        if not slipped.any():
            break
        fit = run_smoother(fit.screened_arc(slipped), fit.noise)
    return fit


def _find_slips(fit: Fit) -> Bools:
    """The most likely slip of each pass, if it is clear, and the clearest of its moment."""
    rows, node, number = fit.problem.rows, fit.arc.links.tracking.node, fit.arc.edits.passes.number
    used = np.isfinite(rows.variance[PHASE::2]) & ~fit.forward.rejected[PHASE::2]
    links = np.flatnonzero(used)
    cells = node[links], rows.bias_column[PHASE::2][links]
    pull, information = fit.smoothed.jump_pull[cells], fit.smoothed.jump_information[cells]
    testable = information > 1.0  # the step's sigma is under a metre
    links, pull, information = links[testable], pull[testable], information[testable]
    score = np.abs(pull) / np.sqrt(information)
    clear = score > _SLIP_SIGMAS * max(robust_sigma(score), 1.0)
    clear &= np.abs(pull) > _LEAST_SLIP_M * information
    slipped = np.zeros(node.size, dtype=bool)
    passes_done, node_taken = set(), np.zeros(fit.arc.nominal.time_s.size, dtype=bool)
    for link in links[clear][np.argsort(-score[clear])].tolist():
        if number[link] not in passes_done and not node_taken[node[link]]:
            slipped[link] = True
            node_taken[max(node[link] - 3, 0) : node[link] + 4] = True
        passes_done.add(number[link])
    return slipped
