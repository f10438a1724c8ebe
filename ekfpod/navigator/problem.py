"""Links and their states as the rows of a linear system: of one epoch, or of a span at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ekfpod.base.arrays import Bools, Bytes, Floats, Ints, group_starts
from ekfpod.base.compiled import kernel
from ekfpod.measurements.observables import PHASE
from ekfpod.navigator.backward import Smoothed
from ekfpod.navigator.forward import Forward, Run
from ekfpod.navigator.laws import Partial
from ekfpod.navigator.layout import BIAS, CLOCK, Block, StateLayout, gauss_markov, slots
from ekfpod.navigator.links import Conditions, Links
from ekfpod.navigator.motion import MotionNoise
from ekfpod.navigator.states import OF_EACH_SATELLITE, OFFSETS, SHARED
from ekfpod.navigator.system import Process, Rows

SIMULTANEOUS_S = 0.01
"""Closer to its node than this, a measurement does not see the error of the velocity."""

Entry = tuple[ArrayLike, Partial]
"""The column of a state for each link, or one for all, and the partial by it."""


def make_rows(
    links: Links, given: Conditions, starts: Ints, entries: Sequence[Entry], bias: Ints
) -> Rows:
    """In pairs: the code and then the phase of each link.

    `starts` has the first link of each epoch, and `bias` the column of each link's pass, or -1.
    """
    count, sizes = bias.size, given.sizes
    own_columns, own_partials = (
        np.empty((len(entries), count), np.int64),
        np.empty((len(entries), count, 2)),
    )
    for index, (column, partial) in enumerate(entries):
        own_columns[index], own_partials[index] = column, partial
    further_m2 = links.further_m2
    if not given.settings.products.error_states:
        further_m2 = further_m2 + (sizes.clock_factor * links.product_m2)[:, None]
    seen = links.status, links.sight_gcrf, links.late_s, links.weighting, further_m2
    noise_m2 = float(sizes.code_m) ** 2, float(sizes.phase_m) ** 2
    columns, partials, variance, bias_column = _rows(
        seen, noise_m2, own_columns, own_partials, bias
    )
    return Rows(2 * starts, columns, partials, links.misfit_m.ravel(), variance, bias_column)


@kernel
def _rows(
    seen: tuple[Bytes, Floats, Floats, Floats, Floats],
    noise_m2: tuple[float, float],
    own_columns: Ints,
    own_partials: Floats,
    bias: Ints,
) -> tuple[Ints, Floats, Floats, Ints]:
    status, sight, late_s, weighting, further_m2 = seen
    count, orbit = bias.size, 3
    for link in range(count):
        orbit = 6 if abs(late_s[link]) > SIMULTANEOUS_S else orbit
    shape = 2 * count, orbit + len(own_columns)
    columns, partials = np.empty(shape, np.int64), np.empty(shape)
    variance, bias_column = np.empty(2 * count), np.empty(2 * count, np.int64)
    for row in range(2 * count):
        link, kind = row // 2, row % 2
        for a in range(orbit):
            columns[row, a] = a
            partials[row, a] = -sight[link, a % 3] * (late_s[link] if a >= 3 else 1.0)
        for a in range(len(own_columns)):
            columns[row, orbit + a] = own_columns[a, link]
            partials[row, orbit + a] = own_partials[a, link, kind]
        white_m2 = weighting[link] * noise_m2[kind] + further_m2[link, kind]
        variance[row] = np.inf if status[link, kind] else white_m2
        bias_column[row] = bias[link] if kind == PHASE else -1
    return columns, partials, variance, bias_column


@dataclass(frozen=True)
class Problem:
    links: Links
    conditions: Conditions
    layout: StateLayout
    process: Process
    rows: Rows
    link_columns: dict[str, Ints]
    """For the blocks whose states come and go: each link's state, or -1."""

    def with_process(self, process: Process) -> "Problem":
        return replace(self, process=process)

    def cells(self, block: str, chosen: Bools) -> tuple[Ints, tuple[Ints, Ints]]:
        """Those of the chosen links that have a state in the block, and its epoch and column."""
        column = self.link_columns.get(block, np.full(chosen.size, -1))
        links = np.flatnonzero(chosen & (column >= 0))
        return links, (self.links.node[links], column[links])

    @property
    def core(self) -> int:
        """The number of leading states whose covariance is kept: up to and with the clock."""
        return self.layout[CLOCK].stop

    def share(self, block: str, state: Floats) -> Floats:
        """What a block of states adds to each row's fitted value."""
        if block not in self.layout:
            return np.zeros(self.rows.value.size)
        return share(self.rows, self.layout[block], state)


def share(rows: Rows, own: slice, state: Floats) -> Floats:
    """What those of the states (epochs, states) add to each row's fitted value."""
    epoch = np.repeat(np.arange(len(state)), np.diff(rows.starts))
    row, place = np.nonzero((rows.columns >= own.start) & (rows.columns < own.stop))
    parts = rows.partials[row, place] * state[epoch[row], rows.columns[row, place]]
    return np.bincount(row, parts, epoch.size).astype(float)


@dataclass(frozen=True)
class Solved:
    """A problem with its forward and backward runs."""

    noise: MotionNoise | None
    """None for a kinematic fit."""
    problem: Problem
    forward: Forward
    smoothed: Smoothed


def whole_problem(
    links: Links,
    given: Conditions,
    time_s: Floats,
    motion: Sequence[Block],
    steps: tuple[Floats, Floats] | None,
) -> Problem:
    """`steps` are the `dense` and `offset` of the process. Without them it is kinematic."""
    terms = list(_terms(links, given, time_s, skipped=() if steps else OFFSETS))
    layout = StateLayout([*motion, *(block for block, _, _ in terms)])
    entries: list[Entry] = []
    link_columns = {}
    for block, slot, partial in terms:
        first = layout[block.name].start
        if block.name in OF_EACH_SATELLITE:
            link_columns[block.name] = np.where(slot >= 0, first + slot, -1)
            partial = partial * (slot >= 0)[:, None]
        if block.labels:
            entries.append((first + np.maximum(slot, 0), partial))
    if steps is None:
        links = links._replace(late_s=np.zeros(links.node.size))
        steps = np.zeros((time_s.size, 0, 0)), np.zeros((time_s.size, 0))
    starts = group_starts(links.node, time_s.size)
    rows = make_rows(links, given, starts, entries, link_columns[BIAS])
    process = Process(steps[0], steps[1], layout.decay, layout.noise)
    return Problem(links, given, layout, process, rows, link_columns)


def _terms(
    links: Links, given: Conditions, time_s: Floats, skipped: Sequence[str]
) -> Iterator[tuple[Block, Ints, Partial]]:
    """Each block, with the slot that each link sees in it, or -1, and the partial."""
    for name, of_all in SHARED.items():
        if name not in skipped and (shared := of_all(links, given)):
            count = len(shared.labels)
            decay, noise = gauss_markov(time_s, np.full(count, shared.sigma_m), shared.tau_s)
            noise[1:] += shared.walk_m2_s * np.diff(time_s)[:, None]
            block = Block(name, shared.labels, ["m"] * count, decay, noise)
            yield block, np.atleast_1d(shared.slot), shared.partial
    for name, of_each in OF_EACH_SATELLITE.items():
        if own := of_each(links, given):
            owner = links.track if own.owner is None else own.owner
            has, slot = owner >= 0, np.full(owner.size, -1)
            block, slot[has] = slots(
                name, time_s.size, links.node[has], owner[has], own.decay[has], own.noise[has]
            )
            yield block, slot, own.partial


def antenna_correction_m(problem: Problem, run: Run) -> tuple[Floats, Floats]:
    """What a run adds to the antenna's offset, and its formal sigma; zero on axes held fixed."""
    figures = np.zeros((2, 3))
    for axis, name in enumerate(OFFSETS):
        if name in problem.layout:
            column = problem.layout[name].start
            figures[:, axis] = run.state[-1, column], np.sqrt(run.variance[-1, column])
    return figures[0], figures[1]
