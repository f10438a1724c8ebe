"""The causal filter: predict, update and screen, then fix what can be fixed.

A single difference is a satellite's pass at a member less its pass at the reference. Those that
fixes have tied together form that member's group. Any of them serves as the pivot for a newcomer,
so when the pivot sets or slips another takes over and nothing is lost.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.estimators.formation import ud
from ekfpod.estimators.formation.fixing import both_frequencies, fix_some
from ekfpod.estimators.formation.noise import Noise
from ekfpod.estimators.formation.observables import FEWEST_SHARED, Formation, Table
from ekfpod.estimators.formation.system import build_system
from ekfpod.measurements.editing import Passes
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.signals import ionosphere_free_weights
from ekfpod.navigator.forward import MIN_REDUNDANCY, RESTART_VARIANCE

_FIX_VARIANCE = 1e-12
"""In cycles squared: the paper's weight of a million."""
SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
# So many links that fail within so long mean that the orbit itself rests on a wrong fix.
_FAILURES, _FAILURE_SPAN_S = 4, 300.0
_WIDE_LANE_EVIDENCE, _DOUBTED_S = 14.0, 1800.0
# One wrong cycle is half a metre of ionosphere-free phase at most.
_BENT_VARIANCE, _RELEASED_VARIANCE = np.repeat([[0.5, 1e-3], [10.0, 0.1]], 3, axis=1) ** 2


class Fix(NamedTuple):
    links: Ints
    """At the epoch of the fix: the member's and the reference's, then the same for the pivot."""
    integers: Floats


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


@dataclass
class _Group:
    tied: set[tuple[int, int]] = field(default_factory=set)
    """The pass at the member and the pass at the reference, of each single difference."""
    wide_lanes: dict[tuple[int, int], Floats] = field(default_factory=dict)
    """Since each was tied: the weighted sum of what the code says against it, and the weight."""
    barred: set[int] = field(default_factory=set)
    """The member's passes whose fix was undone. After a half-cycle slip no integer is right."""


class Filter:
    """It takes the epochs in turn, and keeps its track and its edits of those so far."""

    def __init__(self, formation: Formation, first_fixed: int = 0) -> None:
        self.first_fixed = first_fixed
        """No integer is fixed before this node."""
        self._formation, table, hertz = formation, formation.table, formation.frequency_hz
        # From the code on each frequency to cycles of the wide lane.
        self._to_lane = hertz / hertz.sum() * (hertz[0] - hertz[1]) / SPEED_OF_LIGHT_M_S
        settings, others = formation.settings, len(formation.members) - 1
        self._given, self._threshold = settings.formation, settings.measurements.screening_sigmas
        self._time_s, self._done = formation.time_s, 0
        self._state = ud.Factors.zero(0)
        self._partner = formation.reference_links()
        self._groups = [_Group() for _ in formation.members]
        self._failures_s: list[float] = []
        self._suspects: set[int] = set()
        """The passes whose last phase failed."""
        shape = formation.time_s.size, others
        self.track = Track(
            np.zeros((*shape, 6)), np.zeros((*shape, 3, 3)), *np.zeros((2, *shape), int)
        )
        self.status, self.slipped = table.status.copy(), np.zeros(table.node.size, dtype=bool)
        self.fixes: list[Fix] = []
        self.undone: list[int] = []
        """The node of each release of all fixes."""

    def run_until(self, count: int, noise: Noise) -> None:
        part = self._formation.until(count)
        self._system = build_system(part, part.table, noise, combined=False)
        each_m = noise.code_m / np.hypot(*ionosphere_free_weights(*part.frequency_hz))
        self._lane_variance = 2 * each_m**2 * (self._to_lane @ self._to_lane)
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
        process, rows, table = self._system.process, self._system.rows, self._formation.table
        if (n := self._system.in_use[node]) > self._state.x.size:
            self._state = self._state.widened(n)
        dense, offset, decay, noise = (part[node] for part in process[:4])
        ud.predict(self._state, dense, offset, decay[:n], noise[:n])
        links = np.arange(rows.starts[node] // 4, rows.starts[node + 1] // 4)
        residual_m = self._update(node, links)
        has_phase: Bools = self.status[links, PHASE] == Reason.USED
        self._suspects -= set(table.number[links[has_phase]].tolist())
        partner = self._partner[links]
        shared = has_phase & (partner >= 0) & (self.status[partner, PHASE] == Reason.USED)
        for member in range(1, len(self._groups)):
            own = links[shared & (table.member[links] == member)]
            if own.size and (link := self._contradicted(member, own, residual_m, links[0])) >= 0:
                self._undo(node, links, link)
            self.track.fixed[node, member - 1] = (
                self._fix(member, own) if node >= self.first_fixed else 0
            )
            self.track.shared[node, member - 1] = own.size
        for member in range(1, len(self._groups)):
            self.track.departure_gcrf[node, member - 1] = self._state.x[6 * member : 6 * member + 6]
            self.track.covariance_gcrf[node, member - 1] = self._position_covariance(member)

    def _position_covariance(self, member: int) -> Floats:
        columns = self._state.V[:, 6 * member : 6 * member + 3]
        return columns.T * self._state.D @ columns

    def _update(self, node: int, links: Ints) -> Floats:
        """Again and again, each time without the phase that lies furthest from all else.

        The code has been screened in each member's own fit, and a baseline tells no more of it.
        """
        rows = self._system.rows
        own = slice(rows.starts[node], rows.starts[node + 1])
        design, value, variance = (
            (rows.columns[own], rows.partials[own]),
            rows.value[own],
            rows.variance[own].copy(),
        )
        while links.size:
            trial = self._state.copy()
            ud.update(trial, *design, value, variance)
            fitted, root = ud.combinations(trial, *design)
            spread = variance - np.einsum("ij,ij->i", root, root)
            score = (value - fitted) ** 2 / np.where(
                spread > MIN_REDUNDANCY * variance, spread, np.inf
            )
            score = score.reshape(-1, 2, 2)[:, PHASE].max(axis=1)
            if score[worst := int(score.argmax())] <= self._threshold**2:
                self._state = trial
                return (value - fitted).reshape(-1, 4)
            if not self._restarts(node, links, int(links[worst])):
                variance.reshape(-1, 2, 2)[worst, PHASE] = np.inf
                self.status[links[worst], PHASE] = Reason.INNOVATION
        return np.zeros((0, 4))

    def _contradicted(self, member: int, links: Ints, residual_m: Floats, first: int) -> int:
        """The link whose code has spoken for another wide lane since its fix, or -1.

        Such a mistake can be as small as 5 cm of ionosphere-free phase, which the orbit absorbs.
        """
        table, group, partner = self._formation.table, self._groups[member], self._partner[links]
        pairs = self._pairs(links)
        kept = np.array([pair in group.tied for pair in pairs])
        kept &= (self.status[links, CODE] | self.status[partner, CODE]) == Reason.USED
        if np.count_nonzero(kept) < 2:
            return -1
        cycles = (residual_m[links - first, :2] - residual_m[partner - first, :2]) @ self._to_lane
        weight = kept / (self._lane_variance * table.weighting[links])
        cycles -= weight @ cycles / weight.sum()
        sums = np.column_stack([weight * cycles, weight * (1 - weight / weight.sum())])
        sums += [group.wide_lanes.get(pair, np.zeros(2)) for pair in pairs]
        group.wide_lanes = {p: own for p, own in zip(pairs, sums, strict=True) if p in group.tied}
        pull, information = np.abs(sums[:, 0]), sums[:, 1]
        # The log-likelihood of a whole cycle's error against none.
        evidence = kept * (pull - information / 2)
        return int(links[evidence.argmax()]) if evidence.max() > _WIDE_LANE_EVIDENCE else -1

    def _unbend(self, link: int) -> None:
        """Drop the fix of that link's pass, and as much of the baseline as it can have bent."""
        table = self._formation.table
        number, orbit = table.number[link], 6 * table.member[link] + np.arange(6)
        self.fixes = [fix for fix in self.fixes if table.number[fix.links[0]] != number]
        ud.loosen(self._state, orbit, _BENT_VARIANCE, False)
        forces = np.r_[self._system.forces[table.member[link]]]
        ud.loosen(self._state, forces, self._system.process.noise[0, forces], True)

    def _undo(self, node: int, links: Ints, link: int) -> None:
        self._unbend(link)
        group = self._groups[self._formation.table.member[link]]
        group.barred.add(int(self._formation.table.number[link]))
        pull, information = group.wide_lanes[self._pairs(np.array([link]))[0]]
        # Half a cycle is that link's own slip, and says nothing against the other fixes.
        self._give_up(node, links, link, weight=2 * (abs(pull) > 0.75 * information))

    def _pairs(self, links: Ints) -> list[tuple[int, int]]:
        number = self._formation.table.number
        return list(zip(number[links].tolist(), number[self._partner[links]].tolist(), strict=True))

    def _restarts(self, node: int, links: Ints, link: int) -> bool:
        """A phase that fails once is an outlier. Twice running it is a slip, or a wrong fix."""
        number = int(self._formation.table.number[link])
        if number not in self._suspects or self.slipped[link]:
            self._suspects.add(number)
            return False
        table, since_s = self._formation.table, self._time_s[node] - _FAILURE_SPAN_S
        for fix in list(self.fixes):
            if table.time_s[fix.links[0]] > since_s and number in table.number[fix.links[:2]]:
                self._unbend(int(fix.links[0]))
        self._give_up(node, links, link, weight=1)
        return True

    def _give_up(self, node: int, links: Ints, link: int, weight: int) -> None:
        """On that link's biases or, if others have just failed too, on all."""
        now_s = self._time_s[node]
        self._failures_s = [t for t in self._failures_s if t > now_s - _FAILURE_SPAN_S]
        self._failures_s += [now_s] * weight
        if len(self._failures_s) >= _FAILURES:
            self._release(node, links)
        else:
            self._new_bias(link)

    def _new_bias(self, link: int) -> None:
        number, self.slipped[link] = int(self._formation.table.number[link]), True
        ud.loosen(self._state, self._system.bias_columns[link], np.full(2, RESTART_VARIANCE), True)
        for group in self._groups:
            group.tied = {pair for pair in group.tied if number not in pair}

    def _release(self, node: int, links: Ints) -> None:
        """Forget all biases and baselines: a wrong fix has spread into every one of them."""
        table, first_noise = self._formation.table, self._system.process.noise[0]
        since_s = self._time_s[node] - _DOUBTED_S
        self.fixes = [fix for fix in self.fixes if table.time_s[fix.links[0]] < since_s]
        for link in links[table.number[links] >= 0].tolist():
            self._new_bias(link)
        self._groups, self._failures_s = [_Group() for _ in self._groups], []
        orbits = np.arange(6 * len(self._groups))
        ud.loosen(self._state, orbits, np.resize(_RELEASED_VARIANCE, orbits.size), False)
        forces = np.arange(self._system.forces[0].start, self._system.forces[-1].stop)
        ud.loosen(self._state, forces, first_noise[forces], True)
        self.undone.append(node)

    def _fix(self, member: int, links: Ints) -> int:
        """Tie more of these links to the member's group. Returns how many of them are in it."""
        group = self._groups[member]
        links = links[~np.isin(self._formation.table.number[links], list(group.barred))]
        partner, pairs = self._partner[links], self._pairs(links)
        inside = np.array([pair in group.tied for pair in pairs], dtype=bool)
        count, given = int(inside.sum()), self._given
        if not given.fix_integers or count == links.size or links.size < 2:
            return count
        if self._position_covariance(member).diagonal().max() > given.max_sigma_m**2:
            return count
        pivot = self._pivot(links, inside)
        loose = np.flatnonzero(~inside & (np.arange(links.size) != pivot))
        fours = np.empty((loose.size, 4), np.int64)
        fours[:, 0], fours[:, 1], fours[:, 2:] = (
            links[loose],
            partner[loose],
            (links[pivot], partner[pivot]),
        )
        columns = self._system.bias_columns[fours].transpose(0, 2, 1).reshape(-1, 4)
        partials = np.tile(SIGNS / self._formation.wavelength_m[:, None], (loose.size, 1))
        cycles, root = ud.combinations(self._state, columns, partials)
        # Passes of an earlier group may still be tied to one another.
        covariance = root @ root.T + 1e-6 * np.eye(cycles.size)
        fewest = 1 if count else FEWEST_SHARED - 1
        found = fix_some(
            cycles.reshape(-1, 2), covariance, self._formation.wavelength_m, given, fewest
        )
        if found is None:
            return count
        if not count:
            group.tied = {pairs[pivot]}
        rows = both_frequencies(found.chosen)
        ud.update(
            self._state,
            columns[rows],
            partials[rows],
            found.integers.ravel(),
            np.full(rows.size, _FIX_VARIANCE),
        )
        for index, integers in zip(*found, strict=True):
            group.tied.add(pairs[loose[index]])
            self.fixes.append(Fix(fours[index], integers))
        return max(count, 1) + found.chosen.size

    def _pivot(self, links: Ints, inside: Bools) -> int:
        """The highest of the group or, without one, the best known of all."""
        if inside.any():
            return int(np.where(inside, self._formation.table.weighting[links], np.inf).argmin())
        columns = self._system.bias_columns[np.column_stack([links, self._partner[links]])]
        wide_lane = np.outer([1, -1], [1, -1] / self._formation.wavelength_m).ravel()
        root = ud.combinations(
            self._state, columns.reshape(-1, 4), np.tile(wide_lane, (links.size, 1))
        )[1]
        return int(np.linalg.norm(root - np.median(root, axis=0), axis=1).argmin())
