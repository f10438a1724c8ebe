"""The sizes of the errors in a range, white and lasting.

A satellite's range error, while it is in sight, is one Gauss–Markov process of code and phase
alike. Its level shows in the code alone, since the phase has a free bias, so the level holds the
code's own bias too. How it walks, drifts and bends shows in the phase.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.measurements.noise import NOMINAL_SIGMAS_M, PASS_S, USUAL_RANGE_TAU_S
from ekfpod.measurements.tracking import Combination
from ekfpod.scenario.settings import Settings

SMOOTH_FROM_M = 0.03
"""Twice the range error of final products. A larger one gets states for its drift."""
QUIETEST = 0.3
"""The share of the nominal noise below which sparse clocks may hide the true one."""
# Lasting errors over white ones, as geodetic receivers have them.
_MULTIPATH_OF_PHASE, _LASTING_OF_CODE = 2.0, 0.4


class ErrorSizes(NamedTuple):
    """Sigmas at zenith, and rates."""

    code_m: float
    phase_m: float
    correlated_m: float
    """Multipath and the like, of the phase or, without phase, of the code."""
    level_m: float
    """Of the range error, beyond any that the settings give."""
    walk_m2_s: float
    drift_m: float
    bend_m: float
    """The parts of a smooth range error that grow with the time and its square, over a pass."""
    clock_factor: Floats
    """For each link: the variance between sparse clock nodes, over what the nodes suggest."""
    own_walk_m2_s: Floats
    """For each link: what a pass of a faulty satellite walks besides."""

    def under(self, settings: Settings) -> "ErrorSizes":
        """With the settings' values, wherever they do not say auto."""
        given, products = settings.measurements, settings.products
        changes: dict[str, Any] = {
            "code_m": given.code_sigma_m,
            "phase_m": given.phase_sigma_m,
            "correlated_m": given.correlated_sigma_m,
            "level_m": given.code_bias_sigma_m,
        }
        sizes = self._replace(**{name: v for name, v in changes.items() if v is not None})
        if (error_m := products.range_error_m) is not None and not walk_is_free(settings):
            return sizes.with_range_error(error_m, products.range_error_tau_s)
        return sizes

    def with_range_error(self, sigma_m: float, tau_s: float | None = None) -> "ErrorSizes":
        """The walk and the drift of a range error of that size, which drifts by it in a pass."""
        walk_m2_s = 2 * sigma_m**2 / (tau_s or USUAL_RANGE_TAU_S)
        return self._replace(walk_m2_s=walk_m2_s, drift_m=sigma_m, bend_m=sigma_m / 2)

    def given_level_m(self, settings: Settings) -> float:
        """What the settings add to `level_m`."""
        products = settings.products
        if products.range_error_m is not None:
            return products.range_error_m
        return math.sqrt(self.walk_m2_s * (products.range_error_tau_s or 0.0) / 2)

    def range_error(self, settings: Settings) -> tuple[float, float | None]:
        """The sigma and the correlation time of the products' share of the range error.

        Unless the settings say, it is as much of the level as the phase sees change in a pass.
        """
        sigma_m = self.given_level_m(settings)
        if settings.products.range_error_m is None and not sigma_m:
            change_m = np.hypot(math.sqrt(self.walk_m2_s * PASS_S), self.drift_m)
            sigma_m = min(self.level_m, float(change_m))
        tau_s = settings.products.range_error_tau_s
        if sigma_m and not tau_s and (self.walk_m2_s or self.drift_m):
            # In that time it changes by as much as two independent values differ.
            walk, change = self.walk_m2_s, 2 * sigma_m**2
            tau_s = (
                2 * change / (walk + math.sqrt(walk**2 + 4 * change * (self.drift_m / PASS_S) ** 2))
            )
        return sigma_m, tau_s if sigma_m else None


def first_sizes(
    combination: Combination,
    settings: Settings,
    interval_s: float,
    code_m: float,
    phase_m: float,
    clock_factor: Floats,
) -> ErrorSizes:
    """Where the estimates start: the noise of the changes between epochs, shared out as usual."""
    nominal_code_m, nominal_phase_m = NOMINAL_SIGMAS_M[combination]
    code_m, phase_m = code_m or nominal_code_m, max(phase_m, QUIETEST * nominal_phase_m)
    multipath = _MULTIPATH_OF_PHASE if combination == Combination.DUAL else _LASTING_OF_CODE
    renewed = -math.expm1(-interval_s / settings.measurements.correlated_tau_s)
    white_m, leading = [code_m, phase_m], int(combination.has_phase)
    white_m[leading] /= math.sqrt(1 + multipath**2 * renewed)
    sizes = ErrorSizes(
        white_m[0],
        white_m[1],
        multipath * white_m[leading],
        _LASTING_OF_CODE * code_m,
        0.0,
        0.0,
        0.0,
        clock_factor,
        np.zeros(clock_factor.size),
    )
    return sizes.with_range_error(settings.products.range_error_m or 0.0)


def walk_is_free(settings: Settings) -> bool:
    """Whether the data are to tell how the range error walks and drifts."""
    error_m, tau_s = settings.products.range_error_m, settings.products.range_error_tau_s
    return error_m is None or (error_m > 0 and tau_s is None)
