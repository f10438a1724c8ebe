"""Measures the tables of docs/accuracy.md, or those named, and writes them into it."""

import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import ekfpod
from benchmarks import (
    accelerometer,
    budget,
    flight,
    formation,
    integers,
    missions,
    navigator,
    prediction,
    trial_inputs,
    trials,
    tuning,
    worth,
)
from benchmarks.consistency import normalised_errors
from benchmarks.flight import ANTENNAS, BROADCAST, OBSERVATIONS, ORBITS, PRODUCTS
from benchmarks.streaming import DOWNLINKS, RTG, score, streamed

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "accuracy.md"


@dataclass(frozen=True)
class Case:
    name: str
    limit_cm: float
    """What the tests hold it to."""
    published_cm: str = ""
    job: str = "smooth"
    inputs: Callable[[Path], list[Path]] = lambda _: [flight.DAY]
    settings: dict = field(default_factory=dict)

    def solve(self, scratch: Path) -> ekfpod.Solution:
        return getattr(ekfpod, self.job)(self.inputs(scratch), flight.GRACE | self.settings)


def _single(scratch: Path) -> list[Path]:
    return [flight.single_frequency(scratch), *PRODUCTS]


def _gap(scratch: Path) -> list[Path]:
    return [flight.with_gap(scratch, 10, 11 + 2 / 3), *PRODUCTS]


def _thinned(scratch: Path) -> list[Path]:
    return [OBSERVATIONS, ORBITS, flight.thinned_clocks(scratch, 300), ANTENNAS]


CASES = [
    Case("smoothed", 2.4, "4.6"),
    Case("batch", 2.6, "4.0", "batch"),
    Case("L1 and C1 only, smoothed", 6.0, "7.0", inputs=_single),
    Case("L1 and C1 only, batch", 6.5, "6.9", "batch", _single),
    Case("10:00 to 11:40 removed, smoothed", 5, "104.6", inputs=_gap),
    Case("10:00 to 11:40 removed, batch", 5, "9.7", "batch", _gap),
    Case("clocks thinned to 5 min", 3.2, "4.9 to 5.7", inputs=_thinned),
    Case(
        "no clock file (15 min)", 4, "8.6 to 11", inputs=lambda _: [OBSERVATIONS, ORBITS, ANTENNAS]
    ),
    Case("broadcast ephemeris only", 35, inputs=lambda _: [OBSERVATIONS, BROADCAST]),
    Case("kinematic", 5, settings={"dynamics.strategy": "kinematic"}),
    Case("dynamic", 16, settings={"dynamics.strategy": "dynamic"}),
    Case("code alone", 30, settings={"measurements.mode": "code"}),
]


def flight_rows(scratch: Path) -> Iterator[list[str]]:
    yield ["case", "3D rms, cm", "stated sigma, cm", "post-fit phase, mm", "published, cm"]
    for case in CASES:
        solution = case.solve(scratch)
        figures = ekfpod.compare(solution, flight.REFERENCE)
        scored = solution.time_gps >= np.datetime64(figures["start"])
        sigma_m = np.sqrt(np.nanmean(np.sum(solution.sigma_rtn_m[scored] ** 2, axis=1)))
        phase_m = solution.summary["phase_rms_m"]
        phase = f"{1000 * phase_m:.1f}" if phase_m else ""
        yield [
            case.name,
            f"{100 * figures['rms_3d_m']:.2f}",
            f"{100 * sigma_m:.2f}",
            phase,
            case.published_cm,
        ]


def simulated_rows(scratch: Path) -> Iterator[list[str]]:
    yield ["scenario", "smoothed, cm", "batch, cm", "stated sigma, cm", "process noise, nm/s²"]
    for name in ("demo", "swarm-a", "sentinel-6a", "poor-data"):
        truth = ekfpod.simulate(ROOT / "scenarios" / f"{name}.toml", out=scratch / name)["truth"]
        arc = ekfpod.prepare(scratch / name)
        smoothed, batch = (
            job(arc, reference=truth).summary for job in (ekfpod.smooth, ekfpod.batch)
        )
        metres = [s["reference"]["rms_3d_m"] for s in (smoothed, batch)] + [
            smoothed["position_sigma_m"]
        ]
        noise = ", ".join(f"{sigma:.0f}" for sigma in smoothed["empirical_sigma_nm_s2"])
        yield [f"`{name}.toml`", *(f"{100 * value:.2f}" for value in metres), noise]


def consistency_rows(_: Path) -> Iterator[list[str]]:
    yield ["8 simulated days each", "forward, float", "smoothed", "batch"]
    cases = {
        "30 s clocks": {},
        "5 min clocks": {"simulation.clock_step_s": 300},
        "GRAPHIC, no slips": {"simulation.frequencies": 1, "simulation.slips_per_hour": 0},
    }
    for name, settings in cases.items():
        results = normalised_errors(range(8), settings).values()
        yield [name, *(f"{v.mean():.2f} ± {v.std(ddof=1) / np.sqrt(v.size):.2f}" for v in results)]


def _along_track_nm_s2(solution: ekfpod.Solution) -> dict[str, np.ndarray]:
    """Each estimate's accelerations, averaged over the batch intervals."""
    column, count = (solution.state_names.index(name) for name in ("empirical_along", "clock"))
    series = {n: solution.estimates[n].state[:, column] for n in ("batch", "smoothed", "forward")}
    # Equation 16 of the paper, on the orbit and the force parameters, with both priors left in.
    forward, backward = solution.estimates["forward"], solution.estimates["backward"]
    scale = np.sqrt(np.median(np.diagonal(forward.covariance, axis1=1, axis2=2), axis=0))[:count]
    Yf, Yb = (
        np.linalg.inv(r.covariance[:, :count, :count] / np.outer(scale, scale))
        for r in (forward, backward)
    )
    apart = ((backward.state - forward.state)[:, :count] / scale)[..., None]
    pull = np.linalg.solve(Yf + Yb, Yb @ apart)[:, column, 0] * scale[column]
    series["smoothed as in the paper"] = series["forward"] + pull
    return {
        name: 1e9 * values[:2840].reshape(-1, 20).mean(axis=1) for name, values in series.items()
    }


def acceleration_rows(scratch: Path) -> Iterator[list[str]]:
    yield [
        "day",
        "estimate",
        "rms, nm/s²",
        "batch ÷ this",
        "the same, periods over an hour",
        "correlation",
    ]
    storm = {"simulation.acceleration_sigma_nm_s2": [5, 86, 20]}
    ekfpod.simulate((), flight.GRACE | storm, out=scratch)
    for day, folder in (("flight", flight.DAY), ("simulated storm", scratch)):
        means = _along_track_nm_s2(ekfpod.batch(folder, flight.GRACE))
        slow = {name: np.abs(np.fft.rfft(values)[:24]) for name, values in means.items()}
        for name, values in means.items():
            ratios = (
                np.linalg.norm(part["batch"]) / np.linalg.norm(part[name]) for part in (means, slow)
            )
            figures = (*ratios, np.corrcoef(values, means["batch"])[0, 1])
            yield [day, name, f"{np.sqrt(np.mean(values**2)):.1f}", *(f"{f:.2f}" for f in figures)]


def stream_rows(scratch: Path) -> Iterator[list[str]]:
    yield [
        "products",
        "batches",
        "first delivered, cm",
        "stated sigma, cm",
        "`orbit.sp3` at the end, cm",
    ]
    cases = [("real", DOWNLINKS), ("real", {"replay.clock_step_s": 300})]
    cases += [(f"waves, seed {seed}", RTG | {"replay.seed": seed}) for seed in range(1, 6)]
    cases += [(f"Gauss–Markov, seed {seed}", {"replay.seed": seed}) for seed in range(1, 6)]
    for index, (name, settings) in enumerate(cases):
        (folder := scratch / str(index)).mkdir()
        inputs = [flight.DAY]
        if name.startswith("Gauss"):
            wanted = {"faults": ("wandering clocks",), "seed": settings["replay.seed"]}
            inputs = trial_inputs.make(trial_inputs.Case("A", clock_s=300, **wanted), folder).paths
        first = score(streamed(inputs, settings, folder))
        final = ekfpod.compare(folder / "out" / "orbit.sp3", flight.REFERENCE)
        metres = first["rms_3d_m"], first["sigma_m"], final["rms_3d_m"]
        minutes = f"{settings.get('replay.batch_s', 900) // 60} min"
        yield [name, minutes, *(f"{100 * value:.1f}" for value in metres)]


TABLES = {
    "stream": stream_rows,
    "prediction": prediction.rows,
    "flight": flight_rows,
    "navigator": navigator.rows,
    "starts": navigator.start_rows,
    "trials": trials.rows,
    "worth": worth.rows,
    "simulated": simulated_rows,
    "consistency": consistency_rows,
    "accelerations": acceleration_rows,
    "surface": accelerometer.surface_rows,
    "accelerometer": accelerometer.flight_rows,
    "storm": accelerometer.storm_rows,
    "formation": formation.rows,
    "first_fix": formation.start_rows,
    "systems": missions.system_rows,
    "phase_map": missions.map_rows,
    "topex": budget.topex_rows,
    "budget": budget.check_rows,
    "tuning": tuning.flight_rows,
    "recovery": tuning.recovery_rows,
    **integers.TABLES,
}


def main() -> None:
    os.environ["EKFPOD_DATA"] = str(flight.DATA)
    text = PAGE.read_text()
    solution = ekfpod.smooth(flight.DAY, flight.GRACE, reference=flight.REFERENCE)
    PAGE.with_name("errors.png").write_bytes(
        ekfpod.plot(ekfpod.diagnostics.errors(solution))._repr_png_()
    )
    for name in sys.argv[1:] or TABLES:
        with tempfile.TemporaryDirectory() as scratch:
            header, *rows = TABLES[name](Path(scratch))
        table = "".join(
            f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows)
        )
        print(table)
        text = re.sub(rf"(?<=<!-- {name} -->\n)(\|.*\n)*", table, text, count=1)
        PAGE.write_text(text)


if __name__ == "__main__":
    main()
