"""The receiver as the navigator knows it: its clock, its groups of signals and its channels."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.measurements.observables import CODE
from ekfpod.measurements.products import Products
from ekfpod.measurements.ranges import Ranges
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.tracking import Tracking
from ekfpod.navigator.edit import (
    Channels,
    Followed,
    Limits,
    Modelled,
    Observed,
    Predicted,
    follow,
    model_epochs,
)
from ekfpod.navigator.links import Links
from ekfpod.navigator.sky import Sky


class Edited(NamedTuple):
    tracking: Tracking
    ranges: Ranges
    links: Links
    clock_m: Floats
    """For each link."""

    @property
    def signals_m(self) -> Floats:
        """As in `Tracking`, less the model and the nominal clock."""
        return self.tracking.signals_m - (self.ranges.range_m + self.clock_m)[:, None]


@dataclass
class Receiver:
    channels: Channels = field(default_factory=Channels.none)
    clock_m: float = 0.0
    groups: dict[str, float] = field(default_factory=dict)
    """What is taken from the code of each group of signals. The clock is that of the first."""
    on_broadcast: bool = False
    """As of the last epoch that had products."""
    held_since_s: float = math.inf
    """A satellite that was last seen before this has lost its channel."""

    def held(self) -> Ints:
        return self.channels.held(self.held_since_s)

    def change_products(self, products: Products) -> None:
        self.channels.change_products(products, self.held_since_s)

    def edit(
        self, tracking: Tracking, starts: Ints, sky: Sky, predicted: Predicted, limits: Limits
    ) -> Edited:
        """`starts` has the first link of each epoch, and then their count."""
        rows, tracking = sky.find(tracking)
        names = [tracking.groups.get(satellite, "") for satellite in tracking.satellite.tolist()]
        seen = Observed(
            starts,
            tracking.tag_s,
            tracking.satellite,
            rows,
            tracking.code_m,
            tracking.phase_m,
            tracking.wind_up_m,
            tracking.lost_lock,
            tracking.weak,
            tracking.combination.has_phase,
        )
        if not self.groups.keys() >= set(tracking.groups.values()):
            self._meet_groups(names, model_epochs(seen, sky.tabled, predicted, limits))
        group = np.zeros(rows.size, np.int64)
        if len(self.groups) > 1:
            order = {name: index for index, name in enumerate(self.groups)}
            group[:] = [order.get(name, 0) for name in names]
            seen = seen._replace(
                code_m=seen.code_m - [self.groups.get(name, 0.0) for name in names]
            )
        modelled = model_epochs(seen, sky.tabled, predicted, limits)
        if not sky.antenna.is_a_point:
            more_m = sky.antenna.correction_m(seen.satellite, *modelled.ranges[-2:])
            modelled.ranges.range_m[:] += more_m
            modelled.misfit_m[:] -= more_m[:, None]
        *followed, bias_m = follow(self.channels, seen, sky.tabled.mark, modelled, limits)
        self.clock_m = float(modelled.clock_m[-1])
        self.held_since_s = float(seen.tag_s[-1]) - limits.dropout_s
        links = Links.of(
            tracking,
            modelled.ranges,
            sky.antenna,
            sky.traits.take(rows),
            status=modelled.status,
            misfit_m=modelled.misfit_m,
            late_s=modelled.late_s,
            group=group,
            start_bias_m=bias_m,
            **dict(zip(Followed._fields, followed, strict=False)),
        )
        if not sky.lacks(int(tracking.node[0])):
            self.on_broadcast = bool(links.product_m2 @ links.at_phase_centre)
        return Edited(tracking, modelled.ranges, links, modelled.clock_m)

    def _meet_groups(self, names: list[str], modelled: Modelled) -> None:
        """A new group's offset is its median against those that are known. The fullest leads."""
        usable = np.flatnonzero(modelled.status[:, CODE] == Reason.USED).tolist()
        code_m = [(names[link], float(modelled.misfit_m[link, CODE])) for link in usable]
        known_m = [own_m - self.groups[name] for name, own_m in code_m if name in self.groups]
        for group, _ in Counter(
            name for name, _ in code_m if name not in self.groups
        ).most_common():
            own_m = [value_m for name, value_m in code_m if name == group]
            self.groups[group] = float(np.median(own_m) - np.median(known_m := known_m or own_m))
