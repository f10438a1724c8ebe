"""Which fix serves a node, and a first state from a few of them."""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, norm
from ekfpod.base.errors import InputError
from ekfpod.dynamics.attitude import Attitude
from ekfpod.dynamics.rk4 import ForceTable, propagate_each
from ekfpod.earth.orientation import Rotation
from ekfpod.formats.series import Attitudes
from ekfpod.measurements.observables import ProductSet
from ekfpod.measurements.products import SatelliteStates
from ekfpod.measurements.receiver import Antenna, antenna_offset_m
from ekfpod.navigator.initialise import (
    BEYOND_J2_M_S2,
    LONGEST_BASELINE_S,
    orbit_through,
    stays_aloft,
)
from ekfpod.scenario.sections.spacecraft import Spacecraft

WORST_FIX_M, _WORST_FIX_M_S = 300.0, 1.0
"""A receiver that errs by more has not found its orbit."""
_LONGEST_LEAP_S = 4 * 3600.0
"""By then a velocity that is off by so much has led 40 km astray."""


class _NoProducts:
    """A fix has the GPS orbits in it already."""

    frame = "WGS84"

    def sample(self, satellite: Ints, time_s: Floats) -> SatelliteStates:
        raise InputError("Observations need GPS orbits. Give an SP3 or a navigation file.")


def without_products(
    origin: np.datetime64, attitudes: Attitudes | None, rotation: Rotation | None
) -> ProductSet:
    return ProductSet(origin, _NoProducts(), (), None, attitudes, rotation=rotation)


class Placed(NamedTuple):
    """Fixes as the kernels take them."""

    time_s: Floats
    state_gcrf: Floats


def fix_antenna(craft: Spacecraft, attitude: Attitude | None) -> Antenna:
    offset_m = antenna_offset_m(craft, 1) if craft.is_oriented else None
    return Antenna(offset_m or (0.0, 0.0, 0.0), craft.antenna_boresight, attitude)


def nearest_node(time_s: Floats, step_s: float) -> Ints:
    return np.floor(time_s / step_s + 0.5).astype(np.int64)


def is_taken(time_s: Floats, previous_s: Floats, step_s: float) -> Bools:
    """A node takes the first fix after which no nearer one is due. That needs only the past."""
    early_s = nearest_node(time_s, step_s) * step_s - time_s
    return early_s <= (time_s - previous_s) / 2


def taken_rows(time_s: Floats, step_s: float) -> Ints:
    rows = np.flatnonzero(is_taken(time_s, np.append(-np.inf, time_s[:-1]), step_s))
    return rows[np.unique(nearest_node(time_s[rows], step_s), return_index=True)[1]]


def are_near(first_s: Floats, middle_s: Floats, last_s: Floats) -> Bools:
    """Close enough for a start, and evenly enough spaced that the third checks the other two."""
    longer_s = np.maximum(middle_s - first_s, last_s - middle_s)
    is_even = (longer_s <= LONGEST_BASELINE_S) & (longer_s <= 0.7 * (last_s - first_s))
    return is_even | (last_s - first_s <= LONGEST_BASELINE_S)


def through_three(
    table: ForceTable, placed: Placed, first: Ints, middle: Ints, last: Ints
) -> tuple[Floats, Floats]:
    """The states at the last fixes that pass through the first, and how they miss the middle ones.

    Where the first is too far back for that, the two change parts. Both are NaN where the three lie
    too far apart, or on no orbit.
    """
    t, r = placed.time_s, placed.state_gcrf[:, :3]
    states, misses_m = np.full((last.size, 6), np.nan), np.full((last.size, 3), np.nan)
    near = np.flatnonzero(are_near(t[first], t[middle], t[last]))
    first, middle, last = first[near], middle[near], last[near]
    is_far = t[last] - t[first] > LONGEST_BASELINE_S
    aim, check = np.where(is_far, middle, first), np.where(is_far, first, middle)
    state = orbit_through(table, t[last], r[last], t[aim], r[aim])
    miss_m = propagate_each(table, t[last], t[check], state, False)[0][:, :3] - r[check]
    good = norm(miss_m) < WORST_FIX_M + BEYOND_J2_M_S2 * (t[last] - t[first]) ** 2
    good &= stays_aloft(state)
    states[near[good]], misses_m[near[good]] = state[good], miss_m[good]
    misses_m[near[is_far]] = np.nan  # they tell of the forces beyond J2, and not of the fixes
    return states, misses_m


def by_velocity(table: ForceTable, placed: Placed, earlier: Ints, later: Ints) -> Floats:
    """The later fixes' own states, or NaN unless they lead back to the earlier ones."""
    t, state = placed
    states, span_s = np.full((later.size, 6), np.nan), t[later] - t[earlier]
    known = np.flatnonzero((span_s <= _LONGEST_LEAP_S) & (norm(state[later, 3:]) > 1e3))
    known = known[stays_aloft(state[later[known]])]
    earlier, later, span_s = earlier[known], later[known], span_s[known]
    reached = propagate_each(table, t[later], t[earlier], state[later], False)[0]
    good = norm((reached - state[earlier])[:, :3]) < WORST_FIX_M + 3 * _WORST_FIX_M_S * span_s
    states[known[good]] = state[later[good]]
    return states
