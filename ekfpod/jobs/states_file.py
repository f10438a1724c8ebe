"""``states.h5``: a `Solution` as one flat HDF5 group that netCDF readers understand too."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ekfpod.base.arrays import Bools, Floats, Times
from ekfpod.base.errors import InputError
from ekfpod.base.memory import hand_back
from ekfpod.base.version import __version__
from ekfpod.earth.time import iso, midnight
from ekfpod.estimators.solution import Solution
from ekfpod.formats.hdf5 import from_triangles, write_array, write_attributes, write_symmetric
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.system import Estimate

FORMAT = "ekfpod states"
FORMAT_VERSION = 1

_ESTIMATES = ("forward", "backward", "smoothed", "batch")
_ORBIT = {
    "position_itrf_m": (("time", "xyz"), "m"),
    "velocity_itrf_m_s": (("time", "xyz"), "m/s"),
    "sigma_rtn_m": (("time", "rtn"), "m"),
}
_SQUARE, _TRIANGLE = ("time", "state", "state_column"), "_triangle"
_FEWEST_FIXED = 1000
"""A text of variable length takes 40 bytes, so a longer column gets a fixed one."""
_TABLES = {
    "measurement": "measurements",
    "pass": "passes",
    "baseline": "baselines",
    "link": "links",
}
_REASONS = {
    "flag_values": np.array(list(Reason), dtype=np.uint8),
    "flag_meanings": " ".join(reason.name.lower() for reason in Reason),
}


def write_states(
    solution: Solution,
    path: Path,
    by_epoch: Mapping[str, Any] | None = None,
    *,
    tight: bool = False,
) -> None:
    """`by_epoch` holds further datasets along time. A failed solution is always kept whole.

    A `tight` file is a sixth smaller, and takes a hundredth of a job's time more.
    """
    origin = midnight(solution.time_gps[0])
    keep = solution.settings.get("output", {}).get("keep")
    if keep == "orbit" and not solution.summary["failures"]:
        solution = _orbit_alone(solution)

    with h5py.File(path, "w", libver=("v110", "v110"), track_order=True) as file:
        file.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            ekfpod_version=__version__,
            time_scale="GPS",
            estimate=solution.summary["estimate"],
            summary=json.dumps(solution.summary),
            settings=json.dumps(solution.settings),
            inputs=json.dumps(solution.inputs),
        )

        scales: dict[str, Any] = {}

        def attach(dataset: Any, dimensions: tuple[str, ...]) -> None:
            for axis, dimension in enumerate(dimensions):
                h5py.h5ds.attach_scale(dataset, scales[dimension], axis)

        def put(name: str, dimensions: tuple[str, ...], values: Any, **attributes: Any) -> None:
            values = np.asarray(values)
            if values.dtype.kind == "M":
                values = (values - origin).astype(np.int64)
                attributes |= {"units": f"nanoseconds since {iso(origin)}", "time_scale": "GPS"}
            elif values.dtype.kind == "U":
                values, attributes = _stored_text(values, attributes)
            if dimensions == _SQUARE:
                dataset = write_symmetric(file, name, values, name + _TRIANGLE, tight)
            else:
                dataset = write_array(file, name, values, tight)
            write_attributes(dataset, attributes)
            if dimensions == (name,):
                h5py.h5ds.set_scale(dataset, name.encode())
                scales[name] = dataset
            else:
                attach(dataset, dimensions)

        put("time", ("time",), solution.time_gps)
        put("xyz", ("xyz",), ["x", "y", "z"])
        if solution.baselines:
            put("xyz_column", ("xyz_column",), ["x", "y", "z"])
        put("rtn", ("rtn",), ["radial", "along", "cross"])
        for name in ("state", "state_column"):
            put(name, (name,), solution.state_names)
        put("state_units", ("state",), solution.state_units)
        for name, (dimensions, unit) in _ORBIT.items():
            frame = solution.summary["frame"] if "xyz" in dimensions else "radial, along, cross"
            put(name, dimensions, getattr(solution, name), units=unit, frame=frame)
        put("predicted", ("time",), solution.predicted.astype(np.uint8))
        for name, values in solution.epochs.items():
            put(f"epoch_{name}", ("time", "rtn")[: values.ndim], values, **_column_attributes(name))
        for name, values in (by_epoch or {}).items():
            put(name, ("time",), values)
        units = ", ".join(solution.state_units)
        for name, (state, covariance) in solution.estimates.items():
            put(f"{name}_state", ("time", "state"), state, units=units, frame="GCRF")
            hand_back()
            whole = f"{name}_covariance"
            put(whole, _SQUARE, covariance, units=f"products of {units}", frame="GCRF")
            if (triangle := file.get(whole + _TRIANGLE)) is not None:
                if "triangle" not in scales:
                    put("triangle", ("triangle",), np.arange(triangle.shape[1]))
                attach(triangle.id, ("time", "triangle"))
        for table, field in _TABLES.items():
            if columns := getattr(solution, field):
                put(table, (table,), np.arange(columns["satellite"].size))
            for name, values in columns.items():
                shape = table, "rtn" if "_rtn_" in name else "xyz", "xyz_column"
                put(f"{table}_{name}", shape[: values.ndim], values, **_column_attributes(name))


def _orbit_alone(solution: Solution) -> Solution:
    """All that `Solution.at`, an export and a comparison need, and a formation's baselines."""
    state, covariance = solution.estimates[name := solution.summary["estimate"]]
    return replace(
        solution,
        state_names=solution.state_names[:6],
        state_units=solution.state_units[:6],
        estimates={name: Estimate(state[:, :6], covariance[:, :6, :6])},
        measurements={},
        passes={},
        epochs={},
        links={},
    )


def _stored_text(text: np.ndarray, attributes: dict[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
    points = np.ascontiguousarray(text).view(np.uint32)
    if text.size < _FEWEST_FIXED or points.max() > 127:
        return text.astype(h5py.string_dtype()), attributes
    fixed = points.astype(np.uint8).view(f"S{text.itemsize // 4}")
    return fixed, attributes | {"_Encoding": "utf-8"}  # by which xarray makes strings of it


def _column_attributes(name: str) -> dict[str, Any]:
    if name.endswith("_status"):
        return _REASONS
    unit = {"m": "m", "deg": "degree", "s2": "nm/s^2", "s": "m/s", "m2": "m^2"}.get(
        name.rpartition("_")[2]
    )
    return {"units": unit} if unit else {}


def read_states(path: Path) -> Solution:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")

    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{path} was not written by ekfpod. Give a states.h5.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}. Upgrade ekfpod to read it.")
            arrays = {name: _values(file[name]) for name in file if name + _TRIANGLE not in file}
            return _solution(arrays, file.attrs)
    except (OSError, KeyError, RuntimeError):
        raise InputError(
            f"{path} is not a whole states.h5. Copy it again, or run the job again."
        ) from None


class OrbitPart(NamedTuple):
    time: Times
    state: Floats
    sigma_rtn_m: Floats
    predicted: Bools
    frame: str


def read_orbit_part(path: Path) -> OrbitPart:
    """Only the Earth-fixed orbit, which is a small part of the file."""

    with h5py.File(path, "r") as file:
        position, velocity, sigma_m = (file[name][()] for name in _ORBIT)
        frame, predicted = file["position_itrf_m"].attrs["frame"], file["predicted"][()] > 0
        return OrbitPart(
            _values(file["time"]), np.hstack([position, velocity]), sigma_m, predicted, frame
        )


def _values(dataset: Any) -> np.ndarray:
    if dataset.dtype.kind == "S":
        return dataset[()].astype(str)
    if dataset.dtype.kind == "O":
        return dataset.asstr()[()].astype(str)
    _, is_time, origin = dataset.attrs.get("units", "").partition("nanoseconds since ")
    return (
        np.datetime64(origin, "ns") + dataset[()].astype("timedelta64[ns]")
        if is_time
        else dataset[()]
    )


def _solution(arrays: dict[str, np.ndarray], attributes: Any) -> Solution:
    def table(prefix: str) -> dict[str, np.ndarray]:
        return {
            name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)
        }

    def covariance(name: str) -> Floats:
        if name in arrays:
            return arrays[name]
        return from_triangles(arrays[name + _TRIANGLE], arrays["state"].size)

    estimates = {
        name: Estimate(arrays[f"{name}_state"], covariance(f"{name}_covariance"))
        for name in _ESTIMATES
        if f"{name}_state" in arrays
    }
    return Solution(
        arrays["time"],
        arrays["position_itrf_m"],
        arrays["velocity_itrf_m_s"],
        arrays["sigma_rtn_m"],
        arrays["predicted"].astype(bool),
        tuple(arrays["state"].tolist()),
        tuple(arrays["state_units"].tolist()),
        estimates,
        table("measurement_"),
        table("pass_"),
        json.loads(attributes["summary"]),
        json.loads(attributes["settings"]),
        json.loads(attributes["inputs"]),
        table("epoch_"),
        table("baseline_"),
        table("link_"),
    )
