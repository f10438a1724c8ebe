"""Simulated satellites whose attitude is not known, and long low thrust.

Run `python -m benchmarks.attitude`, or the same with `thrust`.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ekfpod
from ekfpod.estimators.description import thrust_in_words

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


def thrust_keys(push_m_s2: list[float], start: str = "03:00", end: str = "09:00") -> dict:
    window = np.array([f"2020-06-01T{start}", f"2020-06-01T{end}"], "datetime64[s]")
    delta_v_m_s = (np.diff(window).astype(float) * push_m_s2).tolist()
    burn = {"start": str(window[0]), "end": str(window[1]), "delta_v_m_s": delta_v_m_s}
    return {"simulation.manoeuvres": [burn]}


def thrust_rows(scratch: Path) -> Iterator[list[str]]:
    """Thrust lasts from 03:00 to 09:00. The storms have none."""
    storm = {"arc.start": "2003-10-29T06:00", "arc.end": "2003-10-29T18:00"}
    cases = {
        f"{push} µm/s²": thrust_keys([1e-6 * part for part in push])
        for push in ([0, 100, 0], [0, 2, 0], [0, -10, 0], [0, 0, 30], [20, 20, 0])
    }
    cases["[0, 100, 0], one frequency"] = thrust_keys([0, 1e-4, 0]) | {"simulation.frequencies": 1}
    for altitude_km, scale, sigma in (
        (520, 3, 0.5),
        (400, 10, 0.2),
        (350, 5, 0.7),
        (400, 0.2, 0.2),
    ):
        air = {"altitude_km": altitude_km, "drag_scale": scale, "density_sigma": sigma}
        air |= {"density_tau_s": 10_800}
        name = f"a storm at {altitude_km} km, {scale} times the drag"
        cases[name] = storm | {f"simulation.{key}": value for key, value in air.items()}
    yield ["simulated CubeSat", "found", "error, cm", "over sigma"]
    for name, case in cases.items():
        truth = ekfpod.simulate((), CUBESAT | case, out=scratch)["truth"]
        solution = ekfpod.smooth(scratch, reference=truth)
        error_m, ratio = error_and_ratio(solution)
        found = "; ".join(map(thrust_in_words, solution.summary["low_thrust"])) or "none"
        yield [name, found, f"{100 * error_m:.1f}", f"{ratio:.1f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for row in (thrust_rows if "thrust" in sys.argv else attitude_rows)(Path(folder)):
            print("|", " | ".join(row), "|", flush=True)
