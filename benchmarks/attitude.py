"""Simulated satellites whose attitude is not known, and long low thrust."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ekfpod

CUBESAT = {
    "spacecraft.preset": "cubesat",
    "arc.end": "2020-06-01T12:00",
    "simulation.altitude_km": 520,
    "simulation.inclination_deg": 97.5,
}
CASES = {
    "tumbling at 0.05°/s": {"simulation.tumble_deg_s": 0.05},
    "0.5°/s": {"simulation.tumble_deg_s": 0.5},
    "3°/s": {"simulation.tumble_deg_s": 3.0},
    "1°/s, one frequency": {"simulation.tumble_deg_s": 1.0, "simulation.frequencies": 1},
    "inertial": {"spacecraft.attitude": "inertial"},
}


def error_and_ratio(solution: ekfpod.Solution, after_s: float = 0.0) -> tuple[float, float]:
    """The 3D rms against the truth, and that over the stated sigma."""
    late = solution.time_gps >= solution.time_gps[0] + np.timedelta64(int(after_s), "s")
    error_m, sigma_m = (
        float(np.sqrt(3 * np.nanmean(part[late] ** 2)))
        for part in (solution.epochs["reference_error_rtn_m"], solution.sigma_rtn_m)
    )
    return error_m, error_m / sigma_m


def attitude_rows(scratch: Path, seeds: int = 3) -> Iterator[list[str]]:
    """The mean error in cm, and the range of error over sigma. The filter's first hour is left."""
    runs = {
        "smooth, as nadir": (ekfpod.smooth, "nadir_forward", 0),
        "smooth, unknown": (ekfpod.smooth, "unknown", 0),
        "batch, unknown": (ekfpod.batch, "unknown", 0),
        "filter, unknown": (ekfpod.filter, "unknown", 3600),
    }
    yield ["simulated CubeSat", *runs]
    for name, case in CASES.items():
        found: dict[str, list] = {run: [] for run in runs}
        for seed in range(1, seeds + 1):
            truth = ekfpod.simulate((), CUBESAT | case | {"simulation.seed": seed}, out=scratch)
            for run, (job, law, after_s) in runs.items():
                try:
                    solution = job(scratch, {"spacecraft.attitude": law}, reference=truth["truth"])
                    found[run].append(error_and_ratio(solution, after_s))
                except ekfpod.SolutionError:
                    pass
        yield [name, *(_cell(np.array(own), seeds) for own in found.values())]


def _cell(found: np.ndarray, seeds: int) -> str:
    if not found.size:
        return "fails"
    error_m, ratio = found.T
    failed = f", {seeds - ratio.size} fail" * (ratio.size < seeds)
    return f"{100 * error_m.mean():.1f} ({ratio.min():.1f} to {ratio.max():.1f}){failed}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for row in attitude_rows(Path(folder), *map(int, sys.argv[1:])):
            print("|", " | ".join(row), "|", flush=True)
