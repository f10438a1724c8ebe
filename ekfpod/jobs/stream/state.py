"""All that a stream needs to carry on, and ``checkpoint.h5``, which holds it."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.errors import InputError
from ekfpod.base.version import __version__
from ekfpod.formats.atomic import replacing
from ekfpod.jobs.navigator_file import Plain, get_plain, put_plain
from ekfpod.jobs.stream.deliveries import Delivery

FORMAT = "ekfpod stream checkpoint"
FORMAT_VERSION = 2
_ARRAYS = ("orbit", "logged", "prediction", "prior_node", "prior_state", "prior_covariance")
_SIGMAS = {"sigma_rtn_m": "orbit", "prediction_sigma_rtn_m": "prediction"}
"""Version 1 has neither these nor a navigator."""


@dataclass
class State:
    """Nodes count steps of GPS time from 1970."""

    step_s: float
    marker: str | None = None
    frame: str = ""
    seen: dict[str, list[int]] = field(default_factory=dict)
    """The size and modification time at which each file was last looked at."""
    deliveries: list[Delivery] = field(default_factory=list)
    """In order of arrival."""
    changed_s: int | None = None
    """The earliest time of which there is news that the orbit has not taken in."""
    excluded_s: list[list[float]] = field(default_factory=list)
    """Spans of observations to which no orbit would fit."""
    range_error_m: float = 0.0
    model: str = ""
    """The settings that give the saved force parameters their meaning."""

    first_node: int = 0
    orbit: Floats = field(default_factory=lambda: np.zeros((0, 6)))
    """Earth-fixed states from `first_node` on; NaN where there are none."""
    sigma_rtn_m: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    logged: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=bool))
    prediction: Floats = field(default_factory=lambda: np.zeros((0, 6)))
    """From the node after the last."""
    prediction_sigma_rtn_m: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    forecasts: list[tuple[int, list[float], float]] = field(default_factory=list)
    """Predictions that are yet to be checked: a node, its position, and the variance's growth."""
    forecast_checks: tuple[float, float] = (0.0, 0.0)
    """The fading sum of their squared errors over that growth, and its weight."""
    prior_node: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    prior_state: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    prior_covariance: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    """The forward filter's orbit and force parameters, from which a later run can start."""

    navigator: Plain | None = None
    starting_node: int | None = None
    """The first that a navigator was given, while it has yet to start."""
    unfiled: list[tuple[int, float | None]] = field(default_factory=list)
    """The node and latency of each line from the navigator that is in no segment yet."""

    baseline_nodes: dict[str, int] = field(default_factory=dict)
    """By partner: the last node that a run has tried."""
    baselines: dict[str, Floats] = field(default_factory=dict)
    """By product and partner: rows of a node and the columns of the CSV file."""

    epochs_logged: int = 0
    unsent: list[dict[str, Any]] = field(default_factory=list)
    """The last of those, which the consumer may not have had yet."""
    segment: str = ""
    """The newest segment, which may still bear its hidden name."""
    health: dict[str, Any] = field(default_factory=dict)

    @property
    def last_node(self) -> int | None:
        return self.first_node + len(self.orbit) - 1 if len(self.orbit) else None

    def make_room(self, first: int, last: int) -> slice:
        """Widen the orbit to hold those nodes. Returns their rows."""
        if self.last_node is None:
            self.first_node = first
        before = max(self.first_node - first, 0)
        behind = max(last + 1 - self.first_node - len(self.orbit), 0)
        self.orbit, self.sigma_rtn_m = (
            np.concatenate([np.full((before, n), np.nan), own, np.full((behind, n), np.nan)])
            for own, n in ((self.orbit, 6), (self.sigma_rtn_m, 3))
        )
        self.logged = np.concatenate([np.zeros(before, bool), self.logged, np.zeros(behind, bool)])
        self.first_node -= before
        return slice(first - self.first_node, last + 1 - self.first_node)

    def keep_from(self, node: int) -> None:
        """Drop the orbit before that node, and an outage that it would then begin with."""
        start = min(max(node - self.first_node, 0), len(self.orbit))
        if start < len(self.orbit):
            start += int(np.isnan(self.orbit[start:, 0]).argmin())
        self.first_node, self.orbit = self.first_node + start, self.orbit[start:]
        self.sigma_rtn_m, self.logged = self.sigma_rtn_m[start:], self.logged[start:]

    def save(self, path: Path) -> None:
        apart = (*_ARRAYS, *_SIGMAS, "navigator")
        plain = {name: value for name, value in vars(self).items() if name not in apart}
        plain["baselines"] = list(self.baselines)
        text = json.dumps(plain | {"deliveries": [vars(delivery) for delivery in self.deliveries]})
        with replacing(path) as scratch, h5py.File(scratch, "w") as file:
            file.attrs.update(
                format=FORMAT, format_version=FORMAT_VERSION, ekfpod_version=__version__
            )
            file["json"] = np.frombuffer(text.encode(), np.uint8)
            for name in (*_ARRAYS, *_SIGMAS):
                file[name] = getattr(self, name)
            if self.navigator:
                put_plain(file.create_group("navigator"), self.navigator)
            for index, rows in enumerate(self.baselines.values()):
                file[f"baseline_{index}"] = rows

    @classmethod
    def load(cls, path: Path) -> "State":
        try:
            with h5py.File(path, "r") as file:
                if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                    raise InputError(
                        f"{path} has format version {version}. Upgrade ekfpod to read it."
                    )
                plain = json.loads(file["json"][()].tobytes())
                plain["deliveries"] = [Delivery(**entry) for entry in plain["deliveries"]]
                names = enumerate(plain.get("baselines", ()))
                plain["baselines"] = {name: file[f"baseline_{i}"][()] for i, name in names}
                for name, of in _SIGMAS.items():
                    unknown = np.full((len(file[of]), 3), np.nan)
                    plain[name] = file[name][()] if version > 1 else unknown
                if "navigator" in file:
                    plain["navigator"] = get_plain(file["navigator"])
                return cls(**plain, **{name: file[name][()] for name in _ARRAYS})
        except (OSError, KeyError, json.JSONDecodeError):
            raise InputError(
                f"{path} is damaged. Restore it, or start anew with another --out."
            ) from None


class Cursor:
    """How many epochs the consumer has had. It moves by one write, which no kill can split."""

    def __init__(self, path: Path) -> None:
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        self.sent = int(os.read(self._descriptor, 32) or 0)

    def advance(self, epochs: int) -> None:
        self.sent += epochs
        os.pwrite(self._descriptor, b"%20d\n" % self.sent, 0)

    def close(self) -> None:
        os.close(self._descriptor)
