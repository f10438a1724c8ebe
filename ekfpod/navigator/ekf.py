"""The extended Kalman filter: an epoch in, a state out, and nothing from the future."""

import copy
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ekfpod.base.arrays import norm
from ekfpod.base.constants import DAY_S
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.base.journal import Journal
from ekfpod.earth.time import after, iso
from ekfpod.formats.epoch import Epoch
from ekfpod.measurements.live_tracking import LiveTracking
from ekfpod.measurements.observables import CODE, Observables, ProductSet
from ekfpod.measurements.reasons import MEANINGS, Reason
from ekfpod.measurements.receiver import warn_of_spacecraft
from ekfpod.measurements.tracking import Tracking, warn_of_combination
from ekfpod.navigator.edit import Edited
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
from ekfpod.navigator.report import Record, State, describe, entry_of
from ekfpod.navigator.sky import Sky
from ekfpod.navigator.update import Update
from ekfpod.navigator.world import World

LONGEST_COAST_S = 3 * DAY_S
"""By then the orbit is lost by kilometres, and nothing is gained by carrying it on."""
_LINEAR_M = 300.0
"""A range that is modelled from this far off is wrong by 2 mm."""
_FIX_SIGMAS = 5.0
_WILDEST_M_S = 30.0
"""A start with a velocity that is less sure than this would be lost again at the next epoch."""


@dataclass
class Ekf:
    world: World
    record: Record | None = None
    signals: LiveTracking = field(default_factory=LiveTracking)
    flight: Flight | None = None
    follower: Follower | None = None
    fix: Fix | None = None
    """The point position with which the next may give a start."""
    _sky: Sky | None = None
    _complaint: str = ""

    def step(self, epoch: Epoch) -> State | None:
        """None for an epoch that is skipped, and until there is a start."""
        if (tracking := self._select(epoch)) is None:
            return None
        node = self.signals.node
        self._reach(node - 1, tracking)
        seen = self._look(tracking)
        if self.flight is None:
            return self._start(seen)
        self._predict()
        edited = seen and self._sky and self.flight.edit(seen, self._sky, self._interval_s)
        update = self.flight.update()
        fix = edited and self._contradicting_fix(edited, update)
        if seen and fix and (state := self._start(seen, fix)):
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
        if flight is None:
            raise SolutionError("The navigator has not started. Step it until it gives a state.")
        if not -step_s / 2 <= time_s - flight.node * step_s <= LONGEST_COAST_S:
            raise InputError(
                f"{iso(after(origin, time_s))} is not within three days after the newest state, "
                f"{iso(after(origin, flight.node * step_s))}. For the past, use record=True and "
                "smooth()."
            )
        ahead = copy.copy(flight)
        ahead.window, ahead.belief = flight.window[-1:], flight.belief.without_satellites()
        while ahead.node < round(time_s / step_s):
            ahead.predict(self.world)
            ahead.update()
        state = ahead.horizon.model.earth.state_to_itrf(np.array([time_s]), ahead.at(time_s)[None])[
            0
        ]
        return replace(
            describe(ahead, ahead.belief, None, 0.0),
            time_gps=after(origin, time_s)[()],
            position_itrf_m=state[:3],
            velocity_itrf_m_s=state[3:],
            quality="propagated",
        )

    def use(self, products: ProductSet) -> None:
        """Other products from the next epoch on."""
        self.world, self._sky = replace(self.world, products=products), None
        self.signals.forget_biases()
        if self.flight:
            self.flight.channels.change_products(products.products)

    @property
    def _interval_s(self) -> float:
        return max(min(self.signals.interval_s, DAY_S), self.world.settings.arc.step_s)

    def _select(self, epoch: Epoch) -> Tracking | None:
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
            self._complain(epoch.time_gps, "its signals allow no combination of measurements.mode")
        elif tracking.combination != before:
            warn_of_combination(
                tracking.combination, settings.measurements.mode, self.world.journal
            )
            warn_of_spacecraft(
                settings.spacecraft, tracking.combination.frequencies, self.world.journal
            )
        return tracking

    def _reach(self, node: int, tracking: Tracking) -> None:
        if (
            self.flight
            and (node - self.flight.node) * self.world.settings.arc.step_s > LONGEST_COAST_S
        ):
            self.flight = None
        self.coast_to(node)
        if self.flight and self.flight.model.combination != tracking.combination:
            self.flight.change_to(tracking.combination, self._interval_s)
            self.follower = Follower.of(self.flight)

    def _predict(self) -> None:
        assert self.flight is not None
        try:
            self.flight.predict(self.world)
        except (InputError, SolutionError):
            self.flight = None  # so that the next epochs start anew
            raise

    def _look(self, tracking: Tracking) -> Observables | None:
        if not tracking.satellite.size:
            return None
        self._sky = Sky.serving(tracking, self.world, self._sky)
        seen = self._sky.look(tracking)
        reasons = seen.products.status.tolist()
        lacking = "" if Reason.USED in reasons else f"there is {MEANINGS[Reason(reasons[0])]}"
        self._complain(after(self.world.products.origin, self.signals.tag_s), lacking)
        return seen

    def _complain(self, time: np.ndarray | np.datetime64, complaint: str) -> None:
        """Once for each spell, and only to the log, so that memory stays flat."""
        if complaint and complaint != self._complaint and not self.world.journal.quiet:
            Journal().warn(f"The navigator cannot use the epoch {iso(time[()])}: {complaint}.")
        self._complaint = complaint

    def _contradicting_fix(self, edited: Edited, update: Update) -> Fix | None:
        """A point position, if the filter has rejected the code or moved too far to be linear."""
        assert self.flight is not None
        moved_m = update.belief.carried.state[:3]
        far = math.hypot(*moved_m.tolist()) > _LINEAR_M
        rejected = np.count_nonzero(update.forward.rejected[CODE::2])
        if not far and 2 * rejected < max(np.isfinite(update.rows.variance[CODE::2]).sum(), 1):
            return None
        if (fix := point_fix(edited.seen)) is None or far:
            return fix
        return fix if fix.checked and self._miss_m(fix) > _FIX_SIGMAS * fix.sigma_m else None

    def _miss_m(self, fix: Fix) -> float:
        assert self.flight is not None
        return float(norm(self.flight.at(fix.time_s)[:3] - fix.position_gcrf_m))

    def _start(self, seen: Observables | None, fix: Fix | None = None) -> State | None:
        """At this epoch, if its point position and the last one or the old flight allow."""
        if seen is None:
            return None
        old, node, step_s = self.flight, self.signals.node, self.world.settings.arc.step_s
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
                    self.world, node, start, old and old.model, combination, self._interval_s
                )
            except (InputError, SolutionError):
                flight = None  # those positions lie on no orbit
        if self.record and (flight or not old):
            self.record.unused.append(seen.tracking)
        if flight is None:
            return None
        self.flight, self.follower = flight, Follower.of(flight)
        return self._report(None, None, None)

    def _report(self, update: Update | None, edited: Edited | None, fix: Fix | None) -> State:
        """`fix` is one that contradicts the estimate."""
        flight = self.flight
        assert flight is not None
        own = self.follower.update(flight, update) if self.follower and update else update
        belief = self.follower.belief if self.follower else flight.belief
        state = describe(flight, belief, update, self._miss_m(fix) if fix else 0.0)
        if state.satellites and not fix:
            flight.tracked_s = flight.node * self.world.settings.arc.step_s
        if self.record:
            self.record.entries.append(entry_of(state, flight, belief, edited, update, own))
        return state
