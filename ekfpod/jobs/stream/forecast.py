"""The orbit ahead, with sigmas that the stream checks against what the satellite then does.

The process noise is sized for the orbit that the data hold, and says little of how errors grow
without data. So the growth of the formal variance is scaled by how earlier predictions have fared.
"""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.constants import DAY_S
from ekfpod.earth.frames import Earth
from ekfpod.earth.orientation import Rotation
from ekfpod.earth.time import after
from ekfpod.jobs.stream.deliveries import instant
from ekfpod.jobs.stream.inbox import DATA_FAULTS
from ekfpod.jobs.stream.state import State
from ekfpod.navigator.predict import predict
from ekfpod.navigator.system import Estimate
from ekfpod.scenario.settings import Settings

_CHECKED_AFTER_S, _CHECKED_EVERY_S = 3600, 1800
_USUAL_FACTOR, _USUAL_WEIGHT = 0.5, 4.0
"""Of the variance, before any check, and how many checks that counts for. It is 1 where the forces
err as the filter assumes and a quarter for GRACE, so this starts within 1.5 of both sigmas."""
_MEMORY = 48.0
"""Checks: a day of them."""
_LARGEST_SIGMAS = 3.0
"""A miss counts for no more, since an unplanned burn says nothing of the forces."""


class Newest(NamedTuple):
    """What is known at the orbit's last node."""

    estimate: Estimate
    """Of the orbit and the force parameters."""
    sigma_rtn_m: Floats
    empirical_nm_s2: Floats


def forecast(newest: Newest, rotation: Rotation | None, state: State, settings: Settings) -> None:
    state.prediction, state.prediction_sigma_rtn_m = np.zeros((0, 6)), np.zeros((0, 3))
    if not (steps := math.ceil(settings.stream.predict_s / state.step_s)):
        return
    assert state.last_node is not None
    days, start_s = divmod(state.last_node * state.step_s, DAY_S)
    time_s = start_s + state.step_s * np.arange(steps + 1)
    try:
        earth = Earth(instant(days * DAY_S), time_s[0], time_s[-1], rotation)
        itrf, formal_m2 = predict(newest.estimate, newest.empirical_nm_s2, earth, time_s, settings)
    except DATA_FAULTS as error:
        state.health["warnings"] = [*state.health.get("warnings", ()), f"No prediction: {error}"]
        return
    growth_m2 = formal_m2 - formal_m2[0]
    factor = _checked_factor(state)
    if _burns_within(settings, earth, time_s):  # the checks say nothing of a burn's error
        factor = max(factor, 1.0)
    variance_m2 = np.maximum(newest.sigma_rtn_m**2, formal_m2[0]) + np.where(
        growth_m2 > 0, factor * growth_m2, growth_m2
    )
    state.prediction, state.prediction_sigma_rtn_m = itrf[1:], np.sqrt(variance_m2[1:])
    lead = min(steps, math.ceil(_CHECKED_AFTER_S / state.step_s))
    due = state.forecasts[-1][0] + _CHECKED_EVERY_S / state.step_s if state.forecasts else 0
    if state.last_node + lead >= due and (grown_m2 := float(growth_m2[lead].sum())) > 0:
        state.forecasts.append((state.last_node + lead, itrf[lead, :3].tolist(), grown_m2))


def _burns_within(settings: Settings, earth: Earth, time_s: Floats) -> bool:
    start, end = after(earth.origin, time_s[[0, -1]]).astype("datetime64[us]").tolist()
    return any(start <= (own.end or own.start) and own.start <= end for own in settings.manoeuvres)


def _checked_factor(state: State) -> float:
    """Takes in the predictions whose time has come."""
    total, weight = state.forecast_checks
    factor = (_USUAL_FACTOR * _USUAL_WEIGHT + total) / (_USUAL_WEIGHT + weight)
    while state.forecasts and (row := state.forecasts[0][0] - state.first_node) < len(state.orbit):
        _, position_m, growth_m2 = state.forecasts.pop(0)
        # In a gap the orbit is itself little more than a prediction.
        if row >= 0 and np.sum(state.sigma_rtn_m[row] ** 2) < growth_m2 / 4:
            missed = float(np.sum((state.orbit[row, :3] - position_m) ** 2)) / growth_m2
            kept = math.exp(-1 / _MEMORY)
            total = kept * total + min(missed, _LARGEST_SIGMAS**2 * max(factor, 1.0))
            weight = kept * weight + 1
            factor = (_USUAL_FACTOR * _USUAL_WEIGHT + total) / (_USUAL_WEIGHT + weight)
    state.forecast_checks = total, weight
    return factor
