"""How well `ekfpod tune` does, on the flight day and on simulated days."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ekfpod
from benchmarks import flight
from ekfpod.estimators.tuning.values import as_keys

_SEEDS = range(1, 6)
_WILD = {"process_noise.sigma_nm_s2": [3000, 0.1, 3000]}


def recover(
    folder: Path, sigma_nm_s2: float, tau_s: float, multipath_m: float, seed: int
) -> tuple[dict, float]:
    """The values found on a simulated day, and the orbit's error over that of the true settings."""
    truth = {"acceleration_sigma_nm_s2": sigma_nm_s2, "acceleration_tau_s": tau_s}
    simulation = truth | {"multipath_sigma_m": multipath_m, "seed": seed}
    files = ekfpod.simulate((), flight.GRACE | {"simulation": simulation}, out=folder)
    arc = ekfpod.prepare(folder)
    tuned = ekfpod.tune(arc)
    true_settings = {
        "process_noise": {"sigma_nm_s2": sigma_nm_s2, "tau_s": tau_s},
        "measurements": {"phase_sigma_m": 0.005, "correlated_sigma_m": multipath_m},
    }
    errors_m = [
        ekfpod.compare(ekfpod.smooth(arc, settings), files["truth"])["rms_3d_m"]
        for settings in (tuned.settings, true_settings)
    ]
    return tuned.summary["values"], errors_m[0] / errors_m[1]


def recovery_rows(scratch: Path) -> Iterator[list[str]]:
    yield [
        *("true sigma, nm/s²", "true tau, s", "multipath, mm", "along-track sigma ÷ true"),
        *("stated factor", "error ÷ that of the true settings"),
    ]
    cases = [(sigma, 600, 0.0) for sigma in (5, 50, 500)]
    for sigma, tau_s, multipath_m in (*cases, (5, 600, 0.004), (5, 200, 0.0), (50, 1800, 0.004)):
        found, ratios = zip(
            *(recover(scratch, sigma, tau_s, multipath_m, seed) for seed in _SEEDS), strict=True
        )
        along = [values["sigma_along"]["value"] / sigma for values in found]
        factor = np.mean([values["sigma_along"]["factor"] for values in found])
        spans = [f"{min(values):.2f} to {max(values):.2f}" for values in (along, ratios)]
        yield [
            f"{sigma}",
            f"{tau_s}",
            f"{1e3 * multipath_m:g}",
            spans[0],
            f"{factor:.2f}",
            spans[1],
        ]


def flight_rows(_: Path) -> Iterator[list[str]]:
    yield ["settings", "sigma, nm/s²", "tau, s", "held-out rms, mm", "3D rms, cm", "stated, cm"]
    arc = ekfpod.prepare([flight.OBSERVATIONS, *flight.PRODUCTS], flight.GRACE)
    tuned = ekfpod.tune(arc, _WILD)
    likeliest = {name: found["value"] for name, found in tuned.summary["values"].items()}
    scores = tuned.summary["held_out_rms_m"]
    for name, settings, held_out_m in (
        ("the start", _WILD, scores["given"]),
        ("automatic", {}, scores["automatic"]),
        ("the likeliest", as_keys(likeliest), scores["tuned"]),
    ):
        solution = ekfpod.smooth(arc, settings, reference=flight.REFERENCE)
        summary = solution.summary
        yield [
            name,
            ", ".join(f"{sigma:g}" for sigma in summary["empirical_sigma_nm_s2"]),
            f"{solution.settings['process_noise']['tau_s'][1]:g}",
            f"{1e3 * held_out_m:.2f}",
            f"{100 * summary['reference']['rms_3d_m']:.2f}",
            f"{100 * summary['position_sigma_m']:.2f}",
        ]
