"""The likeliest noise settings.

A likelihood explains a slightly wrong antenna offset by large accelerations. So while the settings
are being tuned, the model holds a correction to the offset across the track.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.estimators.tuning.ascent import Space, climb
from ekfpod.estimators.tuning.values import KNOBS, Values, as_keys, problem_with
from ekfpod.measurements.observables import KINDS
from ekfpod.navigator.forward import run_forward
from ekfpod.navigator.problem import antenna_correction_m

_OFFSET_KEY = "spacecraft.antenna_offset_sigma_m"
_OFFSET_SIGMA_M = 0.1
LARGEST_OFFSET_ERROR_M = 0.05
"""Beyond this the error cannot be left to the residuals: the process noise has to take it up."""
_NEGLIGIBLE_SHARE = 0.2
"""A correlated error of this share of the white one has as much power over a pass."""


@dataclass(frozen=True)
class Choice:
    values: Values
    factors: Values
    """Of those searched for: the truth is within this factor with 68% confidence."""
    converged: bool


def free_offset(fit: SmootherRun) -> tuple[dict[str, Any], float]:
    """The keys that free the antenna offset's Y, unless it is far out, and its apparent error."""
    x_m, y_m, z_m = fit.arc.settings.spacecraft.antenna_offset_sigma_m
    if y_m:
        return {}, 0.0
    keys = {_OFFSET_KEY: (x_m, _OFFSET_SIGMA_M, z_m)}
    problem = problem_with(fit, keys)
    run = run_forward(problem.process, problem.rows, core=0, keep=False).run
    error_m, sigma_m = (float(part[1]) for part in antenna_correction_m(problem, run))
    return ({}, error_m) if abs(error_m) > LARGEST_OFFSET_ERROR_M + 5 * sigma_m else (keys, 0.0)


def log_likelihoods(fit: SmootherRun, keys: Mapping[str, Any]) -> Floats:
    """Of each epoch's innovations, up to a constant."""
    problem = problem_with(fit, keys)
    forward = run_forward(problem.process, problem.rows, core=0, keep=False)
    return -0.5 * (forward.chi_square + forward.log_determinant)


def choose(
    fit: SmootherRun, automatic: Values, names: Sequence[str], held: Mapping[str, Any]
) -> Choice:
    """Search for the values of those names, from the automatic ones. `held` are scenario keys."""
    absent = {}
    if "correlated_sigma" in names and not automatic["correlated_sigma"]:
        absent = {"correlated_sigma": 0.0}
        names = [name for name in names if not name.startswith("correlated")]
    if not names:
        return Choice(absent, {}, True)

    def named(logarithms: Floats) -> Values:
        return dict(zip(names, np.exp(logarithms).tolist(), strict=True))

    def by_epoch(point: Floats) -> Floats:
        return log_likelihoods(fit, as_keys(named(point) | absent) | dict(held))

    table = [(automatic[n], KNOBS[n].prior_factor, KNOBS[n].least, KNOBS[n].most) for n in names]
    space = Space(*np.log(table).T)
    peak = climb(by_epoch, space, space.centre)
    values, factors = named(peak.point), named(peak.sigma)
    # Within two of its standard errors of nothing: the variance's is twice the sigma's.
    if 2 * 2 * np.log(factors.get("correlated_sigma", 1.0)) > 1:
        white = automatic[f"{KINDS[fit.arc.links.leading_kind]}_sigma"]
        if values["correlated_sigma"] < _NEGLIGIBLE_SHARE * white:
            return choose(fit, automatic | {"correlated_sigma": 0.0}, names, held)
    return Choice(values | absent, factors, peak.converged)
