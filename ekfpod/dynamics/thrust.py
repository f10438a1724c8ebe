"""Manoeuvres, as process noise on the velocity in the steps that they cover.

No thrust profile is assumed: inside its window the orbit follows the measurements, and the delta-v
is the change of velocity that the forces do not explain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ekfpod.base.arrays import Bools, Floats, norm, rotate_back, runs
from ekfpod.base.journal import Journal
from ekfpod.dynamics.trajectory import Trajectory
from ekfpod.earth.frames import orbit_axes
from ekfpod.earth.time import seconds_since
from ekfpod.scenario.sections.spacecraft import Manoeuvre

_FALSE_BURNS_PER_DAY = 0.01
_SIZES_TRIED = 10
"""A burn's size is chosen to suit it, in effect among so many."""
UNKNOWN_SIGMA_M_S = 3.0
"""Of the change in one step, where nothing is known of it."""
_EXECUTION_ERROR = 0.2
"""Of a planned burn: an uncalibrated thruster is good to about a tenth."""


def least_evidence(step_s: float) -> float:
    """The log-likelihood ratio that proves a burn.

    Where there is none, the ratio has a mean of one, and so reaches K less than once in K trials.
    """
    return float(np.log(_SIZES_TRIED * 86_400 / step_s / _FALSE_BURNS_PER_DAY))


@dataclass(frozen=True)
class Thrust:
    """For the step into each node."""

    variance_m2_s2: Floats
    planned_m_s: Floats
    """(nodes, 3): radial, along, cross."""
    lead_s: Floats
    """From the middle of the planned push to the node."""
    given: Bools

    @classmethod
    def none(cls, nodes: int) -> "Thrust":
        return cls(
            np.zeros(nodes), np.zeros((nodes, 3)), np.zeros(nodes), np.zeros(nodes, dtype=bool)
        )

    @classmethod
    def loose(cls, variance_m2_s2: Floats) -> "Thrust":
        """With nothing planned."""
        return replace(cls.none(variance_m2_s2.size), variance_m2_s2=variance_m2_s2)

    @property
    def windows(self) -> list[tuple[int, int]]:
        return runs(self.variance_m2_s2 > 0)

    def part(self, nodes: slice) -> "Thrust":
        return Thrust(*(values[nodes] for values in vars(self).values()))

    def without(self, closed: Sequence[bool]) -> "Thrust":
        """`closed` has one flag for each window."""
        variance = self.variance_m2_s2.copy()
        for first, last in compress(self.windows, closed):
            variance[first : last + 1] = 0.0
        return replace(self, variance_m2_s2=variance)

    def planned_change(self, trajectory: Trajectory) -> Floats:
        """(nodes, 6), in GCRF."""
        change = np.zeros_like(trajectory.state_gcrf)
        if (k := np.flatnonzero(self.planned_m_s.any(axis=1))).size:
            axes = orbit_axes(trajectory.at(trajectory.time_s[k] - self.lead_s[k]))
            change[k, 3:] = rotate_back(axes, self.planned_m_s[k])
            change[k, :3] = change[k, 3:] * self.lead_s[k, None]
        return change


def own_manoeuvres(manoeuvres: Sequence[Manoeuvre], marker: str) -> list[Manoeuvre]:
    return [burn for burn in manoeuvres if (burn.satellite or marker).upper() == marker.upper()]


def planned_thrust(
    manoeuvres: Sequence[Manoeuvre], origin: np.datetime64, time_s: Floats, journal: Journal
) -> Thrust:
    thrust = Thrust.none(time_s.size)
    before_s = np.append(time_s[0], time_s[:-1])
    for manoeuvre in manoeuvres:
        window = np.array([manoeuvre.start, manoeuvre.end or manoeuvre.start], "datetime64[ns]")
        start_s, end_s = seconds_since(origin, window) + np.array([-1e-3, 1e-3])
        opens, closes = np.maximum(before_s, start_s), np.minimum(time_s, end_s)
        share = np.maximum(closes - opens, 0.0) / (end_s - start_s)
        covered = share > 0
        if not covered.any():
            journal.warn(f"The manoeuvre at {manoeuvre.start} lies outside the arc and is ignored.")
        sigma_m_s = UNKNOWN_SIGMA_M_S
        if manoeuvre.delta_v_m_s is not None:
            thrust.planned_m_s[:] += share[:, None] * manoeuvre.delta_v_m_s
            thrust.lead_s[covered] = (time_s - (opens + closes) / 2)[covered]
            sigma_m_s = _EXECUTION_ERROR * float(norm(np.array(manoeuvre.delta_v_m_s))) + 1e-5
        thrust.variance_m2_s2[covered] += sigma_m_s**2
        thrust.given[covered] = True
    return thrust
