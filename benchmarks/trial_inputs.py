"""The input files of a trial: a real or simulated day, with the case's faults put in."""

import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ekfpod
from benchmarks import flight
from ekfpod.dynamics.trajectory import integrate
from ekfpod.estimators.arc import Arc

LIGHT_M_S = 299_792_458
SIMULATED_DATE = "2020-06-01"


class Day(NamedTuple):
    date: str
    hours: tuple[float, float]
    observations: Path
    orbits: list[Path]
    """The day's own is the middle one."""
    antennas: Path
    reference: Path


DAYS = {
    "A": Day(
        "2007-03-21",
        (0, 23.75),
        flight.OBSERVATIONS,
        [flight.ORBITS],
        flight.ANTENNAS,
        flight.REFERENCE,
    ),
    "B": Day(
        "2010-07-27",
        (18, 24),
        flight.OBSERVATIONS_B,
        flight.ORBITS_B,
        flight.ANTENNAS_B,
        flight.REFERENCE_B,
    ),
}


@dataclass(frozen=True)
class Case:
    day: str
    """`A`, `B` or `simulated`."""
    hours: float = 24
    clock_s: int = 30
    step_s: int = 30
    job: str = "smooth"
    faults: tuple[str, ...] = ()
    """On a real day: `seam`, `six channels`, `half sky`, `one frequency`, `10 in 90`,
    `bad satellite`, `wandering clocks`, `burn`. On a simulated one they are only its label."""
    seed: int = 0
    """It chooses the start, and the time, size and direction of each fault."""
    simulation: dict = field(default_factory=dict)
    burn_m_s: float = 0.002

    @property
    def name(self) -> str:
        clocks = f"{self.clock_s} s" if self.clock_s < 60 else f"{self.clock_s // 60} min"
        parts = [self.day, f"{self.hours:g} h", f"{clocks} clocks", f"{self.step_s} s steps"]
        return ", ".join([*parts, *self.faults, self.job])


class Inputs(NamedTuple):
    paths: list[Path]
    settings: dict
    reference: Path
    burn: tuple[np.datetime64, np.ndarray] | None = None
    """Its time and its delta-v."""
    moved_itrf_m: np.ndarray | None = None
    """What a burn put into a real day does to the reference, every 30 s of that day's arc."""


def instant(date: str, second: float) -> np.datetime64:
    return np.datetime64(date, "s") + np.timedelta64(round(second), "s")


def make(case: Case, folder: Path) -> Inputs:
    random = np.random.default_rng(case.seed)
    if case.day == "simulated":
        return _simulated(case, folder, random)
    day = DAYS[case.day]
    spare_s = max(3600 * (day.hours[1] - day.hours[0] - case.hours), 0)
    start_s = 3600 * day.hours[0] + 300 * random.integers(spare_s // 300 + 1)
    span_s = start_s, min(start_s + 3600 * case.hours, 3600 * day.hours[1] - 30)
    settings = flight.GRACE | {"arc.step_s": case.step_s}
    if spare_s:
        settings |= {"arc.start": str(instant(day.date, span_s[0]))}
        settings |= {"arc.end": str(instant(day.date, span_s[1]))}
    paths = [day.antennas, *_products(case, day, span_s, folder, random)]
    burn = moved_m = longer_m = None
    if "burn" in case.faults:
        second, delta_v = _burn(case, span_s, random)
        burn = instant(day.date, second), delta_v
        moved_m, longer_m = _pushed(case.day, second, delta_v)
    paths.append(_observations(case, day, span_s, longer_m, folder, random))
    return Inputs(paths, settings, day.reference, burn, moved_m)


def _burn(case: Case, span_s: tuple, random: np.random.Generator) -> tuple[int, np.ndarray]:
    second = 30 * round(np.interp(random.uniform(0.2, 0.8), (0, 1), span_s) / 30)
    direction = random.normal(size=3)
    return second, case.burn_m_s * direction / np.linalg.norm(direction)


def _simulated(case: Case, folder: Path, random: np.random.Generator) -> Inputs:
    wanted, burn = {"seed": case.seed, "clock_step_s": case.clock_s} | case.simulation, None
    if "burn" in case.faults:
        second, delta_v = _burn(case, (0, 3600 * case.hours), random)
        burn = instant(SIMULATED_DATE, second + 11), delta_v
        wanted["manoeuvres"] = [{"start": str(burn[0]), "delta_v_m_s": delta_v.tolist()}]
    span = {"arc.end": str(instant(SIMULATED_DATE, 3600 * case.hours)), "arc.step_s": case.step_s}
    truth = ekfpod.simulate((), flight.GRACE | span | {"simulation": wanted}, out=folder)["truth"]
    return Inputs([folder], {"arc.step_s": case.step_s}, truth, burn)


def _products(
    case: Case, day: Day, span_s: tuple, folder: Path, random: np.random.Generator
) -> list[Path]:
    orbits, seam_s = list(day.orbits), np.inf
    steps = {f"G{n:02d}": random.normal(0, [0.03, 0.03, 0.03, 0.3]) for n in range(1, 33)}
    if "seam" in case.faults:
        seam_s = 900 * int(random.integers(span_s[0] // 900 + 1, span_s[1] // 900 + 1))
        orbits += flight.with_seam(folder, orbits.pop(len(orbits) // 2), seam_s, steps)
    if case.clock_s == 900:
        return orbits
    wander_m = np.zeros((2880, 33))
    if "wandering clocks" in case.faults:  # Gauss–Markov, 16 cm and an hour
        kept, wander_m = np.exp(-30 / 3600), random.normal(0, 0.16, wander_m.shape)
        for k in range(1, len(wander_m)):
            wander_m[k] = kept * wander_m[k - 1] + np.sqrt(1 - kept**2) * wander_m[k]

    def change(second: float, number: int, clock_s: float) -> float | None:
        error_m = (
            wander_m[int(second // 30), number] + (second >= seam_s) * steps[f"G{number:02d}"][3]
        )
        return None if second % case.clock_s else clock_s + error_m / LIGHT_M_S

    if case.clock_s == 30 and np.isinf(seam_s) and not wander_m.any():
        return [*orbits, flight.CLOCKS]
    return [*orbits, flight.rewrite_clocks(folder / "clocks.clk", change)]


@functools.cache
def _clean_arc(name: str) -> Arc:
    day = DAYS[name]
    return ekfpod.prepare([day.observations, *day.orbits, day.antennas], flight.GRACE)


def _by_record(name: str, values: np.ndarray) -> dict[tuple[int, int], float]:
    tracking = _clean_arc(name).links.tracking
    records = zip(
        np.rint(tracking.tag_s).tolist(), (tracking.satellite % 100).tolist(), strict=True
    )
    return dict(zip(records, np.nan_to_num(values).tolist(), strict=True))


def _pushed(name: str, second: int, delta_v: np.ndarray) -> tuple[np.ndarray, dict]:
    """What a kick does to the orbit, and to each range."""
    arc = _clean_arc(name)
    time_s, start = arc.nominal.time_s, arc.nominal.state_gcrf[0]
    kicks = np.outer(time_s == second, delta_v)
    coasting, pushed = (integrate(arc.model, time_s, start, k).state_gcrf for k in (None, kicks))
    longer_m = arc.moved_by(pushed - coasting).ranges.range_m - arc.ranges.range_m
    moved_m = np.zeros((2881, 3))
    moved_m[(time_s // 30).astype(int)] = arc.model.earth.state_to_itrf(time_s, pushed - coasting)[
        :, :3
    ]
    return moved_m, _by_record(name, longer_m)


def _observations(
    case: Case,
    day: Day,
    span_s: tuple,
    longer_m: dict | None,
    folder: Path,
    random: np.random.Generator,
) -> Path:
    faults = set(case.faults) - {"seam", "wandering clocks"}
    if not faults:
        return day.observations
    ranges = _clean_arc(case.day).ranges
    facing = _by_record(case.day, np.cos(ranges.azimuth_rad - random.uniform(0, 2 * np.pi)))
    height = _by_record(case.day, ranges.elevation_rad)
    middle = 30 * round(np.mean(span_s) / 30)
    bad = max(range(1, 33), key=lambda number: height.get((middle, number), -1))
    period_s, turn = random.uniform(1800, 7200), random.uniform(0, 2 * np.pi)

    def change(second: float, records: flight.Records) -> flight.Records:
        grid = 30 * round(second / 30)
        if not span_s[0] <= second <= span_s[1]:
            return {}
        if "10 in 90" in faults and (second - span_s[0]) % 5400 >= 600:
            return {}
        if "half sky" in faults:
            records = {n: r for n, r in records.items() if facing.get((grid, n), 0) > 0}
        if "six channels" in faults:
            highest = sorted(records, key=lambda n: -height.get((grid, n), -1))[:6]
            records = {n: records[n] for n in highest}
        if "bad satellite" in faults and bad in records:
            flight.lengthen(records[bad], 0.5 * np.sin(2 * np.pi * second / period_s + turn))
        if longer_m:
            records = {n: r for n, r in records.items() if (second, n) in longer_m}
            for number, fields in records.items():
                flight.lengthen(fields, longer_m[second, number])
        return records

    types = ("L1", "C1") if "one frequency" in faults else flight.TYPES
    return flight.rewrite_observations(folder / "observations.rnx", change, types, day.observations)
