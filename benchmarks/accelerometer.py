"""An accelerometer made up for the flight day, and one on a simulated stormy day.

The flight day's files are packed here by hand, so that they owe nothing to ekfpod's writers.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import ekfpod
from benchmarks import flight

STORM = Path(__file__).parents[1] / "scenarios" / "high-drag.toml"
SCALE, BIAS_M_S2 = np.array([0.95, 0.97, 0.92]), np.array([-562e-9, 9226e-9, -778e-9])
_SAMPLES = flight.DATA / "data" / "grace-l1b-samples"
_DAY_S = (np.datetime64("2007-03-21") - np.datetime64("2000-01-01T12")) // np.timedelta64(1, "s")


def pack(path: Path, product: str, layout: str, rows: list[tuple]) -> Path:
    """Under the header of the real sample of that product."""
    sample = (_SAMPLES / f"{product}_2003-09-14_A_00.dat").read_bytes()
    header = sample[: sample.index(b"END OF HEADER") + 81]
    path.write_bytes(header + b"".join(struct.pack(layout, *row) for row in rows))
    return path


def write_readings(path: Path, readings: np.ndarray, flags=0, first_s: int = _DAY_S) -> Path:
    flags = np.broadcast_to(flags, len(readings)).tolist()
    rows = [(first_s + k, b"A", *a, *[0] * 6, flags[k]) for k, a in enumerate(readings.tolist())]
    return pack(path, "ACC1B", ">ic9dB", rows)


def flight_instruments(folder: Path, empirical: bool = True) -> tuple[Path, np.ndarray, np.ndarray]:
    """An SCA1B file, and at 1 Hz the surface forces that fit the tracking and their readings.

    They are the fitted models plus the empirical accelerations, less the radial and cross-track
    means of those, which come from the antenna offset.
    """
    fitted = ekfpod.smooth(flight.DAY, flight.GRACE)
    state, seconds = fitted.estimates["smoothed"].state, 30 * np.arange(fitted.time_gps.size)
    z, y = -state[:, :3], np.cross(state[:, 3:6], state[:, :3])
    body = np.stack([np.cross(y, z), y, z], axis=2)
    turns = Rotation.from_matrix(body / np.linalg.norm(body, axis=1, keepdims=True))
    quaternions = np.roll(turns.as_quat(), 1, axis=1)
    quaternions[::7] *= -1
    rows = [(_DAY_S + int(s), b"A", 1, *q, 0, 0) for s, q in zip(seconds, quaternions, strict=True)]
    rest = empirical * ekfpod.diagnostics.accelerations(fitted).rtn_nm_s2
    rest -= rest.mean(axis=0) * [1, 0, 1]
    radial, along, cross = 1e-9 * (fitted.epochs["surface_force_rtn_nm_s2"] + rest).T
    force = np.column_stack(
        [np.interp(np.arange(seconds[-1] + 1), seconds, part) for part in (along, -cross, -radial)]
    )
    return pack(folder / "sca", "SCA1B", ">icb5dB", rows), force, (force - BIAS_M_S2) / SCALE


def mean_force_error_nm_s2(solution, force: np.ndarray, readings: np.ndarray) -> np.ndarray:
    found = solution.summary["accelerometer"]
    return 1e9 * np.mean(readings * found["scale"] + found["bias_m_s2"] - force, axis=0)


def flight_rows(scratch: Path) -> Iterator[list[str]]:
    yield [
        "estimator",
        "scale X (0.95)",
        "error of the mean force X, Y, Z, nm/s²",
        "3D rms, cm",
        "with models, cm",
    ]
    for name, job, settings in (
        ("smoothed", ekfpod.smooth, {}),
        ("batch", ekfpod.batch, {}),
        ("forward, after the first hour", ekfpod.filter, {}),
        ("smoothed, the readings from the models alone", ekfpod.smooth, {}),
    ):
        camera, force, readings = flight_instruments(scratch, empirical="models" not in name)
        inputs = [flight.DAY, camera, write_readings(scratch / "acc", readings)]
        runs = [job(given, flight.GRACE | settings) for given in (inputs, flight.DAY)]
        start = "2007-03-21T01:00" if job is ekfpod.filter else None
        errors_m = [ekfpod.compare(run, flight.REFERENCE, start=start)["rms_3d_m"] for run in runs]
        last = runs[0].estimates[runs[0].summary["estimate"]]
        column = runs[0].state_names.index("accelerometer_scale_x")
        scale, sigma = last.state[-1, column], np.sqrt(last.covariance[-1, column, column])
        means = ", ".join(f"{e:.2f}" for e in mean_force_error_nm_s2(runs[0], force, readings))
        yield [
            name,
            f"{scale:.3f} ± {sigma:.3f}",
            means * (job is not ekfpod.filter),  # its summary has those of the smoothed record
            *(f"{100 * error_m:.2f}" for error_m in errors_m),
        ]


def storm(folder: Path, settings: dict) -> dict[str, float]:
    files = ekfpod.simulate(STORM, settings, out=folder)
    measured, modelled, dynamic = (
        ekfpod.smooth(folder, chosen, reference=files["truth"]).summary
        for chosen in ({}, {"accelerometer.use": False}, {"dynamics.strategy": "dynamic"})
    )
    return {
        "scale X (0.95)": measured["accelerometer"]["scale"][0],
        "along-track empirical, nm/s²": measured["empirical_rms_nm_s2"][1],
        "with models, nm/s²": modelled["empirical_rms_nm_s2"][1],
        "3D rms, cm": 100 * measured["reference"]["rms_3d_m"],
        "with models, cm": 100 * modelled["reference"]["rms_3d_m"],
        "dynamic, cm": 100 * dynamic["reference"]["rms_3d_m"],
    }


def storm_rows(scratch: Path) -> Iterator[list[str]]:
    other = next((flight.DATA / "data" / "models").glob("GGM05S*"))
    cases = {f"EIGEN-6S to 140, seed {seed}": {"simulation.seed": seed} for seed in (1, 2, 3)}
    cases["GGM05S to 140, seed 1"] = {"simulation.gravity_file": other}
    for index, (name, settings) in enumerate(cases.items()):
        figures = storm(scratch, settings)
        if not index:
            yield ["true field", *figures]
        yield [name, *(f"{v:.4f}" if "scale" in k else f"{v:.2f}" for k, v in figures.items())]


def surface_rows(_: Path) -> Iterator[list[str]]:
    yield [
        "surface model",
        "3D rms, cm",
        "dynamic, cm",
        "drag coefficient",
        "radiation coefficient",
    ]
    for plates, earth in ((False, False), (False, True), (True, False), (True, True)):
        chosen = {"dynamics.plates": plates, "dynamics.earth_radiation": earth}
        arc = ekfpod.prepare(flight.DAY, flight.GRACE | chosen)
        reduced, dynamic = (
            ekfpod.smooth(arc, {"dynamics.strategy": name}, reference=flight.REFERENCE).summary
            for name in ("reduced", "dynamic")
        )
        yield [
            ("plates" if plates else "sphere") + " and Earth radiation" * earth,
            *(f"{100 * summary['reference']['rms_3d_m']:.2f}" for summary in (reduced, dynamic)),
            *(f"{reduced[f'{name}_coefficient']:.2f}" for name in ("drag", "radiation")),
        ]
