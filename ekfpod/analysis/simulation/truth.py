"""The true trajectory of the simulated satellite."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import erfa
import numpy as np
from numpy.typing import ArrayLike

from ekfpod.analysis.simulation.constellation import state_from_elements
from ekfpod.base.arrays import Floats, norm, rotate_back
from ekfpod.base.constants import EARTH_RADIUS_M, NANO
from ekfpod.base.errors import InputError
from ekfpod.base.interpolation import covering_grid, interpolate
from ekfpod.base.journal import Journal
from ekfpod.dynamics.attitude import Attitude
from ekfpod.dynamics.force import Acceleration, Force, Track
from ekfpod.dynamics.model import build_forces
from ekfpod.dynamics.rk4 import STENCIL
from ekfpod.dynamics.surface import Drag
from ekfpod.dynamics.trajectory import (
    TABLE_SPACING_S,
    ForceModel,
    Trajectory,
    integrate,
    table_times_s,
)
from ekfpod.earth.frames import orbit_axes
from ekfpod.earth.time import seconds_since
from ekfpod.navigator.layout import gauss_markov
from ekfpod.navigator.motion import surface_force_gcrf
from ekfpod.scenario.sections.simulation import Partner, Simulation
from ekfpod.scenario.settings import Settings


@dataclass(frozen=True)
class Truth:
    at: Callable[[Floats], Floats]
    """GCRF states of the centre of mass at any times."""
    attitude: Attitude
    felt_gcrf: Callable[[Floats], Floats] | None = None
    """What an accelerometer would feel at whole seconds, if the forces are known."""


_BURN_STEP_S = 0.5
_LOWEST_PERIGEE_M = 180e3


@dataclass(frozen=True)
class _RandomAcceleration:
    time_s: Floats
    rtn_m_s2: Floats
    parameters = ()

    def evaluate(self, track: Track) -> Acceleration:
        rtn = np.column_stack(
            [np.interp(track.time_s, self.time_s, axis) for axis in self.rtn_m_s2.T]
        )
        return Acceleration(rotate_back(orbit_axes(track.state_gcrf), rtn))


def first_state_gcrf(wanted: Simulation) -> Floats:
    axis_m = EARTH_RADIUS_M + 1e3 * wanted.altitude_km
    if axis_m * (1 - wanted.eccentricity) < EARTH_RADIUS_M + _LOWEST_PERIGEE_M:
        raise InputError("The perigee lies below 180 km. Lower simulation.eccentricity.")
    angles = np.radians([wanted.inclination_deg, wanted.node_deg, 30.0, 45.0])
    return state_from_elements(axis_m, wanted.eccentricity, *angles)


def propagate_truth(
    settings: Settings,
    attitude: Attitude,
    grid_s: Floats,
    random: np.random.Generator,
    journal: Journal,
    partner: Partner | None = None,
) -> Truth:
    """Under a finer field than the filter's, other surface forces, and random accelerations.

    A partner, given a generator in the same state, meets those later, and more of its own.
    """
    wanted, craft, earth = settings.simulation, settings.spacecraft, attitude.earth
    first_state = first_state_gcrf(wanted)
    dynamics = {
        "gravity_degree": wanted.gravity_degree,
        "gravity_file": wanted.gravity_file or settings.dynamics.gravity_file,
    }
    surface = {
        "drag_coefficient": craft.drag_coefficient * wanted.drag_scale,
        "radiation_coefficient": craft.radiation_coefficient * wanted.radiation_scale,
    }
    true_settings = settings.changed(dynamics=dynamics, spacecraft=surface)
    forces = build_forces(true_settings, earth.origin, (grid_s[0], grid_s[-1]), journal)
    delay_s = 1e3 * partner.behind_km / norm(first_state[3:]) if partner else 0.0
    unknown = _random_acceleration(wanted.acceleration_sigma_nm_s2, wanted, grid_s, random)
    unknown = replace(unknown, time_s=unknown.time_s + delay_s)
    if wanted.density_sigma:
        forces = tuple(_in_weather(force, wanted, unknown.time_s, random) for force in forces)
    forces = (*forces, unknown)
    if partner:
        own = np.random.default_rng([wanted.seed, *partner.marker.encode()])
        forces += (_random_acceleration(wanted.differential_sigma_nm_s2, wanted, grid_s, own),)
    model = ForceModel(earth, forces, 2.5, attitude)
    if partner:
        first_state = Trajectory(np.zeros(1), first_state[None], model.bare_table()).at(
            np.array([-delay_s])
        )[0]
        turn = 1e3 * partner.aside_km / norm(first_state[:3]) * orbit_axes(first_state[None])[0, 1]
        first_state = (first_state.reshape(2, 3) @ erfa.rv2m(-turn)).ravel()
    time_s, kicks = _burns(settings, earth.origin, covering_grid(grid_s[0], grid_s[-1], 30.0, 1))
    trajectory = integrate(model, time_s, first_state, kicks)

    def felt_gcrf(seconds: Floats) -> Floats:
        table_s, unchanged = table_times_s(trajectory.table), np.zeros(len(model.parameters))
        force = surface_force_gcrf(model, trajectory, unchanged, table_s)
        force = interpolate(table_s, force, seconds, STENCIL)
        burns = np.flatnonzero(kicks.any(axis=1))
        second = np.minimum(np.searchsorted(seconds, time_s[burns] - 0.5), seconds.size - 1)
        np.add.at(force, second, rotate_back(orbit_axes(trajectory.state_gcrf), kicks)[burns])
        return force

    return Truth(trajectory.after_last_node, attitude, felt_gcrf)


def _in_weather(
    force: Force, wanted: Simulation, time_s: Floats, random: np.random.Generator
) -> Force:
    if not isinstance(force, Drag):
        return force
    sigma, usual = np.array([wanted.density_sigma]), force.density_kg_m3
    error = draw_gauss_markov(time_s, sigma, wanted.density_tau_s, random)[:, 0]
    return replace(
        force, density_kg_m3=lambda at: usual(at) * np.exp(np.interp(at.time_s, time_s, error))
    )


def _random_acceleration(
    sigma_nm_s2: ArrayLike, wanted: Simulation, grid_s: Floats, random: np.random.Generator
) -> _RandomAcceleration:
    time_s = covering_grid(grid_s[0], grid_s[-1], TABLE_SPACING_S, 10)
    sigma = NANO * np.array(sigma_nm_s2)
    tau_s = wanted.acceleration_tau_s
    return _RandomAcceleration(time_s, draw_gauss_markov(time_s, sigma, tau_s, random))


def draw_gauss_markov(
    time_s: Floats, sigma: Floats, tau_s: ArrayLike, random: np.random.Generator
) -> Floats:
    """(times, processes), one for each sigma."""
    decay, variance = gauss_markov(time_s, sigma, tau_s)
    values = random.normal(0, np.sqrt(variance))
    for k in range(1, time_s.size):
        values[k] += decay[k] * values[k - 1]
    return values


def _burns(settings: Settings, origin: np.datetime64, grid_s: Floats) -> tuple[Floats, Floats]:
    """The grid with a node for every half second of thrust, and the kick at each node."""
    moments, sizes = [grid_s], [np.zeros((grid_s.size, 3))]
    for burn in settings.simulation.manoeuvres:
        window = np.array([burn.start, burn.end or burn.start], "datetime64[ns]")
        start_s, end_s = seconds_since(origin, window)
        if burn.delta_v_m_s is None or start_s <= grid_s[0] or end_s >= grid_s[-1]:
            raise InputError(
                f"simulation.manoeuvres: the burn at {burn.start} needs a delta_v_m_s and a time "
                "inside the arc."
            )
        count = max(round((end_s - start_s) / _BURN_STEP_S), 1)
        moments.append(start_s + (np.arange(count) + 0.5) * (end_s - start_s) / count)
        sizes.append(np.tile(np.array(burn.delta_v_m_s) / count, (count, 1)))
    time_s, node = np.unique(np.concatenate(moments), return_inverse=True)
    kicks = np.zeros((time_s.size, 3))
    np.add.at(kicks, node, np.concatenate(sizes))
    return time_s, kicks
