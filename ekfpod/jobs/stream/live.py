"""The stream's navigator: each epoch is stepped once, and its line is ready at once."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ekfpod.analysis.filtered import carry_into_holes
from ekfpod.base.arrays import Floats, Ints, norm
from ekfpod.base.constants import DAY_S
from ekfpod.base.journal import Journal
from ekfpod.dynamics.priors import lasting_empirical_nm_s2
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import after, iso, seconds_since
from ekfpod.formats.observations import Observations
from ekfpod.formats.stored_epochs import split_epochs
from ekfpod.jobs.formation import member_settings
from ekfpod.jobs.navigator_file import plain_ekf, resumed_ekf
from ekfpod.jobs.stream.deliveries import PARTNER, instant
from ekfpod.jobs.stream.fixes import FixPlanner, LiveFixes
from ekfpod.jobs.stream.forecast import Newest, forecast
from ekfpod.jobs.stream.inbox import DATA_FAULTS
from ekfpod.jobs.stream.lines import Line, epoch_rms_m, make_lines
from ekfpod.jobs.stream.window_inputs import WindowInputs
from ekfpod.jobs.stream.windows import FEWEST_SATELLITES, OBSERVED, Planner
from ekfpod.measurements.choice import BestProducts
from ekfpod.measurements.observables import PHASE, ProductSet
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.transmitters import TYPICAL_LIGHT_TIME_S
from ekfpod.navigator.ekf import Ekf
from ekfpod.navigator.log import Entry, Log
from ekfpod.navigator.system import Estimate
from ekfpod.navigator.world import World

TRICKLE_S = 120.0
"""A delivery that brings no more than this is no batch: smoothing it would gain next to nothing."""
_WARM_UP_S = 7200.0
"""A navigator that joins a running stream starts this far back."""
_LONGEST_START_S = 3600.0
_LATER_S = 1e-3


class _Ready(NamedTuple):
    """Epochs that need wait no longer, and the products that each of them will get."""

    observations: Observations
    products: ProductSet
    nodes: Ints
    offer: Ints
    age_s: Floats


@dataclass
class Live:
    planner: FixPlanner
    journal: Journal
    """What the navigator has to warn of."""
    trickling: bool = False
    """The newest observations came a few epochs at a time."""
    _ekf: Ekf | None = None
    _newest: Entry | None = None
    _observed_s: float = math.inf
    _held: tuple[object, ProductSet | None] = (None, None)

    @cached_property
    def _fixes(self) -> LiveFixes:
        return LiveFixes(self.planner, self.journal)

    @property
    def is_causal(self) -> bool:
        return not self.planner.settings.stream.smoothing_s

    def step(self, now_s: float) -> list[Line] | None:
        """The lines of the next epochs, or None if those are for the smoother to give."""
        planner, state = self.planner, self.planner.state
        few_s = max(TRICKLE_S, state.step_s)
        if (observed_s := planner.observed_until_s()) != self._observed_s:
            self.trickling = 0 < observed_s - self._observed_s <= few_s
            self._observed_s = observed_s
        last = state.last_node
        if not (self.is_causal or (self.trickling and planner.patient and last is not None)):
            return None
        planner.waiting_until_s = None
        if planner.on_fixes:
            return self._fixes.step(math.inf if self.is_causal else planner.nodes(few_s))
        while ready := self._ready(now_s):
            waiting = 0 if last is None or self.is_causal else ready.nodes[-1] - last
            if waiting > planner.nodes(few_s):
                return None
            if lines := self._lines(ready, self._feed(ready)):
                return lines
            if waiting > 1:
                return None  # the navigator has found no start
        return []

    def settle(self) -> None:
        """Put the navigator and its prediction into the stream's state."""
        state, ekf, entry = self.planner.state, self._ekf, self._newest
        self._fixes.settle()
        if ekf is None:
            return
        state.navigator, self._newest = plain_ekf(ekf), None
        if entry and entry.state.time_gps == instant((state.last_node or 0) * state.step_s):
            core = Estimate(entry.estimate.state[:-1], entry.estimate.covariance[:-1, :-1])
            sigma_nm_s2 = lasting_empirical_nm_s2(
                entry.model.empirical_nm_s2, entry.model.drag_m_s2
            )
            newest = Newest(core, entry.state.sigma_rtn_m, sigma_nm_s2)
            forecast(newest, ekf.world.products.rotation, state, self.planner.settings)

    def _fed_s(self) -> float:
        """The time after which the next epoch is sought. A navigator far behind is dropped."""
        state, fed_s = self.planner.state, -math.inf
        if self._ekf:
            fed_s = _since_1970_s(self._ekf.world.products.origin) + self._ekf.signals.tag_s
        elif plain := state.navigator:
            fed_s = _since_1970_s(np.datetime64(plain["origin"], "ns")) + plain["signals"]["tag_s"]
        if state.last_node is not None and fed_s < state.last_node * state.step_s - _WARM_UP_S:
            self._ekf = state.navigator = None
            return state.last_node * state.step_s - _WARM_UP_S
        return fed_s + _LATER_S

    def _ready(self, now_s: float) -> _Ready | None:
        """Products are joined for a block of time at once, and again only when files arrive."""
        planner, state = self.planner, self.planner.state
        block_s, start_s = DAY_S if self.is_causal else _WARM_UP_S, self._fed_s()
        observed = [d for d in state.deliveries if d.kind == OBSERVED]
        while starts_s := [d.start_s for d in observed if d.end_s + 1 > start_s]:
            start_s = max(start_s, min(starts_s))
            end_s = (start_s // block_s + 1) * block_s
            observations = self._inputs((start_s, end_s), None).observations()
            products = observations and self._products((end_s - 2 * block_s, end_s + block_s))
            if observations and products:
                ready = _served(observations, products, planner, now_s)
                if ready or planner.waiting_until_s is not None:
                    return ready
            start_s = end_s
        return None

    def _inputs(self, span_s: tuple[float, float], origin: np.datetime64 | None) -> WindowInputs:
        planner, unheard = self.planner, Journal(quiet=True)
        return WindowInputs(planner.inbox, planner.state, planner.settings, span_s, unheard, origin)

    def _products(self, span_s: tuple[float, float]) -> ProductSet | None:
        state, origin = self.planner.state, None
        if self._ekf:
            origin = self._ekf.world.products.origin
        elif state.navigator:
            origin = np.datetime64(state.navigator["origin"], "ns")
        others = OBSERVED, PARTNER
        key = span_s, [d.copy for d in state.deliveries if d.kind not in others]
        known, products = self._held
        if key != known or (products and origin is not None and products.origin != origin):
            if origin is None:
                origin = instant((span_s[0] + span_s[1]) / 2 // DAY_S * DAY_S)
            self._held = key, self._inputs(span_s, origin).products()
        return self._held[1]

    def _navigator(self, ready: _Ready) -> Ekf:
        state, marker = self.planner.state, ready.observations.marker
        if self._ekf is None:
            settings = member_settings(self.planner.settings, marker)
            world = World(ready.products, settings, marker, self.journal)
            self._ekf = Ekf(world)
            try:
                self._ekf = resumed_ekf(state.navigator, world) if state.navigator else self._ekf
            except DATA_FAULTS as error:
                Journal().warn(f"Restarted the navigator, whose saved state did not fit. {error}")
        elif self._ekf.world.products is not ready.products:
            self._ekf.use(ready.products)
        keep = self.planner.nodes(self.planner.settings.stream.keep_s)
        if state.last_node is not None and ready.nodes[0] - state.last_node > keep:
            self._ekf.flight = None  # an outage that is too long to bridge
        return self._ekf

    def _feed(self, ready: _Ready) -> Log:
        ekf, state = self._navigator(ready), self.planner.state
        ekf.log = log = Log()
        for epoch, node in zip(split_epochs(ready.observations), ready.nodes.tolist(), strict=True):
            try:
                ekf.step(epoch)
            except DATA_FAULTS as error:
                state.health["problem"] = f"{iso(epoch.time_gps)}: {error}"
                ekf.flight = None
                ekf.signals.tag_s = seconds_since(
                    ready.products.origin, np.array([epoch.time_gps])
                )[0]
            if log.unused and not log.entries and state.starting_node is None:
                state.starting_node = node
        ekf.log = None
        return log

    def _lines(self, ready: _Ready, log: Log) -> list[Line]:
        """For each node after the last line. Those before a start are carried back from it."""
        assert isinstance(ready.products.products, BestProducts)
        state, origin = self.planner.state, ready.products.origin
        if not log.entries:
            return []
        zero = round(_since_1970_s(origin) / state.step_s)
        first = log.entries[0].step.node + zero
        if state.starting_node is not None:
            first = max(
                min(first, state.starting_node), first - self.planner.nodes(_LONGEST_START_S)
            )
        first = first if state.last_node is None else max(first, state.last_node + 1)
        state.starting_node = None
        if not (entries := [entry for entry in log.entries if entry.step.node + zero >= first]):
            return []
        rows = np.array([entry.step.node + zero - first for entry in entries])
        nodes = first + np.arange(rows[-1] + 1)
        time_s = (nodes - zero) * state.step_s
        itrf, sigma_m = _on_grid(entries, rows, time_s, log, ready.products)

        satellites, quality = np.zeros(nodes.size, int), np.full(nodes.size, "propagated")
        satellites[rows] = [entry.state.satellites for entry in entries]
        quality[rows] = [entry.state.quality for entry in entries]
        offer, age_s = np.full(nodes.size, -1), np.full(nodes.size, np.nan)
        own = (ready.nodes >= first) & (ready.nodes <= nodes[-1]) & (ready.offer >= 0)
        offer[ready.nodes[own] - first], age_s[ready.nodes[own] - first] = (
            ready.offer[own],
            ready.age_s[own],
        )
        offer[satellites == 0], age_s[satellites == 0] = -1, np.nan
        offers = ready.products.products.offers
        poorer = np.array([*(o.grade > 0 for o in offers), False])[offer]
        quality[poorer & np.isin(quality, ("nominal", "converging"))] = "degraded"
        columns = {
            "quality": quality,
            "satellites": satellites,
            "product": np.array([*(o.name for o in offers), "none"])[offer],
            "product_age_s": age_s.round(1),
            "latency_s": self.planner.latency_s(nodes),
            "phase_rms_m": _phase_rms_m(entries, rows),
        }
        lines = make_lines(state.epochs_logged, after(origin, time_s), itrf, sigma_m, columns)
        self._note_health(lines[-1], entries[-1], ready.products)
        return lines

    def _note_health(self, line: Line, entry: Entry, products: ProductSet) -> None:
        state, self._newest = self.planner.state, entry
        state.frame = products.products.frame
        state.health |= {key: line[key] for key in ("quality", "product")}
        state.health["position_sigma_m"] = float(norm(entry.state.sigma_rtn_m))
        if self.is_causal:  # no smoothing run will tell these
            state.health.pop("problem", None)
            state.range_error_m = entry.model.errors.range_error(self.planner.settings)[0]
            state.health |= {
                "range_error_m": state.range_error_m,
                "phase_rms_m": line["phase_rms_m"],
            }


def _since_1970_s(time: np.datetime64) -> float:
    return float(time.astype("datetime64[s]").astype(np.int64))


def _served(
    observations: Observations, products: ProductSet, planner: Planner, now_s: float
) -> _Ready | None:
    """The epochs up to the last that has products and need not wait for better ones."""
    assert isinstance(products.products, BestProducts)
    tag_s, step_s = seconds_since(products.origin, observations.time), planner.state.step_s
    nodes = np.floor((tag_s + _since_1970_s(products.origin)) / step_s + 0.5).astype(np.int64)
    sent_s = tag_s[observations.epoch] - TYPICAL_LIGHT_TIME_S
    states = products.products.sample(observations.satellite, sent_s)
    served = states.status == Reason.USED
    epoch = observations.epoch[served]
    offer, age_s = np.full(nodes.size, -1), np.full(nodes.size, np.nan)
    offer[epoch] = states.offer[served]
    np.fmax.at(age_s, epoch, states.age_s[served])
    usable = np.flatnonzero(np.bincount(epoch, minlength=nodes.size) >= FEWEST_SATELLITES)
    usable = usable[
        : planner.released(nodes[usable], offer[usable], products.products.offers, now_s)
    ]
    if not usable.size:
        return None
    own = np.arange(nodes.size) <= usable[-1]
    return _Ready(observations.at_epochs(own), products, nodes[own], offer[own], age_s[own])


def _on_grid(
    entries: list[Entry], rows: Ints, time_s: Floats, log: Log, products: ProductSet
) -> tuple[Floats, Floats]:
    """The Earth-fixed states and the sigmas."""
    itrf, sigma_m = np.full((time_s.size, 6), np.nan), np.full((time_s.size, 3), np.nan)
    itrf[rows] = [np.append(e.state.position_itrf_m, e.state.velocity_itrf_m_s) for e in entries]
    sigma_m[rows] = [entry.state.sigma_rtn_m for entry in entries]
    if rows.size < time_s.size:
        orbit = Estimate(np.full((time_s.size, 6), np.nan), np.zeros((time_s.size, 6, 6)))
        orbit.state[rows] = [entry.estimate.state[:6] for entry in entries]
        orbit.covariance[rows] = [entry.estimate.covariance[:6, :6] for entry in entries]
        earth = Earth(products.origin, time_s[0], time_s[-1], products.rotation)
        carry_into_holes(log, earth, time_s, rows, orbit, itrf, sigma_m)
    return itrf, sigma_m


def _phase_rms_m(entries: list[Entry], rows: Ints) -> Floats:
    residuals_m = [
        own.residual_m[own.status[:, PHASE] == Reason.USED, PHASE] if own else np.zeros(0)
        for own in (entry.workings for entry in entries)
    ]
    epoch = np.repeat(rows, [own.size for own in residuals_m])
    return epoch_rms_m(epoch, np.concatenate(residuals_m), rows[-1] + 1)
