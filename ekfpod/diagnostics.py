"""Checks of a solution and of its noise settings. Each gives arrays, which `ekfpod.plot` draws."""

from ekfpod.jobs.diagnostics.forces import (
    calibrations,
    empirical_comparison,
    force_comparison,
    force_spectra,
    time_lag,
)
from ekfpod.jobs.diagnostics.measurements import (
    innovations,
    residuals_by_elevation,
    sky_residuals,
    whiteness,
)
from ekfpod.jobs.diagnostics.orbit import accelerations, errors, forward_backward
from ekfpod.jobs.diagnostics.trials import noise_map, overlaps

__all__ = [
    "accelerations",
    "calibrations",
    "empirical_comparison",
    "errors",
    "force_comparison",
    "force_spectra",
    "forward_backward",
    "innovations",
    "noise_map",
    "overlaps",
    "residuals_by_elevation",
    "sky_residuals",
    "time_lag",
    "whiteness",
]
