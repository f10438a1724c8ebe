"""The orbits of a planned mission, their partials, and who tracks whom."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import erfa
import numpy as np

from ekfpod.analysis.budget.considered_errors import MassError, RandomForces, Share, field_errors
from ekfpod.analysis.budget.selection import choose_satellites
from ekfpod.analysis.laser.station_tides import local_axes
from ekfpod.analysis.laser.stations import GRS80
from ekfpod.analysis.simulation.constellation import state_from_elements
from ekfpod.analysis.simulation.truth import first_state_gcrf
from ekfpod.base.arrays import Floats, Ints, rotate, unit
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.dynamics.attitude import Attitude, require_attitude
from ekfpod.dynamics.force import Force
from ekfpod.dynamics.model import surface_forces
from ekfpod.dynamics.shape import Sphere
from ekfpod.dynamics.surface import Drag, EmpiricalAcceleration, RadiationPressure
from ekfpod.dynamics.trajectory import ForceModel, Trajectory, fill_between
from ekfpod.earth.frames import Earth
from ekfpod.scenario.settings import Settings
from ekfpod.systems.gps import RADIUS_M

# A GPS satellite, for its radiation pressure of about 100 nm/s².
_GPS_LIGHT = RadiationPressure(Sphere(0.0, 17.0), 1000.0, 1.3)
_GPS_TABLE_S = 120.0


@dataclass(frozen=True)
class Flight:
    """One satellite under J2, with the partials of the forces that are estimated or in doubt."""

    nominal: Trajectory
    model: ForceModel

    @classmethod
    def of(
        cls, model: ForceModel, time_s: Floats, first: Floats, spacing_s: float = 10.0
    ) -> "Flight":
        states = np.full((time_s.size, 6), np.nan)
        states[0] = first
        bare = fill_between(model.bare_table(), time_s, states)
        return cls(replace(bare, table=model.partials_along(bare, spacing_s)), model)

    @cached_property
    def sources(self) -> list[str]:
        return [parameter.name for parameter in self.model.parameters]

    @cached_property
    def departures(self) -> Floats:
        """(epochs, 3, 6 + parameters): of the position, by the first state and each parameter."""
        partials = self.nominal.steps[1]
        state, moved = np.eye(6, partials.shape[2]), np.empty((len(partials), 3, partials.shape[2]))
        for k, step in enumerate(partials):
            state = step[:, :6] @ state
            state[:, 6:] += step[:, 6:]
            moved[k] = state[:3]
        return moved


class Observables(NamedTuple):
    """In time order. Receiver 0 is the satellite's, and the rest are the stations."""

    node: Ints
    receiver: Ints
    satellite: Ints
    sight: Floats
    elevation_rad: Floats


@dataclass(frozen=True)
class Mission:
    settings: Settings
    user: Flight
    estimated: int
    """So many of the user's force parameters come first and are the estimator's."""
    gps: Sequence[Flight]
    stations_gcrf_m: Floats
    """(epochs, stations, 3)"""
    to_itrf: Floats
    links: Observables

    @property
    def time_s(self) -> Floats:
        return self.user.nominal.time_s


def walker_states(pattern: tuple[int, int, int], inclination_deg: float) -> Floats:
    total, planes, phasing = pattern
    if min(total, planes) < 1 or total % planes or total > 200:
        raise InputError(
            f"budget.walker = {list(pattern)} is no pattern. Give satellites, planes and phasing, "
            "with as many in each plane and 200 at most, such as [24, 6, 2]."
        )
    plane, slot = np.divmod(np.arange(total), total // planes)
    angles = (
        2 * np.pi * np.column_stack([plane / planes, (slot * planes + plane * phasing) / total])
    )
    tilt = np.radians(inclination_deg)
    return np.array([state_from_elements(RADIUS_M, 0.0, tilt, node, 0.0, u) for node, u in angles])


def fly_user(
    settings: Settings, earth: Earth, time_s: Floats, journal: Journal
) -> tuple[Flight, int]:
    given = settings.budget
    surface = surface_forces(settings, earth.origin, (time_s[0], time_s[-1]), journal)
    own: list[Force] = [*surface * given.estimate_surface_forces, EmpiricalAcceleration()]
    doubts: list[Force] = [
        MassError(given.gm_error),
        *field_errors(settings, earth.origin, journal),
    ]
    for force in surface:
        name = "drag" if isinstance(force, Drag) else "radiation"
        doubts.append(Share(name, force, getattr(given, f"{name}_error")))
    if any(given.other_forces_nm_s2):
        doubts.append(RandomForces(given.other_forces_nm_s2, given.other_forces_tau_s))
    require_attitude(settings.spacecraft.attitude, "A budget")
    model = ForceModel(earth, (*own, *doubts), 10.0, Attitude.of(earth, settings.spacecraft))
    flight = Flight.of(model, time_s, first_state_gcrf(settings.simulation))
    return flight, sum(len(force.parameters) for force in own)


def plan(settings: Settings, user: Flight, estimated: int, gps_states: Floats) -> Mission:
    given, earth, time_s = settings.budget, user.model.earth, user.nominal.time_s
    doubts = MassError(given.gm_error), Share("radiation", _GPS_LIGHT, given.radiation_error)
    model = ForceModel(earth, doubts if given.stations else (), 60.0)
    gps = [Flight.of(model, time_s, state, _GPS_TABLE_S) for state in gps_states]
    gps_m = np.stack([flight.nominal.state_gcrf[:, :3] for flight in gps], axis=1)

    latitude, longitude = np.radians(given.stations).reshape(-1, 2).T
    to_itrf = earth.gcrf_to_itrf(time_s)
    stations_m = erfa.gd2gc(GRS80, longitude, latitude, 0.0) @ to_itrf
    position_m = user.nominal.state_gcrf[:, None, :3]
    places_m = np.concatenate([position_m, stations_m], axis=1)
    up = np.concatenate([unit(position_m), local_axes(latitude, longitude)[:, 0] @ to_itrf], axis=1)
    sight = unit(gps_m[:, None] - places_m[:, :, None])
    elevation = np.arcsin(np.einsum("krsi,kri->krs", sight, up))
    masks_deg = [settings.measurements.elevation_mask_deg] + [
        given.station_mask_deg
    ] * latitude.size
    seen = elevation > np.radians(masks_deg)[:, None]
    if given.stations:  # a satellite's clock is unknown unless a station sees it too
        seen[:, 0] &= seen[:, 1:].any(axis=1)
    channels = settings.simulation.channels
    seen[:, 0] = choose_satellites(
        seen[:, 0], sight[:, 0], elevation[:, 0], channels, given.selection
    )
    links = Observables._make([*np.nonzero(seen), sight[seen], elevation[seen]])
    return Mission(settings, user, estimated, gps, stations_m, to_itrf, links)


def toward_station(mission: Mission) -> Floats:
    """Each link's partial by its receiver's Earth-fixed position."""
    return -rotate(mission.to_itrf[mission.links.node], mission.links.sight)
