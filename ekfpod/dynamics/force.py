"""What a force is: accelerations along a track, linear in the parameters it offers to estimate.

To add one, write a class with `parameters` and `evaluate`, and list it in `model.FORCES`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

from ekfpod.base.arrays import Floats, rotate
from ekfpod.dynamics.attitude import Attitude
from ekfpod.earth.frames import Earth


@dataclass(frozen=True)
class Track:
    """Points of a trajectory, in time order, and what several forces need to know about them."""

    earth: Earth
    time_s: Floats
    state_gcrf: Floats
    attitude: Attitude | None = None

    @cached_property
    def body_axes(self) -> Floats:
        assert self.attitude is not None
        return self.attitude.axes(self.time_s, self.state_gcrf)

    @property
    def position_gcrf_m(self) -> Floats:
        return self.state_gcrf[:, :3]

    @property
    def velocity_gcrf_m_s(self) -> Floats:
        return self.state_gcrf[:, 3:]

    @cached_property
    def gcrf_to_itrf(self) -> Floats:
        return self.earth.gcrf_to_itrf(self.time_s)

    @cached_property
    def position_itrf_m(self) -> Floats:
        return rotate(self.gcrf_to_itrf, self.position_gcrf_m)

    @cached_property
    def sun_gcrf_m(self) -> Floats:
        return self.earth.sun_gcrf_m(self.time_s)


class Parameter(NamedTuple):
    name: str
    unit: str
    a_priori: float
    sigma: float = 0.0
    """Of the a priori value, where no setting gives it."""


class Acceleration(NamedTuple):
    """In GCRF: ``fixed + Σ parameter × partial``."""

    fixed: Floats | None = None
    """(n, 3), m/s²."""
    partials: tuple[Floats, ...] = ()
    """One (n, 3) array for each parameter."""


class Force(Protocol):
    @property
    def parameters(self) -> tuple[Parameter, ...]: ...

    def evaluate(self, track: Track) -> Acceleration: ...
