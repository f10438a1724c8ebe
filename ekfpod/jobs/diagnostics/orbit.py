"""What the estimates say of the orbit and the forces."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Times, rotate, unit
from ekfpod.base.constants import NANO
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.dynamics.surface import EMPIRICAL
from ekfpod.earth.frames import orbit_axes
from ekfpod.estimators.solution import Solution, require_whole
from ekfpod.jobs.inputs.gather import PathLike
from ekfpod.jobs.orbits import read_one_orbit, with_reference


class RunDifferences(NamedTuple):
    time_gps: Times
    difference_rtn_m: Floats
    sigma_rtn_m: Floats
    """Formal, of the difference."""


class Accelerations(NamedTuple):
    time_gps: Times
    argument_of_latitude_deg: Floats
    rtn_nm_s2: Floats
    sigma_rtn_nm_s2: Floats


class Errors(NamedTuple):
    time_gps: Times
    error_rtn_m: Floats
    """NaN where there is no reference."""
    sigma_rtn_m: Floats
    """As stated."""
    nees: Floats
    """The error squared under the stated covariance: 3 on average, if that is true."""

    @property
    def share_inside(self) -> float:
        """Of the 3-sigma envelope, over all axes."""
        known = ~np.isnan(self.error_rtn_m)
        inside = np.abs(self.error_rtn_m[known]) <= 3 * self.sigma_rtn_m[known]
        return float(inside.mean()) if inside.size else float("nan")


def forward_backward(solution: Solution) -> RunDifferences:
    """The forward position minus the backward one.

    The two runs have only that epoch's measurements in common.
    """
    require_whole(solution, "this diagnostic")
    if "backward" not in solution.estimates:
        raise InputError("A forward run has nothing to be compared with. Use smooth.")
    forward, backward = solution.estimates["forward"], solution.estimates["backward"]
    axes = orbit_axes(solution.estimates["smoothed"].state[:, :6])
    covariance = _turned(axes, forward.covariance + backward.covariance)
    difference_m = rotate(axes, (forward.state - backward.state)[:, :3])
    return RunDifferences(solution.time_gps, difference_m, np.sqrt(covariance.diagonal(0, 1, 2)))


def accelerations(solution: Solution) -> Accelerations:
    """The estimated empirical accelerations, which show what the force model lacks."""
    require_whole(solution, "this diagnostic")
    if (strategy := solution.summary["strategy"]) != "reduced":
        raise InputError(f"A {strategy} orbit has no empirical accelerations.")
    state, covariance = solution.estimates[solution.summary["estimate"]]
    columns = [solution.state_names.index(name) for name in EMPIRICAL]
    sigma = np.sqrt(covariance[:, columns, columns])
    return Accelerations(
        solution.time_gps, argument_of_latitude_deg(state), state[:, columns] / NANO, sigma / NANO
    )


def argument_of_latitude_deg(state_gcrf: Floats) -> Floats:
    radial, along, cross = orbit_axes(state_gcrf[:, :6]).transpose(1, 0, 2)
    # The nudge gives an equatorial orbit its node on the x axis.
    node = unit(np.cross([0.0, 0.0, 1.0], cross) + np.array([1e-12, 0.0, 0.0]))
    return np.degrees(np.arctan2(-np.sum(node * along, 1), np.sum(node * radial, 1))) % 360


def errors(solution: Solution, reference: PathLike | None = None) -> Errors:
    """The orbit minus a reference, which by default is the one that it was compared with."""
    if reference is not None:
        solution = compared(solution, reference)
    sigma_m = solution.sigma_rtn_m
    error_m = solution.epochs.get("reference_error_rtn_m", np.full_like(sigma_m, np.nan))
    nees = np.full(len(sigma_m), np.nan)
    if (known := np.isfinite(error_m + sigma_m).all(axis=1)).any():
        from filterpy.stats import mahalanobis  # brings in pyplot and much of SciPy

        state, formal = solution.estimates[solution.summary["estimate"]]
        covariance = _turned(orbit_axes(state[known, :6]), formal[known])
        scale = sigma_m[known] / np.sqrt(covariance.diagonal(0, 1, 2))
        pairs = zip(error_m[known] / scale, covariance, strict=True)
        nees[known] = [mahalanobis(error, np.zeros(3), own) ** 2 for error, own in pairs]
    return Errors(solution.time_gps, error_m, sigma_m, nees)


def compared(solution: Solution, reference: PathLike) -> Solution:
    orbit = read_one_orbit(Path(reference), solution.settings["spacecraft"]["sp3_id"], Journal())
    return with_reference(solution, orbit._replace(name=str(reference)))


def _turned(axes: Floats, covariance: Floats) -> Floats:
    """The position's covariance on those axes."""
    return axes @ covariance[:, :3, :3] @ axes.transpose(0, 2, 1)
