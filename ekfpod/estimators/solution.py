"""The result of a job, as plain arrays: exactly what ``states.h5`` holds."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Times
from ekfpod.base.display import html_table
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.dynamics.gravity import EarthGravity
from ekfpod.dynamics.model import gravity_field
from ekfpod.dynamics.trajectory import ForceModel, Trajectory
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import as_times, describe_span, iso, seconds_since
from ekfpod.estimators.description import rows, title, verdict_rows
from ekfpod.formats.states import earth_around, from_gcrf
from ekfpod.navigator.system import Estimate
from ekfpod.scenario.sections.orbit import Dynamics

_J2_SERVES_S = 30.0
"""Over so short a step, the rest of the gravity field leaves a cubic by a tenth of a millimetre."""


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """An orbit of the centre of mass. docs/files.md describes each field."""

    time_gps: Times
    position_itrf_m: Floats
    velocity_itrf_m_s: Floats
    """NaN, like the position, at kinematic epochs with too few satellites."""
    sigma_rtn_m: Floats
    """The stated sigma: radial, along-track, cross-track."""
    predicted: Bools
    """Before the first measurement or after the last."""
    state_names: tuple[str, ...]
    state_units: tuple[str, ...]
    estimates: dict[str, Estimate]
    """``forward``, ``backward``, ``smoothed``, ``batch``: those that the job made."""
    measurements: dict[str, np.ndarray]
    """A table with a row for each satellite at each epoch."""
    passes: dict[str, np.ndarray]
    """A table with a row for each pass bias."""
    summary: dict[str, Any]
    settings: dict[str, Any]
    inputs: dict[str, str]
    """The SHA-256 of each file read, by path."""
    epochs: dict[str, np.ndarray] = field(default_factory=dict)
    """A table with a row for each epoch."""
    baselines: dict[str, np.ndarray] = field(default_factory=dict)
    """Of a formation: a table with a row for each other satellite at each epoch."""
    links: dict[str, np.ndarray] = field(default_factory=dict)
    """Of a formation: a table with a row for each receiver's measurements of a satellite."""

    def at(self, times_gps: Any, frame: str = "ITRF") -> tuple[Floats, Floats]:
        """Positions in m and velocities in m/s at any times within the orbit's span.

        `frame` is ``ITRF``, ``GCRF`` or ``EME2000``. One time gives two vectors, and an array of
        times two arrays of them. Beside a kinematic epoch that has no position, both are NaN.
        """
        times, name = as_times(times_gps, "Each time"), str(frame).upper()
        if name not in ("ITRF", "GCRF", "EME2000"):
            raise InputError(f'There is no frame "{frame}". Choose ITRF, GCRF or EME2000.')
        if (beyond := (times < self.time_gps[0]) | (times > self.time_gps[-1])).any():
            raise InputError(
                f"{iso(times[beyond][0])} lies outside the orbit, which spans "
                f"{describe_span(self.time_gps[0], self.time_gps[-1])}. Set arc.start and arc.end "
                "to cover it."
            )
        earth, node_s = earth_around(self.time_gps)
        time_s = seconds_since(earth.origin, times.ravel())
        # The Earth's rotation may have been a user's own, so each frame starts from its own nodes.
        nodes = self.estimates[self.summary["estimate"]].state[:, :6]
        if name == "ITRF":
            nodes = earth.state_to_gcrf(
                node_s, np.hstack([self.position_itrf_m, self.velocity_itrf_m_s])
            )
        state = self._trajectory(earth, node_s, nodes).between_nodes(time_s)
        state = earth.state_to_itrf(time_s, state) if name == "ITRF" else state @ from_gcrf(name).T
        return state[:, :3].reshape(*times.shape, 3), state[:, 3:].reshape(*times.shape, 3)

    def _trajectory(self, earth: Earth, node_s: Floats, state_gcrf: Floats) -> Trajectory:
        bare = ForceModel(earth, (), 5.0)
        path = Trajectory(node_s, state_gcrf, bare.bare_table())
        if self.summary["step_s"] <= _J2_SERVES_S or np.isnan(state_gcrf).any():
            return path
        dynamics = Dynamics.model_validate(self.settings["dynamics"])
        gravity = gravity_field(dynamics, self.time_gps[node_s.size // 2], Journal(quiet=True))
        return path.retabulated(replace(bare, forces=[EarthGravity(gravity)]))

    def __repr__(self) -> str:
        span = describe_span(self.time_gps[0], self.time_gps[-1])
        return (
            f"<Solution: {self.summary['estimate']} orbit of {self.summary['marker']!r}, {span}, "
            f"sigma {100 * self.summary['position_sigma_m']:.1f} cm>"
        )

    def _repr_html_(self) -> str:
        findings = verdict_rows(self.summary) or [("Failure", f) for f in self.summary["failures"]]
        findings += [("Warning", text) for text in self.summary["warnings"]]
        return html_table(title(self.summary), rows(self.summary) + findings)


def require_whole(solution: Solution, purpose: str, name: str = "This run") -> None:
    if not solution.measurements:
        raise InputError(
            f"{name} kept only its orbit, and {purpose} needs more. Run it again with "
            "output.keep=all."
        )
