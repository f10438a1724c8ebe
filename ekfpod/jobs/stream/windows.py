"""Choosing the span of the next run, and solving it.

A run starts from the forward filter's saved estimate some way back, and ends at the newest usable
epoch. Pass biases are not saved: they are found again long before the run reaches new data.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ekfpod.analysis.results import assemble
from ekfpod.base.arrays import Bools, Floats, Ints, norm
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.base.journal import Journal
from ekfpod.dynamics.force import Parameter
from ekfpod.earth.orientation import Rotation
from ekfpod.earth.time import seconds_since
from ekfpod.estimators.arc import Arc, prepare_arc
from ekfpod.estimators.methods import estimate
from ekfpod.estimators.solution import Solution
from ekfpod.formats.source import Kind
from ekfpod.jobs.formation import member_settings
from ekfpod.jobs.stream.dating import LEAP_S
from ekfpod.jobs.stream.deliveries import FIXES, instant
from ekfpod.jobs.stream.inbox import Inbox
from ekfpod.jobs.stream.state import State
from ekfpod.jobs.stream.window_inputs import WindowInputs
from ekfpod.measurements.choice import BestProducts, Offer
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.tracking import form_tracking
from ekfpod.measurements.transmitters import TYPICAL_LIGHT_TIME_S
from ekfpod.navigator.system import Estimate
from ekfpod.scenario.sections.orbit import ArcSpan
from ekfpod.scenario.settings import Settings

LONGEST_ADVANCE_S = 12 * 3600
"""A backlog is taken in steps of this much."""
SHORT_ADVANCE_S = 2 * 3600
_LEAD_IN_S = 3600
"""A run starts this long before the first thing that changed."""
FEWEST_SATELLITES = 2
_DIVERGED_M = 30.0
OBSERVED, _CLOCKS = Kind.OBSERVATIONS.name, Kind.CLOCKS.name


@dataclass(frozen=True)
class Window:
    first: int
    last: int
    prior: Estimate | None
    """At `first`, with that node's measurements in it."""


class Served(NamedTuple):
    """What each epoch of a run rests on."""

    tracked: Bools
    satellites: Ints
    product: np.ndarray
    product_age_s: Floats
    poorer: Bools
    """Its products are of a lower grade."""

    @classmethod
    def by_products(cls, arc: Arc, offers: Sequence[Offer]) -> "Served":
        epochs, products = arc.nominal.time_s.size, arc.links.products
        used = (arc.edits.status == Reason.USED).any(axis=1)
        node = arc.links.tracking.node[used]
        satellites = np.bincount(node, minlength=epochs)
        offer, age_s = np.full(epochs, -1), np.full(epochs, np.nan)
        offer[node] = products.offer[used]
        np.fmax.at(age_s, node, products.age_s[used])
        names = np.array([*(o.name for o in offers), "none"])[offer]
        poorer = np.array([*(o.grade > 0 for o in offers), False])[offer]
        return cls(satellites > 0, satellites, names, age_s.round(1), poorer)

    @classmethod
    def by_fixes(cls, used: Bools) -> "Served":
        none, names = np.zeros(used.size, np.int64), np.where(used, FIXES, "none")
        return cls(used, none, names, np.full(used.size, np.nan), none > 0)

    def columns(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in ("satellites", "product", "product_age_s")}


@dataclass(frozen=True)
class Result:
    window: Window
    solution: Solution
    journal: Journal
    served: Served
    parameters: Sequence[Parameter]
    drag_m_s2: float
    rotation: Rotation | None
    range_error_m: float = 0.0
    needs_antex: bool = False

    @classmethod
    def checked(cls, asked: Window, solution: Solution, *rest: Any) -> "Result":
        """With the window that the solution has filled. Raises `SolutionError` if it has failed."""
        if failures := "; ".join(solution.summary["failures"]):
            raise SolutionError(f"The orbit does not fit: {failures}.")
        return cls(replace(asked, first=asked.last - solution.time_gps.size + 1), solution, *rest)


@dataclass
class Planner:
    inbox: Inbox
    state: State
    settings: Settings
    patient: bool
    """More files are to be expected."""
    waiting_until_s: float | None = None
    """The Unix time at which epochs that wait for better products stop waiting."""

    def nodes(self, seconds: float) -> int:
        return math.ceil(seconds / self.state.step_s)

    @property
    def smoothing_nodes(self) -> int:
        return self.nodes(self.settings.stream.smoothing_s)

    def next_window(self, now_s: float, advance_s: float = LONGEST_ADVANCE_S) -> Window | None:
        state, last = self.state, self.state.last_node
        self.waiting_until_s = None
        fresh = self._usable_after(last, now_s, advance_s)
        if last is None or (fresh and fresh[0] - last > self.nodes(self.settings.stream.keep_s)):
            return Window(*fresh, None) if fresh else None
        changed = math.inf if state.changed_s is None else state.changed_s // state.step_s
        if fresh is None and changed > last:
            return None
        horizon = last - self.nodes(self.settings.stream.keep_s)
        wanted = min(last - self.smoothing_nodes, changed - self.nodes(_LEAD_IN_S))
        end = fresh[1] if fresh else last
        if (earlier := np.flatnonzero(state.prior_node <= max(wanted, horizon))).size:
            prior = Estimate(state.prior_state[earlier[-1]], state.prior_covariance[earlier[-1]])
            return Window(int(state.prior_node[earlier[-1]]), end, prior)
        return Window(int(max(wanted - self.nodes(_LEAD_IN_S), horizon)), end, None)

    def solve(self, window: Window) -> Result:
        """Raises `InputError` if the data give no orbit, and `SolutionError` if it does not fit."""
        journal = Journal(quiet=True)
        shelf = self.shelf(window.first + (window.prior is not None), window.last, journal)
        sources = shelf.require_sources()
        settings = member_settings(self.settings_in(window), sources.observations.marker)
        arc = prepare_arc(sources, settings, journal)
        if prior := window.prior:
            apart_m = norm(prior.state[:3] - arc.nominal.state_gcrf[0, :3])
            sigma_m = arc.first.start_sigma_m + np.sqrt(np.trace(prior.covariance[:3, :3]))
            if apart_m > _DIVERGED_M + 10 * sigma_m:
                raise SolutionError(f"It lay {apart_m:.0f} m from the point positions.")
        arc = replace(arc, prior=prior).expecting(self.state.range_error_m)
        outcome = estimate(arc, "smoothed")
        assert isinstance(sources.products, BestProducts)
        arc, solution = outcome.arc, assemble(outcome)
        served = Served.by_products(arc, sources.products.offers)
        forces = arc.model.parameters, arc.drag_m_s2, sources.rotation
        errors = arc.range_error_m, not arc.links.products.at_phase_centre.all()
        return Result.checked(window, solution, arc.journal, served, *forces, *errors)

    def settings_in(self, window: Window) -> Settings:
        start, end = (
            instant(n * self.state.step_s).astype("datetime64[us]").item()
            for n in (window.first, window.last)
        )
        span = ArcSpan(start=start if window.prior else None, end=end, step_s=self.state.step_s)
        burns = [
            burn
            for burn in self.settings.manoeuvres
            if start <= (burn.end or burn.start) and burn.start <= end
        ]
        return self.settings.model_copy(update={"arc": span, "manoeuvres": tuple(burns)})

    def shelf(self, first: int, last: int, journal: Journal) -> WindowInputs:
        span_s = (first - 0.5) * self.state.step_s, (last + 0.5) * self.state.step_s
        return WindowInputs(self.inbox, self.state, self.settings, span_s, journal)

    def _usable_after(
        self, node: int | None, now_s: float, advance_s: float
    ) -> tuple[int, int] | None:
        """The first and last usable nodes of the next stretch that has any."""
        step_s, deliveries = self.state.step_s, self.state.deliveries
        observed = [d for d in deliveries if d.kind == OBSERVED]
        first = -math.inf if node is None else node + 1
        while starts := [d.start_s for d in observed if d.end_s + 1 >= (first - 0.5) * step_s]:
            first = int(max(first, min(starts) // step_s))
            last = first + self.nodes(advance_s)
            usable = self._usable(first, last, now_s)
            # The epoch on which the products end is not worth a run of its own.
            if (
                self.patient
                and usable.tolist() == [first]
                and max(d.end_s for d in observed) > (first + 1) * step_s
            ):
                break
            if usable.size:
                return int(usable[0]), int(usable[-1])
            if self.waiting_until_s is not None:
                break
            first = last + 1
        return None

    def _usable(self, first: int, last: int, now_s: float) -> np.ndarray:
        """The nodes with products, less a tail that has poorer ones than usual and can wait."""
        journal, step_s = Journal(quiet=True), self.state.step_s
        sources = self.shelf(first, last, journal).sources()
        if sources is None:
            return np.zeros(0, np.int64)
        assert isinstance(sources.products, BestProducts)
        try:
            tracking = form_tracking(
                sources.observations, sources.origin, step_s, self.settings.measurements, journal
            )
        except InputError as error:
            self.state.health["problem"] = str(error)
            return np.zeros(0, np.int64)
        states = sources.products.sample(tracking.satellite, tracking.tag_s - TYPICAL_LIGHT_TIME_S)
        served = (states.status == Reason.USED) & ~np.isnan(tracking.code_m)
        # A node after the newest epoch has yet to get its own.
        served &= (
            tracking.node * step_s
            < seconds_since(sources.origin, sources.observations.time)[-1] + 1
        )
        nodes, row, count = np.unique(tracking.node[served], return_index=True, return_counts=True)
        nodes += round(seconds_since(instant(0), np.array([sources.origin]))[0] / step_s)
        enough = count >= FEWEST_SATELLITES
        nodes, offer = nodes[enough], states.offer[served][row][enough]
        return nodes[: self.released(nodes, offer, sources.products.offers, now_s)]

    def released(self, nodes: Ints, offer: Ints, offers: Sequence[Offer], now_s: float) -> int:
        """How many of those nodes come before a tail that has poorer products and can wait."""
        grades = np.array([own.grade for own in offers])
        promised = self.settings.stream.caster or any(
            d.kind == _CLOCKS for d in self.state.deliveries
        )
        tail = nodes > nodes[grades[offer] <= (0 if promised else grades.min())].max(initial=-1)
        if tail.any():
            until_s = self.arrival_s(nodes) + self.settings.stream.wait_s
            if (held := tail & (until_s > now_s)).any():
                self.waiting_until_s = float(until_s[held.argmax()])
                return int(held.argmax())
        return nodes.size

    def observed_until_s(self) -> float:
        """The end of the newest observations, apart from those dated too far ahead to believe."""
        observed = [d for d in self.state.deliveries if d.kind == OBSERVED]
        end_s = max((d.end_s for d in observed), default=-math.inf)
        if end_s - (self.state.last_node or 0) * self.state.step_s < LEAP_S:
            return end_s
        ahead = {delivery.copy for delivery in self.inbox.ahead()}
        return max((d.end_s for d in observed if d.copy not in ahead), default=-math.inf)

    def latency_s(self, nodes: Ints) -> Floats:
        return (time.time() - self.arrival_s(nodes)).round(3)

    def arrival_s(self, nodes: np.ndarray) -> np.ndarray:
        """When each node's observations first arrived; NaN if none did."""
        time_s, arrival_s = nodes * self.state.step_s, np.full(nodes.size, np.nan)
        reach_s = self.state.step_s / 2 + 1
        first_s = float(time_s.min(initial=np.inf)) - reach_s
        for delivery in reversed(self.state.deliveries):
            if delivery.end_s >= first_s and delivery.kind == OBSERVED:
                inside = (time_s >= delivery.start_s - reach_s) & (
                    time_s <= delivery.end_s + reach_s
                )
                arrival_s[inside] = delivery.arrived_s
        return arrival_s
