"""The navigator over stored epochs, taking the calm ones many at a time.

Most of a step's time goes into the interpreter. A stride predicts the orbit over its nodes from
the estimate before it, and then edits and filters their epochs in order, in one call of each
kernel. It ends before any epoch that needs more than that, such as an alarm, a gap, a sizing or a
new table, and that epoch gets an ordinary step. So no epoch has a say in how an earlier one is
modelled, and only the point of linearisation differs from that of single steps.

A stride gives no `State`. It serves a float, reduced-dynamic navigator that keeps a `Trace`.
"""

import copy
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, norm
from ekfpod.dynamics.rk4 import propagate_each, propagate_through
from ekfpod.measurements.observables import CODE
from ekfpod.measurements.tracking import Tracking
from ekfpod.navigator.edit import Channels
from ekfpod.navigator.ekf import Ekf, Selected
from ekfpod.navigator.flight import Flight
from ekfpod.navigator.forward import Carried
from ekfpod.navigator.problem import SIMULTANEOUS_S
from ekfpod.navigator.receiver import Edited
from ekfpod.navigator.record import Step
from ekfpod.navigator.update import Motion, Update, filter_step

_LONGEST_S, _MOST_NODES = 900.0, 120
"""A stride has states for all its satellites at once, and in this time a half more rise."""
_STRAY_M = 10.0
"""A range that is modelled from this far off is wrong by 3 µm."""
_GROWTH = 4
"""After a stride that met trouble, the next is at most about so many times as long."""


def take_in_strides(ekf: Ekf, epochs: Iterator[Selected]) -> None:
    length = most = int(min(_LONGEST_S // ekf.world.settings.arc.step_s, _MOST_NODES))
    waiting = deque(islice(epochs, most + 1))
    while waiting:
        ekf.take(waiting.popleft())
        plain = list(_plain(ekf, islice(waiting, length)))
        count = len(plain)
        while count and (calm := _stride(ekf, plain[:count])) < count:
            count = calm
        length = most if count == len(plain) else min(_GROWTH * (count + 1), most)
        for _ in range(count):
            waiting.popleft()
        waiting.extend(islice(epochs, count + 1))


def _plain(ekf: Ekf, coming: Iterable[Selected]) -> Iterator[Selected]:
    """The leading epochs that the flight can take as it is."""
    flight, sky, step_s = ekf.flight, ekf.sky, ekf.world.settings.arc.step_s
    if not (flight and sky) or flight.watch.looks_in or flight.tracked_s < flight.node * step_s:
        return
    horizon, due_s = flight.horizon, flight.watch.due_s(ekf.longest_wait_s)
    eventful = (horizon.thrust.variance_m2_s2 > 0) | horizon.planned_change.any(axis=1)
    eventful |= horizon.unmeasured | np.roll(horizon.unmeasured, 1)
    groups: dict[int, str] = {}
    for node, selected in enumerate(coming, flight.node + 1):
        tracking = selected.tracking
        if not (
            selected.node == node <= horizon.seed.last
            and node * step_s < due_s
            and not eventful[node - horizon.seed.first]
            and tracking.node.size
            and sky.serves(tracking, step_s)
            and flight.receiver.groups.keys() >= set(tracking.groups.values())
            and (tracking.groups | groups).items() >= tracking.groups.items()
        ):
            return
        groups |= tracking.groups
        yield selected


def _stride(ekf: Ekf, epochs: Sequence[Selected]) -> int:
    """How many of the epochs are calm. Unless all are, nothing changes."""
    assert ekf.flight and ekf.sky and ekf.trace
    flight, parts = _twin(ekf.flight), [selected.tracking for selected in epochs]
    starts = np.cumsum([0, *(part.node.size for part in parts)])
    nominal_gcrf, motion = _predicted(flight, len(epochs))
    edited = flight.edit_along(nominal_gcrf, _joined(parts), starts, ekf.sky, epochs[0].interval_s)
    given = flight.model.conditions(edited.links.satellite)
    update = filter_step(flight.belief, motion, edited.links, given, flight.receiver.held)
    (state, _, covariance, *_), belief = update.forward.run, update.belief
    shared = belief.without_satellites()
    failed, troubled = update.forward.rejected | update.forward.restarted, _troubled(edited, update)
    steps: list[Step] = []
    for k, (first, after) in enumerate(pairwise(starts.tolist())):
        known = shared
        if k + 1 < len(epochs):
            carried = Carried(state[k, : shared.shared], covariance[k], shared.carried.failed)
            known = shared._replace(carried=carried)
        links = edited.links.take(slice(first, after))
        linear = nominal_gcrf[k], motion.dense[k], motion.offset[k]
        steps.append(step := Step(epochs[k].node, *linear, 0.0, False, links, known))
        alarm = flight.watch.alarm(step, flight.model, failed[2 * first : 2 * after])
        if troubled[k] or alarm is not None:
            return k
    flight.add(steps)
    flight.belief, flight.tracked_s = belief, flight.node * flight.model.settings.arc.step_s
    ekf.flight = flight
    ekf.trace.add(steps, 0.0, flight)
    ekf.trace.add_links(edited, update.forward)
    return len(epochs)


def _twin(flight: Flight) -> Flight:
    """One that shares nothing that a stride changes."""
    channels = Channels._make(part.copy() for part in flight.receiver.channels)
    receiver = replace(flight.receiver, channels=channels)
    return replace(
        flight, window=list(flight.window), watch=copy.copy(flight.watch), receiver=receiver
    )


def _predicted(flight: Flight, count: int) -> tuple[Floats, Motion]:
    """Under the a priori forces. What the estimated ones add shows in the departure."""
    path, row = flight.horizon.path, flight.node - flight.horizon.seed.first
    time_s, states = path.time_s[row : row + count + 1], np.full((count + 1, 6), np.nan)
    departure = flight.belief.carried.state[:6]
    states[0] = flight.window[-1].nominal_gcrf + departure
    propagate_through(path.table, time_s, states, np.zeros((count + 1, 3)))
    arrived, dense = propagate_each(path.table, time_s[:-1], time_s[1:], states[:-1], True)
    offset = arrived - states[1:]
    offset[0] -= dense[0, :, :6] @ departure
    decay, noise = flight.model.coasting((False, False))
    return states[1:], Motion(dense, offset, decay[1], noise[1])


def _joined(parts: Sequence[Tracking]) -> Tracking:
    arrays = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
    columns = zip(*map(attrgetter(*arrays), parts), strict=True)
    joined: dict[str, Any] = dict(zip(arrays, map(np.concatenate, columns), strict=True))
    bands = {satellite: own for part in parts for satellite, own in part.bands.items()}
    groups = {satellite: own for part in parts for satellite, own in part.groups.items()}
    return replace(parts[0], bands=bands, groups=groups, **joined)


def _troubled(edited: Edited, update: Update) -> Bools:
    """The epochs that lose half of their code or lie far from the prediction.

    So do those that would give the earlier ones another kind of row.
    """
    firsts: Ints = update.rows.starts[:-1] // 2
    offered, rejected = (
        np.add.reduceat(rows[CODE::2].astype(np.int64), firsts)
        for rows in (np.isfinite(update.rows.variance), update.forward.rejected)
    )
    late = np.abs(edited.links.late_s[firsts]) > SIMULTANEOUS_S
    far = norm(update.forward.run.state[:, :3]) > _STRAY_M
    return (offered <= 2 * rejected) | far | (late > late[0])
