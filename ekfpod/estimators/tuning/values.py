"""The noise settings as a flat set of positive numbers, and the problem that each set gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ekfpod.estimators.problem import build_problem
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.measurements.tracking import Combination
from ekfpod.navigator.motion import MotionNoise
from ekfpod.navigator.problem import Problem
from ekfpod.scenario.settings import Settings

Values = dict[str, float]
"""By the names of `KNOBS`."""


class Knob(NamedTuple):
    key: str
    """The scenario key that it sets."""
    label: str
    unit: str
    least: float
    most: float
    prior_factor: float = 10.0
    """By what factor, one sigma, it is expected to differ from its automatic value."""


_SIGMA, _TAU = "process_noise.sigma_nm_s2", "process_noise.tau_s"
SIGMAS = "sigma_radial", "sigma_along", "sigma_cross"
KNOBS = {
    "sigma_radial": Knob(_SIGMA, "radial sigma", "nm/s²", 0.1, 1e5),
    "sigma_along": Knob(_SIGMA, "along-track sigma", "nm/s²", 0.1, 1e5),
    "sigma_cross": Knob(_SIGMA, "cross-track sigma", "nm/s²", 0.1, 1e5),
    # The data tell sigma² × tau far better than either, so tau's prior is the firmer.
    "tau": Knob(_TAU, "tau", "s", 30.0, 3e4, 1.8),
    "code_sigma": Knob("measurements.code_sigma_m", "code sigma", "m", 0.01, 100.0),
    "phase_sigma": Knob("measurements.phase_sigma_m", "phase sigma", "m", 5e-4, 10.0),
    "correlated_sigma": Knob("measurements.correlated_sigma_m", "correlated sigma", "m", 1e-5, 100),
    "correlated_tau": Knob("measurements.correlated_tau_s", "correlated tau", "s", 60.0, 3e4, 4.0),
}


def in_force(fit: SmootherRun, settings: Settings) -> Values:
    """The values that `settings` give, with the fit's own where they say auto."""
    assert fit.noise is not None
    sigma = settings.process_noise.sigma_nm_s2 or fit.noise.empirical_nm_s2.tolist()
    sizes = fit.arc.errors.under(settings)
    return dict(zip(SIGMAS, sigma, strict=True)) | {
        "tau": settings.process_noise.tau_s[1],
        "code_sigma": sizes.code_m,
        "phase_sigma": sizes.phase_m,
        "correlated_sigma": sizes.correlated_m,
        "correlated_tau": settings.measurements.correlated_tau_s,
    }


def meaningful(combination: Combination) -> list[str]:
    """Beside GRAPHIC the code has no weight to find."""
    idle = {Combination.DUAL: None, Combination.GRAPHIC: "code_sigma"}.get(
        combination, "phase_sigma"
    )
    return [name for name in KNOBS if name != idle]


def as_keys(values: Mapping[str, float]) -> dict[str, Any]:
    """Scenario keys for the values given; the three sigmas go together."""
    keys: dict[str, Any] = {KNOBS[name].key: value for name, value in values.items()}
    if _SIGMA in keys:
        keys[_SIGMA] = tuple(values[name] for name in SIGMAS)
    if _TAU in keys:
        keys[_TAU] = (values["tau"],) * 3
    return keys


def problem_with(fit: SmootherRun, keys: Mapping[str, Any]) -> Problem:
    """The fit's screened measurements and manoeuvres under other settings.

    Nothing is screened again, so that all settings are judged on the same data.
    """
    assert fit.noise is not None
    sections: dict[str, dict[str, Any]] = {}
    for key, value in keys.items():
        section, _, name = key.partition(".")
        sections.setdefault(section, {})[name] = value
    settings = fit.arc.settings.changed(**sections)
    sigma = np.array(keys.get(_SIGMA, fit.noise.empirical_nm_s2))
    noise = MotionNoise(settings.process_noise, sigma, fit.noise.thrust)
    return build_problem(replace(fit.screened, settings=settings), noise)
