"""What a navigator is given: products, settings, and the Earth and forces of the day it is in."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.constants import DAY_S
from ekfpod.base.journal import Journal
from ekfpod.dynamics.attitude import Attitude
from ekfpod.dynamics.model import build_forces
from ekfpod.dynamics.tides import Tides
from ekfpod.dynamics.trajectory import ForceModel
from ekfpod.earth.frames import Earth
from ekfpod.earth.orientation import warn_of_rotation
from ekfpod.earth.time import after, seconds_since
from ekfpod.formats.antex import Pattern
from ekfpod.measurements.observables import ProductSet, requested_nodes
from ekfpod.measurements.phase_map import find_pattern
from ekfpod.scenario.settings import Settings

REACH_S = 3 * 3600.0
"""No table that starts in one day reaches further than this into the next."""


class _Day(NamedTuple):
    number: float
    model: ForceModel


@dataclass
class World:
    products: ProductSet
    settings: Settings
    marker: str
    journal: Journal
    _day: _Day | None = field(default=None, init=False)

    @cached_property
    def pattern(self) -> Pattern | None:
        name = self.settings.spacecraft.antenna
        return find_pattern(self.products.antennas, name, self.marker, self.journal)

    @cached_property
    def nodes(self) -> tuple[float, float]:
        """The first and the last that the settings allow."""
        return requested_nodes(self.settings.arc, self.products.origin)

    @cached_property
    def reading_times_s(self) -> Floats:
        assert self.products.readings is not None
        return seconds_since(self.products.origin, self.products.readings.time)

    def model(self, time_s: float) -> ForceModel:
        """It depends on the day alone, and so not on where a run began or will end."""
        if self._day is None or self._day.number != time_s // DAY_S:
            products, settings, start_s = self.products, self.settings, time_s // DAY_S * DAY_S
            origin, rotation = products.origin, products.rotation
            span_s = start_s - REACH_S, start_s + DAY_S + REACH_S
            earth = Earth(origin, *span_s, rotation)
            warn_of_rotation(rotation, after(origin, np.array([time_s])), self.journal)
            forces = build_forces(settings, origin, (start_s, start_s + DAY_S - 1), self.journal)
            forces = tuple(
                f.kept_for(earth, *span_s) if isinstance(f, Tides) else f for f in forces
            )
            attitude = Attitude.of(earth, settings.spacecraft, products.attitudes)
            model = ForceModel(earth, forces, settings.dynamics.max_substep_s, attitude)
            self._day = _Day(time_s // DAY_S, model)
        return self._day.model
