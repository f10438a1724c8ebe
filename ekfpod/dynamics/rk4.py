"""RK4 with sub-steps, for the orbit and its variational equations.

The central term and J2 are evaluated at the integrator's own state. Everything else changes by
under 1 nm/s² across a metre, and is read from a table made along a nearby trajectory. The
variational equations carry the gradient of the same two terms, as in Montenbruck et al. (2005).
"""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.compiled import helper, kernel
from ekfpod.base.constants import EARTH_GM_M3_S2, EARTH_J2, EARTH_RADIUS_M
from ekfpod.base.vectors import Vector, dot, plus, row, scaled

STENCIL = 6
"""The table is interpolated over so many rows."""

_J2_SCALE = 1.5 * EARTH_J2 * EARTH_RADIUS_M**2
Matrix = tuple[Vector, Vector, Vector]


class ForceTable(NamedTuple):
    start_s: float
    spacing_s: float
    values: Floats
    """(rows, 1 + parameters, 3), GCRF: the acceleration beyond J2 with a priori parameters, then
    its partial by each."""
    pole: Vector
    """The axis of J2."""
    max_substep_s: float


@helper
def _main_field(r: Vector, pole: Vector) -> Vector:
    inverse_square = 1.0 / dot(r, r)
    z, oblateness = dot(r, pole), _J2_SCALE * inverse_square
    scale = -EARTH_GM_M3_S2 * inverse_square * math.sqrt(inverse_square)
    radial = scale * (1.0 + oblateness * (1.0 - 5.0 * z * z * inverse_square))
    return plus(scaled(r, radial), 2.0 * scale * oblateness * z, pole)


@helper
def _gradient(r: Vector, p: Vector) -> Matrix:
    """Of `_main_field`: a I + b rrᵀ + c (rpᵀ + prᵀ) + d ppᵀ."""
    inverse_square = 1.0 / dot(r, r)
    z, oblateness = dot(r, p), _J2_SCALE * inverse_square
    sine_squared = z * z * inverse_square
    scale = -EARTH_GM_M3_S2 * inverse_square * math.sqrt(inverse_square)
    a = scale * (1.0 + oblateness * (1.0 - 5.0 * sine_squared))
    b = scale * inverse_square * (-3.0 + oblateness * (35.0 * sine_squared - 5.0))
    c = -10.0 * scale * oblateness * z * inverse_square
    d = 2.0 * scale * oblateness
    with_r, with_p = plus(scaled(r, b), c, p), plus(scaled(r, c), d, p)
    return (
        plus(plus((a, 0.0, 0.0), r[0], with_r), p[0], with_p),
        plus(plus((0.0, a, 0.0), r[1], with_r), p[1], with_p),
        plus(plus((0.0, 0.0, a), r[2], with_r), p[2], with_p),
    )


@helper
def _times_plus(matrix: Matrix, x: Vector, b: Vector) -> Vector:
    return dot(matrix[0], x) + b[0], dot(matrix[1], x) + b[1], dot(matrix[2], x) + b[2]


@helper
def _look_up(table: ForceTable, time_s: float, out: Floats, first: int, count: int) -> None:
    """Interpolate the first `count` vectors of the table into `out`, from its row `first` on."""
    place = (time_s - table.start_s) / table.spacing_s
    k = min(max(math.floor(place) - 2, 0), len(table.values) - STENCIL)
    x = place - k
    a, b, c, d, e, f = x, x - 1.0, x - 2.0, x - 3.0, x - 4.0, x - 5.0
    ab, cd, ef = a * b, c * d, e * f
    w0, w1, w2 = b * cd * ef * (-1 / 120), a * cd * ef * (1 / 24), ab * d * ef * (-1 / 12)
    w3, w4, w5 = ab * c * ef * (1 / 12), ab * cd * f * (-1 / 24), ab * cd * e * (1 / 120)
    v = table.values
    for j in range(count):
        for i in range(3):
            out[first + j, i] = (w0 * v[k, j, i] + w1 * v[k + 1, j, i] + w2 * v[k + 2, j, i]) + (
                w3 * v[k + 3, j, i] + w4 * v[k + 4, j, i] + w5 * v[k + 5, j, i]
            )


@helper
def _rk4_sum(
    r: Vector, v: Vector, h: float, a1: Vector, a2: Vector, a3: Vector, a4: Vector
) -> tuple[Vector, Vector]:
    middle = plus(a2, 1.0, a3)
    position = plus(r, h, plus(v, h / 6, plus(a1, 1.0, middle)))
    return position, plus(v, h / 6, plus(plus(a1, 2.0, middle), 1.0, a4))


@helper
def advance(
    table: ForceTable, start_s: float, end_s: float, state: Floats, partials: Floats, work: Floats
) -> None:
    """Integrate `state` (6,) and `partials` (6, columns) in place; there may be no columns."""
    steps = max(math.ceil(abs(end_s - start_s) / table.max_substep_s - 1e-9), 1)
    h = (end_s - start_s) / steps
    columns = partials.shape[1]
    count = max(columns - 5, 1)
    now, middle, end = 0, count, 2 * count  # rows of `work` for the table at the three times
    pole = table.pole
    r, v = (state[0], state[1], state[2]), (state[3], state[4], state[5])
    _look_up(table, start_s, work, now, count)
    for step in range(steps):
        _look_up(table, start_s + (step + 0.5) * h, work, middle, count)
        _look_up(table, start_s + (step + 1.0) * h, work, end, count)
        a1 = plus(_main_field(r, pole), 1.0, row(work, now))
        r2 = plus(r, h / 2, v)
        a2 = plus(_main_field(r2, pole), 1.0, row(work, middle))
        r3 = plus(r2, h * h / 4, a1)
        a3 = plus(_main_field(r3, pole), 1.0, row(work, middle))
        r4 = plus(r, h, plus(v, h / 2, a2))
        a4 = plus(_main_field(r4, pole), 1.0, row(work, end))
        if columns:
            gradients = (
                _gradient(r, pole),
                _gradient(r2, pole),
                _gradient(r3, pole),
                _gradient(r4, pole),
            )
            _advance_partials(partials, h, gradients, work, (now, middle, end))
        r, v = _rk4_sum(r, v, h, a1, a2, a3, a4)
        now, end = end, now
    state[0], state[1], state[2] = r
    state[3], state[4], state[5] = v


@helper
def _advance_partials(
    partials: Floats, h: float, g: tuple[Matrix, ...], work: Floats, rows: tuple[int, int, int]
) -> None:
    """The same step for each column, whose acceleration is gradient × column + its own forcing."""
    now = middle = end = (0.0, 0.0, 0.0)
    for j in range(partials.shape[1]):
        if j >= 6:
            now, middle = row(work, rows[0] + j - 5), row(work, rows[1] + j - 5)
            end = row(work, rows[2] + j - 5)
        r = partials[0, j], partials[1, j], partials[2, j]
        v = partials[3, j], partials[4, j], partials[5, j]
        a1 = _times_plus(g[0], r, now)
        r2 = plus(r, h / 2, v)
        a2 = _times_plus(g[1], r2, middle)
        a3 = _times_plus(g[2], plus(r2, h * h / 4, a1), middle)
        a4 = _times_plus(g[3], plus(r, h, plus(v, h / 2, a2)), end)
        r, v = _rk4_sum(r, v, h, a1, a2, a3, a4)
        partials[0, j], partials[1, j], partials[2, j] = r
        partials[3, j], partials[4, j], partials[5, j] = v


@kernel
def propagate_each(
    table: ForceTable, start_s: Floats, end_s: Floats, states: Floats, with_partials: bool
) -> tuple[Floats, Floats]:
    """Each state (n, 6) from its start to its end, and its partials (n, 6, 6 + parameters)."""
    result = states.copy()
    partials = np.zeros((len(states), 6, 5 + table.values.shape[1] if with_partials else 0))
    work = np.empty((3 * table.values.shape[1], 3))
    for k in range(len(states)):
        for i in range(6 if with_partials else 0):
            partials[k, i, i] = 1.0
        if end_s[k] != start_s[k]:
            advance(table, start_s[k], end_s[k], result[k], partials[k], work)
    return result, partials


@kernel
def propagate_through(table: ForceTable, time_s: Floats, states: Floats, kicks: Floats) -> None:
    """Fill each row of `states` that is NaN by integrating from the row before it.

    `kicks` (n, 3) are changes of velocity on arrival.
    """
    no_partials, work = np.zeros((6, 0)), np.empty((3, 3))
    for k in range(1, len(states)):
        if np.isnan(states[k, 0]):
            for i in range(6):
                states[k, i] = states[k - 1, i]
            advance(table, time_s[k - 1], time_s[k], states[k], no_partials, work)
            for i in range(3):
                states[k, 3 + i] += kicks[k, i]


@kernel
def main_field(position_m: Floats, pole: Vector) -> Floats:
    """The central term and J2, which the table leaves out."""
    acceleration = np.empty((len(position_m), 3))
    for k in range(len(position_m)):
        a = _main_field(row(position_m, k), pole)
        acceleration[k, 0], acceleration[k, 1], acceleration[k, 2] = a
    return acceleration
