"""The small forces, and all else that changes slowly with the orbit, along a prediction.

Central gravity and J2 are evaluated at the navigator's own state. The rest is read from this table,
which is made anew when it runs out or the orbit strays from it. Both depend on the past alone.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, norm, rms
from ekfpod.base.constants import EARTH_GM_M3_S2
from ekfpod.base.interpolation import interpolate
from ekfpod.base.journal import Journal
from ekfpod.dynamics.accelerometer import LiveAccelerometer
from ekfpod.dynamics.force import Track
from ekfpod.dynamics.surface import Drag, RadiationPressure, usual_log
from ekfpod.dynamics.thrust import Thrust, own_manoeuvres, planned_thrust
from ekfpod.dynamics.trajectory import (
    TABLE_REACH_M,
    ForceModel,
    Trajectory,
    fill_between,
    integrate,
    table_times_s,
)
from ekfpod.earth.frames import orbit_axes
from ekfpod.measurements.noise import unseen_error_rtn_m
from ekfpod.measurements.receiver import Antenna, Receivers
from ekfpod.navigator.world import World

_SHORTEST_S, _LONGEST_S, _MOST_NODES = 300.0, 3600.0, 1000
_SURFACE = Drag, RadiationPressure
_GROWTH = 4
"""A table is made this many times as long as the one before it lasted."""


class Seed(NamedTuple):
    """All that a horizon depends on, besides the world."""

    first: int
    last: int
    state_gcrf: Floats
    log_density: float
    drag_m_s2: float
    """These two are usual values, from the revolution after the navigator started."""
    reading_m_s2: Floats
    mean_m_s2: Floats
    """An accelerometer's reading and the modelled force at one moment; NaN until there is one."""


def first_seed(world: World, node: int, state_gcrf: Floats) -> Seed:
    start_s = node * world.settings.arc.step_s
    model, log_density, drag_m_s2 = world.model(start_s), 0.0, 0.0
    period_s = 2 * np.pi * math.sqrt(norm(state_gcrf[:3]) ** 3 / EARTH_GM_M3_S2)
    time_s, states = (
        start_s + np.linspace(0, min(period_s, 3 * _LONGEST_S), 100),
        np.full((100, 6), np.nan),
    )
    states[0] = state_gcrf
    states = fill_between(model.bare_table(), time_s, states).state_gcrf
    track = Track(model.earth, time_s, states, model.attitude)
    for drag in (force for force in model.forces if isinstance(force, Drag)):
        log_density = usual_log(drag.density_kg_m3(track))
        drag_m_s2 = drag.coefficient * rms(norm(drag.evaluate(track).partials[0]))
    return Seed(node, node, state_gcrf, log_density, drag_m_s2, *np.full((2, 3), np.nan))


@dataclass(frozen=True)
class Horizon:
    """Arrays have a row for each node of the seed's, and one more."""

    seed: Seed
    model: ForceModel
    path: Trajectory
    thrust: Thrust
    planned_change: Floats
    unmeasured: Bools
    """An accelerometer is in use, and has no readings for the step from this node."""
    to_itrf: Floats
    """(nodes, 6, 6)"""
    axes: Floats
    unseen_error_m: Floats
    _antennas: dict[tuple[object, ...], Receivers] = field(default_factory=dict)

    @classmethod
    def after(cls, old: Seed, world: World, node: int, state_gcrf: Floats) -> "Horizon":
        step_s = world.settings.arc.step_s
        span_s = min(max(_GROWTH * (node - old.first) * step_s, _SHORTEST_S), _LONGEST_S)
        last = node + min(math.ceil(span_s / step_s), _MOST_NODES)
        seed = old._replace(first=node, last=last, state_gcrf=state_gcrf)
        if world.products.readings is not None and np.isnan(seed.reading_m_s2[0]):
            model = _model(seed, world)
            instrument = next(f for f in model.forces if isinstance(f, LiveAccelerometer))
            track = Track(model.earth, np.array([node * step_s]), state_gcrf[None], model.attitude)
            reading_m_s2, mean_m_s2 = instrument.beside_models(track)
            seed = seed._replace(reading_m_s2=reading_m_s2, mean_m_s2=mean_m_s2)
        return cls.of(seed, world)

    @classmethod
    def of(cls, seed: Seed, world: World) -> "Horizon":
        """Raises `InputError` if the orbit decays."""
        settings, model = world.settings, _model(seed, world)
        time_s = np.arange(seed.first, seed.last + 2) * settings.arc.step_s
        burns = own_manoeuvres(settings.manoeuvres, world.marker)
        thrust = planned_thrust(burns, model.earth.origin, time_s, Journal(quiet=True))
        unmeasured = np.zeros(time_s.size, dtype=bool)
        for instrument in (f for f in model.forces if isinstance(f, LiveAccelerometer)):
            unmeasured = instrument.lacks(time_s + settings.arc.step_s / 2)
            # The instrument feels a planned burn itself.
            thrust = replace(
                thrust, planned_m_s=thrust.planned_m_s * np.roll(unmeasured, 1)[:, None]
            )
        path = integrate(model, time_s, seed.state_gcrf, thrust.planned_m_s, TABLE_REACH_M)
        assert model.attitude is not None
        axes, body = orbit_axes(path.state_gcrf), model.attitude.axes(time_s, path.state_gcrf)
        kinematic = settings.dynamics.strategy == "kinematic"
        return cls(
            seed,
            model,
            path,
            thrust,
            thrust.planned_change(path),
            unmeasured,
            model.earth.state_matrices(time_s),
            axes,
            unseen_error_rtn_m(settings, axes, body, kinematic),
        )

    @cached_property
    def surface_partials(self) -> Floats:
        """(nodes, parameters, 3)."""
        table = self.path.table
        values = table.values[:, 1:].reshape(len(table.values), -1)
        at_nodes = interpolate(table_times_s(table), values, self.path.time_s, points=2)
        return at_nodes.reshape(self.path.time_s.size, -1, 3)

    def serves(self, node: int, state_gcrf: Floats, sigma_m: float) -> bool:
        """For the step from that node. There is no use in being closer than the orbit is known."""
        if node >= self.seed.last:
            return False
        apart = self.path.state_gcrf[node - self.seed.first] - state_gcrf
        return math.hypot(*apart[:3].tolist()) < TABLE_REACH_M + sigma_m

    def antenna_at(self, antenna: Antenna, tag_offset_s: float) -> Receivers:
        """At each epoch's time tag, with its position counted from the centre of mass."""
        if (key := (antenna.offset_m, tag_offset_s)) not in self._antennas:
            time_s = self.path.time_s + tag_offset_s
            state = self.path.at(time_s)
            turned = replace(antenna, attitude=self.model.attitude).along(time_s, state)
            self._antennas.clear()
            self._antennas[key] = turned._replace(
                position_gcrf_m=turned.position_gcrf_m - state[:, :3]
            )
        return self._antennas[key]


def _model(seed: Seed, world: World) -> ForceModel:
    model, readings = world.model(seed.first * world.settings.arc.step_s), world.products.readings
    forces = [
        replace(force, usual_log_density=seed.log_density) if isinstance(force, Drag) else force
        for force in model.forces
    ]
    if readings is not None:
        models = [force for force in forces if isinstance(force, _SURFACE)]
        instrument = LiveAccelerometer(
            world.reading_times_s,
            readings.body_m_s2,
            models,
            seed.reading_m_s2,
            seed.mean_m_s2,
            np.array(world.settings.accelerometer.scale),
        )
        forces = [
            *(force for force in forces[:-1] if not isinstance(force, _SURFACE)),
            instrument,
            forces[-1],
        ]
    return replace(model, forces=forces)
