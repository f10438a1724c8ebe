"""A prepared arc and noise settings, assembled into the linear system."""

import numpy as np

from ekfpod.base.memory import set_aside
from ekfpod.estimators.arc import Arc
from ekfpod.measurements.observables import PHASE
from ekfpod.measurements.signal_groups import ranked_groups
from ekfpod.navigator.layout import first_rows
from ekfpod.navigator.links import Conditions, Links, Traits
from ekfpod.navigator.motion import (
    MotionNoise,
    free_motion,
    linear_steps,
    motion_blocks,
    starting_from,
)
from ekfpod.navigator.problem import Problem, whole_problem


def build_problem(arc: Arc, noise: MotionNoise | None) -> Problem:
    """Without `noise` the problem is kinematic: a new position at each epoch, and no forces."""
    time_s, parameters, observed = arc.nominal.time_s, arc.model.parameters, arc.links
    given = Conditions(
        arc.settings,
        observed.tracking.combination,
        arc.sizes,
        list(observed.group_offsets_m),
        arc.settings.arc.step_s * observed.nodes_per_epoch,
        observed.tracking.two_clocks,
    )
    links = set_aside(_links(arc), observed.tracking.node.size)
    if noise is None:
        return whole_problem(links, given, time_s, [free_motion(time_s.size)], None)
    motion = motion_blocks(time_s, parameters, noise, arc.settings.accelerometer, arc.bridge)
    problem = whole_problem(links, given, time_s, motion, linear_steps(arc.nominal, noise.thrust))
    if arc.prior is None:
        return problem
    process = starting_from(problem.process, arc.prior, arc.nominal, parameters)
    return problem.with_process(process)


def _links(arc: Arc) -> Links:
    tracking, products = arc.links.tracking, arc.links.products
    (track, previous, elapsed_s), number = arc.in_sight, arc.edits.passes.number
    misfit_m = arc.observed_less_nominal()
    misfit_m[number < 0, PHASE] = np.nan
    rose_s = np.zeros(track.max() + 2)
    rose_s[track[previous < 0]] = tracking.tag_s[previous < 0]
    stretch = products.error_stretch
    links = Links.of(
        tracking,
        arc.ranges,
        arc.antenna,
        Traits.of(products, arc.links.turning, arc.links.unplaced),
        status=arc.edits.status,
        misfit_m=misfit_m,
        late_s=(arc.reception_s - arc.nominal.time_s)[tracking.node],
        track=track,
        elapsed_s=elapsed_s,
        since_rise_s=tracking.tag_s - rose_s[track],
        pass_number=number,
        opens_pass=first_rows(number),
        group=ranked_groups(arc.links)[1],
        start_bias_m=arc.edits.passes.start_bias_m,
        opens_stretch=stretch != stretch[previous],
    )
    noisier = tracking.single & ~links.code_alone
    return links._replace(weighting=links.weighting * np.where(noisier, arc.edits.single_factor, 1))
