"""Finding manoeuvres from the innovations."""

from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Floats, norm
from ekfpod.dynamics.thrust import UNKNOWN_SIGMA_M_S, Thrust
from ekfpod.estimators.arc import Arc
from ekfpod.estimators.burn_proof import proven_thrust
from ekfpod.estimators.burns import measure_burns
from ekfpod.estimators.kicks import Kicks
from ekfpod.estimators.smoother import SmootherRun, run_smoother
from ekfpod.navigator.motion import MotionNoise
from ekfpod.scenario.sections.orbit import NOMINAL_ACCELERATION_SIGMA_NM_S2

_LEAST_M_S = 2e-4
"""Attitude thrusters give kicks of a tenth of this all day long."""
_LEVELS_M_S = (1e-2, 1e-3, 1e-4, 1e-5, 0.0)
_MOST_PER_LEVEL = 20
"""It bounds the time of a search. More kicks than this are a force, not burns."""


def _hints_at_kick(fit: SmootherRun) -> bool:
    """A large one spoils the whole fit, and then does not stand out."""
    kicks = Kicks.of(fit.smoothed)
    return kicks.stand_out(_LEAST_M_S) or kicks.everywhere


def find_manoeuvres(fit: SmootherRun, least_nm_s2: Floats) -> tuple[Arc, Thrust] | None:
    """Look for kicks under ever tighter dynamics, if the fit hints at one, and prove them.

    Under tight dynamics a large kick spoils hours of the orbit, and under loose dynamics a small
    one cannot be seen. Each shows up sharply at the level that suits its size. The tightest has
    `least_nm_s2`, since a burn may have raised the fit's own process noise.
    """
    assert fit.noise is not None
    noise = fit.noise
    if not _hints_at_kick(fit):
        return None
    # Too little process noise hints at kicks everywhere.
    usual = np.maximum(noise.empirical_nm_s2, NOMINAL_ACCELERATION_SIGMA_NM_S2)
    if (usual > noise.empirical_nm_s2).any() and not _hints_at_kick(
        run_smoother(fit.arc, replace(noise, empirical_nm_s2=usual))
    ):
        return None
    fit.arc.journal.stage("Looking for manoeuvres")
    # Screening would take a kick for slips on all channels, so it is done once, without dynamics.
    arc = run_smoother(fit.arc, replace(noise, white_m_s=UNKNOWN_SIGMA_M_S)).screened
    best, thrust = None, noise.thrust
    noise = replace(noise, empirical_nm_s2=least_nm_s2)
    for white_m_s in _LEVELS_M_S:
        for _ in range(_MOST_PER_LEVEL):
            level = replace(noise, thrust=thrust, white_m_s=white_m_s)
            trial = run_smoother(arc, level, screen=False)
            kicks = Kicks.of(trial.smoothed)
            if not kicks.stand_out(_LEAST_M_S):
                break
            thrust = kicks.widen(thrust)
        if best and kicks.everywhere:
            break
        best = trial, level
    if best is None or best[1].thrust is noise.thrust:
        return None
    trial = _sharpened(*best)
    thrust = proven_thrust(trial)
    if np.array_equal(thrust.variance_m2_s2, noise.thrust.variance_m2_s2):
        return None
    return trial.redone_arc(thrust), thrust


def _sharpened(fit: SmootherRun, noise: MotionNoise) -> SmootherRun:
    """Shrink each window to the steps around its centre, where the data like that better."""
    time_s = fit.arc.nominal.time_s
    for (first, last), burn in zip(noise.thrust.windows, measure_burns(fit), strict=True):
        if burn.given:
            continue
        centre = int(np.searchsorted(time_s, burn.centre_s))
        variance = noise.thrust.variance_m2_s2.copy()
        variance[first : last + 1] = 0.0
        variance[max(centre - 1, 1) : centre + 2] = norm(burn.delta_v_rtn_m_s) ** 2
        sharp = replace(noise, thrust=replace(noise.thrust, variance_m2_s2=variance))
        trial = run_smoother(fit.arc, sharp, screen=False)
        if trial.forward.log_likelihood > fit.forward.log_likelihood:
            fit, noise = trial, sharp
    return fit
