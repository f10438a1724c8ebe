"""The prediction of an extended filter, as one step of the linear system."""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.dynamics.rk4 import propagate_each
from ekfpod.navigator.horizon import Horizon
from ekfpod.navigator.world import World


class Ahead(NamedTuple):
    horizon: Horizon
    row: int
    """The new node's, in the horizon."""
    nominal_gcrf: Floats
    dense: Floats
    offset: Floats


def step_ahead(
    horizon: Horizon, world: World, node: int, nominal_gcrf: Floats, x: Floats, P: Floats
) -> Ahead:
    """RK4 from the estimate at that node to the next, with its variational equations."""
    state = nominal_gcrf + x[:6]
    if not horizon.serves(node, state, math.sqrt(P[0, 0] + P[1, 1] + P[2, 2])):
        horizon = Horizon.after(horizon.seed, world, node, state)
    time_s, row = (
        np.array([node, node + 1]) * world.settings.arc.step_s,
        node + 1 - horizon.seed.first,
    )
    arrived, partials = propagate_each(
        horizon.path.table, time_s[:1], time_s[1:], state[None], True
    )
    dense = partials[0]
    by_forces = dense[:, 6:] @ x[6 : dense.shape[1]]
    nominal = arrived[0] + by_forces + horizon.planned_change[row]
    return Ahead(horizon, row, nominal, dense, -(dense[:, :6] @ x[:6] + by_forces))
