"""Time tags that are wrong by microseconds, which only whole passes of phase can show.

The fit is kinematic, so that no unknown force can pass for an error of the tags.
"""

from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Floats, rms
from ekfpod.earth.time import after, describe_span, seconds_since
from ekfpod.estimators.arc import Arc, prepare_arc
from ekfpod.estimators.problem import build_problem
from ekfpod.measurements.observables import CODE
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.sanity.lateness import (
    MOVED,
    STEERED_S,
    WRONG,
    Lateness,
    describe_offset,
    off_grid_s,
)
from ekfpod.navigator.forward import run_forward

_LEAST_S = 5e-6
"""In rms. The best GNSS orbits are wrong along their tracks by the flight of some microseconds."""


def with_true_tags(arc: Arc) -> Arc:
    """The arc itself or, if its epochs only seem to lie off the grid, one prepared anew."""
    timed = np.flatnonzero(
        np.bincount(arc.links.tracking.node, arc.edits.status[:, CODE] == Reason.USED)
    )
    off_s = off_grid_s(arc.reception_s)
    if not timed.size or rms(off_s[timed]) < _LEAST_S:
        return arc
    if not _lateness(arc, np.nan_to_num(off_s)).is_confirmed:
        return arc
    tag_s, off_s, sources = arc.links.node_tag_s[timed], off_s[timed], arc.sources
    is_off = np.abs(off_s) > STEERED_S
    span = describe_span(*after(sources.origin, tag_s[is_off][[0, -1]]))
    arc.journal.warn(f"{describe_offset(off_s[is_off], span)}{WRONG} {MOVED}")
    time = sources.observations.time
    shift_s = -np.interp(seconds_since(sources.origin, time), tag_s, off_s)
    observations = replace(sources.observations, time=after(time, shift_s))
    return prepare_arc(replace(sources, observations=observations), arc.settings, arc.journal)


def _lateness(arc: Arc, off_s: Floats) -> Lateness:
    """Least squares for one more unknown, from the innovations of the data and of its partial."""
    problem, links = build_problem(arc, None), arc.links
    rate_m_s = np.einsum("li,li->l", arc.ranges.sight_gcrf, links.transmitters.state_gcrf[:, 3:])
    partial_m = np.repeat(-rate_m_s * off_s[links.tracking.node], 2)

    def squares(value_m: Floats) -> Floats:
        rows = problem.rows._replace(value=value_m)
        return run_forward(problem.process, rows, problem.core, keep=False).chi_square

    value_m, power = problem.rows.value, squares(partial_m)
    return Lateness.fitted((squares(value_m) + power - squares(value_m - partial_m)) / 2, power)
