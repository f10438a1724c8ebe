"""What each model is worth on the flight day: the orbit with that one thing changed.

Models that no setting can leave out are patched out.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np

import ekfpod
from benchmarks import flight
from ekfpod.base.constants import EARTH_RADIUS_M
from ekfpod.base.display import AXES
from ekfpod.dynamics import tides
from ekfpod.earth.arguments import tide_angles_rad
from ekfpod.measurements import observables
from ekfpod.navigator import links

# The five largest waves of FES2004's centre-of-mass correction, from Onsala Space Observatory:
# Doodson number, quarter turns added, then Z, X and Y in mm, each in phase and out of phase.
_GEOCENTRE = np.array(
    [
        [165.555, 1, -1.137, 4.484, -1.854, -0.864, -0.910, -1.782],
        [145.555, -1, -0.168, 2.970, -1.399, -0.230, -0.889, -0.650],
        [255.555, 0, -1.266, -1.430, -1.372, 0.821, 1.148, 0.230],
        [163.555, -1, -0.365, 1.494, -0.614, -0.291, -0.293, -0.575],
        [273.555, 0, -0.178, -0.573, -0.534, -0.316, -0.051, 0.282],
    ]
)


def _after(owner, name: str, change):
    """Pass what a function returns, and its arguments, through `change`."""
    function = getattr(owner, name)
    return patch.object(owner, name, lambda *given: change(function(*given), *given))


def _with_geocentre(changes, _model, times):
    angles = tide_angles_rad(times, _GEOCENTRE[:, 0]) + _GEOCENTRE[:, 1] * np.pi / 2
    crust_mm = np.cos(angles) @ _GEOCENTRE[:, 2::2] + np.sin(angles) @ _GEOCENTRE[:, 3::2]
    z, x, y = -1e-3 * crust_mm.T / (np.sqrt(3) * EARTH_RADIUS_M)
    changes[:, 1, 0] += z
    changes[:, 1, 1] += x - 1j * y
    return changes


def _without_variations(located, *_):
    sent, entries = located
    return sent._replace(variation_m=0 * sent.variation_m), entries


def _without_wind_up():
    observed_less = observables.Observables.observed_less
    return patch.object(
        observables.Observables,
        "observed_less",
        lambda own, ranges: observed_less(
            own, ranges._replace(wind_up_cycles=0 * ranges.wind_up_cycles)
        ),
    )


def _cases() -> dict:
    return {
        "nothing: the default": {},
        "no receiver antenna offset given": {"spacecraft.antenna_offset_m": [0, 0, 0]},
        "no ANTEX file": [flight.OBSERVATIONS, flight.ORBITS, flight.CLOCKS],
        "no transmitter phase variations": _after(
            observables, "locate_transmitters", _without_variations
        ),
        "no phase wind-up": _without_wind_up(),
        "no weights by elevation": patch.object(
            links, "elevation_weighting", lambda angle, _: np.ones_like(angle)
        ),
        "the transmitters' nominal yaw, at full weight": _after(
            observables, "with_yaw", lambda found, _, sent, *__: (sent, found[1] & False, found[2])
        ),
        "screening at 50 sigmas, not 5": {"measurements.screening_sigmas": 50},
        "a mask of 10°, not 5°": {"measurements.elevation_mask_deg": 10},
        "the antenna's Z offset held": {"spacecraft.antenna_offset_error_m": 0},
        "no multipath states": {"measurements.correlated_sigma_m": 0},
        "no range error": {"products.range_error_m": 0},
        "no code bias": {"measurements.code_bias_sigma_m": 0},
        "no Sun and Moon": {"dynamics.sun_and_moon": False},
        "no solid tides": {"dynamics.solid_tides": False},
        "no ocean tides": {"dynamics.ocean_tide_degree": 0},
        "no pole tides": {"dynamics.pole_tides": False},
        "no relativity": {"dynamics.relativity": False},
        "gravity to degree 70, not 120": {"dynamics.gravity_degree": 70},
        "gravity to degree 100": {"dynamics.gravity_degree": 100},
        "no drag": {"dynamics.drag": False},
        "no density contrast": {"process_noise.density_contrast_sigma": 0},
        "no radiation pressure": {"dynamics.radiation_pressure": False},
        "added: gravity to degree 180": {"dynamics.gravity_degree": 180},
        "added: the tidal motion of the geocentre": _after(tides, "ocean_tide", _with_geocentre),
    }


def rows(_: Path) -> Iterator[list[str]]:
    yield ["change", "3D rms, cm", *AXES, "post-fit phase, mm"]
    for name, case in _cases().items():
        inputs = case if isinstance(case, list) else flight.DAY
        settings = flight.GRACE | (case if isinstance(case, dict) else {})
        with contextlib.nullcontext() if isinstance(case, list | dict) else case:
            summary = ekfpod.smooth(inputs, settings, reference=flight.REFERENCE).summary
        errors = (f"{100 * summary['reference'][f'rms_{axis}_m']:.2f}" for axis in ("3d", *AXES))
        yield [name, *errors, f"{1e3 * summary['phase_rms_m']:.1f}"]
