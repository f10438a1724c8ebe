"""All navigation satellites, tabulated ahead from the products. No observation has a part in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.constants import DAY_S
from ekfpod.measurements.observables import Observables, locate
from ekfpod.measurements.products import SatelliteStates
from ekfpod.measurements.reasons import MEANINGS, Reason
from ekfpod.measurements.receiver import Antenna, describe_antenna
from ekfpod.measurements.tracking import Bands, Combination, Tracking, without_group_delays
from ekfpod.measurements.transmitters import TYPICAL_LIGHT_TIME_S
from ekfpod.navigator.edit import Tabled
from ekfpod.navigator.links import Traits
from ekfpod.navigator.world import World
from ekfpod.systems.registry import SYSTEMS

_MOST_NODES, _LONGEST_S = 360, 3 * 3600
_TAG_GRAIN_S = 0.1
"""The range model carries a satellite over this much without error."""


@dataclass(frozen=True)
class Sky:
    """Rows by node and then by satellite."""

    nodes: range
    tag_offset_s: float
    """From each node to the time tag of its epoch."""
    combination: Combination
    bands: dict[int, Bands]
    column: dict[int, int]
    antenna: Antenna
    """The receiver's, for those signals."""
    states: SatelliteStates
    tabled: Tabled
    traits: Traits
    group_delay_m: Floats | None

    @classmethod
    def serving(cls, tracking: Tracking, world: World, old: "Sky | None") -> "Sky":
        """The old one if it has that epoch, which must have a satellite."""
        step_s, node = world.settings.arc.step_s, int(tracking.node[0])
        if old and old.serves(tracking, step_s):
            return old
        offset_s = _tag_offset_s(tracking, step_s)
        steady = old is not None and old.tag_offset_s == offset_s
        bands = old.bands if old and old.combination == tracking.combination else {}
        # A satellite that has not been seen yet is likely to send what the others do.
        usual = {
            s // 100 * 100 + n: own
            for s, own in tracking.bands.items()
            for n in SYSTEMS[chr(s // 100)].numbers
        }
        count = min(_MOST_NODES, int(_LONGEST_S // step_s)) if steady else 1
        nodes = range(
            node, min(node + count, int(np.ceil((node * step_s // DAY_S + 1) * DAY_S / step_s)))
        )
        return cls._tabulate(world, nodes, offset_s, tracking, usual | bands | tracking.bands)

    def serves(self, tracking: Tracking, step_s: float) -> bool:
        """That epoch, which must have a satellite."""
        return (
            int(tracking.node[0]) in self.nodes
            and self.tag_offset_s == _tag_offset_s(tracking, step_s)
            and self.combination == tracking.combination
            and bool(self.bands)
            and self.column.keys() >= set(tracking.satellite.tolist())
            and tracking.bands.items() <= self.bands.items()
        )

    @classmethod
    def _tabulate(
        cls, world: World, nodes: range, offset_s: float, seen: Tracking, bands: dict[int, Bands]
    ) -> "Sky":
        products, step_s = world.products, world.settings.arc.step_s
        listed, model = sorted({*bands, *seen.satellite.tolist()}), world.model(nodes[0] * step_s)
        satellite = np.tile(listed, len(nodes))
        sent_s = np.repeat(np.array(nodes) * step_s + offset_s - TYPICAL_LIGHT_TIME_S, len(listed))
        states = products.products.sample(satellite, sent_s)
        sent, turning, unplaced = locate(
            model.earth, satellite, sent_s, bands, states, products, None
        )
        delay_m = None
        if products.broadcast and seen.combination.frequencies == 1:
            delay_m = products.broadcast.group_delay_m(satellite, sent_s)
        assert model.attitude is not None
        craft = world.settings.spacecraft
        antenna = describe_antenna(craft, model.attitude, world.pattern, seen.combination, bands)
        column = {own: index for index, own in enumerate(listed)}
        numbers = states.offer, states.solution, states.error_stretch
        marks = np.column_stack([*numbers, sent_s, states.state_itrf[:, :3], states.clock_m])
        tables = Tabled(sent, states.status, marks), Traits.of(states, turning, unplaced), delay_m
        return cls(nodes, offset_s, seen.combination, bands, column, antenna, states, *tables)

    @cached_property
    def _lacking(self) -> list[str]:
        status = self.states.status.reshape(len(self.nodes), -1)
        reasons = np.where((status == Reason.USED).any(axis=1), Reason.USED, status.max(axis=1))
        return [MEANINGS[Reason(reason)] if reason else "" for reason in reasons.tolist()]

    def lacks(self, node: int) -> str:
        """Why the products serve no satellite at that node; empty if they serve any."""
        return self._lacking[node - self.nodes[0]]

    def find(self, tracking: Tracking) -> tuple[Ints, Tracking]:
        """The row of each link, and the links without their group delays."""
        column, first, count = self.column, self.nodes[0], len(self.column)
        links = zip(tracking.node.tolist(), tracking.satellite.tolist(), strict=True)
        rows = np.array([(node - first) * count + column[own] for node, own in links])
        if self.group_delay_m is not None:
            tracking = without_group_delays(tracking, self.group_delay_m[rows])
        return rows, tracking

    def look(self, tracking: Tracking) -> Observables:
        rows, tracking = self.find(tracking)
        products, sent = self.states.take(rows), self.tabled.sent.take(rows)
        return Observables(
            tracking.tag_s[:1], tracking, products, sent, *self.traits.take(rows)[:2]
        )


def _tag_offset_s(tracking: Tracking, step_s: float) -> float:
    offset_s = float(tracking.tag_s[0]) - int(tracking.node[0]) * step_s
    return round(offset_s / _TAG_GRAIN_S) * _TAG_GRAIN_S
