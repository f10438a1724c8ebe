"""The orbit that is served: the smoothed part, the live lines after it, and then the prediction."""

import functools
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ekfpod.base.arrays import Floats, Times
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.dynamics.gravity import EarthGravity
from ekfpod.dynamics.model import gravity_field
from ekfpod.dynamics.trajectory import ForceModel, Trajectory
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import seconds_since
from ekfpod.formats.states import earth_around
from ekfpod.scenario.sections.orbit import Dynamics

VIEW_VERSION = 1
NODE = np.dtype(
    [("time_ns", np.int64), ("state", float, 6), ("sigma_rtn_m", float, 3), ("predicted", bool)]
)
"""GPS time from 1970, and the Earth-fixed state."""
_J2_SERVES_NS = 30 * 10**9
"""As in `Solution.at`: over a longer step, the path needs the whole gravity field."""


def as_time(time_ns: np.ndarray) -> Times:
    return time_ns.astype("datetime64[ns]")


@dataclass(frozen=True, eq=False)
class Orbit:
    nodes: np.ndarray
    """In time order. An outage has none."""
    step_ns: int = 0
    frame: str = "ITRF"
    marker: str = ""
    sp3_id: str = "L01"

    @classmethod
    def read(cls, path: Path) -> "Orbit":
        """From the stream's ``view.npz``."""
        try:
            with np.load(path) as view:
                if view["format_version"] > VIEW_VERSION:
                    raise ValueError("its format is newer than this server")
                state, step_ns = view["orbit"], round(float(view["step_s"]) * 1e9)
                nodes = np.zeros(len(state) + len(view["prediction"]), NODE)
                nodes["time_ns"] = (int(view["first_node"]) + np.arange(nodes.size)) * step_ns
                nodes["state"] = np.vstack([state, view["prediction"]])
                nodes["sigma_rtn_m"] = np.vstack(
                    [view["sigma_rtn_m"], view["prediction_sigma_rtn_m"]]
                )
                nodes["predicted"][len(state) :] = True
                names = [str(view[name]) for name in ("frame", "marker", "sp3_id")]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path.name} cannot be read ({error}). The stream's next run writes it anew."
            ) from None
        return cls(nodes[~np.isnan(nodes["state"]).any(axis=1)], step_ns, *names)

    @functools.cached_property
    def time_ns(self) -> np.ndarray:
        return np.ascontiguousarray(self.nodes["time_ns"])

    @functools.cached_property
    def newest_ns(self) -> int | None:
        """The last epoch that is not predicted."""
        estimated = self.time_ns[~self.nodes["predicted"]]
        return int(estimated[-1]) if estimated.size else None

    def extended(self, lines: np.ndarray) -> "Orbit":
        """With the lines that are newer than its newest epoch, in place of the prediction."""
        live = lines[lines["time_ns"] > (self.newest_ns or 0)]
        if not live.size:
            return self
        added = np.zeros(live.size, NODE)
        for name in ("time_ns", "state", "sigma_rtn_m"):
            added[name] = live[name]
        nodes = np.concatenate([added[::-1], self.nodes])
        time_ns, first = np.unique(nodes["time_ns"], return_index=True)
        # Until the first smoothing run only the lines tell the step.
        step_ns = self.step_ns or int(np.gcd.reduce(np.diff(time_ns))) or 10**9
        return replace(self, nodes=nodes[first], step_ns=step_ns)

    def within(self, start_ns: int, end_ns: int) -> np.ndarray:
        first = np.searchsorted(self.time_ns, start_ns)
        return self.nodes[first : np.searchsorted(self.time_ns, end_ns, side="right")]

    def around(self, time_ns: int) -> np.ndarray:
        """The node at that time, or the two beside it, or none outside the orbit."""
        near = self.within(time_ns - self.step_ns + 1, time_ns + self.step_ns - 1)
        return near if near.size == 2 or time_ns in near["time_ns"] else near[:0]


def between(pair: np.ndarray, time_ns: int) -> np.ndarray:
    """A node between two others.

    The path is flown from one to the other. A polynomial through more nodes would spread a burn, or
    the step where the live lines begin, over its neighbours.
    """
    earth, path = _path(pair.tobytes())
    node = np.zeros(1, NODE)
    node["time_ns"], node["predicted"] = time_ns, pair["predicted"].any()
    time_s = seconds_since(earth.origin, as_time(node["time_ns"]))
    node["state"] = earth.state_to_itrf(time_s, path.between_nodes(time_s))
    share = (time_ns - pair["time_ns"][0]) / np.ptp(pair["time_ns"])
    node["sigma_rtn_m"] = [1 - share, share] @ pair["sigma_rtn_m"]
    return node


@functools.lru_cache(maxsize=256)
def _path(pair_bytes: bytes) -> tuple[Earth, Trajectory]:
    pair = np.frombuffer(pair_bytes, NODE)
    time = as_time(pair["time_ns"])
    earth, time_s = earth_around(time)
    state_itrf: Floats = pair["state"].copy()
    bare = ForceModel(earth, (), 5.0)
    path = Trajectory(time_s, earth.state_to_gcrf(time_s, state_itrf), bare.bare_table())
    if np.ptp(pair["time_ns"]) > _J2_SERVES_NS:
        gravity = _gravity(time[0].astype("datetime64[D]"))
        path = path.retabulated(replace(bare, forces=[gravity]))
    return earth, path


@functools.lru_cache(maxsize=2)
def _gravity(day: np.datetime64) -> EarthGravity:
    return EarthGravity(gravity_field(Dynamics(), day.astype("M8[ns]"), Journal(quiet=True)))
