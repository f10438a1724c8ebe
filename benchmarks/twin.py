"""A twin of the real GRACE-A observations, on a second orbit behind the first.

It keeps the real tracking, slips and bad code. Its orbit is flown under ekfpod's force model from a
point of JPL's, so all that the model lacks of the real forces is a difference between the two. The
change of each range comes from ekfpod's range model.
"""

from pathlib import Path

import numpy as np

import ekfpod
from benchmarks import flight
from ekfpod.analysis.simulation.truth import draw_gauss_markov
from ekfpod.base.journal import Journal
from ekfpod.dynamics.trajectory import integrate
from ekfpod.earth.time import after
from ekfpod.formats.sp3 import Orbits, format_sp3
from ekfpod.jobs.orbits import read_one_orbit
from ekfpod.measurements.ranges import elevation_weighting, model_ranges

WAVELENGTH_M = 299_792_458 / np.array([1575.42e6, 1227.6e6])
DELAY = (WAVELENGTH_M / WAVELENGTH_M[0]) ** 2
# White phase noise, multipath and code noise, on each frequency at zenith. The real errors are in
# both files and cancel, so REAL stands for two receivers like the one that `tune` measures.
REAL, WHITE = (0.0007, 0.0014, 0.175), (0.001, 0.0, 0.15)


def make_twin(
    folder: Path,
    behind_km: float,
    name: str = "TWIN",
    seed: int = 1,
    dynamic: bool = True,
    noise: tuple = REAL,
) -> tuple[Path, Path]:
    """Its observations and its true orbit. Unless `dynamic`, that is JPL's orbit, only later."""
    arc, random = (
        ekfpod.prepare(flight.DAY, flight.GRACE | {"arc.step_s": 10}),
        np.random.default_rng(seed),
    )
    earth, time_s, tracking = arc.model.earth, arc.nominal.time_s, arc.links.tracking
    jpl, delay_s = read_one_orbit(flight.REFERENCE, "L01", Journal()).known(), behind_km / 7.62

    def flown(at_s: np.ndarray) -> np.ndarray:
        state = earth.state_to_gcrf(at_s, jpl.at(after(earth.origin, at_s)))
        return np.where(np.isnan(state), arc.nominal.at(at_s), state)

    second = (
        (lambda at_s: flown(at_s - delay_s))
        if not dynamic
        else integrate(arc.model, time_s, flown(time_s[:1] - delay_s)[0]).at
    )
    real, moved = (
        model_ranges(
            arc.links.transmitters,
            arc.antenna.along(arc.reception_s, orbit(arc.reception_s)),
            tracking.node,
            tracking.satellite,
        )
        for orbit in (flown, second)
    )
    spread = np.sqrt(elevation_weighting(moved.elevation_rad))[:, None]
    prn, shape = tracking.satellite % 100, (tracking.node.size, 2)
    ionosphere_m, whole = _ionosphere_and_integers(tracking, delay_s, random)
    change_m = (moved.range_m - real.range_m)[:, None]
    code_m = change_m + ionosphere_m + noise[2] * spread * random.normal(size=shape) + 1.3 * DELAY
    lasting = draw_gauss_markov(time_s, np.full(66, noise[1]), 300.0, random).reshape(-1, 33, 2)
    noise_m = spread * (noise[0] * random.normal(size=shape) + lasting[tracking.node, prn])
    cycles = (change_m - ionosphere_m + noise_m) / WAVELENGTH_M + whole + random.random(2)
    cycles += (moved.wind_up_cycles - real.wind_up_cycles)[:, None]
    rows = {
        key: row for row, key in enumerate(zip(tracking.tag_s.tolist(), prn.tolist(), strict=True))
    }

    def move(second_s: float, records: flight.Records) -> flight.Records:
        kept = {
            n: f
            for n, f in records.items()
            if np.isfinite(cycles[rows.get((second_s, n), 0), 0]) and (second_s, n) in rows
        }
        for number, fields in kept.items():
            (p1, p2), (l1, l2) = code_m[rows[second_s, number]], cycles[rows[second_s, number]]
            flight.add(fields, L1=l1, L2=l2, P1=p1, P2=p2, C1=p1)
        return kept

    path = flight.rewrite_observations(folder / f"{name}.rnx", move)
    path.write_text(path.read_text().replace("GRACE A", f"{name:7}"))
    orbit = Orbits.blank(after(earth.origin, time_s[::3]), np.array([7601]), "ITRF")
    state = earth.state_to_itrf(time_s[::3], second(time_s[::3]))
    orbit.position_m[:, 0], orbit.velocity_m_s[:, 0] = np.hsplit(state, 2)
    (folder / f"{name}.sp3").write_text(format_sp3(orbit, []))
    return path, folder / f"{name}.sp3"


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
