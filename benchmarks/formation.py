"""Baselines on simulated tracking, and on twins of the real GRACE observations."""

import tomllib
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

import ekfpod
from benchmarks import flight, twin

SCENARIOS = Path(__file__).parents[1] / "scenarios"
K_BAND = flight.DATA / "data" / "grace-2016-045" / "KBR1B_2016-02-14_X_02.dat.gz"
# Per receiver, the twin's WHITE.
WHITE = {
    "simulation.phase_sigma_m": 0.0021,
    "simulation.multipath_sigma_m": 0,
    "simulation.code_sigma_m": 0.32,
    "simulation.code_multipath_sigma_m": 0,
}


def simulated(folder: Path, scenario: str, settings: dict, *more: Path) -> ekfpod.Solution:
    files = ekfpod.simulate(SCENARIOS / scenario, settings, out=folder)
    truths = [path for role, path in files.items() if role.startswith("truth")]
    return ekfpod.formation([folder, *more], reference=truths)


def twinned(
    folder: Path, behind_km: float, noise: twin.Added, products=None, day=twin.GRACE_A, **how
) -> ekfpod.Solution:
    observations, orbit = twin.make_twin(folder, behind_km, noise=noise, day=day, **how)
    inputs = [day.observations, observations, *(products or day.products)]
    return ekfpod.formation(inputs, flight.GRACE, reference=[day.orbit, orbit])


def _cases(scratch: Path) -> Iterator[tuple[str, str, ekfpod.Solution]]:
    partners = tomllib.loads((SCENARIOS / "formation.toml").read_text())["simulation"]["partners"]
    three = {"simulation.partners": [*partners, {"marker": "C", "behind_km": -120, "aside_km": 20}]}
    for label, chosen, noise in (("white", WHITE, twin.WHITE), ("real", {}, twin.REAL)):
        real, made_up = (scratch / f"{label}{index}" for index in range(2))
        yield "2016 orbits, 277 km", label, simulated(real, "grace-2016-045.toml", chosen, K_BAND)
        yield "twin of A, 200 km", label, twinned(scratch, 200, noise)
        yield "twin of A, 50 km, broadcast", label, twinned(scratch, 50, noise, [flight.BROADCAST])
        yield "three, 200 and 120 km", label, simulated(made_up, "formation.toml", chosen | three)
    for name, day, products in (
        ("B", twin.GRACE_B, None),
        ("A", twin.GRACE_A, [flight.ORBITS, flight.ANTENNAS]),
    ):
        solution = twinned(scratch, 227, twin.EVEN, products, day)
        yield f"twin of {name}, 227 km, 15 min clocks", "even", solution


def rows(scratch: Path) -> Iterator[list[str]]:
    yield [
        *("case", "noise", "epochs fixed", "first fix, min", "real time, length"),
        *(
            "real time, 3D (stated)",
            "smoothed, 3D (stated)",
            "worst, real time",
            "K-band: real time, smoothed",
        ),
    ]
    for name, label, solution in _cases(scratch):
        for found in solution.summary["formation"]["satellites"].values():
            live, best = found["realtime"], found["smoothed"]
            yield [
                *(name, label, f"{live['fixed_share']:.1%}", f"{live['first_fix_s'] / 60:g}"),
                f"{1e3 * live['rms_length_m']:.1f}",
                *(f"{1e3 * f['rms_3d_m']:.1f} ({1e3 * f['sigma_m']:.1f})" for f in (live, best)),
                f"{1e3 * live['max_3d_m']:.0f}",
                ", ".join(
                    f"{1e3 * f['k_band_rms_m']:.1f}" for f in (live, best) if "k_band_rms_m" in f
                ),
            ]


def start_rows(scratch: Path) -> Iterator[list[str]]:
    """Every half hour of a simulated day, from a cold start."""
    yield ["noise", "starts", "first fix, min: median", "nine in ten", "wrong", "for at most, min"]
    for label, chosen in (("white", WHITE), ("real", {})):
        folder, settings = scratch / label, chosen | {"simulation.seed": 2}
        files = ekfpod.simulate(SCENARIOS / "formation.toml", settings, out=folder)
        truths = [path for role, path in files.items() if role.startswith("truth")]
        edges = np.datetime64("2020-06-01T00:00") + np.arange(48) * np.timedelta64(30, "m")
        first_min, wrong_min = [], []
        for start, end in pairwise(edges):
            arc = {"arc.start": str(start), "arc.end": str(end)}
            found = ekfpod.formation(folder, arc, reference=truths).baselines
            fixed = found["realtime_fixed"] > 0
            error_m, sigma_m = (
                np.linalg.norm(found[f"realtime_{name}_rtn_m"], axis=1)
                for name in ("error", "sigma")
            )
            first_min.append(np.append(fixed, True).argmax() / 2)
            wrong_min.append(np.count_nonzero(fixed & (error_m > np.fmax(0.05, 4 * sigma_m))) / 2)
        figures = *np.percentile(first_min, [50, 90]), np.count_nonzero(wrong_min), max(wrong_min)
        yield [label, *(f"{round(value, 1):g}" for value in (len(first_min), *figures))]
