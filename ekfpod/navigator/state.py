"""The navigator's answer at one node."""

import operator
from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.earth.time import moment
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.navigator.flight import Flight
from ekfpod.navigator.update import Belief, Update

_FEWEST = 4
"""Satellites, for a position without the forces."""
_CONSTELLATION = 30
"""The mean error of so many broadcast orbits moves their frame, and no measurement shows it."""
CONVERGED_S = 3600.0


@dataclass(frozen=True, eq=False)
class State:
    """The centre of mass at one instant, from the observations up to then."""

    time_gps: np.datetime64
    position_itrf_m: Floats
    velocity_itrf_m_s: Floats
    sigma_rtn_m: Floats
    """Of the position: radial, along-track, cross-track."""
    quality: str
    """The first that applies of ``propagated``, ``manoeuvre``, ``converging`` and ``degraded``, or
    else ``nominal``."""
    satellites: int
    """How many were used at this epoch."""
    fixed: int = 0
    """How many of those have their integers fixed."""


def describe(
    flight: Flight, belief: Belief, update: Update | None, miss_m: float, fixed: int = 0
) -> State:
    """`belief` is the flight's own or a follower's, and `miss_m` a known error of it."""
    step, horizon, settings = flight.window[-1], flight.horizon, flight.model.settings
    row, node_s = step.node - horizon.seed.first, step.node * settings.arc.step_s
    used = (np.isfinite(update.rows.variance) > update.forward.rejected).tolist() if update else []
    satellites = sum(map(operator.or_, used[CODE::2], used[PHASE::2]))
    x, P, _ = belief.carried
    departure, axes, more_m = x[:6].copy(), horizon.axes[row], horizon.unseen_error_m[row]
    if settings.dynamics.strategy == "kinematic":
        departure[3:] = flight.belief.carried.state[3:6]
        if sum(used[flight.model.combination.has_phase :: 2]) < _FEWEST:
            departure[:] = more_m = np.nan
    elif settings.dynamics.strategy == "dynamic":  # its error shows against the leader
        lead, P, _ = flight.belief.carried
        more_m = np.hypot(more_m, axes @ (x[:3] - lead[:3]))
    itrf = horizon.to_itrf[row] @ (step.nominal_gcrf + departure)
    formal_m2 = ((axes @ P[:3, :3]) * axes).sum(axis=1)
    factor = flight.watch.scale.variance_factor(sum(formal_m2.tolist()))
    on_broadcast = flight.receiver.on_broadcast
    unseen_m2 = miss_m**2 + on_broadcast * settings.products.broadcast_sigma_m**2 / _CONSTELLATION
    sigma_m = np.sqrt(factor * formal_m2 + (more_m * more_m + unseen_m2 / 3))
    quality = "nominal"
    if not satellites and (update or len(flight.window) > 1):
        quality = "propagated"
    elif step.planned_m2_s2 or any(recent.found_m2_s2 for recent in flight.window[-3:]):
        quality = "manoeuvre"
    elif node_s - flight.watch.began_s < CONVERGED_S:
        quality = "converging"
    elif miss_m or satellites < _FEWEST or on_broadcast:
        quality = "degraded"
    time = moment(horizon.model.earth.origin, node_s)
    return State(time, itrf[:3], itrf[3:], sigma_m, quality, satellites, fixed)
