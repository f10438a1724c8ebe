"""The links of all receivers of a formation, as one table on their common grid."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Bytes, Floats, Ints
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.errors import InputError
from ekfpod.dynamics.force import Parameter
from ekfpod.estimators.formation.members import Member
from ekfpod.measurements.noise import LONGEST_DROPOUT_S
from ekfpod.measurements.observables import PHASE
from ekfpod.measurements.reasons import Reason, reject
from ekfpod.measurements.signals import FREQUENCY_HZ
from ekfpod.scenario.settings import Settings

FEWEST_SHARED = 4
"""An epoch counts as fixed if so many satellites are."""
Band = tuple[int, int]
"""A system's character code, and its second band. Double differences are whole only within one."""


class Table(NamedTuple):
    """A row a link, in order of node, member and satellite. Member 0 is the reference."""

    node: Ints
    member: Ints
    satellite: Ints
    time_s: Floats
    """Of the reception."""
    status: Bytes
    """(links, code or phase)"""
    number: Ints
    """Of the pass, over all members; -1 for none."""
    misfit_m: Floats
    """(links, 4): code and then phase on each frequency, less the model, the nominal clock, and
    whole cycles that are the same throughout a pass."""
    by_state: Floats
    """(links, 6): the partials by the member's own position and velocity."""
    weighting: Floats
    cycles: Floats
    """(links, 2): those whole cycles, and the wind-up."""

    product_m2: Floats
    wander_m2_s: Floats
    step_m2: Floats

    @property
    def has_phase(self) -> Bools:
        return self.status[:, PHASE] == Reason.USED

    def pairs(self, partner: Ints) -> Ints:
        """A number for each link's single difference with those of the reference, or -1."""
        theirs = np.where((partner >= 0) & (self.member > 0), self.number[partner], -1)
        pair = self.number * (self.number.max(initial=0) + 1) + theirs
        return np.where((self.number >= 0) & (theirs >= 0), pair, -1)


@dataclass(frozen=True)
class Formation:
    settings: Settings
    parameters: Sequence[Parameter]
    members: Sequence[Member]
    nodes: range
    """Those that all members have, counted from the origin. The table counts from the first."""
    band: Band
    stride: int
    """Nodes from one epoch to the next."""
    table: Table

    @property
    def dropout(self) -> int:
        """No pass goes on across more nodes than this."""
        return max(round(LONGEST_DROPOUT_S / self.settings.arc.step_s), self.stride) + 2

    @property
    def time_s(self) -> Floats:
        return np.array(self.nodes) * self.settings.arc.step_s

    @property
    def frequency_hz(self) -> Floats:
        return _frequency_hz(self.band)

    @property
    def wavelength_m(self) -> Floats:
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    def nominal_gcrf(self, member: int) -> Floats:
        return self.members[member].nominal_gcrf[self.members[member].rows(self.nodes)]

    def until(self, count: int) -> "Formation":
        """With so many nodes."""
        links = slice(np.searchsorted(self.table.node, count))
        table = Table._make(column[links] for column in self.table)
        return replace(self, nodes=self.nodes[:count], table=table)

    @cached_property
    def reference_links(self) -> Ints:
        """For each link, the reference's link of that satellite and node, or -1."""
        table = self.table
        key, own = table.node * 10_000 + table.satellite, np.flatnonzero(table.member == 0)
        if not own.size:
            return np.full(key.size, -1)
        found = own[np.minimum(np.searchsorted(key[own], key), own.size - 1)]
        return np.where(key[found] == key, found, -1)


def first_band(members: Sequence[Member]) -> Band:
    """That of the most phases in the receiver that has fewest, at each one's first epoch."""
    counts = []
    for member in members:
        links, used = member.links, member.status[:, PHASE] == Reason.USED
        used &= links.node == links.node[used.argmax()]
        counts.append(
            Counter(
                zip(
                    (links.satellite // 100)[used].tolist(),
                    member.last_band[used].tolist(),
                    strict=True,
                )
            )
        )
    return max(sorted(counts[0], reverse=True), key=lambda band: min(own[band] for own in counts))


def _frequency_hz(band: Band) -> Floats:
    return np.array([FREQUENCY_HZ[chr(band[0])][own] for own in (band[1] // 10 + 1, band[1] % 10)])


def join(
    members: Sequence[Member],
    settings: Settings,
    parameters: Sequence[Parameter],
    nodes: range,
    band: Band,
) -> Formation:
    parts, passes = [], 0
    for index, member in enumerate(members):
        parts.append(_own_links(member, index, nodes, settings.arc.step_s, band, passes))
        passes += member.number.max(initial=-1) + 1
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    table = Table._make(column[order] for column in columns)
    # By the first epochs, so that no later one has a say.
    firsts = [np.unique(member.links.node)[:4] for member in members]
    stride = max((int(np.diff(own).min()) for own in firsts if own.size > 1), default=1)
    return Formation(settings, parameters, members, nodes, band, stride, table)


def no_common_span(markers: Sequence[str], spans: Sequence[str]) -> InputError:
    listed = "; ".join(f'"{marker}" {span}' for marker, span in zip(markers, spans, strict=True))
    return InputError(f"The receivers have no common span: {listed}. Give files of the same time.")


def _own_links(
    member: Member, index: int, nodes: range, step_s: float, band: Band, passes_before: int
) -> Table:
    links, status, wavelength_m = (
        member.links,
        member.status.copy(),
        SPEED_OF_LIGHT_M_S / _frequency_hz(band),
    )
    elsewhere = (links.satellite // 100 != band[0]) | (member.last_band != band[1])
    reject(status, elsewhere[:, None], Reason.MISSING_SIGNAL)
    # The ionosphere's state takes up what differs between the two frequencies' phase centres.
    misfit_m = member.signals_m.copy()
    misfit_m[:, 2:] -= member.wind_up_cycles[:, None] * wavelength_m
    numbers, opens = np.unique(member.number, return_index=True)
    first = opens[np.searchsorted(numbers, member.number)]
    # A receiver clock's step in the code alone is a whole number of cycles too.
    stepped_m = member.start_bias_m - member.start_bias_m[first]
    cycles = np.rint(misfit_m[first, 2:] / wavelength_m) + np.rint(
        stepped_m[:, None] / wavelength_m
    )
    cycles = np.where(member.number[:, None] >= 0, cycles, 0.0)
    misfit_m[:, 2:] -= cycles * wavelength_m
    new_issue = np.isinf(links.tied_in_s) & (links.opens_stretch | (links.elapsed_s == 0))
    table = Table(
        links.node + member.first - nodes.start,
        np.full(links.node.size, index),
        links.satellite,
        (links.node + member.first) * step_s + links.late_s,
        status,
        np.where(member.number >= 0, member.number + passes_before, -1),
        np.nan_to_num(misfit_m),
        -np.hstack([links.sight_gcrf, links.sight_gcrf * links.late_s[:, None]]),
        links.weighting,
        cycles + member.wind_up_cycles[:, None],
        links.product_m2 + member.range_error_m**2,
        links.product_rate_m2_s * (links.product_m2 > 0),
        2 * links.product_m2 * new_issue,
    )
    inside = (table.node >= 0) & (table.node < len(nodes))
    return Table._make(column[inside] for column in table)


def require_shared_satellites(formation: Formation, markers: Sequence[str]) -> None:
    table, partner = formation.table, formation.reference_links
    shared = table.has_phase & (partner >= 0) & table.has_phase[partner]
    for member, marker in enumerate(markers[1:], 1):
        most = np.bincount(table.node[shared & (table.member == member)], minlength=1).max()
        if most < 2:
            raise InputError(
                f'"{markers[0]}" and "{marker}" have no common satellites: at no epoch do both '
                "have usable phase from the same two. Give receivers that fly near each other."
            )
