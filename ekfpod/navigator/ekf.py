"""The extended Kalman filter: an epoch in, a state out, and nothing from the future."""

import copy
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import norm
from ekfpod.base.constants import DAY_S
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.base.journal import Journal
from ekfpod.earth.time import iso, moment
from ekfpod.measurements.live_tracking import AnyEpoch, LiveTracking
from ekfpod.measurements.observables import CODE, Observables, ProductSet
from ekfpod.measurements.receiver import warn_of_spacecraft
from ekfpod.measurements.tracking import Tracking, warn_of_combination
from ekfpod.navigator.flight import Flight
from ekfpod.navigator.follower import Follower
from ekfpod.navigator.initialise import (
    Fix,
    Start,
    is_outdated,
    point_fix,
    start_from_one,
    start_from_two,
)
from ekfpod.navigator.integers.live import LiveIntegers
from ekfpod.navigator.log import Log
from ekfpod.navigator.receiver import Edited
from ekfpod.navigator.record import Record
from ekfpod.navigator.review import WINDOW_S
from ekfpod.navigator.sky import Sky
from ekfpod.navigator.state import State, describe
from ekfpod.navigator.trace import Trace
from ekfpod.navigator.update import Belief, Update
from ekfpod.navigator.world import World

LONGEST_COAST_S = 3 * DAY_S
"""By then the orbit is lost by kilometres, and nothing is gained by carrying it on."""
_LINEAR_M = 300.0
"""A range that is modelled from this far off is wrong by 2 mm."""
_FIX_SIGMAS = 5.0
_WILDEST_M_S = 30.0
"""A start with a velocity that is less sure than this would be lost again at the next epoch."""


class Selected(NamedTuple):
    """An epoch that is to be used."""

    node: int
    interval_s: float
    """Between such epochs."""
    tracking: Tracking


@dataclass
class Ekf:
    world: World
    record: Record | None = None
    log: Log | None = None
    signals: LiveTracking = field(default_factory=LiveTracking)
    flight: Flight | None = None
    follower: Follower | None = None
    fix: Fix | None = None
    """The point position with which the next may give a start."""
    integers: LiveIntegers = field(default_factory=LiveIntegers)
    conditioned: Belief | None = None
    """The flight's newest estimate given the integers, if any are fixed."""
    last_update: Update | None = None
    trace: Trace | None = None
    longest_wait_s: float = WINDOW_S
    """From one sizing of the errors to the next, unless alarms ask for it sooner."""
    sky: Sky | None = None
    _complaint: str = ""

    def step(self, epoch: AnyEpoch) -> State | None:
        """None for an epoch that is skipped, and until there is a start."""
        return self.take(selected) if (selected := self.select(epoch)) else None

    def take(self, selected: Selected) -> State | None:
        node, interval_s, tracking = selected
        self._reach(node - 1, tracking, interval_s)
        sky = self._sky_for(tracking)
        if self.flight is None:
            return self._start(sky.look(tracking), interval_s) if sky else None
        self._predict()
        edited = self.flight.edit(tracking, sky, interval_s) if sky else None
        update = self.flight.update(self.longest_wait_s)
        fix = None
        if sky and self._is_doubtful(update):
            fix = self._contradicting_fix(seen := sky.look(tracking), update)
            if fix and (state := self._start(seen, interval_s, fix)):
                return state
        return self._report(update, edited, fix)

    def coast_to(self, node: int) -> None:
        """Through nodes that have no epoch."""
        while self.flight and self.flight.node < node:
            self._predict()
            self._report(self.flight.update(), None, None)

    def predict(self, time_s: float) -> State:
        """From the newest node on. Nothing changes."""
        flight, step_s, origin = (
            self.flight,
            self.world.settings.arc.step_s,
            self.world.products.origin,
        )
        assert flight is not None
        require_predictable(self.world, flight.node, time_s)
        ahead = copy.copy(flight)
        ahead.window = flight.window[-1:]
        ahead.belief = self.conditioned or flight.belief.without_satellites()
        while ahead.node < round(time_s / step_s):
            ahead.predict(self.world)
            ahead.update()
        state = ahead.horizon.model.earth.state_to_itrf(np.array([time_s]), ahead.at(time_s)[None])[
            0
        ]
        return replace(
            describe(ahead, ahead.belief, None, 0.0),
            time_gps=moment(origin, time_s),
            position_itrf_m=state[:3],
            velocity_itrf_m_s=state[3:],
            quality="propagated",
        )

    def use(self, products: ProductSet) -> None:
        """Other products from the next epoch on."""
        self.world, self.sky = replace(self.world, products=products), None
        self.signals.forget_biases()
        self.integers.change_products(products)
        if self.flight:
            self.flight.receiver.change_products(products.products)

    def select(self, epoch: AnyEpoch) -> Selected | None:
        """The first half of a step. It needs no estimate, so it may run ahead of `take`."""
        products, settings = self.world.products, self.world.settings
        checked = self.signals.select(epoch, products.origin, settings.arc.step_s)
        first, last = self.world.nodes
        if checked is None or not first <= self.signals.node <= last:
            return None
        if self.record:
            self.record.epochs.append(checked)
        before = self.signals.combination
        tracking = self.signals.combine(checked, products, settings.measurements)
        if tracking is None:
            self._complain("its signals allow no combination of measurements.mode")
            return None
        if tracking.combination != before:
            warn_of_combination(
                tracking.combination, settings.measurements.mode, self.world.journal
            )
            warn_of_spacecraft(
                settings.spacecraft, tracking.combination.frequencies, self.world.journal
            )
        interval_s = max(min(self.signals.interval_s, DAY_S), settings.arc.step_s)
        return Selected(self.signals.node, interval_s, tracking)

    def _reach(self, node: int, tracking: Tracking, interval_s: float) -> None:
        if (
            self.flight
            and (node - self.flight.node) * self.world.settings.arc.step_s > LONGEST_COAST_S
        ):
            self.flight = None
        self.coast_to(node)
        if self.flight and self.flight.model.combination != tracking.combination:
            self.flight.change_to(tracking.combination, interval_s)
            self.follower = Follower.of(self.flight)

    def _predict(self) -> None:
        assert self.flight is not None
        try:
            self.flight.predict(self.world)
        except (InputError, SolutionError):
            self.flight = None  # so that the next epochs start anew
            raise

    def _sky_for(self, tracking: Tracking) -> Sky | None:
        if not tracking.satellite.size:
            return None
        sky = self.sky = Sky.serving(tracking, self.world, self.sky)
        self._complain(sky.lacks(int(tracking.node[0])))
        return sky

    def _complain(self, complaint: str) -> None:
        """Once for each spell, and only to the log, so that memory stays flat."""
        if complaint and complaint != self._complaint and not self.world.journal.quiet:
            time = moment(self.world.products.origin, self.signals.tag_s)
            Journal().warn(f"The navigator cannot use the epoch {iso(time)}: {complaint}.")
        self._complaint = complaint

    def _is_doubtful(self, update: Update) -> bool:
        """The filter has rejected half of the code, or moved too far to be linear."""
        rejected = np.count_nonzero(update.forward.rejected[CODE::2])
        offered = rejected and np.count_nonzero(np.isfinite(update.rows.variance[CODE::2]))
        return bool(0 < offered <= 2 * rejected) or _is_far(update)

    def _contradicting_fix(self, seen: Observables, update: Update) -> Fix | None:
        if (fix := point_fix(seen)) is None or _is_far(update):
            return fix
        return fix if fix.checked and self._miss_m(fix) > _FIX_SIGMAS * fix.sigma_m else None

    def _miss_m(self, fix: Fix) -> float:
        assert self.flight is not None
        return float(norm(self.flight.at(fix.time_s)[:3] - fix.position_gcrf_m))

    def _start(self, seen: Observables, interval_s: float, fix: Fix | None = None) -> State | None:
        """At this epoch, if its point position and the last one or the old flight allow."""
        old, node, step_s = self.flight, int(seen.tracking.node[0]), self.world.settings.arc.step_s
        start: Start | None = None
        if fix := fix or point_fix(seen):
            table = self.world.model(node * step_s).bare_table()
            start = start_from_two(table, self.fix, fix, node * step_s)
            if old and not start:
                blind_s = node * step_s - old.tracked_s
                predicted = old.at(fix.time_s, updated=False)
                start = start_from_one(table, fix, predicted, blind_s, node * step_s)
            self.fix = fix if is_outdated(self.fix, fix) else self.fix
        flight = None
        if start and start.variance[3] < _WILDEST_M_S**2:
            combination = seen.tracking.combination
            try:
                flight = Flight.begin(
                    self.world,
                    node,
                    start,
                    old.model if old else None,
                    combination,
                    interval_s,
                )
            except (InputError, SolutionError):
                flight = None  # those positions lie on no orbit
        if self.log and (flight or not old):
            self.log.unused.append(seen.tracking)
        if flight is None:
            return None
        self.flight, self.follower = flight, Follower.of(flight)
        return self._report(None, None, None)

    def _report(self, update: Update | None, edited: Edited | None, fix: Fix | None) -> State:
        """`fix` is one that contradicts the estimate."""
        flight = self.flight
        assert flight is not None
        own = self.follower.update(flight, update) if self.follower and update else update
        self.last_update = own
        belief = self.follower.belief if self.follower else flight.belief
        if flight.replayed:
            self.integers.learn(flight.replayed, flight, self.world.products)
        found = self.integers.condition(flight, own, self.world.products) if own else None
        belief, fixed = found or (belief, None)
        self.conditioned = belief if found and not self.follower else None
        count = 0 if fixed is None else int(np.count_nonzero(fixed))
        state = describe(flight, belief, update, self._miss_m(fix) if fix else 0.0, count)
        if state.satellites and not fix:
            flight.tracked_s = flight.node * self.world.settings.arc.step_s
        if self.record:
            self.record.add(flight.window[-1], flight.model, flight.watch.began_s)
        if self.log:
            self.log.add(state, flight, belief)
            if edited and update and own:
                self.log.add_links(edited, update, own, fixed)
        if self.trace:
            step = flight.window[-1]
            self.trace.add([step], step.planned_m2_s2 + flight.newly_found_m2_s2, flight)
            if edited and update:
                self.trace.add_links(edited, update.forward)
        return state


def require_predictable(world: World, node: int, time_s: float) -> None:
    step_s, origin = world.settings.arc.step_s, world.products.origin
    if not -step_s / 2 <= time_s - node * step_s <= LONGEST_COAST_S:
        raise InputError(
            f"{iso(moment(origin, time_s))} is not within three days after the newest state, "
            f"{iso(moment(origin, node * step_s))}. For the past, use record=True and smooth()."
        )


def _is_far(update: Update) -> bool:
    return math.hypot(*update.belief.carried.state[:3].tolist()) > _LINEAR_M
