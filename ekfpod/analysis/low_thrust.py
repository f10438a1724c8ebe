"""Long, low thrust, read from the accelerations that a fit needed beyond its force models.

Without thrust, those are taken as Gaussian, with the sigmas of `_sigma_m_s2`, and as lasting for
any time: so a span gains nothing from its length, and a storm cannot add up to a thrust.
"""

from typing import Any

import numpy as np

from ekfpod.base.arrays import Bools, Floats, norm, rms, rotate, runs, unit
from ekfpod.base.chance import normal_limit
from ekfpod.base.constants import DAY_S, EARTH_GM_M3_S2
from ekfpod.base.journal import Journal, Topic
from ekfpod.dynamics.accelerometer import Accelerometer
from ekfpod.dynamics.surface import DENSITY_CONTRAST, DRAG_COEFFICIENT, EMPIRICAL
from ekfpod.dynamics.trajectory import ForceModel, Trajectory
from ekfpod.earth.frames import orbit_axes
from ekfpod.earth.time import iso, moment
from ekfpod.estimators.description import thrust_in_words
from ekfpod.navigator.forward import Run
from ekfpod.navigator.layout import FORCES, StateLayout
from ekfpod.navigator.motion import surface_force_gcrf

_FALSE_PER_DAY = 1e-4
_SHORTEST_S, _AVERAGE_S = 1800.0, 600.0
_SIGMAS = normal_limit(_FALSE_PER_DAY / (3 * DAY_S / _SHORTEST_S))
_FLOOR_M_S2 = 1e-7
"""Ten times what the gravity field and the tides leave."""
_OF_SURFACE_FORCES, _OF_DRAG = 0.5, 3.0
"""Areas are seldom known better. Air can only brake, and in a great storm ten times as hard."""
_OFFSET_M = 0.4
"""An antenna that is out of place looks like a steady radial or cross-track force."""
_UNSTEADY = 0.15
"""Drag varies by more than this around an orbit, with the height and from day to night."""


def report_low_thrust(
    model: ForceModel, nominal: Trajectory, layout: StateLayout, run: Run, journal: Journal
) -> list[dict[str, Any]]:
    """Each span in a smoothed run, as ``summary.json`` has it, and a warning of each.

    There is none without forces, or with an accelerometer, which feels a thrust itself.
    """
    if FORCES not in layout or any(isinstance(force, Accelerometer) for force in model.forces):
        return []
    found, origin = [], model.earth.origin
    for begin, end, push in _spans(model, nominal, layout, run):
        start_s, end_s = nominal.time_s[[begin, end]]
        found.append(
            {
                "start": iso(moment(origin, start_s)),
                "end": iso(moment(origin, end_s)),
                "acceleration_m_s2": push.tolist(),
                "magnitude_m_s2": float(norm(push)),
                "delta_v_m_s": (push * (end_s - start_s)).tolist(),
            }
        )
        journal.warn(f"Found low thrust from {thrust_in_words(found[-1])}.", Topic.MANOEUVRES)
    return found


def _spans(
    model: ForceModel, nominal: Trajectory, layout: StateLayout, run: Run
) -> list[tuple[int, int, Floats]]:
    """The first and the last node of each, and its mean acceleration on the orbit's axes."""
    time_s, first = nominal.time_s, layout.labels.index(EMPIRICAL[0])
    empirical = run.state[:, first : first + 3]
    if np.abs(empirical).max() < _SIGMAS * _FLOOR_M_S2:
        return []
    surface, drag, fitted_drag = _surface_forces(model, nominal, run.state[-1, layout[FORCES]])
    beyond, step_s = empirical + fitted_drag, time_s[1] - time_s[0]
    width = min(2 * int(_AVERAGE_S / step_s / 2) + 1, time_s.size)
    mean = _running_mean(beyond, width)
    formal = np.sqrt(np.abs(run.variance[:, first : first + 3]))
    sigma = _sigma_m_s2(nominal, rms(norm(surface)), rms(norm(drag)) * (mean[:, 1] < 0))
    # Where tracking has a gap the formal sigma is large, but the data on both sides set the mean.
    clear = np.abs(mean) > _SIGMAS * np.hypot(sigma, np.median(formal, axis=0) / np.sqrt(width))
    spans: list[tuple[int, int, Floats]] = []
    for begin, end in _clear_runs(clear, mean):
        push = np.median(beyond[begin : end + 1], axis=0)
        # The smoother rounds a step off evenly on both sides, so it lies where half is reached.
        on = runs(mean @ push > push @ push / 2)
        begin, end = max(on, key=lambda r: min(r[1], end) - max(r[0], begin), default=(0, 0))
        if (end - begin) * step_s < _SHORTEST_S or any(begin <= old[1] for old in spans):
            continue
        inner = slice(begin + width // 2, end - width // 2 + 1)
        push = beyond[inner].mean(axis=0)
        like_drag = not clear[inner, ::2].any() and push[1] < 0
        if not (like_drag and np.std(mean[inner] @ unit(push)) > _UNSTEADY * norm(push)):
            spans.append((begin, end, push))
    return spans


def _clear_runs(clear: Bools, mean: Floats) -> list[tuple[int, int]]:
    """The runs in which any axis is clear, cut where the push turns round."""
    turns = np.append(False, np.einsum("ni,ni->n", mean[1:], mean[:-1]) < 0)
    return runs(clear.any(axis=1) & ~turns)


def _surface_forces(
    model: ForceModel, nominal: Trajectory, fitted: Floats
) -> tuple[Floats, Floats, Floats]:
    """On the orbit's axes: all as modelled, the drag alone, and what the fit added to the drag."""
    of_air = np.isin([own.name for own in model.parameters], [DRAG_COEFFICIENT, DENSITY_CONTRAST])
    a_priori = np.array([own.a_priori for own in model.parameters])
    axes = orbit_axes(nominal.state_gcrf)
    modelled, doubled, adjusted = (
        rotate(axes, surface_force_gcrf(model, nominal, of_air * change, nominal.time_s))
        for change in (0.0, a_priori, fitted)
    )
    return modelled, doubled - modelled, adjusted - modelled


def _sigma_m_s2(nominal: Trajectory, surface_m_s2: float, drag_m_s2: Floats) -> Floats:
    """(nodes, 3). The drag is zero at nodes where the push is not against the flight."""
    rate_squared = EARTH_GM_M3_S2 / norm(nominal.state_gcrf[0, :3]) ** 3
    misplaced = _OFFSET_M * rate_squared * np.array([3, 0, 1])
    variance = _FLOOR_M_S2**2 + (_OF_SURFACE_FORCES * surface_m_s2) ** 2 + misplaced**2
    return np.sqrt(variance + np.outer(_OF_DRAG * drag_m_s2, [0, 1, 0]) ** 2)


def _running_mean(values: Floats, width: int) -> Floats:
    padded = np.pad(values, ((width // 2 + 1, (width - 1) // 2), (0, 0)), mode="reflect")
    total = np.cumsum(padded, axis=0)
    return (total[width:] - total[:-width]) / width
