"""The result of a job, as plain arrays: exactly what ``states.h5`` holds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Times
from ekfpod.base.display import html_table
from ekfpod.earth.time import describe_span
from ekfpod.estimators.description import rows, title, verdict_rows
from ekfpod.navigator.system import Estimate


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
