"""A first state from code alone: two point positions, and the orbit through them."""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, norm
from ekfpod.base.constants import EARTH_GM_M3_S2, EARTH_RADIUS_M
from ekfpod.dynamics.rk4 import ForceTable, propagate_each
from ekfpod.measurements.observables import Observables
from ekfpod.measurements.point_positions import LOOSE_SIGMA_M, USUAL_SIGMA_M, point_positions
from ekfpod.measurements.signal_groups import for_point_positions

BEYOND_J2_M_S2 = 1e-4
LONGEST_BASELINE_S = 1300.0
"""A quarter of a revolution."""
SHORTEST_BASELINE_S = 20.0
"""Over less, the noise of two positions makes more than a metre per second."""
_FASTEST_TURN_RAD_S = 1.25e-3


class Fix(NamedTuple):
    time_s: float
    position_gcrf_m: Floats
    sigma_m: float
    """In three dimensions."""
    checked: bool
    """More than four satellites agree on it."""


class Start(NamedTuple):
    state_gcrf: Floats
    variance: Floats
    """Of each of the six."""


def point_fix(seen: Observables) -> Fix | None:
    """Of one epoch."""
    tracking = seen.tracking
    code_m = np.where(for_point_positions(seen), tracking.code_m, np.nan)
    for sigma_m in (USUAL_SIGMA_M, LOOSE_SIGMA_M):
        epoch = np.zeros(code_m.size, np.int64)
        found = point_positions(seen.transmitters, epoch, tracking.tag_s, code_m, 1, sigma_m)
        if not np.isnan(time_s := float(found.time_s[0])):
            sigma_m, checked = np.sqrt(found.variance_m2.sum()), found.worst_sigmas[0] >= 0
            return Fix(time_s, found.position_gcrf_m[0], float(sigma_m), bool(checked))
    return None


def is_outdated(earlier: Fix | None, fix: Fix) -> bool:
    return earlier is None or fix.time_s - earlier.time_s >= SHORTEST_BASELINE_S


def start_from_two(table: ForceTable, earlier: Fix | None, fix: Fix, node_s: float) -> Start | None:
    """None unless they lie a useful time apart, and on an orbit."""
    apart_s = fix.time_s - earlier.time_s if earlier else 0.0
    if earlier is None or not SHORTEST_BASELINE_S <= apart_s <= LONGEST_BASELINE_S:
        return None
    ends = [
        part
        for own in (fix, earlier)
        for part in (np.array([own.time_s]), own.position_gcrf_m[None])
    ]
    state = orbit_through(table, *ends)
    sigma_m_s = np.hypot(earlier.sigma_m, fix.sigma_m) / apart_s + BEYOND_J2_M_S2 * apart_s
    return _at_node(table, fix, state[0, 3:], sigma_m_s, node_s) if stays_aloft(state)[0] else None


def start_from_one(
    table: ForceTable, fix: Fix, predicted_gcrf: Floats, blind_s: float, node_s: float
) -> Start:
    """With the velocity of a prediction that has missed the fix after so long without one."""
    miss_m = float(norm(predicted_gcrf[:3] - fix.position_gcrf_m))
    sigma_m_s = 2 * miss_m * max(1 / blind_s, _FASTEST_TURN_RAD_S)
    return _at_node(table, fix, predicted_gcrf[3:], sigma_m_s, node_s)


def _at_node(
    table: ForceTable, fix: Fix, velocity: Floats, sigma_m_s: float, node_s: float
) -> Start:
    state = np.append(fix.position_gcrf_m, velocity)[None]
    state = propagate_each(table, np.array([fix.time_s]), np.array([node_s]), state, False)[0]
    sigma_m = fix.sigma_m + sigma_m_s * abs(node_s - fix.time_s)
    return Start(state[0], np.repeat([sigma_m, sigma_m_s], 3) ** 2)


def orbit_through(
    table: ForceTable, from_s: Floats, from_m: Floats, to_s: Floats, to_m: Floats
) -> Floats:
    """The states at the first positions that reach the second: a circle, corrected by shooting."""
    rate = np.sqrt(EARTH_GM_M3_S2 / norm(from_m) ** 3)[:, None]
    angle = rate * (to_s - from_s)[:, None]
    state = np.hstack([from_m, (to_m - np.cos(angle) * from_m) * rate / np.sin(angle)])
    for _ in range(3):
        arrived, partials = propagate_each(table, from_s, to_s, state, True)
        miss = (to_m - arrived[:, :3])[..., None]
        state[:, 3:] += np.linalg.solve(partials[:, :3, 3:6], miss)[..., 0]
    return state


def stays_aloft(state_gcrf: Floats) -> Bools:
    """The orbit is closed, and its perigee is above the ground."""
    r, v = state_gcrf[:, :3], state_gcrf[:, 3:]
    momentum = np.cross(r, v)
    eccentricity = norm(np.cross(v, momentum) / EARTH_GM_M3_S2 - r / norm(r)[:, None])
    perigee_m = norm(momentum) ** 2 / (EARTH_GM_M3_S2 * (1 + eccentricity))
    return (eccentricity < 1) & (perigee_m > EARTH_RADIUS_M)
