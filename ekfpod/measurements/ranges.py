"""The range model: what code and phase would read with a perfect receiver clock and no bias.

The light path is solved in the inertial frame, so the Earth's rotation needs no term of its own.
Satellites steer their yaw by the Sun (Montenbruck et al. 2015, IGS axes); `yaw` has the exceptions.
"""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.compiled import helper, kernel, routine
from ekfpod.base.constants import EARTH_GM_M3_S2, SCHWARZSCHILD_RADIUS_M, SPEED_OF_LIGHT_M_S
from ekfpod.base.satellites import SATELLITE_IDS
from ekfpod.base.vectors import Vector, cross, direction, dot, length, plus, row, scaled
from ekfpod.measurements.receiver import Receivers
from ekfpod.measurements.transmitters import NADIR_STEP_RAD, Transmitters


class Ranges(NamedTuple):
    """A row for each link; NaN where the products have nothing."""

    range_m: Floats
    wind_up_cycles: Floats
    """Continuous for each satellite, from an arbitrary whole number."""
    sight_gcrf: Floats
    """The unit vector to the satellite: minus the partial by the receiver's position."""
    elevation_rad: Floats
    azimuth_rad: Floats
    """In the antenna's frame, clockwise from its x axis."""


def elevation_weighting(elevation_rad: Floats, oriented: bool = True) -> Floats:
    """The variance of a measurement over its variance at the antenna's zenith, if that is known."""
    if not oriented:
        return np.ones(elevation_rad.size)
    return 0.5 + 0.5 / np.maximum(np.sin(elevation_rad), 0.05) ** 2


@helper
def at_transmission(
    sent: Transmitters, link: int, receiver: Vector, reception_s: float
) -> tuple[Vector, Vector]:
    """Position and velocity of the satellite when the signal left. Each pass gains five digits."""
    state = sent.state_gcrf
    r, v = row(state, link), (state[link, 3], state[link, 4], state[link, 5])
    gravity = scaled(r, -EARTH_GM_M3_S2 / length(r) ** 3)
    position, dt = r, 0.0
    for _ in range(3):
        light_time = length(plus(position, -1.0, receiver)) / SPEED_OF_LIGHT_M_S
        dt = (reception_s - sent.time_s[link]) - light_time
        position = plus(r, dt, plus(v, dt / 2, gravity))
    return position, plus(v, dt, gravity)


@helper
def satellite_clock_m(sent: Transmitters, link: int, position: Vector, velocity: Vector) -> float:
    """With the periodic relativistic term: IS-GPS-200, section 20.3.3.3.3.1."""
    return sent.clock_m[link] - 2.0 * dot(position, velocity) / SPEED_OF_LIGHT_M_S


@helper
def _path_delay_m(satellite: Vector, receiver: Vector, distance: float) -> float:
    """IERS Conventions (Petit and Luzum 2010), equation 11.17."""
    radii = length(satellite) + length(receiver)
    return SCHWARZSCHILD_RADIUS_M * math.log((radii + distance) / (radii - distance))


@helper
def _yaw_steering_axes(position: Vector, sun: Vector) -> tuple[Vector, Vector, Vector]:
    z = scaled(direction(position), -1.0)
    y = direction(cross(z, plus(sun, -1.0, position)))
    return cross(y, z), y, z


@helper
def _variation_m(sent: Transmitters, antenna: int, cosine_nadir: float) -> float:
    place = math.acos(min(max(cosine_nadir, 0.0), 1.0)) / NADIR_STEP_RAD
    below = min(max(int(place), 0), sent.variation_m.shape[1] - 2)
    share = min(place - below, 1.0)
    table = sent.variation_m
    return (1.0 - share) * table[antenna, below] + share * table[antenna, below + 1]


@helper
def _wind_up_cycles(
    k: Vector, sent_x: Vector, sent_y: Vector, own_x: Vector, own_y: Vector
) -> float:
    """The angle between the two effective dipoles, for a signal along k. Wu et al. (1993)."""
    sending = plus(plus(sent_x, -dot(k, sent_x), k), -1.0, cross(k, sent_y))
    receiving = plus(plus(own_x, -dot(k, own_x), k), 1.0, cross(k, own_y))
    return math.atan2(dot(k, cross(sending, receiving)), dot(sending, receiving)) / (2 * math.pi)


def model_ranges(sent: Transmitters, received: Receivers, epoch: Ints, satellite: Ints) -> Ranges:
    """For links in time order, each received at its row `epoch` of `received`."""
    return Ranges(*_model(sent, received, epoch, satellite))


@kernel
def _model(
    sent: Transmitters, received: Receivers, epoch: Ints, satellite: Ints
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    out, wound = blank_ranges(epoch.size), np.zeros(SATELLITE_IDS)
    for link in range(epoch.size):
        model_link(sent, link, received, epoch[link], out, link)
        fraction = out.wind_up_cycles[link]
        if math.isfinite(fraction):
            wound[satellite[link]] = fraction + np.rint(wound[satellite[link]] - fraction)
            out.wind_up_cycles[link] = wound[satellite[link]]
    return out.range_m, out.wind_up_cycles, out.sight_gcrf, out.elevation_rad, out.azimuth_rad


@routine
def blank_ranges(links: int) -> Ranges:
    table = np.full((4, links), np.nan)
    return Ranges(table[0], table[1], np.full((links, 3), np.nan), table[2], table[3])


@helper
def model_link(
    sent: Transmitters, source: int, received: Receivers, k: int, out: Ranges, link: int
) -> None:
    """From the row `source` of the transmitters to the row k of the receivers.

    The wind-up is a fraction of a cycle. Nothing is written where the products have nothing.
    """
    antenna, receiver = sent.antenna[source], row(received.position_gcrf_m, k)
    centre, velocity = at_transmission(sent, source, receiver, received.time_s[k])
    if not math.isfinite(centre[0]):
        return
    x, y, z = _yaw_steering_axes(centre, row(sent.sun_gcrf_m, source))
    offset = row(sent.offset_m, antenna)
    phase_centre = plus(plus(plus(centre, offset[0], x), offset[1], y), offset[2], z)
    path = plus(phase_centre, -1.0, receiver)
    distance, sight = length(path), direction(path)

    out.range_m[link] = (
        distance
        + _path_delay_m(phase_centre, receiver, distance)
        + _variation_m(sent, antenna, -dot(sight, z))
        - satellite_clock_m(sent, source, centre, velocity)
    )
    axes = received.axes[k]
    own_x, own_y, boresight = row(axes, 0), row(axes, 1), row(axes, 2)
    out.wind_up_cycles[link] = _wind_up_cycles(scaled(sight, -1.0), x, y, own_x, own_y)
    out.sight_gcrf[link, 0], out.sight_gcrf[link, 1], out.sight_gcrf[link, 2] = sight
    out.elevation_rad[link] = math.asin(min(max(dot(sight, boresight), -1.0), 1.0))
    out.azimuth_rad[link] = math.atan2(-dot(sight, own_y), dot(sight, own_x))
