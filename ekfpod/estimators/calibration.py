"""Putting an accelerometer in the place of the surface-force models.

As in Van Helleputte and Visser, a first run with the models gives the mean force from which the
bias starts. Their empirical accelerations are left out of that mean: radially and across the track
it is the antenna offset's error, and along the track the drag coefficient has taken it.
"""

from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Bools, Floats, rotate, runs
from ekfpod.base.constants import NANO
from ekfpod.base.display import first_few
from ekfpod.base.journal import Topic
from ekfpod.dynamics.accelerometer import Accelerometer, averaged, calm_means
from ekfpod.dynamics.surface import Drag, EmpiricalAcceleration, RadiationPressure
from ekfpod.dynamics.trajectory import table_times_s
from ekfpod.earth.time import after, describe_span, seconds_since
from ekfpod.estimators.arc import Arc
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.navigator.motion import Bridge, surface_force_gcrf


def with_accelerometer(arc: Arc, modelled: SmootherRun) -> Arc:
    """`modelled` is the arc's settled fit with the models."""
    readings, given, fitted = arc.readings, arc.settings.accelerometer, modelled.arc
    assert readings is not None and modelled.noise and arc.model.attitude
    grid_s, origin = table_times_s(fitted.nominal.table), arc.model.earth.origin
    time_s, raw_m_s2 = seconds_since(origin, readings.time), readings.body_m_s2
    usual_m_s2 = np.median(raw_m_s2[:: len(raw_m_s2) // 2000 + 1], axis=0)
    coverage, swing_m_s2 = averaged(time_s, raw_m_s2 - usual_m_s2, grid_s)
    axes = arc.model.attitude.axes(grid_s, fitted.nominal.at(grid_s))
    constants = modelled.smoothed.run.state[-1, 6 : 6 + len(fitted.model.parameters)]
    model_m_s2 = rotate(axes, surface_force_gcrf(fitted.model, fitted.nominal, constants, grid_s))

    whole = coverage > 0.999
    offset_m_s2, mean_m_s2 = calm_means(swing_m_s2[whole], model_m_s2[whole])
    force = Accelerometer(
        grid_s,
        coverage,
        swing_m_s2 - coverage[:, None] * offset_m_s2,
        (1 - coverage[:, None]) * model_m_s2,
        usual_m_s2 + offset_m_s2,
        np.array(given.scale),
        mean_m_s2,
    )
    replaced = Drag, RadiationPressure, EmpiricalAcceleration
    kept = [other for other in arc.model.forces if not isinstance(other, replaced)]
    model = replace(arc.model, forces=(*kept, force, EmpiricalAcceleration()))
    node_s = fitted.nominal.time_s
    unmeasured = np.interp(node_s + 0.5 * np.diff(node_s[:2]), grid_s, coverage) < 0.5
    _warn_of_gaps(arc, unmeasured)
    # The instrument feels a planned burn itself.
    planned_m_s = arc.thrust.planned_m_s * np.roll(unmeasured, 1)[:, None]
    return replace(
        fitted,
        settings=arc.settings,
        model=model,
        nominal=replace(fitted.nominal, table=model.exchange(fitted.model, fitted.nominal)),
        thrust=replace(arc.thrust, planned_m_s=planned_m_s),
        readings=None,
        bridge=Bridge(unmeasured, modelled.noise.empirical_nm_s2),
    )


def _warn_of_gaps(arc: Arc, unmeasured: Bools) -> None:
    times = after(arc.model.earth.origin, arc.nominal.time_s)
    if gaps := [describe_span(times[a], times[b]) for a, b in runs(unmeasured) if b > a]:
        arc.journal.warn(
            f"No accelerometer readings in {first_few(gaps)}: there the force models and more "
            "process noise stand in.",
            Topic.ACCELEROMETER_GAPS,
        )


def calibration(force: Accelerometer, state: Floats, covariance: Floats) -> dict[str, object]:
    """The summary's figures, from the final estimate of the three scales and the three means."""
    scale, mean_m_s2 = state[:3], state[3:]
    to_bias = np.hstack([-np.diag(force.centre_m_s2), np.eye(3)])
    sigmas = np.sqrt(covariance.diagonal())
    return {
        "scale": scale.tolist(),
        "scale_sigma": sigmas[:3].tolist(),
        "bias_m_s2": (mean_m_s2 - scale * force.centre_m_s2).tolist(),
        "bias_sigma_m_s2": np.sqrt((to_bias @ covariance @ to_bias.T).diagonal()).tolist(),
        "mean_force_nm_s2": (mean_m_s2 / NANO).tolist(),
        "mean_force_sigma_nm_s2": (sigmas[3:] / NANO).tolist(),
        "modelled_mean_force_nm_s2": (force.mean_m_s2 / NANO).tolist(),
        "coverage": float(force.coverage[4:-4].mean()),
    }
