"""An arc's fit with its passes' integers fixed."""

from dataclasses import replace
from typing import NamedTuple

from ekfpod.base.errors import SolutionError
from ekfpod.base.journal import Journal
from ekfpod.estimators.refine import guiding_fit
from ekfpod.estimators.smoother import SmootherRun, run_smoother
from ekfpod.measurements.signal_groups import ranked_groups
from ekfpod.navigator.backward import as_screened, run_backward
from ekfpod.navigator.forward import run_forward
from ekfpod.navigator.integers.fixing import Fixing, fix_passes, obstacle, refloated
from ekfpod.navigator.integers.ties import Tied, Ties, make_ties


class Integers(NamedTuple):
    fixing: Fixing
    ties: Ties
    released: int


def fix_integers(fit: SmootherRun) -> tuple[SmootherRun, Integers]:
    """The float fit that they belong to, and the integers.

    Kinematic biases are too loose to round, so a reduced-dynamic orbit finds the integers. It gives
    nothing else: the satellites' biases come from the kinematic fit.
    """
    arc, guide = fit.arc, fit
    if fit.noise is None and not obstacle(fit.problem):
        try:
            guide = guiding_fit(replace(arc, journal=Journal(quiet=True)))
        except SolutionError:
            guide = fit
    groups = ranked_groups(arc.links)[0]
    fixing = fix_passes(guide, arc.nominal.time_s, arc.sources, groups, arc.learned)
    if guide is not fit and any(piece.is_proven for piece in fixing.pieces):
        fit = run_smoother(replace(guide.screened, errors=arc.errors, journal=arc.journal), None)
        fixing = refloated(fixing, fit)
    return fit, Integers(fixing, *make_ties(fixing.pieces))


def with_ties(fit: SmootherRun, ties: Ties) -> SmootherRun:
    """Only the smoothed run changes. The forward and the backward one each stay float."""
    if not ties.anchor.size:
        return fit
    problem = fit.problem
    tied = Tied.of(problem, *as_screened(problem.process, problem.rows, fit.forward), ties)
    forward = run_forward(tied.process, tied.rows, problem.core)
    run = tied.untied(run_backward(tied.process, tied.rows, forward).run)
    return replace(fit, smoothed=fit.smoothed._replace(run=run))
