"""Editing one epoch against the navigator's prediction: its clock, its tracks and its passes.

This finds what is too large for a linear filter. The update finds the outliers and the small slips.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.measurements.editing import MILLISECOND_M
from ekfpod.measurements.observables import CODE, PHASE, Observables
from ekfpod.measurements.products import Products
from ekfpod.measurements.ranges import Ranges
from ekfpod.measurements.reasons import Reason, reject
from ekfpod.measurements.receiver import Antenna
from ekfpod.navigator.forward import RESTART_VARIANCE
from ekfpod.navigator.links import Links
from ekfpod.scenario.sections.orbit import Measurements

_CLOCK_TOLERANCE_M = 10.0
"""A quarter of a millimetre of flight."""
_FURTHEST_PHASE_M = 3 * math.sqrt(RESTART_VARIANCE)
_SAME_PRODUCT_M = 0.01
"""A smaller change of a satellite's orbit or clock is lost in the noise of the phase."""
_USED = Reason.USED.value


@dataclass
class Channel:
    """A satellite while it is in sight."""

    track: int
    rose_s: float
    seen_s: float
    product: list[float]
    """At its last link: the time of transmission, the Earth-fixed position, and the clock."""
    solution: list[int]
    stretch: int
    wound_cycles: float = 0.0
    pass_number: int = -1
    phase_s: float = -math.inf
    bias_m: float = 0.0
    """The value from which the pass's bias is counted."""
    misfit_m: float = 0.0
    """Of its last phase."""


class Edited(NamedTuple):
    seen: Observables
    ranges: Ranges
    """With the wind-up continuous along each track."""
    links: Links
    clock_m: float
    bias_m: Floats


class Limits(NamedTuple):
    dropout_s: float
    reset_m: float
    """Phases that all move by more than this against the codes were reset."""


@dataclass
class Channels:
    held: dict[int, Channel] = field(default_factory=dict)
    opened: int = 0
    """Counts the tracks and the passes."""
    clock_m: float = 0.0
    groups: dict[str, float] = field(default_factory=dict)
    """What is taken from the code of each group of signals. The clock is that of the first."""

    def edit(
        self,
        seen: Observables,
        model: Callable[[float], tuple[Ranges, float]],
        antenna: Antenna,
        given: Measurements,
        limits: Limits,
    ) -> Edited:
        """`model` gives the ranges, and the time from the node to the reception, for a clock."""
        tracking, tag_s = seen.tracking, float(seen.tracking.tag_s[0])
        satellites = tracking.satellite.tolist()
        self.held = {
            s: own for s, own in self.held.items() if tag_s - own.seen_s <= limits.dropout_s
        }
        groups = [tracking.groups.get(satellite, "") for satellite in satellites]
        for _ in range(3):  # the clock says when the signal arrived, which sets the range
            (ranges, late_s), guess_m = model(self.clock_m), self.clock_m
            misfit_m = seen.observed_less(ranges)
            status = seen.screened(ranges, misfit_m, given)
            self._find_clock(misfit_m[:, CODE].tolist(), groups, status[:, CODE].tolist())
            if abs(self.clock_m - guess_m) < _CLOCK_TOLERANCE_M:
                break
        if status[:, CODE].tolist().count(_USED) < 2:
            reject(status, np.True_, Reason.TOO_FEW_SATELLITES)
        for row, cycles in enumerate(ranges.wind_up_cycles.tolist()):
            if (channel := self.held.get(satellites[row])) and cycles == cycles:
                ranges.wind_up_cycles[row] += round(channel.wound_cycles - cycles)
        misfit_m = seen.observed_less(ranges) - self.clock_m
        misfit_m[:, CODE] -= [self.groups.get(group, 0.0) for group in groups]
        used = (status == _USED).tolist()
        track, elapsed_s, since_rise_s, opens_stretch = self._follow_tracks(seen, ranges, used)
        number, opens_pass, bias_m = self._follow_passes(
            seen, misfit_m[:, PHASE].tolist(), used, limits
        )
        misfit_m[:, PHASE] -= bias_m
        order = {group: index for index, group in enumerate(self.groups)}
        links = Links.of(
            seen,
            ranges,
            antenna,
            status=status,
            misfit_m=misfit_m,
            late_s=np.full(len(satellites), late_s),
            track=track,
            elapsed_s=elapsed_s,
            since_rise_s=since_rise_s,
            pass_number=number,
            opens_pass=opens_pass,
            group=np.array([order.get(group, 0) for group in groups]),
            opens_stretch=opens_stretch,
        )
        return Edited(seen, ranges, links, self.clock_m, bias_m)

    def _find_clock(self, code_m: list[float], groups: list[str], status: list[int]) -> None:
        usable = [(m, g) for m, g, own in zip(code_m, groups, status, strict=True) if own == _USED]
        known_m = [own_m - self.groups[group] for own_m, group in usable if group in self.groups]
        if len(known_m) < len(usable):
            for group, _ in Counter(group for _, group in usable).most_common():
                own_m = [value_m for value_m, name in usable if name == group]
                if group not in self.groups:
                    self.groups[group] = median(own_m) - median(known_m := known_m or own_m)
        if known_m and abs(clock_m := median(known_m)) < SPEED_OF_LIGHT_M_S:
            self.clock_m = clock_m

    def _follow_tracks(
        self, seen: Observables, ranges: Ranges, used: list[list[bool]]
    ) -> list[np.ndarray]:
        products, tag_s, rows = seen.products, float(seen.tracking.tag_s[0]), []
        marks = np.column_stack(
            [seen.transmitters.time_s, products.state_itrf[:, :3], products.clock_m]
        )
        for satellite, own, mark, stretch, cycles, *solution in zip(
            seen.tracking.satellite.tolist(),
            used,
            marks.tolist(),
            products.error_stretch.tolist(),
            ranges.wind_up_cycles.tolist(),
            products.offer.tolist(),
            products.solution.tolist(),
            strict=True,
        ):
            if not any(own):
                rows.append((-1, 0.0, 0.0, False))
                continue
            channel = self.held.get(satellite)
            if channel is None or channel.solution != solution:  # at a seam, the errors are new
                self.opened += 1
                channel = Channel(self.opened, tag_s, tag_s, mark, solution, stretch)
                self.held[satellite] = channel
            times_s = tag_s - channel.seen_s, tag_s - channel.rose_s
            rows.append((channel.track, *times_s, stretch != channel.stretch))
            channel.seen_s, channel.product = tag_s, mark
            channel.stretch, channel.wound_cycles = stretch, cycles
        return [np.array(column) for column in zip(*rows, strict=True)]

    def _follow_passes(
        self, seen: Observables, phase_m: list[float], used: list[list[bool]], limits: Limits
    ) -> list[np.ndarray]:
        tracking, tag_s = seen.tracking, float(seen.tracking.tag_s[0])
        phases: dict[int, Channel] = {}
        for row, (satellite, lost) in enumerate(
            zip(tracking.satellite.tolist(), tracking.lost_lock.tolist(), strict=True)
        ):
            if channel := self.held.get(satellite):
                if lost or tag_s - channel.phase_s > limits.dropout_s:
                    channel.pass_number = -1
                if used[row][PHASE]:
                    phases[row] = channel
        moves_m = [
            phase_m[r] - c.bias_m - c.misfit_m for r, c in phases.items() if c.pass_number >= 0
        ]
        # Some receivers step their code and time tags by a millisecond, and not their phase.
        move_m = median(moves_m or [0.0])
        whole_m = MILLISECOND_M * round(move_m / MILLISECOND_M)
        for channel in self.held.values() if abs(move_m) > limits.reset_m else ():
            channel.bias_m += whole_m
            if abs(move_m - whole_m) > limits.reset_m:
                channel.pass_number = -1
        rows = [(-1, False, math.nan)] * len(phase_m)
        for row, channel in phases.items():
            opens = (
                channel.pass_number < 0 or abs(phase_m[row] - channel.bias_m) > _FURTHEST_PHASE_M
            )
            if opens:
                self.opened += 1
                channel.pass_number, channel.bias_m = self.opened, phase_m[row]
            channel.phase_s, channel.misfit_m = tag_s, phase_m[row] - channel.bias_m
            rows[row] = channel.pass_number, opens, channel.bias_m
        return [np.array(column) for column in zip(*rows, strict=True)]

    def change_products(self, products: Products) -> None:
        """A track goes on only if the new products say of its last link what the old ones did."""
        if not self.held:
            return
        marks = np.array([channel.product for channel in self.held.values()])
        states = products.sample(np.array(list(self.held)), marks[:, 0].copy())
        change_m = np.column_stack([states.state_itrf[:, :3], states.clock_m]) - marks[:, 1:]
        for row, (satellite, channel) in enumerate(list(self.held.items())):
            channel.solution = [int(states.offer[row]), int(states.solution[row])]
            channel.stretch = int(states.error_stretch[row])
            if not (np.abs(change_m[row]) < _SAME_PRODUCT_M).all():
                del self.held[satellite]
