"""Fixing integers in the navigator, from the past alone.

The filter itself stays float. Each replay that sizes its errors also fixes the passes in it, and so
teaches the satellites' biases. While the last replay has proven the integers, each epoch rounds the
passes in view, and the state that is given out is the filter's, conditioned on them. So a wrong
integer lasts only while the data suggest it, and nothing has to be undone.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats
from ekfpod.base.satellites import SATELLITE_IDS
from ekfpod.earth.time import after
from ekfpod.measurements.observables import ProductSet
from ekfpod.measurements.phase_biases import lane_biases_cycles
from ekfpod.navigator.flight import Flight
from ekfpod.navigator.forward import Carried
from ekfpod.navigator.integers.biases import Learned
from ekfpod.navigator.integers.epoch import Known, Seen, Sizes, fix_epoch, no_sums
from ekfpod.navigator.integers.fixing import fix_passes, origin_s
from ekfpod.navigator.integers.floats import LASTING, code_repeats
from ekfpod.navigator.problem import Solved
from ekfpod.navigator.update import Belief, Update

_MEMORY_S = 600.0
"""Successive epochs have the same passes. In this time a third of them are new."""


class Proof(NamedTuple):
    """What a replay has found. The pairs are of the wide and the narrow lane, in cycles."""

    sigma: tuple[float, float]
    step: tuple[float, float]
    uses_products: bool


class Conditioned(NamedTuple):
    belief: Belief
    """Without the satellites' own states."""
    fixed: Bools
    """For each link."""


@dataclass
class LiveIntegers:
    learned: Learned | None = None
    first_s: float = math.inf
    """When the first replay that went into it begins, from the GPS epoch."""
    proof: Proof | None = None
    trust: float = 0.0
    """The recent mean of the epochs' evidence. Biases that have gone stale turn it negative."""
    sums: Floats = field(default_factory=no_sums)
    """Of each satellite's wide lane, over its pass."""
    given: Floats = field(default_factory=lambda: np.full((2, SATELLITE_IDS), np.nan))
    """The products' biases, as of the start of each satellite's pass."""
    _known: tuple[tuple[str, ...], Known] | None = None

    def learn(self, fit: Solved, flight: Flight, products: ProductSet) -> None:
        """From a replay of the flight's window."""
        node_s = np.array([step.node for step in flight.window]) * flight.model.settings.arc.step_s
        begins_s, ends_s = (origin_s(products) + node_s[[0, -1]]).tolist()
        if begins_s <= self.first_s:  # this replay has all that the earlier ones had
            self.learned, self.first_s = None, begins_s
        fixing = fix_passes(fit, node_s, products, list(flight.receiver.groups), self.learned)
        self.learned, self.proof, self._known = fixing.learned(ends_s), None, None
        if fixing.pieces and (last := fixing.pieces[-1]).is_proven:
            sigma, step = (last.wide.sigma, last.narrow.sigma), (last.wide.step, last.narrow.step)
            self.proof = Proof(sigma, step, last.uses_products)
            self._look_up(flight, products, flight.window[-1].links.pass_number >= 0)

    def change_products(self, products: ProductSet) -> None:
        self.learned = self.learned and self.learned.renumbered(
            products.products, origin_s(products)
        )
        self._known = None

    def condition(self, flight: Flight, update: Update, products: ProductSet) -> Conditioned | None:
        """The newest step's update, with its integers. None if no pass is fixed."""
        step, model = flight.window[-1], flight.model
        links, belief = step.links, update.belief
        if not (
            self.proof and self.learned and links.node.size and model.combination.name == "DUAL"
        ):
            return None
        if self.proof.uses_products and links.opens_pass.any():
            self._look_up(flight, products, links.opens_pass)
        seen = Seen(
            links.satellite,
            links.group,
            np.where(links.single, -1, links.pass_number),
            links.turning,
            np.ascontiguousarray(links.signals_m),
            links.wind_up_m,
            links.start_bias_m,
            links.weighting,
            update.forward.rejected,
            update.forward.restarted,
            flight.receiver.channels.mark,
            np.array([update.entry[block] for block in LASTING if block in update.entry]),
        )
        sizes = Sizes(
            self.proof.sigma,
            self.proof.step,
            float(model.errors.code_m) ** 2 * code_repeats(model.interval_s),
            origin_s(products) + step.node * model.settings.arc.step_s - self.learned.time_s,
            model.settings.ambiguities.failure_rate / 2,
        )
        known, (x, P, failed), n = self._tables(flight), belief.carried, belief.shared
        found = fix_epoch(seen, update.rows, x, P, n, known, sizes, self.sums)
        state, covariance, fixed, evidence = found
        self.trust += (evidence - self.trust) * min(model.interval_s / _MEMORY_S, 1.0)
        if not state.size or min(self.trust, evidence) <= 0:
            return None
        return Conditioned(belief.shared_as(Carried(state, covariance, failed[:n])), fixed)

    def _look_up(self, flight: Flight, products: ProductSet, chosen: Bools) -> None:
        step, names = flight.window[-1], list(flight.receiver.groups)
        satellite, signals = step.links.satellite[chosen], step.links.group[chosen].tolist()
        node_s = np.full(satellite.size, step.node * flight.model.settings.arc.step_s)
        own = satellite, [names[group] for group in signals], after(products.origin, node_s)
        biases = products.biases if self.proof and self.proof.uses_products else None
        self.given[:, satellite] = lane_biases_cycles(biases, *own)

    def _tables(self, flight: Flight) -> Known:
        names, learned = tuple(flight.receiver.groups), self.learned
        assert learned is not None and self.proof is not None
        if self._known is None or self._known[0] != names:
            row = np.full(SATELLITE_IDS, -1)
            row[learned.satellite] = np.arange(learned.satellite.size)
            group = [names.index(own) if own in names else -1 for own in learned.signals]
            moments = map(np.ascontiguousarray, (learned.mean, learned.covariance))
            given = self.given if self.proof.uses_products else np.full_like(self.given, np.nan)
            tables = row, np.array(group, np.int64), learned.solution, *moments, given
            self._known = names, Known._make(tables)
        return self._known[1]
