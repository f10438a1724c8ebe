"""The navigator's estimate, and one step of the filter on it.

The orbit is held as a departure from the predicted state of its node, so the prediction of that
departure is zero. Every step is then an epoch of the linear system in `system`, and a run of steps
can be replayed, or smoothed, as one.
"""

import functools
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.satellites import satellite_name
from ekfpod.measurements.observables import PHASE
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.forward import Carried, Forward, run_forward
from ekfpod.navigator.layout import BIAS, CLOCK
from ekfpod.navigator.links import Conditions, Links
from ekfpod.navigator.problem import Entry, make_rows
from ekfpod.navigator.states import OF_EACH_SATELLITE, SHARED
from ekfpod.navigator.system import Process, Rows

_OF = ":"
"""Joins a satellite's name to that of a block."""


@functools.cache
def own_name(block: str, satellite: int) -> str:
    return f"{satellite_name(satellite)}{_OF}{block}"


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
        covariance = covariance.take(old, axis=0).take(old, axis=1) * np.outer(known, known)
        return Belief.of(names, Carried(state[old] * known, covariance, failed[old] & known))

    def without_satellites(self) -> "Belief":
        n, (state, covariance, failed) = self.shared, self.carried
        part = Carried(state[:n].copy(), covariance[:n, :n].copy(), failed[:n].copy())
        return Belief(dict(zip(self.column, range(n), strict=False)), n, part)

    def holding(self, needed: list[str], satellites: Collection[int]) -> "Belief":
        """With the `needed` states, and with none of any other satellite."""
        if all(name in self.column for name in needed):
            return self
        kept = {satellite_name(satellite) for satellite in satellites}
        names = [name for name in self.column if _OF not in name or name.split(_OF)[0] in kept]
        return self.arranged(sorted(dict.fromkeys(names + needed), key=lambda name: _OF in name))


class Motion(NamedTuple):
    """The step of the orbit and the force parameters, as `Process` describes it."""

    dense: Floats
    offset: Floats
    decay: Floats
    noise: Floats


@dataclass(frozen=True)
class Update:
    process: Process
    rows: Rows
    forward: Forward
    """These three are of one epoch."""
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
    before: Belief, motion: Motion, links: Links, given: Conditions, held: Collection[int]
) -> Update:
    """Predict every state, screen the links, and take them in at once.

    The `held` satellites keep their states through a dropout.
    """
    satellites = links.satellite.tolist()
    strangers = [own_name(BIAS, satellite) not in before.column for satellite in satellites]
    if any(strangers):  # whatever their past, this belief knows none of it
        elapsed_s = np.where(strangers, 0.0, links.elapsed_s)
        links = links._replace(elapsed_s=elapsed_s, opens_pass=links.opens_pass | strangers)
    shared = {name: law for name, of_all in SHARED.items() if (law := of_all(links, given))}
    each = OF_EACH_SATELLITE.items() if satellites else ()
    own = {name: law for name, of_each in each if (law := of_each(links, given))}
    names = {block: [own_name(block, satellite) for satellite in satellites] for block in own}
    needed = [label for law in shared.values() for label in law.labels]
    belief = before.holding(sum(names.values(), needed), [*held, *satellites])

    column, step_s, count = belief.column, given.settings.arc.step_s, motion.decay.size
    decay, noise = np.ones((1, len(column))), np.zeros((1, len(column)))
    decay[0, :count], noise[0, :count] = motion.decay, motion.noise
    entries: dict[str, Entry] = {}
    for block, of_all in shared.items():
        kept = math.exp(-step_s / of_all.tau_s) if of_all.tau_s else 0.0
        for label in of_all.labels:
            known, at = label in before.column, column[label]
            decay[0, at] = kept * known
            noise[0, at] = of_all.sigma_m**2 * (1 - kept**2 * known) + of_all.walk_m2_s * step_s
        places = np.array([column[label] for label in of_all.labels])
        entries[block] = places[of_all.slot, None], of_all.partial
    bias = np.full(len(satellites), -1)
    for block, of_each in own.items():
        places = np.array([column[name] for name in names[block]])
        has = (links.track if of_each.owner is None else of_each.owner) >= 0
        decay[0, places], noise[0, places] = np.where(has, of_each.decay, 1.0), has * of_each.noise
        entries[block] = places[:, None], of_each.partial * has[:, None]
        bias = np.where(has, places, -1) if block == BIAS else bias

    rows = make_rows(links, given, np.array([0, len(satellites)]), list(entries.values()), bias)
    process = Process(motion.dense[None], motion.offset[None], decay, noise)
    threshold = given.settings.measurements.screening_sigmas
    forward = run_forward(process, rows, column[CLOCK] + 1, threshold, belief.carried)
    entry = {block: index - len(entries) for index, block in enumerate(entries)}
    return Update(process, rows, forward, belief._replace(carried=forward.last), entry)


def screened(links: Links, forward: Forward) -> Links:
    """With that run's rejections, and its restarts as the openings of passes."""
    status = links.status.copy()
    status[forward.rejected.reshape(-1, 2)] = Reason.INNOVATION
    return links._replace(status=status, opens_pass=links.opens_pass | forward.restarted[PHASE::2])
