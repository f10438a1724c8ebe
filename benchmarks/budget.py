"""Error budgets beside the paper's, beside Monte Carlo runs, and beside `smooth`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ekfpod

TOPEX, SMALLSAT = (
    Path(__file__).parents[1] / "scenarios" / f"{n}.toml" for n in ("topex", "smallsat")
)
AXES = "radial", "along", "cross"


def radial_cm(settings: dict) -> dict[str, float]:
    found = ekfpod.budget(TOPEX, settings).summary["radial_rms_m"]
    return {strategy: 100 * metres for strategy, metres in found.items()}


def topex_figures(arcs: int = 100) -> list[tuple[str, float, float]]:
    """The case, ours and the paper's, in cm."""
    plain = ekfpod.budget(TOPEX).summary
    own, best = radial_cm({}), plain["best_sigma_nm_s2"]["radial"][0]
    low, at, high = (
        radial_cm({"process_noise.sigma_nm_s2": best * f})["reduced"] for f in (0.25, 1, 4)
    )
    # The paper's analysis of bins has a receiver with six channels.
    bins = ekfpod.budget(TOPEX, {"simulation.channels": 6, "budget.repeat_arcs": arcs}).summary[
        "bins"
    ]
    return [
        ("dynamic (scaled to match)", own["dynamic"], 12),
        ("kinematic", own["kinematic"], 16),
        ("reduced-dynamic", own["reduced"], 8.9),
        ("the same over 4 h", radial_cm({"arc.end": "1992-09-01T04:00"})["reduced"], 7),
        ("cost of a quarter of the best sigma", low - at, 0.6),
        ("cost of four times the best sigma", high - at, 0.6),
        ("bins, six channels, one arc", 100 * bins[0]["radial_rms_m"], 8),
        (f"the same, {arcs} arcs", 100 * bins[-1]["radial_rms_m"], 5),
    ]


def topex_rows(scratch: Path) -> Iterator[list[str]]:
    yield ["altitude error", "ekfpod, cm", "the paper, cm"]
    for name, ours, published in topex_figures():
        yield [name, f"{ours:.2g}" if ours < 1 else f"{ours:.1f}", f"{published:g}"]


def smoothed_rms_m(folder: Path, mode: str, seeds: range) -> np.ndarray:
    squares = []
    for seed in seeds:
        settings = {"simulation.seed": seed, "simulation.frequencies": 1 + (mode == "dual")}
        files = ekfpod.simulate(SMALLSAT, settings, out=folder / f"{mode}{seed}")
        inputs, floats = [SMALLSAT, files["truth"].parent], {"ambiguities.fix": "off"}
        solution = ekfpod.smooth(inputs, floats, reference=files["truth"])
        squares.append([solution.summary["reference"][f"rms_{axis}_m"] ** 2 for axis in AXES])
    return np.sqrt(np.mean(squares, axis=0))


def stated_m(summary: dict, strategy: str) -> np.ndarray:
    return np.array([summary[f"{axis}_rms_m"][strategy] for axis in AXES])


def check_rows(scratch: Path) -> Iterator[list[str]]:
    yield ["case", "check", "budget: radial, along, cross, cm", "check over budget"]
    summary = ekfpod.budget(TOPEX, {"budget.monte_carlo_runs": 1000}).summary
    cases = [
        (f"Topex, {strategy}", "1,000 Monte Carlo runs", stated_m(summary, strategy), found_m)
        for strategy, found_m in summary["monte_carlo_m"].items()
    ]
    for mode in ("dual", "graphic"):
        budget_m = stated_m(ekfpod.budget(SMALLSAT, {"measurements.mode": mode}).summary, "reduced")
        found_m = smoothed_rms_m(scratch, mode, range(1, 9))
        cases.append((f"500 km, {mode}", "float `smooth`, 8 seeds", budget_m, found_m))
    for name, check, budget_m, found_m in cases:
        yield [
            name,
            check,
            *(", ".join(f"{x:.2f}" for x in v) for v in (100 * budget_m, found_m / budget_m)),
        ]
