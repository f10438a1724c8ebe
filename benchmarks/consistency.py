"""Whether the error bars are true: normalised errors over seeded simulations."""

import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import ekfpod
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import seconds_since
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import read_sp3

ESTIMATES = ("forward", "smoothed", "batch")
MATCHED = {"spacecraft.preset": "grace", "simulation.gravity_degree": 120}
"""The simulator's noise equals the filter's by default; this makes the gravity fields equal too."""


def normalised_errors(
    seeds: Iterable[int], settings: dict | None = None, forward_days: int = sys.maxsize
) -> dict[str, np.ndarray]:
    """For each seed, the mean of eᵀP⁻¹e / 3 over the arc, with P the stated covariance.

    The navigator is float here: with integers it allows for errors that no simulation has. It is
    the slow one, so it can be kept to the first few days.
    """
    results = {name: [] for name in ESTIMATES}
    for day, seed in enumerate(seeds):
        with tempfile.TemporaryDirectory() as folder:
            chosen = MATCHED | (settings or {}) | {"simulation.seed": seed}
            truth = read_sp3(open_source(ekfpod.simulate((), chosen, out=Path(folder))["truth"]))
            solutions = dict.fromkeys(("smoothed", "batch"), ekfpod.batch(folder))
            if day < forward_days:
                solutions["forward"] = ekfpod.filter(folder, {"ambiguities.fix": "off"})
        time_s = seconds_since(truth.time[0], truth.time)
        state_itrf = np.hstack([truth.position_m[:, 0], truth.velocity_m_s[:, 0]])
        true_m = Earth(truth.time[0], 0.0, time_s[-1]).state_to_gcrf(time_s, state_itrf)[:, :3]
        for name, own in solutions.items():
            state, covariance = own.estimates[name]
            error = (state[:, :3] - true_m)[..., None]
            stated = covariance[:, :3, :3] * own.summary["sigma_scale"] ** 2
            results[name].append(np.mean(error * np.linalg.solve(stated, error)))
    return {name: np.array(values) for name, values in results.items()}
