"""Steps of the GNSS orbits at a seam that are an error of all that lies on one side of it.

Two daily solutions of one series differ most where they meet, and their step says little of the
hours beyond. But where the frame, the antenna model or the analysis centre changes, each satellite
stays displaced by its step. The receiver's phase tells which, and on which side.
"""

from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.chance import normal_limit
from ekfpod.earth.time import after, iso
from ekfpod.estimators.arc import Arc
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.measurements.observables import ranges_along
from ekfpod.measurements.precise import PreciseProducts
from ekfpod.navigator.backward import as_screened
from ekfpod.navigator.forward import run_forward

_FALSE_ALARM = 1e-4
"""For each side of a seam."""
_WORTH_A_RUN = 0.1
"""The chance below which the satellites agree well enough to run the filter for the real test."""


def without_lasting_steps(fit: SmootherRun) -> Arc | None:
    """The arc with its satellites moved back by as much as clearly lasts; None if nothing does."""
    arc, products = fit.arc, fit.arc.sources.products
    if not isinstance(products, PreciseProducts) or not products.orbit_seams.time_s.size:
        return None
    sent, earth, seams = arc.links.transmitters, arc.model.earth, products.orbit_seams
    piece, column = products.orbit_places(arc.links.tracking.satellite, sent.time_s)
    state_gcrf = sent.state_gcrf
    for own in np.unique(piece).tolist():
        rows, found = np.flatnonzero((piece == own) & (column >= 0)), []
        for seam, sign, side in ((own - 1, 1, "after"), (own, -1, "before")):
            if 0 <= seam < seams.time_s.size and rows.size:
                step = np.pad(sign * seams.step_itrf_m[seam, column[rows]], ((0, 0), (0, 3)))
                error_m = earth.state_to_gcrf(sent.time_s[rows], step)[:, :3]
                partial_m = np.zeros(piece.size)
                partial_m[rows] = -np.einsum("li,li->l", arc.ranges.sight_gcrf[rows], error_m)
                where = f"{side} {iso(after(earth.origin, seams.time_s)[seam])}"
                found.append((*_lasting(fit, np.nan_to_num(partial_m)), error_m, where))
        # A displaced solution steps alike at both of its ends, so only the clearer one counts.
        if found and (best := max(found, key=lambda one: one[0]))[0] > normal_limit(_FALSE_ALARM):
            _, share, error_m, where = best
            state_gcrf = state_gcrf.copy()
            state_gcrf[rows, :3] -= share * error_m
            arc.journal.note(
                f"The GPS orbits {where} stay displaced by {share:.0%} of their step there. That "
                "is taken off."
            )
    if state_gcrf is sent.state_gcrf:
        return None
    links = replace(arc.links, transmitters=sent._replace(state_gcrf=state_gcrf))
    ranges = ranges_along(links, arc.antenna, arc.nominal, arc.clock_m)
    return replace(arc, links=links, ranges=ranges)


def _lasting(fit: SmootherRun, partial_m: Floats) -> tuple[float, float]:
    """Least squares for one more unknown with that partial in each link: its sigmas, and itself."""
    problem, partial_m = fit.problem, np.repeat(partial_m, 2)
    process, rows = as_screened(problem.process, problem.rows, fit.forward)
    pulls = np.nan_to_num(partial_m * fit.smoothed.run.residual / rows.variance)
    by_satellite = np.bincount(np.repeat(problem.links.satellite, 2), pulls)
    if (pull := pulls.sum()) <= normal_limit(_WORTH_A_RUN) * np.linalg.norm(by_satellite):
        return 0.0, 0.0
    process = process._replace(offset=0 * process.offset, first_state=0 * process.first_state)
    run = run_forward(process, rows._replace(value=partial_m), problem.core, keep=False)
    power = run.chi_square.sum()
    return float(pull / np.sqrt(power)), float(min(pull / power, 1.0))
