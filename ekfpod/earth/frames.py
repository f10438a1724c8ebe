"""The celestial (GCRF) and terrestrial (ITRF) frames, and the orbit's own axes.

IAU 2006/2000A through the celestial intermediate origin: IERS Conventions (Petit and Luzum 2010),
equation 5.1. The terrestrial frame is, in effect, that of the GPS orbits: they enter and the result
leaves through the same rotation.
"""

from typing import NamedTuple

import erfa
import numpy as np

from ekfpod.base.arrays import Floats, Ints, rotate, rotate_back, unit
from ekfpod.base.constants import ASTRONOMICAL_UNIT_M, EARTH_RATE_RAD_S
from ekfpod.base.interpolation import covering_grid, interpolate, lagrange, unbroken_stretches
from ekfpod.earth.orientation import Rotation, earth_orientation
from ekfpod.earth.time import after, julian_date, terrestrial_time

# Cubics through these nodes are good to 1 µas; for the Moon, to 10 m.
_SLOW_NODES_S = 10_800.0
_FAST_NODES_S = 1_800.0
_ORBIT_POINTS, _FEWEST_ORBIT_POINTS = 10, 8


class Earth:
    """The Earth's orientation, the Sun and the Moon over a span of seconds from an origin.

    The series are evaluated at a few nodes and interpolated, which is a hundred times cheaper.
    """

    def __init__(
        self, origin: np.datetime64, start_s: float, end_s: float, rotation: Rotation | None = None
    ) -> None:
        self.origin = origin
        self._slow_s = covering_grid(start_s, end_s, _SLOW_NODES_S, margin=2)
        tt = terrestrial_time(after(origin, self._slow_s))
        self._sun_m = -erfa.ufunc.epv00(*tt)[0]["p"] * ASTRONOMICAL_UNIT_M
        self._moon_m = erfa.moon98(*tt)["p"] * ASTRONOMICAL_UNIT_M
        celestial_pole = np.column_stack(erfa.xys06a(*tt))

        self._fast_s = covering_grid(start_s, end_s, _FAST_NODES_S, margin=2)
        times = after(origin, self._fast_s)
        eop = earth_orientation(times, rotation)
        x, y, s = interpolate(self._slow_s, celestial_pole, self._fast_s).T
        to_intermediate = erfa.c2ixys(x + eop.celestial_dx_rad, y + eop.celestial_dy_rad, s)
        angle = erfa.era00(*julian_date(times, eop.ut1_minus_gps_s))
        # With the steady spin taken out, what is left of the rotation angle varies slowly too.
        precession = erfa.rz(angle - EARTH_RATE_RAD_S * self._fast_s, to_intermediate)
        wobble = erfa.pom00(eop.pole_x_rad, eop.pole_y_rad, erfa.sp00(*terrestrial_time(times)))
        self._factors = np.hstack([precession.reshape(-1, 9), wobble.reshape(-1, 9)])
        self.pole_gcrf = np.ascontiguousarray(precession[len(precession) // 2, 2])
        """The axis of rotation in the middle of the span."""

    def gcrf_to_itrf(self, time_s: Floats) -> Floats:
        """Rotation matrices (n, 3, 3)."""
        factors = interpolate(self._fast_s, self._factors, time_s).reshape(-1, 2, 3, 3)
        return erfa.rxr(factors[:, 1], erfa.rz(EARTH_RATE_RAD_S * time_s, factors[:, 0]))

    def spin_gcrf(self, time_s: Floats) -> Floats:
        """The angular velocity, rad/s. Polar motion tilts it from the ITRF z axis."""
        return EARTH_RATE_RAD_S * interpolate(self._fast_s, self._factors[:, 6:9], time_s)

    def state_to_itrf(self, time_s: Floats, state_gcrf: Floats) -> Floats:
        """Positions and velocities (n, 6) as seen from the rotating Earth."""
        matrices = self.gcrf_to_itrf(time_s)
        position = state_gcrf[:, :3]
        velocity = state_gcrf[:, 3:] - np.cross(self.spin_gcrf(time_s), position)
        return np.hstack([rotate(matrices, position), rotate(matrices, velocity)])

    def state_matrices(self, time_s: Floats) -> Floats:
        """`state_to_itrf` as matrices (n, 6, 6)."""
        matrices, turn = np.zeros((time_s.size, 6, 6)), self.gcrf_to_itrf(time_s)
        matrices[:, :3, :3] = matrices[:, 3:, 3:] = turn
        matrices[:, 3:, :3] = np.cross(self.spin_gcrf(time_s)[:, None], turn)
        return matrices

    def state_to_gcrf(self, time_s: Floats, state_itrf: Floats) -> Floats:
        matrices = self.gcrf_to_itrf(time_s)
        position = rotate_back(matrices, state_itrf[:, :3])
        velocity = rotate_back(matrices, state_itrf[:, 3:])
        return np.hstack([position, velocity + np.cross(self.spin_gcrf(time_s), position)])

    def sun_gcrf_m(self, time_s: Floats) -> Floats:
        """The geometric place, good to 12 km."""
        return interpolate(self._slow_s, self._sun_m, time_s)

    def moon_gcrf_m(self, time_s: Floats) -> Floats:
        """Meeus's series, good to 32 km: under 0.3 nm/s² on a low orbiter."""
        return interpolate(self._slow_s, self._moon_m, time_s)


def orbit_axes(state: Floats) -> Floats:
    """Rows radial, along-track and cross-track (n, 3, 3), from positions and inertial velocities.

    Montenbruck et al. (2005), equation 1.
    """
    radial = unit(state[:, :3])
    cross = unit(np.cross(state[:, :3], state[:, 3:]))
    return np.stack([radial, np.cross(cross, radial), cross], axis=1)


def orbit_axes_itrf(state_itrf: Floats) -> Floats:
    """`orbit_axes` in the terrestrial frame, to 3 µrad, without Earth orientation data."""
    spin = np.cross([0.0, 0.0, EARTH_RATE_RAD_S], state_itrf[:, :3])
    return orbit_axes(np.hstack([state_itrf[:, :3], state_itrf[:, 3:] + spin]))


def interpolate_orbit(
    nodes_s: Floats, position_itrf_m: Floats, time_s: Floats, reach_s: float = 0.0
) -> Floats:
    """Earth-fixed states (n, 6) by Lagrange polynomials, from positions that may be NaN.

    No window spans a missing node. The result is NaN in gaps, beyond the ends by more than
    `reach_s`, and in stretches of fewer than eight nodes.
    """
    known = ~np.isnan(position_itrf_m[:, 0])
    orbits = OrbitCurves.of(nodes_s[known], position_itrf_m[None, known])
    return orbits.at(np.zeros(time_s.size, np.int64), time_s, reach_s)


class OrbitCurves(NamedTuple):
    """`interpolate_orbit` for many satellites that have the same nodes."""

    nodes_s: Floats
    each_node_s: Floats
    still_m: Floats
    """These two are by satellite and then by node."""

    @classmethod
    def of(cls, nodes_s: Floats, position_itrf_m: Floats) -> "OrbitCurves":
        """From positions (satellites, nodes, 3), none of them NaN."""
        still_m = without_spin(position_itrf_m, nodes_s).reshape(-1, 3)
        return cls(nodes_s, np.tile(nodes_s, len(position_itrf_m)), np.ascontiguousarray(still_m))

    def at(self, which: Ints, time_s: Floats, reach_s: float) -> Floats:
        first, count = unbroken_stretches(self.nodes_s, time_s, reach_s)
        state = np.full((time_s.size, 6), np.nan)
        for points in range(_FEWEST_ORBIT_POINTS, _ORBIT_POINTS + 1):
            if (rows := np.flatnonzero(np.minimum(count, _ORBIT_POINTS) == points)).size:
                own_s = time_s[rows]
                centred = np.searchsorted(self.nodes_s, own_s) - points // 2
                window = np.clip(centred, first[rows], first[rows] + count[rows] - points)
                window += which[rows] * self.nodes_s.size
                position, velocity = lagrange(self.each_node_s, self.still_m, own_s, window, points)
                velocity[:, :2] += EARTH_RATE_RAD_S * position[:, 1::-1] * [1.0, -1.0]
                both = np.stack([position, velocity], axis=1)
                state[rows] = with_spin(both, own_s[:, None]).reshape(-1, 6)
        return state


def without_spin(vectors_itrf: Floats, time_s: Floats) -> Floats:
    """In axes that do not spin an orbit is smoother, and the ends of a file do far better."""
    x, y, z = np.moveaxis(vectors_itrf, -1, 0)
    cosine, sine = np.cos(EARTH_RATE_RAD_S * time_s), np.sin(EARTH_RATE_RAD_S * time_s)
    return np.stack([cosine * x - sine * y, sine * x + cosine * y, z], axis=-1)


def with_spin(vectors: Floats, time_s: Floats) -> Floats:
    """Back in Earth-fixed axes."""
    return without_spin(vectors, -time_s)
