"""A prepared arc and noise settings, assembled into the linear system."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ekfpod.base.arrays import Bools, Floats, Ints, group_starts
from ekfpod.estimators.arc import Arc
from ekfpod.estimators.motion import (
    MotionNoise,
    free_motion,
    linear_process,
    motion_blocks,
    starting_from,
)
from ekfpod.measurements.ionosphere import slant_factor
from ekfpod.measurements.noise import (
    CLOCK_SIGMA_M,
    IONOSPHERE_SIGMA_M,
    IONOSPHERE_TAU_S,
    MIDDLE_OF_PASS,
    PASS_S,
    TURN_M2_S,
    estimated_offset_sigma_m,
    further_variance_m2,
)
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.measurements.ranges import elevation_weighting
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.signal_groups import ranked_groups
from ekfpod.measurements.tracking import Combination
from ekfpod.navigator.forward import RESTART_VARIANCE, Run
from ekfpod.navigator.layout import (
    ANTENNA,
    BEND,
    BIAS,
    BRIDGE,
    CLOCK,
    CORRELATED,
    DRIFT,
    GROUP_BIAS,
    RANGE_ERROR,
    Block,
    StateLayout,
    first_rows,
    gauss_markov,
    slots,
    white,
)
from ekfpod.navigator.system import Process, Rows

# Closer to its node than this, a measurement does not see the error of the velocity.
_SIMULTANEOUS_S = 0.01
# What a median leaves of the bias between groups of signals.
_GROUP_SIGMA_M = 10.0
# A range error that is forgotten faster than this could not be told from multipath.
_LEAST_RANGE_TAU_S = 300.0


@dataclass(frozen=True)
class Problem:
    """Rows come in pairs: the code and then the phase of each link."""

    layout: StateLayout
    process: Process
    rows: Rows
    link_columns: dict[str, Ints]
    """For the blocks whose states come and go: each link's state, or -1."""

    def cells(self, block: str, chosen: Bools) -> tuple[Ints, tuple[Ints, Ints]]:
        """Those of the chosen links that have a state in the block, and its epoch and column."""
        column = self.link_columns.get(block, np.full(chosen.size, -1))
        links = np.flatnonzero(chosen & (column >= 0))
        return links, (np.searchsorted(self.rows.starts, 2 * links, "right") - 1, column[links])

    @property
    def core(self) -> int:
        """The number of leading states whose covariance is kept: up to and with the clock."""
        return self.layout[CLOCK].stop

    def share(self, block: str, state: Floats) -> Floats:
        """What a block of states adds to each row's fitted value."""
        if block not in self.layout:
            return np.zeros(self.rows.value.size)
        own, columns = self.layout[block], self.rows.columns
        epoch = np.repeat(np.arange(len(state)), np.diff(self.rows.starts))
        parts = self.rows.partials * state[epoch[:, None], columns]
        return np.sum(parts, axis=1, where=(columns >= own.start) & (columns < own.stop))


class _Term(NamedTuple):
    """A block of states and how rows see it. The arrays broadcast to (links, code or phase)."""

    block: Block
    slot: Ints | int
    partial: Floats | Bools | float
    has: Bools | None = None
    """For states that come and go: which links have one."""


def build_problem(arc: Arc, noise: MotionNoise | None) -> Problem:
    """Without `noise` the problem is kinematic: a new position at each epoch, and no forces."""
    time_s, node = arc.nominal.time_s, arc.links.tracking.node
    variance = _variance(arc)
    bias = _pass_biases(arc)
    terms = [_Term(white(CLOCK, [CLOCK], "m", time_s.size, CLOCK_SIGMA_M), 0, 1.0), bias]
    terms += [
        *_group_biases(arc),
        *_product_errors(arc, variance),
        *_range_errors(arc),
        *_correlated_errors(arc),
        *_ionosphere(arc),
        *(_antenna_offset(arc) if noise else ()),
    ]
    motion = (
        motion_blocks(time_s, arc.model.parameters, noise, arc.settings.accelerometer, arc.bridge)
        if noise
        else [free_motion(time_s.size)]
    )
    layout = StateLayout([*motion, *(term.block for term in terms)])

    toward = -np.nan_to_num(arc.ranges.sight_gcrf)
    entries: list[tuple[ArrayLike, ArrayLike]] = [
        (axis, toward[:, axis, None]) for axis in range(3)
    ]
    late_s = (arc.reception_s - time_s)[node]
    if noise and np.abs(late_s).max() > _SIMULTANEOUS_S:
        entries += [(3 + axis, (toward[:, axis] * late_s)[:, None]) for axis in range(3)]
    seen = [term for term in terms if term.block.labels]
    entries += [(layout[term.block.name].start + term.slot, term.partial) for term in seen]
    shape = node.size, 2, len(entries)
    columns, partials = np.empty(shape, np.int64), np.empty(shape)
    for index, (column, partial) in enumerate(entries):
        columns[..., index], partials[..., index] = column, partial

    value = arc.observed_less_nominal()
    value[arc.edits.passes.number < 0, PHASE] = np.nan
    rows = Rows(
        2 * group_starts(node, time_s.size),
        columns.reshape(-1, len(entries)),
        partials.reshape(-1, len(entries)),
        value.ravel(),
        variance.ravel(),
        np.where(bias.partial, layout[BIAS].start + bias.slot, -1).ravel(),
    )
    process = linear_process(arc.nominal, layout, noise)
    if arc.prior and noise:
        process = starting_from(process, arc.prior, arc.nominal, arc.model.parameters)
    link_columns = {
        term.block.name: np.where(term.has, layout[term.block.name].start + np.ravel(term.slot), -1)
        for term in terms
        if term.has is not None
    }
    return Problem(layout, process, rows, link_columns)


def _variance(arc: Arc) -> Floats:
    sigma_m = np.array([arc.sizes.code_m, arc.sizes.phase_m])
    variance = elevation_weighting(arc.ranges.elevation_rad)[:, None] * sigma_m**2
    variance += further_variance_m2(arc.links, arc.ranges)
    variance[arc.edits.status != Reason.USED] = np.inf
    return variance


def _slot_term(
    name: str, arc: Arc, owner: Ints, decay: Floats, noise: Floats, kinds: tuple[bool, bool]
) -> _Term:
    """States that come and go. Each argument has a row a link; an owner of -1 is no state."""
    has = owner >= 0
    node = arc.links.tracking.node
    block, column = slots(
        name, arc.nominal.time_s.size, node[has], owner[has], decay[has], noise[has]
    )
    slot = np.zeros((owner.size, 1), np.int64)
    slot[has, 0] = column
    return _Term(block, slot, has[:, None] & np.array(kinds), has)


def _pass_biases(arc: Arc) -> _Term:
    number = arc.edits.passes.number
    prior = RESTART_VARIANCE * first_rows(number)
    prior += TURN_M2_S * arc.settings.arc.step_s * arc.links.nodes_per_epoch * arc.links.turning
    return _slot_term(BIAS, arc, number, np.ones(number.size), prior, (False, True))


def _group_biases(arc: Arc) -> list[_Term]:
    """The inter-system clock term and its like: a random walk, in the code and the phase."""
    if not (names := list(arc.links.group_offsets_m)):
        return []
    group, time_s = ranked_groups(arc.links)[1][:, None], arc.nominal.time_s
    rate_m2_s = arc.settings.measurements.inter_system_walk_m_sqrt_h**2 / 3600
    decay, noise = gauss_markov(time_s, np.full(len(names), _GROUP_SIGMA_M), np.inf)
    noise[1:] = rate_m2_s * np.diff(time_s)[:, None]
    block = Block(GROUP_BIAS, names, ["m"] * len(names), decay, noise)
    return [_Term(block, np.clip(group - 1, 0, len(names) - 1), group > 0)]


def _product_errors(arc: Arc, variance: Floats) -> list[_Term]:
    """A bridge between sparse clock nodes, or a walk for broadcast ephemeris.

    An error that only one epoch sees is white, and is added to `variance` in place.
    """
    products = arc.links.products
    matters = (products.error_variance_m2 > 0) & (arc.edits.status == Reason.USED).any(axis=1)
    if not matters.any():
        return []
    owner, previous, elapsed_s = arc.links.tracks(matters, products.stretch)
    alone = np.bincount(owner[matters])[owner] == 1
    as_noise = matters & (alone | (not arc.settings.products.error_states))
    variance[as_noise] += (arc.sizes.clock_factor * products.error_variance_m2)[as_noise, None]
    owner[as_noise] = -1
    follows = previous >= 0
    decay = np.ones(owner.size)
    decay[follows] = 1 - elapsed_s[follows] / products.tied_in_s[previous[follows]]
    noise = arc.sizes.clock_factor * np.where(
        follows, products.error_rate_m2_s * elapsed_s * decay, products.error_variance_m2
    )
    return [_slot_term(BRIDGE, arc, owner, decay, noise, (True, True))]


def _range_errors(arc: Arc) -> list[_Term]:
    """Each satellite's while it is in sight: see `error_sizes`.

    That of real-time products is smooth, so over one pass most of its change is a parabola.
    """
    sizes, tracking, (owner, previous, elapsed_s) = arc.sizes, arc.links.tracking, arc.in_sight
    level_m2 = sizes.level_m**2 + sizes.given_level_m(arc.settings) ** 2
    level_m2 = max(level_m2, sizes.walk_m2_s * _LEAST_RANGE_TAU_S / 2)
    variance = level_m2 + sizes.own_walk_m2_s * PASS_S
    if tracking.combination != Combination.GRAPHIC:  # there it is in the pass's own bias
        variance += tracking.code_bias_sigma_m**2
    if not variance.any():
        return []
    opens, walk_m2 = previous < 0, (sizes.walk_m2_s + sizes.own_walk_m2_s) * elapsed_s
    fall = np.divide(walk_m2, variance, out=np.zeros(opens.size), where=variance > 0)
    noise = variance * np.where(opens, 1.0, -np.expm1(-fall))
    terms = [_slot_term(RANGE_ERROR, arc, owner, np.exp(-fall / 2), noise, (True, True))]
    rose_s = np.zeros(owner.max() + 2)
    rose_s[owner[opens]] = tracking.tag_s[opens]
    from_middle = (tracking.tag_s - rose_s[owner])[:, None] / PASS_S - MIDDLE_OF_PASS
    for name, sigma_m, power in ((DRIFT, sizes.drift_m, 1), (BEND, sizes.bend_m, 2)):
        if sigma_m:
            prior = sigma_m**2 * opens
            term = _slot_term(name, arc, owner, np.ones(owner.size), prior, (True, True))
            terms.append(term._replace(partial=term.partial * from_middle**power))
    return terms


def _correlated_errors(arc: Arc) -> list[_Term]:
    """Multipath and the like. It grows towards the horizon as the white noise does."""
    sigma_m, kind = arc.sizes.correlated_m, arc.links.leading_kind
    if not sigma_m:
        return []
    owner, previous, elapsed_s = arc.links.tracks(arc.edits.status[:, kind] == Reason.USED)
    decay = np.exp(-elapsed_s / arc.settings.measurements.correlated_tau_s) * (previous >= 0)
    noise = sigma_m**2 * (1 - decay**2)
    term = _slot_term(CORRELATED, arc, owner, decay, noise, (kind == CODE, kind == PHASE))
    growth = np.sqrt(np.nan_to_num(elevation_weighting(arc.ranges.elevation_rad)))
    return [term._replace(partial=term.partial * growth[:, None])]


def _antenna_offset(arc: Arc) -> list[_Term]:
    sight = arc.antenna.sight_body(arc.ranges.elevation_rad, arc.ranges.azimuth_rad)
    terms = []
    for axis, sigma_m in enumerate(estimated_offset_sigma_m(arc.settings.spacecraft)):
        if sigma_m:
            name = f"{ANTENNA}_{'xyz'[axis]}"
            block = Block(name, [name], ["m"], *gauss_markov(arc.nominal.time_s, sigma_m, np.inf))
            terms.append(_Term(block, 0, -np.nan_to_num(sight[:, axis, None])))
    return terms


def antenna_correction_m(problem: Problem, run: Run) -> tuple[Floats, Floats]:
    """What a run adds to the antenna's offset, and its formal sigma; zero on axes held fixed."""
    figures = np.zeros((2, 3))
    for axis, letter in enumerate("xyz"):
        if (name := f"{ANTENNA}_{letter}") in problem.layout:
            column = problem.layout[name].start
            figures[:, axis] = run.state[-1, column], np.sqrt(run.variance[-1, column])
    return figures[0], figures[1]


def _ionosphere(arc: Arc) -> list[_Term]:
    if arc.links.tracking.combination != Combination.L1_CODE:
        return []
    decay, noise = gauss_markov(arc.nominal.time_s, [IONOSPHERE_SIGMA_M], [IONOSPHERE_TAU_S])
    block = Block("ionosphere", ["vertical_delay"], ["m"], decay, noise)
    return [_Term(block, 0, np.nan_to_num(slant_factor(arc.ranges.elevation_rad))[:, None])]
