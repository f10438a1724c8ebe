"""An arc's fit with its passes' integers fixed."""

from dataclasses import replace
from typing import NamedTuple

from ekfpod.base.errors import SolutionError
from ekfpod.base.journal import Journal
from ekfpod.estimators.refine import guiding_fit
from ekfpod.estimators.smoother import SmootherRun, run_smoother
from ekfpod.measurements.signal_groups import ranked_groups
from ekfpod.navigator.backward import as_screened
from ekfpod.navigator.integers.fixing import Fixing, fix_passes, obstacle, refloated
from ekfpod.navigator.integers.ties import Ties, make_ties, smoothed_with_ties


class Integers(NamedTuple):
    fixing: Fixing
    """Only its last piece keeps its covariances."""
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
    ties, released = make_ties(fixing.pieces)
    pieces = [piece.without_covariances() for piece in fixing.pieces[:-1]] + fixing.pieces[-1:]
    return fit, Integers(fixing._replace(pieces=pieces), ties, released)


def with_ties(fit: SmootherRun, ties: Ties) -> SmootherRun:
    """Only the smoothed run changes. The forward and the backward one each stay float."""
    if not ties.anchor.size:
        return fit
    problem = fit.problem
    run = smoothed_with_ties(
        problem, *as_screened(problem.process, problem.rows, fit.forward), ties
    )
    return replace(fit, smoothed=fit.smoothed._replace(run=run))
