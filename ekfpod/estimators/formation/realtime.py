"""The causal filter: predict, update and screen, then fix what can be fixed.

A single difference is a satellite's pass at a member less its pass at the reference. Each member
has a datum, a state on each frequency from which its single differences lie whole cycles apart.

The filter's biases stay real numbers while their passes last. Each epoch's baseline is the
filter's, given the integers that are held, which for constant biases is the same as having fixed
them. So a wrong integer bends nothing that is carried on, all later data test it, and letting go
of it undoes it. Only when a pass ends, and its bias must go, does its integer enter the filter.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.estimators.formation import ud
from ekfpod.estimators.formation.fixing import (
    Rules,
    both_frequencies,
    confirmed,
    fix_some,
    given_integers,
    refuted,
)
from ekfpod.estimators.formation.noise import Noise
from ekfpod.estimators.formation.observables import FEWEST_SHARED, Formation, Table
from ekfpod.estimators.formation.system import build_system
from ekfpod.measurements.editing import Passes
from ekfpod.measurements.observables import PHASE
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.forward import RESTART_VARIANCE

_FIX_VARIANCE = 1e-12
"""In cycles squared: the paper's weight of a million."""
_PLAY = 1e-6
"""In cycles squared. It keeps the covariance of the floats regular."""
# So many links that fail within so long mean that the orbit itself has gone wrong.
_FAILURES, _FAILURE_SPAN_S, _DOUBTED_S = 4, 300.0, 1800.0
_RELEASED_VARIANCE = np.repeat([10.0, 0.1], 3) ** 2
_DATUM_VARIANCE = np.full(2, 1e4**2)
_ITSELF = np.tile([1.0, 0.0, 0.0], (6, 1))


class Fix(NamedTuple):
    link: int
    """The member's, at the epoch of the fix."""
    datum: int
    """A number that the member's fixes share for as long as they form an unbroken chain."""
    integers: Floats
    """On each frequency: the single difference less the datum."""
    failure_rate: float


class Track(NamedTuple):
    """For each epoch and each member but the reference."""

    departure_gcrf: Floats
    """From the nominal baseline: position and velocity."""
    covariance_gcrf: Floats
    """Of the position."""
    fixed: Ints
    """The satellites whose single differences are tied together."""
    shared: Ints
    """The satellites whose phase both receivers have."""


class Filter:
    """It takes the epochs in turn, and keeps its track and its edits of those so far."""

    def __init__(self, formation: Formation) -> None:
        self._formation, self._table = formation, formation.table
        settings, others = formation.settings, len(formation.members) - 1
        self._given, self._threshold = (
            settings.formation,
            float(settings.measurements.screening_sigmas),
        )
        self._time_s, self._rules = formation.time_s, Rules.of(self._given, formation.wavelength_m)
        self._to_cycles = np.array([1.0, -1.0, -1.0]) / formation.wavelength_m[:, None]
        self._state, self._done = ud.Factors.zero(0), 0
        self._partner = formation.reference_links
        self._pair: list[int] = self._table.pairs(self._partner).tolist()
        self._held: list[dict[int, Fix]] = [{} for _ in range(others)]
        """For each member but the reference, by single difference."""
        self._ended: list[Fix] = []
        self._proven: set[int] = set()
        """The datums that a stricter search has borne out."""
        self._failures_s: list[float] = []
        self._failed: dict[int, int] = {}
        """For a pass: the last link whose phase failed."""
        shape = self._time_s.size, others
        self.track = Track(
            np.zeros((*shape, 6)), np.zeros((*shape, 3, 3)), *np.zeros((2, *shape), int)
        )
        self.status, self.slipped = self._table.status.copy(), np.zeros(len(self._pair), dtype=bool)
        self.undone: list[int] = []
        """The node of each release of all fixes."""

    @property
    def fixes(self) -> list[Fix]:
        """Those that have stood to the end of their passes, or until now."""
        return self._ended + [fix for held in self._held for fix in held.values()]

    def run_until(self, count: int, noise: Noise) -> None:
        part = self._formation.until(count)
        self._system = system = build_system(part, part.table, noise, combined=False)
        own, partner = system.bias_columns, self._partner[: part.table.node.size]
        self._columns = np.stack([own, own[partner], system.datum_columns[part.table.member]], 2)
        """(links, frequencies, 3): of the link's bias, the reference's and the datum."""
        self._biases: list[list[int]] = self._columns[:, 0, :2].tolist()
        self._starts: list[int] = (system.rows.starts // 3).tolist()
        self._is_phase = np.arange(3 * np.diff(self._starts).max()) % 3 == PHASE
        usable = self._table.has_phase & self._table.has_phase[self._partner]
        self._members: list[int] = (self._table.member * usable)[: len(own)].tolist()
        """Of each link that makes a single difference of phase; 0 for the rest."""
        self._designs: dict[int, tuple[list[int], tuple[Ints, Floats]]] = {}
        for node in range(self._done, count):
            self._step(node)
        self._done = count

    def edited(self) -> Table:
        """The table of the epochs so far, with this filter's rejections and slips."""
        table = self._formation.until(self._done).table
        links = table.node.size
        passes = Passes(table.number, np.zeros(links)).split(self.slipped[:links])
        return table._replace(status=self.status[:links], number=passes.number)

    def _step(self, node: int) -> None:
        dense, offset, decay, noise, *_ = self._system.process
        if (n := self._system.in_use[node]) > self._state.x.size:
            self._state = self._state.widened(n)
        self._end_passes((decay[node] == 0).tolist())
        ud.predict(self._state, dense[node], offset[node], decay[node, :n], noise[node, :n])
        links = range(self._starts[node], self._starts[node + 1])
        lost, members, pair = self._update(node, links), self._members, self._pair
        for other in range(len(self._held)):
            own = [link for link in links if members[link] == other + 1 and pair[link] >= 0]
            if lost:
                own = [link for link in own if not lost & {link, self._partner[link]}]
            self._fix(node, other, own)

    def _update(self, node: int, links: range) -> set[int]:
        """Again and again, each time without the phase that lies furthest from all else.

        The code has been screened by each member's navigator, and a baseline tells no more of it.
        Returns the links whose phase is rejected.
        """
        rows, own = self._system.rows, slice(3 * links.start, 3 * links.stop)
        measured = rows.columns[own], rows.partials[own], rows.value[own]
        variance, tested, lost = rows.variance[own].copy(), self._is_phase, set()
        while (row := ud.screen(self._state, *measured, variance, tested, self._threshold)) >= 0:
            if not self._restarts(node, links, worst := links[row // 3]):
                variance[row : row + 2] = np.inf
                self.status[worst, PHASE] = Reason.INNOVATION
                lost.add(worst)
        return lost

    def _restarts(self, node: int, links: range, link: int) -> bool:
        """A phase that fails once is an outlier. Twice running it is a slip."""
        number, now_s = self._table.number, self._time_s[node]
        last, self._failed[number[link]] = self._failed.get(number[link]), link
        if last is None or self.slipped[[last, link]].any():
            return False
        between = slice(last, link)
        if (self.status[between, PHASE][number[between] == number[link]] == Reason.USED).any():
            return False
        self._failures_s = [t for t in self._failures_s if t > now_s - _FAILURE_SPAN_S] + [now_s]
        if len(self._failures_s) >= _FAILURES:
            self._release(node, links)
        else:
            own = np.isin(np.arange(self._state.x.size), self._columns[link, :, 0])
            self._end_passes(own.tolist())
            self._new_bias(link)
        return True

    def _new_bias(self, link: int) -> None:
        self.slipped[link] = True
        ud.loosen(self._state, self._system.bias_columns[link], np.full(2, RESTART_VARIANCE), True)

    def _release(self, node: int, links: range) -> None:
        """Forget all biases and baselines."""
        table, first_noise = self._table, self._system.process.noise[0]
        since_s = self._time_s[node] - _DOUBTED_S
        self._ended = [fix for fix in self.fixes if table.time_s[fix.link] < since_s]
        for link in (link for link in links if table.number[link] >= 0):
            self._new_bias(link)
        self._held, self._failures_s = [{} for _ in self._held], []
        orbits = np.arange(6 * len(self._formation.members))
        ud.loosen(self._state, orbits, np.resize(_RELEASED_VARIANCE, orbits.size), False)
        forces = np.arange(self._system.forces[0].start, self._system.forces[-1].stop)
        ud.loosen(self._state, forces, first_noise[forces], True)
        self.undone.append(node)

    def _design(self, links: list[int]) -> tuple[Ints, Floats]:
        """Of those links' single differences less the datum, in cycles on each frequency."""
        partials = np.empty((len(links), 2, 3))
        partials[:] = self._to_cycles
        return self._columns[links].reshape(-1, 3), partials.reshape(-1, 3)

    def _floats(self, links: list[int], other: int) -> tuple[Floats, Floats]:
        """The values and covariance of that member's six states, and then of the links' cycles."""
        known, design = self._designs.get(other, (None, None))
        if design is None or known != links:
            columns, partials = self._design(links)
            orbit = np.arange(6 * other + 6, 6 * other + 12).repeat(3).reshape(6, 3)
            design = np.concatenate([orbit, columns]), np.concatenate([_ITSELF, partials])
            self._designs[other] = links, design
        values, root = ud.combinations(self._state, *design)
        covariance = root @ root.T
        covariance.reshape(-1)[6 * (len(root) + 1) :: len(root) + 1] += _PLAY
        return values, covariance

    def _enter(self, fix: Fix) -> None:
        ud.update(self._state, *self._design([fix.link]), fix.integers, np.full(2, _FIX_VARIANCE))

    def _end_passes(self, dropped: list[bool]) -> None:
        """Before those states go, the integers that rest on them enter the filter, if sure."""
        for other, held in enumerate(self._held):
            links = [fix.link for fix in held.values()]
            ending = [dropped[a] or dropped[b] for a, b in map(self._biases.__getitem__, links)]
            if not any(ending):
                continue
            values, covariance = self._floats(links, other)
            sure = confirmed(values[6:], covariance[6:, 6:], _integers(held), self._rules)
            if sure.size >= FEWEST_SHARED:
                self._proven.add(next(iter(held.values())).datum)
            for index in np.flatnonzero(ending):
                self._ended.append(fix := held.pop(self._pair[links[index]]))
                if index in sure:
                    self._enter(fix)

    def _fix(self, node: int, other: int, links: list[int]) -> None:
        """Test the integers that a member holds, add to them, and write its track."""
        held, given = self._held[other], self._given
        fixing = given.fix_integers and len(links) > 1
        if fixing and len(held) < 2:
            self._ended += held.values()
            held.clear()
            self._new_datum(node, other, links)
        fixes = list(held.values())
        loose = [link for link in links if fixing and self._pair[link] not in held]
        values, covariance = self._floats([fix.link for fix in fixes] + loose, other)
        if fixes:
            own, integers = slice(6, 6 + 2 * len(fixes)), _integers(held)
            fit = given_integers(values, covariance, np.arange(6, own.stop), integers, self._rules)
            if wrong := refuted(
                values[own], covariance[own, own], integers, fit, fixes[0].datum in self._proven
            ):
                for index in wrong:
                    del held[self._pair[fixes[index].link]]
                if len(held) < 2:
                    held.clear()
                return self._fix(node, other, links)
            values, covariance = fit[:2]
        if loose and covariance.diagonal()[:3].max() <= given.max_sigma_m**2:
            own, fewest = slice(-2 * len(loose), None), 1 if len(held) > 1 else FEWEST_SHARED - 1
            if found := fix_some(values[own], covariance[own, own], self._rules, fewest):
                for index, integers in zip(found.chosen.tolist(), found.integers, strict=True):
                    fix = Fix(loose[index], fixes[0].datum, integers, found.failure_rate)
                    held[self._pair[fix.link]] = fix
                rows = values.size + own.start + both_frequencies(found.chosen)
                fit = given_integers(values, covariance, rows, found.integers, self._rules)
                values, covariance = fit[:2]
        if fixing and len(held) < 2:
            held.clear()
        track = self.track
        track.departure_gcrf[node, other] = values[:6]
        track.covariance_gcrf[node, other] = covariance[:3, :3]
        track.fixed[node, other] = sum(self._pair[link] in held for link in links)
        track.shared[node, other] = len(links)
        return None

    def _new_datum(self, node: int, other: int, links: list[int]) -> None:
        """It is the single difference whose wide lane is best known against the others."""
        ud.loosen(self._state, self._system.datum_columns[other + 1], _DATUM_VARIANCE, True)
        root = ud.combinations(self._state, *self._design(links))[1]
        root = root[::2] - root[1::2]
        pivot = links[np.linalg.norm(root - np.median(root, axis=0), axis=1).argmin()]
        fix = Fix(pivot, node * len(self._held) + other, np.zeros(2), 0.0)
        self._held[other][self._pair[pivot]] = fix
        self._enter(fix)


def _integers(held: dict[int, Fix]) -> Floats:
    return np.array([fix.integers for fix in held.values()])
