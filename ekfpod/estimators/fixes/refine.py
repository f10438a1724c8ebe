"""Screening fixes, finding burns and sizing the errors, until nothing is left to adjust.

The smoother does this for an arc, and the navigator for its last hours.
"""

import math
from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Bools, Ints, norm, robust_sigma
from ekfpod.dynamics.priors import SHARE_OF_DRAG, usual_empirical_nm_s2
from ekfpod.dynamics.surface import EMPIRICAL
from ekfpod.dynamics.thrust import least_evidence
from ekfpod.estimators.fixes.problem import LASTING, FixFit, FixProblem
from ekfpod.estimators.kicks import Kicks
from ekfpod.navigator.sizing import CALMEST_AIR
from ekfpod.navigator.variances import Components, weigh

_PRIOR_SPREAD = 3.0
"""Of the logarithm of a variance. A size that the data cannot tell stays within a factor of four
or five of the others, and does not fall to nothing."""
_USUAL_PART_M = 1.5
"""Nor is it taken for much less than this. A few calm minutes say nothing of the next ones."""
_LONGEST_STRIDE, _NEGLIGIBLE_GAIN = 2.0, 0.4
"""Of a logarithm in one step, and of twice the log-likelihood."""
_LEAST_M2, _MOST_NM_S2 = 1e-3**2, 1e6
_STEP_SHARE = 0.5
"""The lasting errors step by about their sigma when a satellite rises or sets, and the fix beside
such a step misses its neighbours' mean by half of it."""
_DRAGGED = 0.5
"""An outlier drags its neighbours along, so those under this share of the worst wait a round."""
_STORMS = 1.0, 3.0, 10.0
"""A burn must be likelier than so many times the process noise."""
ON_TRIAL_S = 900.0
"""The longest that fixes drift off and come back. A navigator can wait so long for a small burn."""
_MOST_ROUNDS, _MOST_BURNS = 30, 12


def refined(problem: FixProblem, sizings: int = _MOST_ROUNDS) -> FixFit:
    """A burn would pass for larger errors, and errors that are too small for burns.

    So the search comes before the sizing and again after it, and the proof comes last. Each
    sizing takes so many steps at most.
    """
    fit = _sized(_searched(screened(problem.solved())), sizings)
    if (again := _searched(fit)) is not fit:
        fit = _sized(again, sizings)
    while (fewer := _without_weakest_burn(fit)) is not None:
        fit = _sized(fewer.solved(), sizings)
    return fit


def with_likeliest_burn(fit: FixFit, least_shown_s: float = 0.0) -> FixFit | None:
    """With room for the kick that explains most, if that could be enough to prove it."""
    problem, kicks, settings = fit.problem, Kicks.of(fit.smoothed), fit.problem.settings
    used_s = problem.time_s[problem.used]
    before_s = np.inf if problem.prior else problem.time_s - used_s.min(initial=np.inf)
    shown_s = np.minimum(before_s, used_s.max(initial=-np.inf) - problem.time_s)
    score = kicks.score * (norm(kicks.size_m_s) * np.maximum(shown_s, 0.0) > _reach_m(problem))
    score *= shown_s >= least_shown_s
    peak, enough = int(score.argmax()), 2 * least_evidence(settings.arc.step_s)
    if not (settings.dynamics.find_manoeuvres and score[peak] > enough):
        return None
    variance_m2_s2 = problem.noise.thrust.variance_m2_s2.copy()
    variance_m2_s2[max(peak - 1, 1) : peak + 2] += norm(kicks.size_m_s[peak]) ** 2
    kicked = problem.with_kicks(variance_m2_s2).solved()
    return kicked if _lie_apart(fit, kicked) else None


def _reach_m(problem: FixProblem) -> float:
    """The lasting errors are far from Gaussian: they step, and drift as steadily as a burn would.

    So a burn counts only if it moves the orbit by more than they ever reach.
    """
    sigmas = problem.settings.measurements.screening_sigmas
    return sigmas * math.sqrt(problem.variance_m2[1:].sum())


def _lie_apart(a: FixFit, b: FixFit) -> bool:
    apart_m = norm((a.smoothed.run.state - b.smoothed.run.state)[a.problem.used, :3])
    return bool(apart_m.max(initial=0.0) > _reach_m(a.problem))


def _searched(fit: FixFit) -> FixFit:
    for _ in range(_MOST_BURNS):
        if (kicked := with_likeliest_burn(fit, ON_TRIAL_S * fit.problem.noise.endless)) is None:
            break
        fit = screened(kicked)
    return fit


def _without_weakest_burn(fit: FixFit) -> FixProblem | None:
    """None if all are proven."""
    problem, thrust = fit.problem, fit.problem.noise.thrust

    def likelihood(own: FixProblem) -> float:
        stormy = (own.with_forces(factor * own.noise.empirical_nm_s2) for factor in _STORMS)
        return max(case.forward().log_likelihood for case in stormy)

    trials = [
        problem.with_kicks(thrust.without([w == (a, b) for w in thrust.windows]).variance_m2_s2)
        for a, b in thrust.windows
        if not thrust.given[a : b + 1].any()
    ]
    if not trials:
        return None
    if idle := next((own for own in trials if not _lie_apart(fit, own.solved())), None):
        return idle
    without = [likelihood(trial) for trial in trials]
    limit = Kicks.of(fit.smoothed).dispersion * least_evidence(problem.settings.arc.step_s)
    return trials[int(np.argmax(without))] if likelihood(problem) - max(without) < limit else None


def screened(fit: FixFit) -> FixFit:
    """Only the first rounds take a fix back, so that none can go in and out for ever."""
    for attempt in range(_MOST_ROUNDS):
        used = _sound(fit) & (fit.problem.used | (attempt < _MOST_ROUNDS // 6))
        if np.array_equal(used, fit.problem.used):
            break
        fit = replace(fit.problem, used=used).solved()
    return fit


def _sound(fit: FixFit) -> Bools:
    """A lone outlier shows against its neighbours, and a run of them against the orbit.

    Both tests widen with the spread of all fixes, so sizes that are too small reject nothing.
    """
    problem, run = fit.problem, fit.smoothed.run
    nodes, errors_m = problem.nodes, problem.errors_m(run)
    errors_m[:, 0] -= run.state[nodes, problem.core - 1]
    orbit_m2 = run.variance[nodes, :3].sum(axis=1, keepdims=True)
    whole = errors_m / np.sqrt(problem.variance_m2.sum(axis=0) + orbit_m2)
    sigmas = np.hstack([problem.normalised(run, _STEP_SHARE), whole])
    sigmas /= np.maximum([robust_sigma(column) for column in sigmas.T], 1.0)
    score, was = np.abs(sigmas).max(axis=1), problem.used[nodes]
    limit = problem.settings.measurements.screening_sigmas
    used = np.zeros_like(problem.used)
    used[nodes] = score <= np.where(was, max(limit, _DRAGGED * score[was].max(initial=0)), limit)
    return used


def _sized(fit: FixFit, steps: int) -> FixFit:
    for _ in range(2):  # the second time without what the right sizes have shown up
        for attempt in range(steps):
            if (better := _better_sizes(fit, damping=1 + attempt // 12)) is None:
                break
            fit = better.solved()
        if (again := screened(fit)) is fit:
            break
        fit = again
    return fit


def _better_sizes(fit: FixFit, damping: float) -> FixProblem | None:
    """A Newton step of restricted maximum likelihood, in the logarithms of the variances.

    The two horizontal axes share their sizes. Of the forces only the along-track one can be told
    from the fixes' own errors, and the others follow as drag's do.
    """
    problem, given = fit.problem, fit.problem.settings.fixes
    variance_m2, forces_nm_s2 = problem.variance_m2, problem.noise.empirical_nm_s2
    component = np.arange(2 * len(variance_m2)).reshape(-1, 2)[:, [0, 1, 1]]
    parts = _components(problem, component)
    evidence = weigh(problem.process, problem.rows, fit.forward, fit.smoothed, parts)

    free, usual_nm_s2 = (
        np.ones(parts.components, dtype=bool),
        usual_empirical_nm_s2(problem.drag_m_s2),
    )
    free[:2], free[2:-1] = given.sigma_m is None, given.correlated_sigma_m is None
    free[-1] = problem.settings.process_noise.sigma_nm_s2 is None
    is_auto = free.copy()
    tiny = np.finfo(float).tiny
    raised = 2 * math.log(max(forces_nm_s2[1] / usual_nm_s2[1], tiny))
    own_m2 = np.maximum(variance_m2[:, :2], tiny)
    above_prior = np.append(
        np.log(own_m2 / np.maximum(own_m2.mean(axis=0), _USUAL_PART_M**2)), raised
    )
    pull = (evidence.observed - evidence.expected) / 2 - above_prior / _PRIOR_SPREAD**2
    free &= (
        np.append(own_m2 > 1.2 * _LEAST_M2, raised > 0.1 - 2 * math.log(CALMEST_AIR)) | (pull > 0)
    ) & np.isfinite(pull)
    curvature = evidence.information / 2 + np.eye(free.size) / _PRIOR_SPREAD**2
    step = np.zeros(free.size)
    step[free] = np.linalg.solve(curvature[np.ix_(free, free)], pull[free])
    if not step[free] @ pull[free] > _NEGLIGIBLE_GAIN:
        return None
    factor = np.exp(np.clip(step, -_LONGEST_STRIDE, _LONGEST_STRIDE) / damping)
    if free[-1]:
        along_nm_s2 = min(forces_nm_s2[1] * math.sqrt(factor[-1]), _MOST_NM_S2)
        forces_nm_s2 = np.maximum(
            usual_nm_s2 / [1, CALMEST_AIR, 1], along_nm_s2 * SHARE_OF_DRAG / SHARE_OF_DRAG[1]
        )
    variance_m2 = variance_m2 * factor[component]
    variance_m2 = np.maximum(variance_m2, _LEAST_M2 * is_auto[component])
    return replace(problem.with_forces(forces_nm_s2), variance_m2=variance_m2)


def _components(problem: FixProblem, component: Ints) -> Components:
    """Each in units of its present size. The last is the along-track acceleration."""
    noise, last = problem.process.noise, int(component.max()) + 1
    owner = np.full(noise.shape, -1)
    owner[:, problem.layout[LASTING]] = component[problem.terms].ravel()
    owner[:, problem.layout.labels.index(EMPIRICAL[1])] = last
    owner[0, : problem.process.first_state.size] = -1
    row_owner, row_m2 = (
        np.tile(own[0], problem.nodes.size) for own in (component, problem.variance_m2)
    )
    return Components(owner, noise, row_owner, row_m2, last + 1)
