"""``states.h5``: a `Solution` as one flat HDF5 group that netCDF readers understand too."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ekfpod.base.arrays import Bools, Floats, Times
from ekfpod.base.errors import InputError
from ekfpod.base.version import __version__
from ekfpod.earth.time import iso, midnight
from ekfpod.estimators.solution import Solution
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


def write_states(solution: Solution, path: Path, by_epoch: Mapping[str, Any] | None = None) -> None:
    """`by_epoch` holds further datasets along time."""
    origin = midnight(solution.time_gps[0])

    with h5py.File(path, "w", track_order=True) as file:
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

        def put(name: str, dimensions: tuple[str, ...], values: Any, **attributes: Any) -> None:
            values = np.asarray(values)
            if values.dtype.kind == "M":
                values = (values - origin).astype(np.int64)
                attributes |= {"units": f"nanoseconds since {iso(origin)}", "time_scale": "GPS"}
            elif values.dtype.kind == "U":
                values = values.astype(h5py.string_dtype())
            dataset = file.create_dataset(name, data=values)
            dataset.attrs.update(attributes)
            if dimensions == (name,):
                dataset.make_scale(name)
            else:
                for axis, dimension in enumerate(dimensions):
                    dataset.dims[axis].attach_scale(file[dimension])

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
            square = ("time", "state", "state_column")
            put(
                f"{name}_covariance",
                square,
                covariance,
                units=f"products of {units}",
                frame="GCRF",
            )
        for table, field in _TABLES.items():
            if columns := getattr(solution, field):
                put(table, (table,), np.arange(columns["satellite"].size))
            for name, values in columns.items():
                shape = table, "rtn" if "_rtn_" in name else "xyz", "xyz_column"
                put(f"{table}_{name}", shape[: values.ndim], values, **_column_attributes(name))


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
            return _solution({name: _values(dataset) for name, dataset in file.items()}, file.attrs)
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
    if dataset.dtype.kind in "OS":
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

    estimates = {
        name: Estimate(arrays[f"{name}_state"], arrays[f"{name}_covariance"])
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
