"""Navigation satellites: orbits that are real or under J2, wandering clocks, made-up antennas."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import erfa
import numpy as np

from ekfpod.base.arrays import Floats, Ints, norm
from ekfpod.base.constants import EARTH_GM_M3_S2, SPEED_OF_LIGHT_M_S
from ekfpod.base.interpolation import covering_grid
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import satellite_id
from ekfpod.dynamics.trajectory import ForceModel, fill_between
from ekfpod.earth.frames import Earth, interpolate_orbit
from ekfpod.earth.time import after, seconds_since
from ekfpod.formats.antex import ALWAYS, PhaseCentre, SatelliteAntenna
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.sp3 import Orbits
from ekfpod.measurements.clock_series import study_clocks
from ekfpod.measurements.products import REACH_S, SatelliteStates
from ekfpod.systems.registry import SYSTEMS

FRAME = "ITRF"
MARGIN_S = 5400.0
"""The orbit file reaches this far beyond the arc, so that no interpolation is one-sided."""

_ORBIT_STEP_S = 900.0
_CLOCK_RATES_M2_S = (3e-6, 5e-5)  # from a good rubidium clock to a caesium one


def state_from_elements(
    axis_m: float,
    eccentricity: float,
    inclination: float,
    node: float,
    perigee: float,
    anomaly: float,
) -> Floats:
    """Position and velocity, from angles in radians; the anomaly is the true one."""
    p = axis_m * (1 - eccentricity**2)
    position = (
        p / (1 + eccentricity * np.cos(anomaly)) * np.array([np.cos(anomaly), np.sin(anomaly), 0])
    )
    velocity = np.sqrt(EARTH_GM_M3_S2 / p) * np.array(
        [-np.sin(anomaly), eccentricity + np.cos(anomaly), 0]
    )
    to_plane = erfa.rz(perigee, erfa.rx(inclination, erfa.rz(node, np.eye(3))))
    return np.concatenate([position @ to_plane, velocity @ to_plane])


@dataclass(frozen=True)
class Constellation:
    earth: Earth
    orbits: Orbits
    """The product. Its clocks are the truth too, on the nodes that have them."""
    paths: list[Callable[[Floats], Floats]]
    """Of each satellite: from times to states in GCRF."""
    antennas: list[SatelliteAntenna]
    clock_nodes_s: Floats
    wander_m: Floats
    """(nodes, satellites): each clock's random walk."""
    trend_m: Callable[[Ints, Floats], Floats]
    """The rest of each clock, by column and time."""

    @property
    def satellite(self) -> Ints:
        return self.orbits.satellite

    @classmethod
    def make(
        cls, earth: Earth, clock_nodes_s: Floats, letters: str, random: np.random.Generator
    ) -> "Constellation":
        """The clocks are drawn at `clock_nodes_s`, which must hold every time they are read at."""
        time_s = covering_grid(
            clock_nodes_s[0] - MARGIN_S, clock_nodes_s[-1] + MARGIN_S, _ORBIT_STEP_S
        )
        table, flights = ForceModel(earth, (), 15.0).bare_table(), {}
        for letter, shell in (
            (own, shell) for own in sorted(letters) for shell in SYSTEMS[own].shells
        ):
            numbers, planes, radius_m, inclination_deg, most_eccentric, _ = shell
            for index, number in enumerate(numbers):
                slot, plane = divmod(index, planes)
                latitude = 2 * np.pi * (slot * planes + plane) / len(numbers) + random.normal(
                    0, 0.1
                )
                perigee = random.uniform(0, 2 * np.pi)
                shape = radius_m, random.uniform(0.001, most_eccentric)
                tilt, node = (
                    np.radians(random.normal(inclination_deg, 1)),
                    2 * np.pi * plane / planes,
                )
                states = np.full((time_s.size, 6), np.nan)
                states[0] = state_from_elements(*shape, tilt, node, perigee, latitude - perigee)
                flights[satellite_id(f"{letter}{number}")] = fill_between(table, time_s, states)
        orbits = Orbits.blank(after(earth.origin, time_s), np.array(list(flights)), FRAME)
        for column, flight in enumerate(flights.values()):
            orbits.position_m[:, column] = earth.state_to_itrf(time_s, flight.state_gcrf)[:, :3]
        antennas = _antennas(orbits, random)
        line_m = SPEED_OF_LIGHT_M_S * random.normal(0, [[2e-4], [3e-12]], (2, len(flights)))
        rate = random.permutation(np.geomspace(*_CLOCK_RATES_M2_S, num=len(flights)))
        made = cls(
            earth,
            orbits,
            [flight.at for flight in flights.values()],
            antennas,
            clock_nodes_s,
            _walk_m(clock_nodes_s, rate, random),
            lambda column, at_s: line_m[0, column] + line_m[1, column] * at_s,
        )
        drawn = np.isin(time_s, clock_nodes_s)
        orbits.clock_s[drawn] = made.clock_product(time_s[drawn]).offset_s
        return made

    @classmethod
    def real(
        cls, earth: Earth, clock_nodes_s: Floats, orbits: Orbits, random: np.random.Generator
    ) -> "Constellation":
        """Between its nodes, each real clock gets a Brownian bridge as rough as it is itself."""
        nodes_s, span_s = seconds_since(earth.origin, orbits.time), clock_nodes_s[[0, -1]]
        series = study_clocks(
            orbits.observed_clocks(), earth.origin, orbits.satellite, span_s, Journal(quiet=True)
        ).series
        orbits = orbits.only(np.isin(orbits.satellite, list(series)))
        clocks = [series[satellite] for satellite in orbits.satellite.tolist()]
        drawn_s = np.union1d(clock_nodes_s, nodes_s)
        wander_m = _walk_m(drawn_s, np.array([np.median(c.rate_m2_s) for c in clocks]), random)
        for own_m, clock in zip(wander_m.T, clocks, strict=True):
            own_m -= np.interp(drawn_s, clock.node_s, np.interp(clock.node_s, drawn_s, own_m))

        def path(column: int, time_s: Floats) -> Floats:
            state = interpolate_orbit(nodes_s, orbits.smooth_positions_m(column), time_s, REACH_S)
            return earth.state_to_gcrf(time_s, state)

        def trend_m(column: Ints, time_s: Floats) -> Floats:
            column, time_s = np.broadcast_arrays(column, time_s)
            found_m = np.empty(time_s.shape)
            for index, clock in enumerate(clocks):
                own = column == index
                found_m[own] = np.interp(time_s[own], clock.node_s, clock.offset_m)
            return found_m

        paths = [functools.partial(path, column) for column in range(len(clocks))]
        antennas = _antennas(orbits, random)
        return cls(earth, orbits, list(paths), antennas, drawn_s, wander_m, trend_m)

    def sample(self, satellite: Ints, time_s: Floats) -> SatelliteStates:
        states = SatelliteStates.missing(satellite.size)
        for identifier, path in zip(self.satellite, self.paths, strict=True):
            if (rows := satellite == identifier).any():
                states.state_itrf[rows] = path(time_s[rows])
        states.state_itrf[:] = self.earth.state_to_itrf(time_s, states.state_itrf)
        states.clock_m[:] = self._clock_m(np.searchsorted(self.satellite, satellite), time_s)
        return states

    def clock_product(self, time_s: Floats) -> Clocks:
        clock_m = self._clock_m(np.arange(self.satellite.size), time_s[:, None])
        return Clocks(
            after(self.earth.origin, time_s), self.satellite, clock_m / SPEED_OF_LIGHT_M_S
        )

    def _clock_m(self, column: Ints, time_s: Floats) -> Floats:
        nearest = np.searchsorted((self.clock_nodes_s[1:] + self.clock_nodes_s[:-1]) / 2, time_s)
        return self.trend_m(column, time_s) + self.wander_m[nearest, column]


def _walk_m(time_s: Floats, rate_m2_s: Floats, random: np.random.Generator) -> Floats:
    variance = np.diff(time_s, prepend=time_s[0])[:, None] * rate_m2_s
    return np.cumsum(random.normal(0, np.sqrt(variance)), axis=0)


def _antennas(orbits: Orbits, random: np.random.Generator) -> list[SatelliteAntenna]:
    radii_m = np.nanmax(norm(orbits.position_m), axis=0)
    return [_antenna(*own, random) for own in zip(orbits.satellite.tolist(), radii_m, strict=True)]


def _antenna(satellite: int, radius_m: float, random: np.random.Generator) -> SatelliteAntenna:
    nadir_rad = np.radians(np.arange(18.0))
    offset_m = np.array([random.choice([0.0, 0.394]), 0.0, random.uniform(0.7, 1.6)]).round(5)
    centre = PhaseCentre(offset_m, (random.uniform(0.002, 0.01) * np.cos(25 * nadir_rad)).round(5))
    system = SYSTEMS[chr(satellite // 100)]
    bands = dict.fromkeys(system.clock_bands, centre)
    blocks = min(system.shells, key=lambda shell: abs(shell.radius_m - radius_m)).blocks
    return SatelliteAntenna(
        satellite, blocks[satellite % 100 % len(blocks)], *ALWAYS, nadir_rad, bands
    )
