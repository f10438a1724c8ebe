"""The navigator's estimate, and one step of the filter on it.

The orbit is held as a departure from the predicted state of its node, so the prediction of that
departure is zero. Every step is then an epoch of the linear system in `system`, and a run of steps
can be replayed, or smoothed, as one.
"""

import functools
import math
from collections.abc import Callable, Collection, Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints, group_starts
from ekfpod.base.satellites import satellite_name
from ekfpod.measurements.observables import PHASE
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.forward import Carried, Forward, run_forward
from ekfpod.navigator.layout import BIAS, CLOCK, first_rows
from ekfpod.navigator.links import Conditions, Links
from ekfpod.navigator.problem import Entry, make_rows
from ekfpod.navigator.states import OF_EACH_SATELLITE, SHARED
from ekfpod.navigator.system import Process, Rows

_OF = ":"
"""Joins a satellite's name to that of a block."""


_name_of = functools.cache(satellite_name)


@functools.cache
def own_name(block: str, satellite: int) -> str:
    return f"{satellite_name(satellite)}{_OF}{block}"


@functools.lru_cache(maxsize=64)
def _numbered(names: tuple[str, ...]) -> dict[str, int]:
    return {name: index for index, name in enumerate(names)}


class Belief(NamedTuple):
    """The states by name: the motion, those that all links share, and each satellite's own."""

    column: dict[str, int]
    shared: int
    """How many are of no one satellite."""
    carried: Carried

    @classmethod
    def of(cls, names: Iterable[str], carried: Carried) -> "Belief":
        column = {name: index for index, name in enumerate(names)}
        return cls(column, sum(_OF not in name for name in column), carried)

    def arranged(self, names: Collection[str]) -> "Belief":
        """With those states. Any that are new are zero, with no variance."""
        old = np.array([self.column.get(name, -1) for name in names])
        known, (state, covariance, failed) = old >= 0, self.carried
        covariance = covariance.take(old, axis=0).take(old, axis=1) * (known[:, None] & known)
        return Belief.of(names, Carried(state[old] * known, covariance, failed[old] & known))

    def without_satellites(self) -> "Belief":
        n, (state, covariance, failed) = self.shared, self.carried
        return self.shared_as(
            Carried(state[:n].copy(), covariance[:n, :n].copy(), failed[:n].copy())
        )

    def shared_as(self, part: Carried) -> "Belief":
        """The states of no one satellite, with those values."""
        return Belief(_numbered(tuple(islice(self.column, self.shared))), self.shared, part)

    def holding(self, needed: list[str], satellites: Collection[int]) -> "Belief":
        """With the `needed` states, and with none of any other satellite."""
        kept, names = set(map(_name_of, satellites)), dict.fromkeys([*self.column, *needed])
        own = [name for name in names if _OF in name and name[:3] in kept]
        return self.arranged([name for name in names if _OF not in name] + own)


class Motion(NamedTuple):
    """The step of the orbit and the force parameters, as `Process` describes it.

    For several steps, `dense` and `offset` have a row for each, and the rest holds for all.
    """

    dense: Floats
    offset: Floats
    decay: Floats
    noise: Floats


class Update(NamedTuple):
    process: Process
    rows: Rows
    forward: Forward
    """These three are of the epochs taken, which is one as a rule."""
    before: Carried
    belief: Belief
    entry: dict[str, int]
    """Each block's place among the columns of a row, counted from their end."""

    def share(self, block: str) -> Floats:
        """What a block of states adds to each row's fitted value."""
        if block not in self.entry:
            return np.zeros(self.rows.value.size)
        at = self.entry[block]
        return self.rows.partials[:, at] * self.belief.carried.state[self.rows.columns[:, at]]


def filter_step(
    before: Belief, motion: Motion, links: Links, given: Conditions, held: Callable[[], Ints]
) -> Update:
    """Predict every state, screen the links, and take them in at once.

    The `held` satellites keep their states through a dropout. Several steps each have an epoch.
    """
    satellites, dense = links.satellite.tolist(), motion.dense.reshape(-1, *motion.dense.shape[-2:])
    epochs = len(dense)
    strangers = [own_name(BIAS, satellite) not in before.column for satellite in satellites]
    if any(strangers):  # whatever their past, this belief knows none of it
        new = first_rows(links.satellite) & strangers if epochs > 1 else strangers
        elapsed_s = np.where(new, 0.0, links.elapsed_s)
        links = links._replace(elapsed_s=elapsed_s, opens_pass=links.opens_pass | new)
    shared = {name: law for name, of_all in SHARED.items() if (law := of_all(links, given))}
    each = OF_EACH_SATELLITE.items() if satellites else ()
    own = {name: its for name, of_each in each if (its := of_each(links, given))}
    names = {block: [own_name(block, satellite) for satellite in satellites] for block in own}
    needed = [label for law in shared.values() for label in law.labels]
    belief, needed = before, sum(names.values(), needed)
    if not before.column.keys() >= set(needed):
        belief = before.holding(needed, [*held().tolist(), *satellites])

    column, step_s, count = belief.column, given.settings.arc.step_s, motion.decay.size
    decay, noise = np.ones((epochs, len(column))), np.zeros((epochs, len(column)))
    decay[:, :count], noise[:, :count] = motion.decay, motion.noise
    entries: dict[str, Entry] = {}
    for block, of_all in shared.items():
        kept = math.exp(-step_s / of_all.tau_s) if of_all.tau_s else 0.0
        for label in of_all.labels:
            at, walk_m2 = column[label], of_all.walk_m2_s * step_s
            decay[:, at], noise[:, at] = kept, of_all.sigma_m**2 * (1 - kept**2) + walk_m2
            if label not in before.column:
                decay[0, at], noise[0, at] = 0.0, of_all.sigma_m**2 + walk_m2
        places = [column[label] for label in of_all.labels]
        entries[block] = np.take(places, of_all.slot) if places[1:] else places[0], of_all.partial
    bias, tracked = np.zeros(0, np.int64), links.track >= 0
    starts, epoch = np.array([0, len(satellites)]), None
    if epochs > 1:
        starts = group_starts(epoch := links.node - links.node[0], epochs)
    decays, noises, all_tracked = decay.ravel(), noise.ravel(), tracked.all()
    for block, of_each in own.items():
        own_places = np.array([column[name] for name in names[block]])
        cells = own_places if epoch is None else own_places + epoch * len(column)
        has = tracked if of_each.owner is None else of_each.owner >= 0
        if all_tracked if has is tracked else has.all():
            decays[cells], noises[cells], partial = of_each[:3]
        else:
            decays[cells[has]], noises[cells[has]] = of_each.decay[has], of_each.noise[has]
            partial = of_each.partial * has[:, None]
        entries[block] = own_places, partial
        if block == BIAS:
            bias = np.where(has, own_places, -1)

    rows = make_rows(links, given, starts, list(entries.values()), bias)
    process = Process(dense, motion.offset.reshape(epochs, -1), decay, noise)
    threshold = given.settings.measurements.screening_sigmas
    core = belief.shared if epochs > 1 else column[CLOCK] + 1
    forward = run_forward(process, rows, core, threshold, belief.carried)
    entry = {block: index - len(entries) for index, block in enumerate(entries)}
    return Update(
        process, rows, forward, belief.carried, belief._replace(carried=forward.last), entry
    )


def screened(links: Links, forward: Forward) -> Links:
    """With that run's rejections, and its restarts as the openings of passes."""
    status = links.status.copy()
    status[forward.rejected.reshape(-1, 2)] = Reason.INNOVATION
    return links._replace(status=status, opens_pass=links.opens_pass | forward.restarted[PHASE::2])
