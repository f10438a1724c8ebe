"""What a small satellite's data give: fixes, duty cycles and an antenna that sees half the sky.

python -m benchmarks.fixes [PART OF A CASE'S NAME]
"""

import functools
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ekfpod
from benchmarks import flight
from ekfpod.base.arrays import norm, rms, rotate
from ekfpod.base.journal import Journal
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import SECOND, after, midnight
from ekfpod.jobs.orbits import read_one_orbit
from ekfpod.jobs.prepare import as_parts
from ekfpod.measurements.point_positions import point_positions

CUBESAT = {"spacecraft.preset": "cubesat"}
LOW_ORBIT = {"altitude_km": 380, "inclination_deg": 51.6, "density_sigma": 0.3, "frequencies": 1}
CHEAP = {"code_sigma_m": 3.0, "code_multipath_sigma_m": 3.0, "electron_content_tecu": 20.0}


class Table(NamedTuple):
    time: np.ndarray
    position_m: np.ndarray

    def take(self, chosen: Any) -> "Table":
        return Table(self.time[chosen], self.position_m[chosen])

    def duty_cycled(self, on_min: int = 10, period_min: int = 90) -> "Table":
        minutes = (self.time - midnight(self.time[0])) / SECOND / 60
        return self.take((minutes + 0.01) % period_min < on_min)

    def write(self, path: Path) -> Path:
        rows = zip(np.datetime_as_string(self.time, "ns"), self.position_m, strict=True)
        lines = (f"{time},{x:.3f},{y:.3f},{z:.3f}" for time, (x, y, z) in rows)
        return flight.write(path, ["time,x,y,z", *lines])

    def error_m(self, truth: Path) -> float:
        true_m = read_one_orbit(truth, "L01", Journal()).at(self.time)[:, :3]
        return rms((distance_m := norm(self.position_m - true_m))[~np.isnan(distance_m)])


def noisy(truth: Path, sigma_m: float = 5.0, seed: int = 1, step_s: int = 60) -> Table:
    """An orbit's own positions, with white noise on each axis."""
    orbit = read_one_orbit(truth, "L01", Journal())
    table = Table(orbit.time, orbit.position_m).take(
        orbit.time.astype(np.int64) % (step_s * 10**9) == 0
    )
    noise_m = np.random.default_rng(seed).normal(0.0, sigma_m, table.position_m.shape)
    return Table(table.time, table.position_m + noise_m)


def receiver_fixes(inputs: list[Path]) -> Table:
    """Point positions from C/A code, with no model of the ionosphere, as a receiver makes them."""
    parts = as_parts(inputs, {"measurements.mode": "code"})
    links, tracking = parts.links, parts.links.tracking
    code_m = np.where(links.products.status == 0, tracking.code_m, np.nan)
    found = point_positions(
        links.transmitters, tracking.node, tracking.tag_s, code_m, links.node_s.size
    )
    known = ~np.isnan(found.time_s)
    origin, time_s = parts.sources.origin, found.time_s[known]
    to_itrf = Earth(origin, time_s[0], time_s[-1]).gcrf_to_itrf(time_s)
    return Table(after(origin, time_s), rotate(to_itrf, found.position_gcrf_m[known]))


def l1_only(folder: Path, source: Path = flight.OBSERVATIONS, on_min: int = 90) -> Path:
    def keep(second: float, records: flight.Records) -> flight.Records:
        return records if second % 5400 < 60 * on_min else {}

    return flight.rewrite_observations(folder / "l1.rnx", keep, ("L1", "C1"), source)


class Case(NamedTuple):
    inputs: Table | list[Path]
    settings: dict[str, Any]
    truth: Path


def cases(folder: Path) -> Iterator[tuple[str, Callable[[], Case]]]:
    @functools.cache
    def grace_a() -> Table:
        return receiver_fixes([l1_only(folder), flight.BROADCAST])

    @functools.cache
    def grace_b() -> Table:
        observations = l1_only(folder, flight.OBSERVATIONS_B)
        return receiver_fixes([observations, *flight.ORBITS_B, flight.ANTENNAS_B])

    @functools.cache
    def cubesat() -> Table:
        ekfpod.simulate((), {**CUBESAT, "simulation": LOW_ORBIT | CHEAP}, out=folder / "cubesat")
        return receiver_fixes([folder / "cubesat"])

    a, b = (flight.GRACE, flight.REFERENCE), (flight.GRACE, flight.REFERENCE_B)
    simulated = CUBESAT, folder / "cubesat" / "truth.sp3"
    sources = {
        "GRACE-A, 5 m white": (lambda: noisy(flight.REFERENCE), a),
        "GRACE-A, real fixes": (grace_a, a),
        "GRACE-B, 5 m white": (lambda: noisy(flight.REFERENCE_B), b),
        "GRACE-B, real fixes": (grace_b, b),
        "simulated CubeSat, fixes": (cubesat, simulated),
    }
    for name, (make, rest) in sources.items():
        yield name, lambda make=make, rest=rest: Case(make(), *rest)
        yield f"{name}, 10 in 90", lambda make=make, rest=rest: Case(make().duty_cycled(), *rest)
    for name, products in (("broadcast", [flight.BROADCAST]), ("final", flight.PRODUCTS)):
        for on_min, duty in ((90, ""), (10, ", 10 in 90")):
            yield (
                f"GRACE-A, raw L1, {name}{duty}",
                lambda own=products, on=on_min: Case([l1_only(folder, on_min=on), *own], *a),
            )
    yield "GRACE-A, raw, half the sky", lambda: Case([flight.HALF_SKY, *flight.PRODUCTS], *a)


def main(wanted: str = "") -> None:
    print(f"{'3D rms, m':40} {'fixes':>6} {'smooth':>7} {'/sigma':>6} {'filter':>7} {'/sigma':>6}")
    with tempfile.TemporaryDirectory() as scratch:
        for name, make in cases(folder := Path(scratch)):
            if wanted not in name:
                continue
            inputs, settings, truth = make()
            cells, jobs = [f"{name:40}", " " * 6], [ekfpod.smooth]
            if isinstance(inputs, Table):
                cells[1], inputs = f"{inputs.error_m(truth):6.2f}", [inputs.write(folder / "f.csv")]
                jobs.append(ekfpod.filter)
            for job in jobs:
                solution = job(inputs, settings, reference=truth)
                error_m, sigma_m = solution.epochs["reference_error_rtn_m"], solution.sigma_rtn_m
                counted = ~np.isnan(error_m[:, 0])
                if job is ekfpod.filter:  # after two revolutions
                    counted &= solution.time_gps >= solution.time_gps[0] + 3 * 3600 * SECOND
                error, sigma = rms(norm(error_m[counted])), rms(norm(sigma_m[counted]))
                cells.append(f"{error:7.2f} {error / sigma:6.2f}")
            print(*cells, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
