"""Running the smoother until nothing is left to adjust.

Every estimator starts from this: it finds manoeuvres, sizes the errors that the settings leave to
the data, finds the slips that editing missed, and moves the nominal orbit if it was poor.
"""

from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Bools, Floats, norm, robust_sigma
from ekfpod.base.chance import normal_limit
from ekfpod.base.errors import SolutionError
from ekfpod.dynamics.priors import WITH_ACCELEROMETER_NM_S2, usual_empirical_nm_s2
from ekfpod.dynamics.trajectory import TABLE_REACH_M
from ekfpod.estimators.arc import Arc
from ekfpod.estimators.burn_proof import proven_thrust
from ekfpod.estimators.calibration import with_accelerometer
from ekfpod.estimators.lasting_steps import without_lasting_steps
from ekfpod.estimators.manoeuvres import find_manoeuvres
from ekfpod.estimators.smoother import SmootherRun, run_smoother
from ekfpod.measurements.observables import PHASE
from ekfpod.navigator.motion import MotionNoise
from ekfpod.navigator.sizing import better_sizes
from ekfpod.scenario.sections.orbit import ProcessNoise

_FALSE_SLIP = 2e-9
"""For each measurement, were its errors Gaussian. Their tails are a thousand times heavier."""
_LEAST_SLIP_M = 0.04
"""Half a cycle on both frequencies is 5.3 cm of ionosphere-free phase."""
_POOR_STEP_M = 0.02
"""Editing against an orbit whose steps are less sure than this cannot see that slip."""
# These bound the time of a run, and a sound one stays far below them.
_MOST_SIZINGS, _MOST_MOVES, _MOST_SEARCHES, _MOST_SLIP_ROUNDS = 15, 10, 3, 3


def refine(arc: Arc, *, is_alone: bool = True) -> SmootherRun:
    """Unless the receiver is alone, the products stay as they are, and so alike for all."""
    strategy, given = arc.settings.dynamics.strategy, arc.settings.process_noise
    if strategy == "kinematic":
        if _is_edited_poorly(arc):
            arc = guiding_fit(arc).arc  # only to edit by
        return _without_slips(_sized(run_smoother(arc, None), None))
    automatic = given.model_copy(update={"sigma_nm_s2": None})
    if arc.readings is not None:
        arc = with_accelerometer(arc, _refine_reduced(arc, automatic))
    if strategy == "dynamic":
        # It fits too loosely to edit by, so a reduced-dynamic orbit does that for it.
        given = automatic
    fit = _refine_reduced(arc, given)
    if is_alone and (better := without_lasting_steps(fit)):
        vars(fit).clear()
        fit = _refine_reduced(replace(better, errors=arc.errors), given)
    return _without_slips(fit)


def guiding_fit(arc: Arc) -> SmootherRun:
    """A reduced-dynamic one, for what a kinematic fit cannot find by itself."""
    return _without_slips(_refine_reduced(arc, ProcessNoise()))


def _is_edited_poorly(arc: Arc) -> bool:
    return bool(arc.first.loosened or arc.first.motion_m.max() > _POOR_STEP_M)


def _refine_reduced(arc: Arc, given: ProcessNoise) -> SmootherRun:
    """A burn would pass for larger errors, and errors that are too small for burns.

    So a search comes before the sizing, and again after it, when each burn is also proven anew.
    """
    usual = _starting_sigma_nm_s2(arc) if given.sigma_nm_s2 is None else None
    start = MotionNoise(given, np.array(given.sigma_nm_s2) if usual is None else usual, arc.thrust)

    def searched(fit: SmootherRun) -> SmootherRun:
        wanted = arc.settings.dynamics.find_manoeuvres
        if not (found := wanted and find_manoeuvres(fit, start.empirical_nm_s2)):
            return fit
        return _instead(fit, replace(found[0], errors=arc.errors), replace(start, thrust=found[1]))

    fit = searched(run_smoother(arc, start))
    # A search that finds something edits the arc anew.
    fit = _in_place(fit, usual, _is_edited_poorly(arc) and fit.arc.nominal is arc.nominal)
    for _ in range(_MOST_SEARCHES):
        if (again := searched(fit)) is fit:
            break
        fit = _in_place(again, usual, False)
    assert fit.noise is not None
    if (thrust := proven_thrust(fit)) is not fit.noise.thrust:
        fit = _in_place(_instead(fit, fit.arc, replace(fit.noise, thrust=thrust)), usual, False)
    return fit


def _instead(fit: SmootherRun, arc: Arc, noise: MotionNoise | None) -> SmootherRun:
    """The next run. The fit is emptied first: its callers still name it, and it is large."""
    vars(fit).clear()
    return run_smoother(arc, noise)


def _in_place(fit: SmootherRun, usual_nm_s2: Floats | None, edit_anew: bool) -> SmootherRun:
    """Sized, and near enough to its nominal orbit."""
    for _ in range(_MOST_MOVES):
        fit = _sized(fit, usual_nm_s2)
        if not edit_anew and norm(fit.correction[:, :3]).max() <= TABLE_REACH_M:
            return fit
        assert fit.noise is not None
        fit, edit_anew = _instead(fit, fit.redone_arc(fit.noise.thrust), fit.noise), False
    raise SolutionError(
        f"The orbit is still moving after {_MOST_MOVES} rounds of the smoother. Give any known "
        "burn as [[manoeuvres]], or set arc.start and arc.end to a span without long gaps."
    )


def _sized(fit: SmootherRun, usual_nm_s2: Floats | None) -> SmootherRun:
    for _ in range(_MOST_SIZINGS):
        if (sizes := better_sizes(fit, usual_nm_s2, fit.arc.bridge)) is None:
            break
        noise = fit.noise and replace(fit.noise, empirical_nm_s2=sizes.empirical_nm_s2)
        fit = _instead(fit, replace(fit.arc, errors=sizes.errors), noise)
    return fit


def _starting_sigma_nm_s2(arc: Arc) -> Floats:
    return (
        np.array(WITH_ACCELEROMETER_NM_S2) if arc.bridge else usual_empirical_nm_s2(arc.drag_m_s2)
    )


def _without_slips(fit: SmootherRun) -> SmootherRun:
    """Break passes where the data on both sides show a step in the bias, and fit again."""
    for _ in range(_MOST_SLIP_ROUNDS):
        slipped = _find_slips(fit)
        if not slipped.any():
            break
        fit = _instead(fit, fit.screened_with(slipped), fit.noise)
    return fit


def _find_slips(fit: SmootherRun) -> Bools:
    """The most likely slip of each pass, if it is clear, and the clearest of its moment."""
    rows, node, number = fit.problem.rows, fit.arc.links.tracking.node, fit.arc.edits.passes.number
    used = np.isfinite(rows.variance[PHASE::2]) & ~fit.forward.rejected[PHASE::2]
    links = np.flatnonzero(used)
    cells = node[links], rows.bias_column[PHASE::2][links]
    pull, information = fit.smoothed.jump_pull[cells], fit.smoothed.jump_information[cells]
    testable = information > 1.0  # where a pass opens, it is only that of the prior
    links, pull, information = links[testable], pull[testable], information[testable]
    score = np.abs(pull) / np.sqrt(information)
    clear = score > normal_limit(_FALSE_SLIP) * max(robust_sigma(score), 1.0)
    clear &= np.abs(pull) > _LEAST_SLIP_M * information
    slipped = np.zeros(node.size, dtype=bool)
    passes_done, node_taken = set(), np.zeros(fit.arc.nominal.time_s.size, dtype=bool)
    for link in links[clear][np.argsort(-score[clear])].tolist():
        if number[link] not in passes_done and not node_taken[node[link]]:
            slipped[link] = True
            # Through the clock, a slip shows in the other passes too, for a few epochs around it.
            node_taken[max(node[link] - 3, 0) : node[link] + 4] = True
        passes_done.add(number[link])
    return slipped
