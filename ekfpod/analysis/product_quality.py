"""Judging GPS products, after Montenbruck, Gill and Kroes (2005)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, Times, norm, rms, rotate
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.satellites import satellite_name
from ekfpod.earth.frames import interpolate_orbit, orbit_axes_itrf
from ekfpod.earth.time import seconds_since
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.sp3 import Orbits

STEPS_S = (10, 30, 60, 120, 300, 600, 900, 1800)
_SIDEWAYS = 1 / 7
"""The share of an along-track or cross-track error that a user near the Earth sees."""


@dataclass(frozen=True)
class Errors:
    """Product less reference: a row for each satellite at each epoch that both have."""

    time_s: Floats
    satellite: Ints
    orbit_rtn_m: Floats
    clock_m: Floats
    """NaN where either has no clock."""
    predicted: Bools


def product_errors(
    orbits: Orbits, clocks: Clocks, true_orbits: Orbits, true_clocks: Clocks
) -> Errors | None:
    """At common orbit epochs, so that no interpolation is counted. None if there are none."""
    time = np.intersect1d(orbits.time, true_orbits.time)
    satellites = np.intersect1d(orbits.satellite, true_orbits.satellite)
    if not (time.size and satellites.size):
        return None
    own, true = (
        o.at_epochs(np.isin(o.time, time)).only(np.isin(o.satellite, satellites))
        for o in (orbits, true_orbits)
    )
    nodes_s, time_s = (seconds_since(time[0], t) for t in (true_orbits.time, time))
    whole = true_orbits.only(np.isin(true_orbits.satellite, satellites))
    state = np.stack(
        [
            interpolate_orbit(nodes_s, whole.smooth_positions_m(j), time_s)
            for j in range(satellites.size)
        ],
        axis=1,
    )
    rtn = rotate(
        orbit_axes_itrf(state.reshape(-1, 6)), (own.position_m - true.position_m).reshape(-1, 3)
    )
    clock_s = _clocks_at(clocks, time, satellites) - _clocks_at(true_clocks, time, satellites)
    known = ~np.isnan(rtn[:, 0])
    if not known.any():
        return None
    satellite, at_s = (
        np.tile(satellites, time.size)[known],
        np.repeat(time_s, satellites.size)[known],
    )
    predicted = (own.orbit_predicted | own.clock_predicted).ravel()[known]
    return Errors(
        at_s, satellite, rtn[known], SPEED_OF_LIGHT_M_S * clock_s.ravel()[known], predicted
    )


def _clocks_at(clocks: Clocks, time: Times, satellites: Ints) -> Floats:
    table = np.full((time.size, satellites.size), np.nan)
    _, rows, own_rows = np.intersect1d(time, clocks.time, return_indices=True)
    _, columns, own_columns = np.intersect1d(satellites, clocks.satellite, return_indices=True)
    table[np.ix_(rows, columns)] = clocks.offset_s[np.ix_(own_rows, own_columns)]
    return table


def detrended_clock_m(errors: Errors, chosen: Bools) -> Floats:
    """Less the bias and drift that all chosen rows share: each product has its own time scale."""
    fitted = chosen & ~np.isnan(errors.clock_m)
    if not fitted.any():
        return errors.clock_m
    design = np.column_stack([np.ones_like(errors.time_s), errors.time_s])
    return errors.clock_m - design @ np.linalg.lstsq(design[fitted], errors.clock_m[fitted])[0]


def range_errors(errors: Errors, chosen: Bools) -> dict[str, Any]:
    """Equations 1 and 2, over all chosen rows and by satellite.

    A satellite's own figure keeps its mean error, since that is a part of the whole one.
    """
    clock_m = detrended_clock_m(errors, chosen)
    orbit_m = errors.orbit_rtn_m - errors.orbit_rtn_m[chosen].mean(axis=0)

    def figures(rows: Bools) -> dict[str, Any]:
        timed = rows & ~np.isnan(clock_m)
        sideways = _SIDEWAYS * rms(norm(orbit_m[rows, 1:]))
        values = {
            "sisre_m": np.hypot(rms((orbit_m[:, 0] - clock_m)[timed]), sideways),
            "sisre_orbit_m": np.hypot(rms(orbit_m[rows, 0]), sideways),
            "orbit_rms_3d_m": rms(norm(errors.orbit_rtn_m[rows])),
            "clock_rms_m": rms(clock_m[timed]),
        }
        return {name: None if np.isnan(value) else float(value) for name, value in values.items()}

    by_satellite = {
        satellite_name(s): figures(chosen & (errors.satellite == s))
        for s in np.unique(errors.satellite[chosen])
    }
    return figures(chosen) | {
        "epochs": np.unique(errors.time_s[chosen]).size,
        "satellites": by_satellite,
    }


def interpolation_errors_m(clocks: Clocks) -> dict[str, float]:
    """By step: the rms error, at all the clocks' epochs, of straight lines between fewer nodes."""
    time_s, errors = seconds_since(clocks.time[0], clocks.time), {}
    for step_s in STEPS_S:
        nodes = np.flatnonzero(time_s % step_s == 0)
        if 1 < nodes.size < 0.6 * time_s.size and np.median(np.diff(time_s[nodes])) == step_s:
            inside = slice(0, nodes[-1] + 1)
            lines = [
                np.interp(time_s[inside], time_s[nodes], column[nodes])
                for column in clocks.offset_s.T
            ]
            error_s = np.transpose(lines) - clocks.offset_s[inside]
            errors[str(step_s)] = SPEED_OF_LIGHT_M_S * rms(error_s[~np.isnan(error_s)])
    return errors
