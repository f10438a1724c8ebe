"""The navigator on flight data: its error, its error bars, and how soon it converges."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

import ekfpod
from benchmarks import flight
from benchmarks.flight import ANTENNAS, OBSERVATIONS, ORBITS, PRODUCTS
from ekfpod.base.journal import Journal
from ekfpod.jobs.orbits import read_one_orbit

HOUR = np.timedelta64(1, "h")
CONVERGED_M = 0.1


class Case(NamedTuple):
    name: str
    inputs: Callable[[Path], list[Path]]
    limit_cm: float
    """What the tests hold it to."""
    reference: Path = flight.REFERENCE


CASES = [
    Case("30 s clocks", lambda _: [OBSERVATIONS, *PRODUCTS], 4.3),
    Case(
        "5 min clocks",
        lambda s: [OBSERVATIONS, ORBITS, flight.thinned_clocks(s, 300), ANTENNAS],
        4.5,
    ),
    Case("15 min clocks", lambda _: [OBSERVATIONS, ORBITS, ANTENNAS], 6.5),
    Case("broadcast ephemeris only", lambda _: [OBSERVATIONS, flight.BROADCAST], 50),
    Case("L1 and C1 only", lambda s: [flight.single_frequency(s), *PRODUCTS], 15),
    Case("10:00 to 11:40 removed", lambda s: [flight.with_gap(s, 10, 11 + 2 / 3), *PRODUCTS], 15),
    Case(
        "GRACE-B, 6 h, 15 min clocks",
        lambda _: [flight.OBSERVATIONS_B, *flight.ORBITS_B, flight.ANTENNAS_B],
        15,
        flight.REFERENCE_B,
    ),
]


def after_first_hour(case: Case) -> tuple[float, float]:
    """The 3D rms of `filter`'s error, and of its stated sigma, in metres."""
    with TemporaryDirectory() as scratch:
        solution = ekfpod.filter(case.inputs(Path(scratch)), flight.GRACE, reference=case.reference)
    error_m = solution.epochs["reference_error_rtn_m"]
    scored = (solution.time_gps >= solution.time_gps[0] + HOUR) & ~np.isnan(error_m[:, 0])
    return tuple(np.sqrt(3 * np.mean(own[scored] ** 2)) for own in (error_m, solution.sigma_rtn_m))


def rows(_: Path) -> Iterator[list[str]]:
    yield ["case", "3D rms, cm", "stated sigma, cm", "ratio"]
    with ProcessPoolExecutor(2) as pool:
        for case, (error_m, sigma_m) in zip(
            CASES, pool.map(_by_index, range(len(CASES))), strict=True
        ):
            yield [
                case.name,
                f"{100 * error_m:.2f}",
                f"{100 * sigma_m:.2f}",
                f"{error_m / sigma_m:.2f}",
            ]


def _by_index(index: int) -> tuple[float, float]:
    return after_first_hour(CASES[index])


def errors_m(states: Iterable, reference: Path = flight.REFERENCE) -> np.ndarray:
    states = list(states)
    true = read_one_orbit(reference, "L01", Journal()).at(np.array([s.time_gps for s in states]))
    return np.linalg.norm([state.position_itrf_m for state in states] - true[:, :3], axis=1)


def minutes_to_converge(starts: int = 20) -> np.ndarray:
    """From cold starts over the day, until the error is under 10 cm for the rest of an hour."""
    epochs, found = list(ekfpod.epochs(OBSERVATIONS)), []
    for first in np.linspace(0, len(epochs) - 720, starts).astype(int):
        navigator = ekfpod.Navigator(PRODUCTS, flight.GRACE)
        states = [state for state in map(navigator.step, epochs[first : first + 360]) if state]
        last_far = np.flatnonzero(np.r_[True, errors_m(states) >= CONVERGED_M])[-1]
        since = states[min(last_far, len(states) - 1)].time_gps - epochs[first].time_gps
        found.append(since / np.timedelta64(1, "m"))
    return np.array(found)


def start_rows(_: Path) -> Iterator[list[str]]:
    yield ["20 cold starts, 30 s clocks", "soonest", "median", "latest"]
    minutes = np.percentile(minutes_to_converge(), [0, 50, 100])
    yield ["minutes until the error stays under 10 cm", *(f"{own:.1f}" for own in minutes)]
