"""Where a navigation satellite's yaw is not the nominal one: measured, or else in doubt."""

from collections.abc import Sequence

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, norm, rotate_back, unit
from ekfpod.base.constants import ASTRONOMICAL_UNIT_M, EARTH_RADIUS_M
from ekfpod.dynamics.attitude import turning_evenly
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import seconds_since
from ekfpod.formats.orbex import TransmitterAttitudes
from ekfpod.formats.series import matrices_of
from ekfpod.measurements.transmitters import Transmitters

# With the Sun this near the orbit's plane, the wheels cannot keep up at noon and
# midnight, and take up to half an hour. Galileo leaves the nominal law within the same angles.
_LOW_SUN_RAD = np.radians(4.5)
_TURN_RAD = np.radians([-5.0, 15.0])
_RECOVERY_RAD = np.radians(15.0)
_LONGEST_STEP_S, _STEP_IN_TURNS_S = 901.0, 121.0


def in_turn(sent: Transmitters, blocks: Sequence[str]) -> Bools:
    """In a noon or midnight turn, or blind in the Earth's shadow. `blocks` names each antenna.

    Block IIR and Galileo steer through the shadow. Blocks II and IIA spin in it, and then recover.
    """
    position, sun = sent.state_gcrf[:, :3], unit(sent.sun_gcrf_m)
    up, normal = unit(position), unit(np.cross(position, sent.state_gcrf[:, 3:]))
    beta = np.arcsin(np.clip(np.einsum("ni,ni->n", normal, sun), -1, 1))
    ahead, above = (np.einsum("ni,ni->n", axis, sun) for axis in (np.cross(normal, up), up))
    past_midnight = np.arctan2(ahead, -above)
    past_either = (past_midnight + np.pi / 2) % np.pi - np.pi / 2
    turning = (np.abs(beta) < _LOW_SUN_RAD) & (past_either > _TURN_RAD[0])
    turning &= past_either < _TURN_RAD[1]
    reach = np.arcsin(EARTH_RADIUS_M / norm(position)) ** 2 - beta**2
    half = np.sqrt(np.maximum(reach, 0.0))
    steers = np.array([name.startswith(("BLOCK IIR", "GALILEO")) for name in blocks])[sent.antenna]
    spins = np.array([name in ("BLOCK II", "BLOCK IIA") for name in blocks])[sent.antenna]
    blind = (reach > 0) & (past_midnight > -half) & (past_midnight < half + spins * _RECOVERY_RAD)
    return turning | (blind & ~steers)


def with_measured_yaw(
    earth: Earth, sent: Transmitters, satellite: Ints, turning: Bools, given: TransmitterAttitudes
) -> tuple[Transmitters, Bools]:
    """The Sun is moved to where it would give that yaw. Also returns the links that have one."""
    sun_m, measured = sent.sun_gcrf_m.copy(), np.zeros(satellite.size, dtype=bool)
    for identifier in np.unique(satellite):
        own, rows = (
            np.flatnonzero(given.satellite == identifier),
            np.flatnonzero(satellite == identifier),
        )
        time, first = np.unique(given.time[own], return_index=True)
        if time.size < 2:
            continue
        nodes_s, time_s = seconds_since(earth.origin, time), sent.time_s[rows]
        step_s = np.diff(nodes_s)[np.clip(np.searchsorted(nodes_s, time_s), 1, time.size - 1) - 1]
        inside = (time_s > nodes_s[0] - 1) & (time_s < nodes_s[-1] + 1)
        rows = rows[inside & (step_s < np.where(turning[rows], _STEP_IN_TURNS_S, _LONGEST_STEP_S))]
        if rows.size:
            axes = turning_evenly(
                nodes_s, matrices_of(given.quaternion[own[first]]), sent.time_s[rows]
            )
            forward: Floats = rotate_back(earth.gcrf_to_itrf(sent.time_s[rows]), axes[:, 0])
            sun_m[rows], measured[rows] = ASTRONOMICAL_UNIT_M * forward, True
    return sent._replace(sun_gcrf_m=sun_m), measured
