"""A stream that is given a receiver's own fixes: its smoothing runs, and its navigator."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ekfpod.analysis.fix_results import assemble
from ekfpod.base.arrays import Ints, Times, norm
from ekfpod.base.constants import DAY_S
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.dynamics.priors import lasting_empirical_nm_s2
from ekfpod.earth.time import iso, midnight, seconds_since
from ekfpod.estimators.fixes.arc import FEWEST_FIXES, estimate
from ekfpod.estimators.fixes.realtime import Entry, FixFilter
from ekfpod.estimators.fixes.start import nearest_node, taken_rows
from ekfpod.formats.fixes import Fix
from ekfpod.jobs.fix_navigation import FixNavigation
from ekfpod.jobs.stream.deliveries import FIXES, instant
from ekfpod.jobs.stream.forecast import Newest, forecast
from ekfpod.jobs.stream.inbox import DATA_FAULTS
from ekfpod.jobs.stream.lines import Line, make_lines
from ekfpod.jobs.stream.window_inputs import WindowInputs
from ekfpod.jobs.stream.windows import OBSERVED, Planner, Result, Served, Window
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.system import Estimate
from ekfpod.navigator.world import World

_MEMORY_S, _MOST_NODES = DAY_S, 2880
"""A fix betters the orbit of hours before it, so a run goes back this far."""
_WARM_UP_S = 6 * 3600.0
_LATER_S = 1e-3


@dataclass
class FixPlanner(Planner):
    """It plans for observations unless fixes have come in their place."""

    @property
    def on_fixes(self) -> bool:
        return any((d.kind, d.grade) == (OBSERVED, FIXES) for d in self.state.deliveries)

    @property
    def smoothing_nodes(self) -> int:
        least = min(self.nodes(_MEMORY_S), _MOST_NODES) if self.on_fixes else 0
        return max(super().smoothing_nodes, least)

    def solve(self, window: Window) -> Result:
        if not self.on_fixes:
            return super().solve(window)
        journal = Journal(quiet=True)
        shelf = self.shelf(window.first + (window.prior is not None), window.last, journal)
        if (fixes := shelf.fixes()) is None:
            raise InputError("There are no fixes.")
        world = World(shelf.without_products(), self.settings_in(window), self.marker, journal)
        outcome = estimate(fixes, world, "smoothed", window.prior)
        solution, problem = assemble(outcome), outcome.fit.problem
        served = Served.by_fixes(problem.used)
        forces = problem.parameters, problem.drag_m_s2, world.products.rotation
        return Result.checked(window, solution, journal, served, *forces)

    @property
    def marker(self) -> str:
        """A table names no satellite, so the settings do."""
        self.state.marker = self.settings.stream.marker or self.settings.spacecraft.marker or ""
        return self.state.marker

    def _usable(self, first: int, last: int, now_s: float) -> np.ndarray:
        if not self.on_fixes:
            return super()._usable(first, last, now_s)
        fixes = self.shelf(first - 1, last, Journal(quiet=True)).fixes()
        nodes = _nodes(fixes.time, self.state.step_s) if fixes else np.zeros(0, np.int64)
        nodes = nodes[nodes >= first]
        return nodes if self.state.last_node or nodes.size >= FEWEST_FIXES else nodes[:0]


def _nodes(time: Times, step_s: float) -> Ints:
    """From 1970, of the fixes that a run would take."""
    time_s = seconds_since(origin := midnight(time[0]), time)
    zero = round(_since_1970_s(origin) / step_s)
    return zero + nearest_node(time_s[taken_rows(time_s, step_s)], step_s)


def _since_1970_s(time: np.datetime64) -> float:
    return float(time.astype("datetime64[s]").astype(np.int64))


@dataclass
class LiveFixes:
    planner: FixPlanner
    journal: Journal
    _filter: FixFilter | None = None
    _newest: Entry | None = None

    def step(self, most_waiting: float) -> list[Line] | None:
        """The lines of the next fixes, or None if over so many nodes wait for the smoother."""
        state, from_s = self.planner.state, self._fed_s()
        observed = [d for d in state.deliveries if d.kind == OBSERVED]
        while starts_s := [max(d.start_s, from_s) for d in observed if d.end_s + 1 > from_s]:
            from_s = min(starts_s) + DAY_S
            inputs = self._inputs((min(starts_s), from_s))
            if (fixes := inputs.fixes()) is None:
                continue
            behind = round(_since_1970_s(fixes.time[-1]) / state.step_s) - (state.last_node or 0)
            if behind > most_waiting:
                return None
            navigator = self._navigator(inputs, fixes.time[0])
            navigator.log = log = list[Entry]()
            for time, row in zip(fixes.time, fixes.state, strict=True):
                try:
                    navigator.step(Fix(time, row[:3], row[3:]))
                except DATA_FAULTS as error:
                    state.health["problem"], navigator.track = f"{iso(time)}: {error}", None
            last = instant((state.last_node or 0) * state.step_s)
            fresh = [entry for entry in log if entry.state.time_gps > last]
            if len(fresh) < behind and behind > 1 and math.isfinite(most_waiting):
                return None  # it has found no start, or so late that it would leave a hole
            if fresh:
                return self._lines(fresh, navigator)
        return []

    def settle(self) -> None:
        """Put the navigator and its prediction into the stream's state."""
        state, own, entry = self.planner.state, self._filter, self._newest
        if own is None:
            return
        state.navigator, self._newest = FixNavigation(own).plain(), None
        last = instant((state.last_node or 0) * state.step_s)
        if entry and own.track and entry.state.time_gps == last:
            core = Estimate(entry.estimate.state[:-1], entry.estimate.covariance[:-1, :-1])
            drag_m_s2 = own.track.horizon.seed.drag_m_s2
            sigma_nm_s2 = lasting_empirical_nm_s2(own.track.empirical_nm_s2, drag_m_s2)
            newest = Newest(core, entry.state.sigma_rtn_m, sigma_nm_s2)
            forecast(newest, own.world.products.rotation, state, self.planner.settings)

    def _inputs(self, span_s: tuple[float, float]) -> WindowInputs:
        planner, unheard, origin = self.planner, Journal(quiet=True), None
        if self._filter:
            origin = self._filter.world.products.origin
        elif plain := planner.state.navigator:
            origin = np.datetime64(plain["origin"], "ns")
        return WindowInputs(planner.inbox, planner.state, planner.settings, span_s, unheard, origin)

    def _fed_s(self) -> float:
        """The time after which the next fix is sought. A navigator far behind is dropped."""
        state, fed_s = self.planner.state, -math.inf
        if own := self._filter:
            fed_s = _since_1970_s(own.world.products.origin) + own.last_s
        elif plain := state.navigator:
            fed_s = _since_1970_s(np.datetime64(plain["origin"], "ns")) + plain["last_s"]
        if state.last_node is not None and fed_s < state.last_node * state.step_s - _WARM_UP_S:
            self._filter = state.navigator = None
            return state.last_node * state.step_s - _WARM_UP_S
        return fed_s + _LATER_S

    def _navigator(self, inputs: WindowInputs, first: np.datetime64) -> FixFilter:
        planner, products = self.planner, inputs.without_products()
        if self._filter is None:
            world, plain = (
                World(products, planner.settings, planner.marker, self.journal),
                planner.state.navigator,
            )
            self._filter = FixFilter(world)
            try:
                self._filter = FixNavigation.resumed(plain, world).filter if plain else self._filter
            except DATA_FAULTS as error:
                Journal().warn(f"Restarted the navigator, whose saved state did not fit. {error}")
        elif products.attitudes or products.rotation:
            self._filter.world = replace(self._filter.world, products=products)
        last_s = (planner.state.last_node or math.inf) * planner.state.step_s
        if _since_1970_s(first) - last_s > planner.settings.stream.keep_s:
            self._filter.track = None  # an outage that is too long to bridge
        return self._filter

    def _lines(self, entries: list[Entry], navigator: FixFilter) -> list[Line]:
        state, states = self.planner.state, [entry.state for entry in entries]
        times = np.array([own.time_gps for own in states])
        served = Served.by_fixes(np.array([entry.status == Reason.USED for entry in entries]))
        nodes = times.astype("datetime64[s]").astype(np.int64) // int(state.step_s)
        columns = {
            "quality": np.array([own.quality for own in states]),
            **served.columns(),
            "latency_s": self.planner.latency_s(nodes),
            "phase_rms_m": np.full(times.size, np.nan),
        }
        itrf = np.array([np.append(own.position_itrf_m, own.velocity_itrf_m_s) for own in states])
        sigma_m = np.array([own.sigma_rtn_m for own in states])
        lines = make_lines(state.epochs_logged, times, itrf, sigma_m, columns)
        state.frame, self._newest = navigator.world.products.products.frame, entries[-1]
        state.health |= {key: lines[-1][key] for key in ("quality", "product")}
        state.health["position_sigma_m"] = float(norm(sigma_m[-1]))
        if not self.planner.settings.stream.smoothing_s:  # no smoothing run will clear it
            state.health.pop("problem", None)
        return lines
