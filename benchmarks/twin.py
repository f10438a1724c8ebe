"""A twin of real GRACE observations, on a second orbit behind the first.

It keeps the real tracking, slips and bad code. Its orbit is flown under ekfpod's force model from a
point of the reference orbit, so all that the model lacks of the real forces is a difference between
the two. Or it retraces the reference orbit over the Earth, and so meets the real forces a little
later. The change of each range comes from ekfpod's range model.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import ekfpod
from benchmarks import flight
from ekfpod.analysis.simulation.truth import draw_gauss_markov
from ekfpod.base.journal import Journal
from ekfpod.dynamics.trajectory import integrate
from ekfpod.earth.time import after, seconds_since
from ekfpod.formats.sp3 import Orbits, format_sp3
from ekfpod.jobs.orbits import read_one_orbit
from ekfpod.measurements.ranges import elevation_weighting, model_ranges

WAVELENGTH_M = 299_792_458 / np.array([1575.42e6, 1227.6e6])
DELAY = (WAVELENGTH_M / WAVELENGTH_M[0]) ** 2


class Added(NamedTuple):
    """The twin's own errors on each frequency, at zenith."""

    phase_m: float
    multipath_m: float
    code_m: float
    by_elevation: bool = True


class Day(NamedTuple):
    observations: Path
    products: list[Path]
    orbit: Path
    sp3_id: str
    marker: str


# The real errors are in both files and cancel, so REAL stands for two receivers like the one that
# `tune` measures.
REAL, WHITE = Added(0.0007, 0.0014, 0.175), Added(0.001, 0.0, 0.15)
EVEN = Added(0.0015, 0.0, 0.15, by_elevation=False)
GRACE_A = Day(flight.OBSERVATIONS, flight.PRODUCTS, flight.REFERENCE, "L01", "GRACE A")
GRACE_B = Day(
    flight.OBSERVATIONS_B,
    [*flight.ORBITS_B, flight.ANTENNAS_B],
    flight.REFERENCE_B,
    "L10",
    "GRACE B",
)


def make_twin(
    folder: Path,
    behind_km: float,
    name: str = "TWIN",
    seed: int = 1,
    dynamic: bool = True,
    noise: Added = REAL,
    day: Day = GRACE_A,
) -> tuple[Path, Path]:
    """Its observations and its true orbit. Unless `dynamic`, that retraces the reference orbit."""
    arc = ekfpod.prepare([day.observations, *day.products], flight.GRACE | {"arc.step_s": 10})
    earth, time_s, tracking = arc.model.earth, arc.nominal.time_s, arc.links.tracking
    known, delay_s = read_one_orbit(day.orbit, day.sp3_id, Journal()).known(), behind_km / 7.62
    random, last_s = np.random.default_rng(seed), seconds_since(earth.origin, known.time[-1])

    def flown(at_s: np.ndarray) -> np.ndarray:
        state = earth.state_to_gcrf(at_s, known.at(after(earth.origin, at_s)))
        return np.where(np.isnan(state), arc.nominal.at(at_s), state)

    def retraced(at_s: np.ndarray) -> np.ndarray:
        return earth.state_to_gcrf(at_s, earth.state_to_itrf(at_s - delay_s, flown(at_s - delay_s)))

    second = retraced
    if dynamic:
        second = integrate(arc.model, time_s, flown(time_s[:1] - delay_s)[0]).at
    real, moved = (
        model_ranges(
            arc.links.transmitters,
            arc.antenna.along(arc.reception_s, orbit(arc.reception_s)),
            tracking.node,
            tracking.satellite,
        )
        for orbit in (flown, second)
    )
    spread = np.sqrt(elevation_weighting(moved.elevation_rad))[:, None] ** noise.by_elevation
    prn, shape = tracking.satellite % 100, (tracking.node.size, 2)
    ionosphere_m, whole = _ionosphere_and_integers(tracking, delay_s, random)
    change_m = (moved.range_m - real.range_m)[:, None]
    code_m = (
        change_m + ionosphere_m + noise.code_m * spread * random.normal(size=shape) + 1.3 * DELAY
    )
    lasting = draw_gauss_markov(time_s, np.full(66, noise.multipath_m), 300.0, random).reshape(
        -1, 33, 2
    )
    noise_m = spread * (noise.phase_m * random.normal(size=shape) + lasting[tracking.node, prn])
    cycles = (change_m - ionosphere_m + noise_m) / WAVELENGTH_M + whole + random.random(2)
    cycles += (moved.wind_up_cycles - real.wind_up_cycles)[:, None]
    rows = {
        key: row for row, key in enumerate(zip(tracking.tag_s.tolist(), prn.tolist(), strict=True))
    }

    def move(second_s: float, records: flight.Records) -> flight.Records:
        kept = {
            n: f
            for n, f in records.items()
            if (second_s, n) in rows
            and np.isfinite(cycles[rows[second_s, n], 0])
            and time_s[0] + (not dynamic) * delay_s <= second_s < last_s
        }
        for number, fields in kept.items():
            (p1, p2), (l1, l2) = code_m[rows[second_s, number]], cycles[rows[second_s, number]]
            flight.add(fields, L1=l1, L2=l2, P1=p1, P2=p2, C1=p1)
        return kept

    path = folder / f"{name}.rnx"
    flight.rewrite_observations(path, move, source=_with_civil_phase(day.observations, path))
    path.write_text(path.read_text().replace(day.marker, f"{name:7}"))
    orbit = Orbits.blank(after(earth.origin, time_s[::3]), np.array([7601]), "ITRF")
    state = earth.state_to_itrf(time_s[::3], second(time_s[::3]))
    orbit.position_m[:, 0], orbit.velocity_m_s[:, 0] = np.hsplit(state, 2)
    (folder / f"{name}.sp3").write_text(format_sp3(orbit, []))
    return path, folder / f"{name}.sp3"


def _with_civil_phase(source: Path, path: Path) -> Path:
    """ekfpod prefers LA to L1, so where there is one the twin's only L1 phase must come from it."""
    header, body = flight.split(source)
    swapped = (h.replace("L1", "LP").replace("LA", "L1") if " LA " in h else h for h in header)
    return flight.write(path, [*swapped, *body])


def _ionosphere_and_integers(tracking, delay_s: float, random) -> tuple[np.ndarray, np.ndarray]:
    """The real delay that long ago less the present one, and new integers for each pass."""
    change_m, whole = np.zeros(tracking.node.size), np.zeros((tracking.node.size, 2))
    delay_m = (tracking.signals_m[:, 2] - tracking.signals_m[:, 3]) / (DELAY[1] - 1)
    for satellite in np.unique(tracking.satellite):
        own = np.flatnonzero(tracking.satellite == satellite)
        for rows in np.split(own, np.flatnonzero(np.diff(tracking.tag_s[own]) > 10) + 1):
            steps_m = np.diff(delay_m[rows], prepend=delay_m[rows[0]])
            smooth_m, at_s = (
                np.cumsum(np.where(np.abs(steps_m) < 0.25, steps_m, 0)),
                tracking.tag_s[rows],
            )
            change_m[rows] = np.interp(at_s - delay_s, at_s, smooth_m) - smooth_m
            whole[rows] = random.integers(-1000, 1000, 2)
    return change_m[:, None] * DELAY, whole
