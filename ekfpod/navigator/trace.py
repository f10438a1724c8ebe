"""The little of a navigator's run that another filter needs to go over the same links."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ekfpod.base.arrays import Floats, Ints
from ekfpod.dynamics.rk4 import ForceTable
from ekfpod.navigator.error_model import ErrorModel
from ekfpod.navigator.flight import Flight
from ekfpod.navigator.forward import Forward
from ekfpod.navigator.links import Links
from ekfpod.navigator.receiver import Edited
from ekfpod.navigator.record import Step
from ekfpod.navigator.update import screened


class Signals(NamedTuple):
    """A row for each link."""

    signals_m: Floats
    """As in `Tracking`, less the model and the nominal clock."""
    wind_up_cycles: Floats
    last_band: Ints
    """Of the combination; 0 where there is none."""


@dataclass
class Trace:
    """It holds what was known at each node, and no later revision."""

    steps: list[Step] = field(default_factory=list)
    kicks_m2_s2: list[float] = field(default_factory=list)
    """The variance of all kicks that were planned for each step, or came to light in it."""
    models: list[ErrorModel] = field(default_factory=list)
    links: list[Links] = field(default_factory=list)
    """After screening. Like the signals, they come in parts of one epoch or more."""
    signals: list[Signals] = field(default_factory=list)
    bare_table: ForceTable | None = None
    """Of the first day, to carry a state into nodes that have none."""

    def add(self, steps: list[Step], kick_m2_s2: float, flight: Flight) -> None:
        self.steps += steps
        self.kicks_m2_s2 += [kick_m2_s2] * len(steps)
        self.models += [flight.model] * len(steps)
        self.bare_table = self.bare_table or flight.horizon.model.bare_table()

    def add_links(self, edited: Edited, forward: Forward) -> None:
        self.links.append(screened(edited.links, forward))
        self.signals.append(
            Signals(edited.signals_m, edited.ranges.wind_up_cycles, edited.tracking.last_band)
        )
