"""Solid, pole and ocean tides, as changes of the normalised Stokes coefficients.

Equation and table numbers are those of the IERS Conventions (Petit and Luzum 2010). Coefficients
are held as complex numbers, ΔC - iΔS, by (time, degree, order).
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ekfpod.base.arrays import Floats, Times, norm, rotate, rotate_back
from ekfpod.base.constants import (
    ARCSECOND_RAD,
    EARTH_GM_M3_S2,
    EARTH_RADIUS_M,
    MOON_GM_M3_S2,
    SUN_GM_M3_S2,
    YEAR_DAYS,
)
from ekfpod.base.interpolation import covering_grid
from ekfpod.dynamics.force import Acceleration, Track
from ekfpod.dynamics.harmonics import piecewise_acceleration
from ekfpod.earth.arguments import tide_angles_rad
from ekfpod.earth.frames import Earth
from ekfpod.earth.orientation import daily_orientation
from ekfpod.earth.time import after, modified_julian_date
from ekfpod.formats.ocean_tides import OceanTides

Complex = NDArray[np.complex128]

PERMANENT_TIDE_C20 = 4.4228e-8 * -0.31460 * 0.30190
"""What a zero-tide field holds in C20 and a tide-free one does not: equation 6.14."""

# Straight lines between nodes this far apart miss a semidiurnal wave by a thousandth.
_NODE_SPACING_S = 640.0
_SOLID_DEGREE = 4

# Table 6.3, anelastic Earth.
_LOVE: dict[int, list[complex]] = {
    2: [0.30190, 0.29830 - 0.00144j, 0.30102 - 0.00130j],
    3: [0.093, 0.093, 0.093, 0.094],
}
_LOVE_PLUS = [-0.00089, -0.00080, -0.00057]
# Tables 6.5a to c: Doodson number, in-phase and out-of-phase amplitudes (1e-12), where over 1.
_FREQUENCY_TERMS = np.array(
    [
        [55.565, 16.6, -6.7],
        [56.554, -1.2, 0.8],
        [57.555, -5.5, 4.3],
        [65.455, -1.2, 3.7],
        [75.555, 0.6, 6.3],
        [75.565, 0.2, 2.6],
        [85.455, 0.4, 1.1],
        [145.545, -1.3, 0.1],
        [145.555, -6.8, 0.6],
        [155.655, 1.3, -0.1],
        [162.556, -1.9, 0.1],
        [163.555, -43.4, 2.9],
        [164.556, 1.6, -0.1],
        [165.545, -8.8, 0.5],
        [165.555, 470.9, -30.2],
        [165.565, 68.1, -4.6],
        [165.575, -1.6, 0.1],
        [166.554, -20.6, -0.3],
        [167.555, -5.0, 0.3],
        [175.455, -2.1, 0.1],
        [255.555, -1.2, 0.0],
    ]
)


@dataclass(frozen=True)
class Tides:
    solid: bool
    pole: bool
    ocean: OceanTides | None
    field_has_permanent_tide: bool
    kept: tuple[Floats, Complex] | None = None
    """Nodes, and the coefficients at them."""
    parameters = ()

    def kept_for(self, earth: Earth, start_s: float, end_s: float) -> "Tides":
        """For a caller that evaluates many short tracks within that span."""
        nodes_s = covering_grid(start_s, end_s, _NODE_SPACING_S)
        return replace(self, kept=(nodes_s, self.coefficients(earth, nodes_s)))

    def evaluate(self, track: Track) -> Acceleration:
        nodes_s = covering_grid(track.time_s[0], track.time_s[-1] + 1.0, _NODE_SPACING_S)
        if self.kept and self.kept[0][0] <= nodes_s[0] and nodes_s[-1] <= self.kept[0][-1]:
            changes = self.kept[1][np.searchsorted(self.kept[0], nodes_s)]
        else:
            changes = self.coefficients(track.earth, nodes_s)
        fields = np.stack([changes.real, -changes.imag], axis=-1)
        starts = np.searchsorted(track.time_s, nodes_s)
        before, following = (
            piecewise_acceleration(track.position_itrf_m, f, starts, EARTH_GM_M3_S2, EARTH_RADIUS_M)
            for f in (fields[:-1], fields[1:])
        )
        share = (track.time_s / _NODE_SPACING_S % 1.0)[:, None]
        return Acceleration(rotate_back(track.gcrf_to_itrf, before + share * (following - before)))

    def coefficients(self, earth: Earth, time_s: Floats) -> Complex:
        times = after(earth.origin, time_s)
        ocean_size = self.ocean.amplitudes.shape[1] if self.ocean else 0
        size = max(ocean_size, _SOLID_DEGREE + 1)
        changes = np.zeros((time_s.size, size, size), dtype=complex)
        if self.ocean:
            changes[:, :ocean_size, :ocean_size] += ocean_tide(self.ocean, times)
        if self.solid:
            changes[:, : _SOLID_DEGREE + 1, : _SOLID_DEGREE + 1] += solid_tide(earth, time_s)
            changes[:, 2, 0] -= PERMANENT_TIDE_C20 * self.field_has_permanent_tide
        if self.pole:
            changes[:, 2, 1] += pole_tide(times)
        changes[:, :, 0].imag = 0.0
        return changes


def solid_tide(earth: Earth, time_s: Floats) -> Complex:
    """Equations 6.6 to 6.8, the permanent part included."""
    changes = np.zeros((time_s.size, _SOLID_DEGREE + 1, _SOLID_DEGREE + 1), dtype=complex)
    gcrf_to_itrf = earth.gcrf_to_itrf(time_s)
    for place, gm in ((earth.sun_gcrf_m, SUN_GM_M3_S2), (earth.moon_gcrf_m, MOON_GM_M3_S2)):
        body = rotate(gcrf_to_itrf, place(time_s))
        distance = norm(body)
        x, y, u = body.T / distance
        derived_legendre = {
            2: [1.5 * u**2 - 0.5, 3 * u, 3.0],
            3: [2.5 * u**3 - 1.5 * u, 7.5 * u**2 - 1.5, 15 * u, 15.0],
        }
        for n, functions in derived_legendre.items():
            strength = gm / EARTH_GM_M3_S2 * (EARTH_RADIUS_M / distance) ** (n + 1) / (2 * n + 1)
            for m, function in enumerate(functions):
                scale = (2 if m else 1) * (2 * n + 1) / math.perm(n + m, 2 * m)
                forcing = strength * math.sqrt(scale) * function * (x - 1j * y) ** m
                changes[:, n, m] += _LOVE[n][m] * forcing
                if n == 2:
                    changes[:, 4, m] += _LOVE_PLUS[m] * forcing
    doodson, in_phase, out_of_phase = _FREQUENCY_TERMS.T
    angles = tide_angles_rad(after(earth.origin, time_s), doodson)
    waves = 1e-12 * (in_phase + 1j * out_of_phase) * np.exp(1j * angles)
    for m, eta in enumerate((1, -1j, 1)):
        changes[:, 2, m] += eta * waves[:, doodson // 100 == m].sum(axis=1)
    return changes


def pole_tide(times: Times) -> Complex:
    """Degree 2, order 1: the solid Earth (section 6.4) and the ocean (equation 6.24).

    The wobble is counted from the secular pole of the 2018 update of section 7.1.4.
    """
    eop = daily_orientation(times)
    years = (modified_julian_date(times) - 51_544.5) / YEAR_DAYS
    m1 = eop.pole_x_rad / ARCSECOND_RAD - (0.0550 + 1.677e-3 * years)
    m2 = (0.3205 + 3.460e-3 * years) - eop.pole_y_rad / ARCSECOND_RAD
    c21 = -1.333e-9 * (m1 + 0.0115 * m2) - 2.1778e-10 * (m1 - 0.01724 * m2)
    s21 = -1.333e-9 * (m2 - 0.0115 * m1) - 1.7232e-10 * (m2 - 0.03365 * m1)
    return c21 - 1j * s21


def ocean_tide(model: OceanTides, times: Times) -> Complex:
    """Equation 6.15, for the waves of the file alone.

    Degree 1 is kept where a file has it. It is the tidal motion of the centre of mass against the
    crust, to which the frame of the GPS orbits is tied. The packaged file has zeros there.
    """
    c_plus, s_plus, c_minus, s_minus = np.moveaxis(model.amplitudes, -1, 0)
    prograde, retrograde = c_plus - 1j * s_plus, c_minus + 1j * s_minus
    turn = np.exp(1j * tide_angles_rad(times, model.doodson_numbers))
    # Not by BLAS, whose threads would go on spinning after so small a job.
    both = np.concatenate([prograde + retrograde, 1j * (prograde - retrograde)])
    parts = both.reshape(len(both), -1).view(float)
    total = np.einsum("tw,wk->tk", np.hstack([turn.real, turn.imag]), parts)
    return total.view(complex).reshape(times.size, *prograde.shape[1:])
