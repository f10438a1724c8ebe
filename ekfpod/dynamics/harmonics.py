"""The acceleration of a spherical harmonic field, for many points at once.

Pines (1973), fully normalised as in Lundberg and Schutz (1988), which has no singularity at the
poles. With (s, t, u) the direction and ρ = R/r, the potential is

    GM/r × Σ V(n, m) × Re[(C - iS)(s + it)^m],    V(n, m) = ρ^n A(n, m)(u),

where A is the derived Legendre function. The inner loop runs over points, so that it fills the
processor's vector lanes, and takes four degrees a visit, so that its sums stay in registers.
"""

import functools

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.compiled import helper, kernel

_LANES = 64
_UNROLL = 4
# Rows of the work array, each of _LANES points.
_S, _T, _U, _RHO, _U_RHO, _RHO2, _DIAGONAL, _RE, _IM, _RE_BEFORE, _IM_BEFORE = range(11)
_A1, _A2, _A3, _A4, _V, _V_BEFORE, _C, _SS, _C_RADIAL, _S_RADIAL, _C_POLAR, _S_POLAR = range(11, 23)
_ROWS = 23


@functools.lru_cache(maxsize=8)
def _recursion(degree: int) -> Floats:
    """(order, degree, 3): a, b and k.

    V(n, m) = a uρ V(n-1, m) - b ρ² V(n-2, m), and dA(n, m-1)/du = k A(n, m).
    """
    m, n = np.indices((degree + 1, degree + 1 + _UNROLL), dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        a = np.sqrt((2 * n + 1) * (2 * n - 1) / ((n - m) * (n + m)))
        b = np.sqrt((2 * n + 1) * (n + m - 1) * (n - m - 1) / ((2 * n - 3) * (n - m) * (n + m)))
        slope = np.sqrt((n - m + 1) * (n + m) / np.where(m == 1, 2, 1))
    factors = [np.where(n > m, a, 0), np.where(n > m + 1, b, 0), np.where(n >= m, slope, 0)]
    return np.stack(factors, axis=-1)


def harmonic_acceleration(
    position_m: Floats, coefficients: Floats, gm_m3_s2: float, radius_m: float
) -> Floats:
    """Earth-fixed accelerations (n, 3), from coefficients (degree, order, C or S)."""
    everything = np.array([0, len(position_m)])
    return piecewise_acceleration(position_m, coefficients[None], everything, gm_m3_s2, radius_m)


def piecewise_acceleration(
    position_m: Floats, fields: Floats, starts: Ints, gm_m3_s2: float, radius_m: float
) -> Floats:
    """The same, with field k acting on the points from ``starts[k]`` to ``starts[k + 1]``."""
    recursion = _recursion(fields.shape[1] - 1)
    scaled = np.ascontiguousarray(position_m / radius_m)
    return gm_m3_s2 / radius_m**2 * _sum(scaled, np.ascontiguousarray(fields), starts, recursion)


@kernel
def _sum(position: Floats, fields: Floats, starts: Ints, recursion: Floats) -> Floats:
    degree = fields.shape[1] - 1
    acceleration = np.zeros_like(position)
    terms = np.zeros((degree + 1, degree + 1 + _UNROLL, 8))
    work = np.zeros(_ROWS * _LANES)
    rows = work.reshape(_ROWS, _LANES)
    for k in range(len(fields)):
        _gather_terms(fields[k], recursion, terms)
        for first in range(starts[k], starts[k + 1], _LANES):
            count = min(_LANES, starts[k + 1] - first)
            lanes = min(_LANES, (count + 15) // 16 * 16)
            _start_points(position[first : first + count], rows)
            for m in range(degree + 1):
                _start_order(terms[m, m], m, work, lanes)
                for n in range(m + 1, degree + 1, _UNROLL):
                    _add_degrees(terms[m], n, work, lanes)
                _finish_order(m, work, lanes)
            for i in range(count):
                radial = rows[_A4, i]
                for axis in range(3):
                    radial += rows[_S + axis, i] * rows[_A1 + axis, i]
                for axis in range(3):
                    total = rows[_A1 + axis, i] - radial * rows[_S + axis, i]
                    acceleration[first + i, axis] = total * rows[_RHO2, i]
    return acceleration


@helper
def _gather_terms(field: Floats, recursion: Floats, terms: Floats) -> None:
    """All that the term (order, degree) needs, side by side in memory."""
    for m in range(len(field)):
        for n in range(m, len(field)):
            for part in range(2):
                terms[m, n, part] = recursion[m, n, part]
                terms[m, n, 2 + part] = field[n, m, part]
                terms[m, n, 4 + part] = field[n, m, part] * (n + 1)
                terms[m, n, 6 + part] = field[n, m - 1, part] * recursion[m, n, 2] if m else 0.0


@helper
def _start_points(position: Floats, rows: Floats) -> None:
    rows[:] = 0.0
    for i in range(len(position)):
        rho = 1.0 / np.sqrt(position[i, 0] ** 2 + position[i, 1] ** 2 + position[i, 2] ** 2)
        for axis in range(3):
            rows[_S + axis, i] = position[i, axis] * rho
        rows[_RHO, i], rows[_U_RHO, i], rows[_RHO2, i] = rho, rows[_U, i] * rho, rho * rho
        rows[_DIAGONAL, i] = rows[_RE, i] = 1.0


@helper
def _start_order(term: Floats, m: int, work: Floats, lanes: int) -> None:
    """The sectorial term opens the six sums of order m."""
    growth = np.sqrt(3.0) if m == 0 else np.sqrt((2 * m + 3) / (2 * m + 2))
    c, s, c_radial, s_radial, c_polar, s_polar = (
        term[2],
        term[3],
        term[4],
        term[5],
        term[6],
        term[7],
    )
    for i in range(lanes):
        v = work[_DIAGONAL * _LANES + i]
        work[_DIAGONAL * _LANES + i] = v * growth * work[_RHO * _LANES + i]
        work[_V * _LANES + i], work[_V_BEFORE * _LANES + i] = v, 0.0
        work[_C * _LANES + i], work[_SS * _LANES + i] = v * c, v * s
        work[_C_RADIAL * _LANES + i], work[_S_RADIAL * _LANES + i] = v * c_radial, v * s_radial
        work[_C_POLAR * _LANES + i], work[_S_POLAR * _LANES + i] = v * c_polar, v * s_polar


@helper
def _four(terms: Floats, n: int, column: int) -> tuple[float, float, float, float]:
    return terms[n, column], terms[n + 1, column], terms[n + 2, column], terms[n + 3, column]


@helper
def _weigh(w: tuple[float, ...], v0: float, v1: float, v2: float, v3: float) -> float:
    return w[0] * v0 + w[1] * v1 + w[2] * v2 + w[3] * v3


@helper
def _add_degrees(terms: Floats, n: int, work: Floats, lanes: int) -> None:
    """Degrees n to n + 3; those beyond the field have zero terms."""
    a, b, c, s = _four(terms, n, 0), _four(terms, n, 1), _four(terms, n, 2), _four(terms, n, 3)
    c_radial, s_radial = _four(terms, n, 4), _four(terms, n, 5)
    c_polar, s_polar = _four(terms, n, 6), _four(terms, n, 7)
    for i in range(lanes):
        u_rho, rho2 = work[_U_RHO * _LANES + i], work[_RHO2 * _LANES + i]
        last, before = work[_V * _LANES + i], work[_V_BEFORE * _LANES + i]
        v0 = a[0] * u_rho * last - b[0] * rho2 * before
        v1 = a[1] * u_rho * v0 - b[1] * rho2 * last
        v2 = a[2] * u_rho * v1 - b[2] * rho2 * v0
        v3 = a[3] * u_rho * v2 - b[3] * rho2 * v1
        work[_V * _LANES + i], work[_V_BEFORE * _LANES + i] = v3, v2
        work[_C * _LANES + i] += _weigh(c, v0, v1, v2, v3)
        work[_SS * _LANES + i] += _weigh(s, v0, v1, v2, v3)
        work[_C_RADIAL * _LANES + i] += _weigh(c_radial, v0, v1, v2, v3)
        work[_S_RADIAL * _LANES + i] += _weigh(s_radial, v0, v1, v2, v3)
        work[_C_POLAR * _LANES + i] += _weigh(c_polar, v0, v1, v2, v3)
        work[_S_POLAR * _LANES + i] += _weigh(s_polar, v0, v1, v2, v3)


@helper
def _finish_order(m: int, work: Floats, lanes: int) -> None:
    """Add the order's share of the derivatives by s, t, u and r, and step (s + it)^m on."""
    for i in range(lanes):
        re, im = work[_RE * _LANES + i], work[_IM * _LANES + i]
        re1, im1 = work[_RE_BEFORE * _LANES + i], work[_IM_BEFORE * _LANES + i]
        c, s = work[_C * _LANES + i], work[_SS * _LANES + i]
        work[_A1 * _LANES + i] += m * (c * re1 + s * im1)
        work[_A2 * _LANES + i] += m * (s * re1 - c * im1)
        polar = work[_C_POLAR * _LANES + i] * re1 + work[_S_POLAR * _LANES + i] * im1
        radial = work[_C_RADIAL * _LANES + i] * re + work[_S_RADIAL * _LANES + i] * im
        work[_A3 * _LANES + i] += polar
        work[_A4 * _LANES + i] += radial
        x, y = work[_S * _LANES + i], work[_T * _LANES + i]
        work[_RE_BEFORE * _LANES + i], work[_IM_BEFORE * _LANES + i] = re, im
        work[_RE * _LANES + i], work[_IM * _LANES + i] = x * re - y * im, x * im + y * re
