"""A prepared arc and noise settings, assembled into the linear system."""

from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import group_starts
from ekfpod.estimation.arc import CODE, PHASE, Arc, zenith_sigmas_m
from ekfpod.estimation.layout import StateLayout, slots, white
from ekfpod.estimation.motion import MotionNoise, linear_process, motion_blocks
from ekfpod.estimation.smoother import RESTART_VARIANCE
from ekfpod.estimation.system import Process, Rows
from ekfpod.gnss.ranges import elevation_weighting
from ekfpod.gnss.reasons import Reason

CLOCK, BIAS = "clock", "bias"

# About the nominal clock, which comes from the code: the prior carries no weight.
_CLOCK_SIGMA_M = 100.0
# Closer to its node than this, a measurement does not see the error of the velocity.
_SIMULTANEOUS_S = 0.01


@dataclass(frozen=True)
class Problem:
    """Rows come in pairs: the code and then the phase of each link."""

    layout: StateLayout
    process: Process
    rows: Rows

    @property
    def core(self) -> int:
        """The number of leading states whose covariance is kept: up to and with the clock."""
        return self.layout[CLOCK].stop


def build_problem(arc: Arc, noise: MotionNoise) -> Problem:
    time_s, node = arc.nominal.time_s, arc.links.tracking.node
    in_pass = arc.edits.passes.number >= 0
    number = arc.edits.passes.number[in_pass]
    opens = np.diff(np.maximum.accumulate(number), prepend=-1) > 0
    biases, slot = slots(
        BIAS, time_s.size, node[in_pass], number, np.ones(number.size), RESTART_VARIANCE * opens
    )
    clock = white(CLOCK, [CLOCK], "m", time_s.size, _CLOCK_SIGMA_M)
    layout = StateLayout([*motion_blocks(time_s, arc.model.parameters, noise), clock, biases])

    bias_column = np.full((node.size, 2), -1)
    bias_column[in_pass, PHASE] = layout[BIAS].start + slot
    toward = -np.nan_to_num(arc.ranges.sight_gcrf)
    terms = [(axis, toward[:, axis, None]) for axis in range(3)]
    late_s = (arc.reception_s - time_s)[node]
    if np.abs(late_s).max() > _SIMULTANEOUS_S:
        terms += [(3 + axis, (toward[:, axis] * late_s)[:, None]) for axis in range(3)]
    terms += [(layout[CLOCK].start, 1.0), (np.maximum(bias_column, 0), bias_column >= 0)]
    columns, partials = np.empty((node.size, 2, len(terms)), np.int64), np.empty((node.size, 2, len(terms)))
    for index, (column, partial) in enumerate(terms):
        columns[..., index], partials[..., index] = column, partial

    value = arc.observed_less_nominal()
    value[~in_pass, PHASE] = np.nan
    sigma_m = np.array(zenith_sigmas_m(arc.settings, arc.edits.noise_m))
    variance = elevation_weighting(arc.ranges.elevation_rad)[:, None] * sigma_m**2
    variance[arc.edits.status != Reason.USED] = np.inf
    rows = Rows(
        2 * group_starts(node, time_s.size),
        columns.reshape(-1, len(terms)),
        partials.reshape(-1, len(terms)),
        value.ravel(),
        variance.ravel(),
        bias_column.ravel(),
    )
    return Problem(layout, linear_process(arc.nominal, layout), rows)
