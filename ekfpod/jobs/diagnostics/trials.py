"""Checks that filter an arc several times."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ekfpod.analysis.compare import Ephemeris, differences
from ekfpod.base.arrays import Floats, Times, norm, rms
from ekfpod.base.errors import InputError
from ekfpod.earth.time import after
from ekfpod.estimators.arc import Arc
from ekfpod.estimators.methods import estimate
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.estimators.tuning.checks import held_out, overlap_differences_m, smoothed
from ekfpod.estimators.tuning.search import log_likelihoods
from ekfpod.estimators.tuning.values import SIGMAS, as_keys, in_force, problem_with
from ekfpod.jobs.inputs.gather import Inputs, PathLike
from ekfpod.jobs.orbits import read_reference
from ekfpod.jobs.prepare import as_arc
from ekfpod.jobs.tune import automatic_fit


class Overlaps(NamedTuple):
    time_gps: Times
    difference_rtn_m: Floats
    """The later arc less the earlier; NaN outside the overlaps."""

    @property
    def rms_3d_m(self) -> float:
        apart_m = norm(self.difference_rtn_m)
        return rms(apart_m[~np.isnan(apart_m)])


class NoiseMap(NamedTuple):
    """The figures are (sigma, tau)."""

    sigma_nm_s2: Floats
    tau_s: Floats
    log_likelihood: Floats
    """Less that of the best cell."""
    held_out_rms_m: Floats
    error_3d_m: Floats
    """NaN without a reference."""


def overlaps(
    inputs: Inputs | Arc,
    settings: Mapping[str, Any] | None = None,
    *,
    arc_h: float = 6.0,
    overlap_h: float = 1.5,
) -> Overlaps:
    """Cut the data into arcs that overlap, smooth each from nothing, and compare them there.

    The two share their measurements, so this shows how much an arc's ends suffer and cannot show
    an error that both have.
    """
    arc = as_arc(inputs, settings)
    time_s, step_s = arc.nominal.time_s, arc.settings.arc.step_s
    length, shared = (round(3600 * hours / step_s) for hours in (arc_h, overlap_h))
    if not 0 < 2 * shared <= length:
        raise InputError("overlap_h should be at least one epoch, and at most half of arc_h.")
    difference_m = overlap_differences_m(estimate(arc, "smoothed").fit, length, shared)
    if np.isnan(difference_m).all():
        raise InputError(
            f"{np.ptp(time_s) / 3600:.1f} h of data do not make two arcs of {arc_h:g} h. Lower "
            "arc_h and overlap_h."
        )
    return Overlaps(after(arc.model.earth.origin, time_s), difference_m)


def noise_map(
    inputs: Inputs | Arc,
    settings: Mapping[str, Any] | None = None,
    *,
    sigma_nm_s2: Sequence[float] = (1, 3, 10, 30, 100, 300),
    tau_s: Sequence[float] = (100, 300, 1000, 3000),
    reference: PathLike | None = None,
) -> NoiseMap:
    """Score each pair of sigma and tau, at about half a second a day each.

    The sigma is the largest of the three, which keep the proportions that the settings give.
    """
    sigmas, taus = np.array(sigma_nm_s2, float, ndmin=1), np.array(tau_s, float, ndmin=1)
    if not (sigmas.size and taus.size and (sigmas > 0).all() and (taus > 0).all()):
        raise InputError("sigma_nm_s2 and tau_s should be lists of positive numbers.")
    arc = as_arc(inputs, settings)
    truth, fit = read_reference(arc.settings, arc.journal, reference), automatic_fit(arc)
    values = in_force(fit, arc.settings)
    largest = max(values[name] for name in SIGMAS)
    shares = {name: values[name] / largest if largest else 1.0 for name in SIGMAS}
    cells = []
    for sigma, tau in product(sigmas, taus):
        keys = as_keys(values | {"tau": tau} | {name: sigma * shares[name] for name in SIGMAS})
        error_m = _error_m(fit, keys, truth) if truth else np.nan
        cells.append((log_likelihoods(fit, keys).sum(), held_out(fit, keys).rms_m, error_m))
    likelihood, held_out_m, errors_m = np.array(cells).T.reshape(3, sigmas.size, taus.size)
    return NoiseMap(sigmas, taus, likelihood - likelihood.max(), held_out_m, errors_m)


def _error_m(fit: SmootherRun, keys: Mapping[str, Any], truth: Ephemeris) -> float:
    problem, nominal, earth = problem_with(fit, keys), fit.arc.nominal, fit.arc.model.earth
    state = nominal.state_gcrf + smoothed(problem.process, problem.rows).state[:, :6]
    position_m, velocity_m_s = np.hsplit(earth.state_to_itrf(nominal.time_s, state), 2)
    own = Ephemeris("the solution", after(earth.origin, nominal.time_s), position_m, velocity_m_s)
    return rms(norm(differences(own, truth)[1]))
