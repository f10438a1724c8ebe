"""The states that stand in for an attitude that is not known. `states` lists them.

The antenna is somewhere on a sphere about the centre of mass, and its phase winds as it turns.
Nothing says how fast it does either, so the offset has three parts of equal size and unlike pace.
"""

import math
from collections.abc import Callable

import numpy as np

from ekfpod.measurements.receiver import lever_m
from ekfpod.navigator.laws import IN_KIND, Own, Shared
from ekfpod.navigator.links import Conditions, Links

_LEVER_TAUS_S = {"quick": 30.0, "slow": 1500.0, "steady": 86_400.0}
"""The times in which a tumble of 2°/s and a turn in each revolution change a direction, and that
for which a tumble keeps its axis. The part of the offset along that axis does not average out."""
_LEVER_SHARE = 0.5
"""Of the offset's square, for each part. It is more than a third since one may hold it all."""
_SPIN_SIGMA_M, _SPIN_TAU_S = 3.0, 20_000.0
"""A spin about the boresight winds all phases alike. This allows a cycle in ten seconds."""
_TILT_SIGMA_CYCLES, _TILT_TAU_S = 0.25, 100.0
"""A tilt winds each phase by up to half a cycle either way, and unwinds it again."""


def _lever(name: str, axis: int, tau_s: float) -> Callable[[Links, Conditions], Shared | None]:
    def state(links: Links, given: Conditions) -> Shared | None:
        if not (length_m := lever_m(given.settings.spacecraft)):
            return None
        sigma_m = length_m * math.sqrt(_LEVER_SHARE / 3)
        return Shared([name], sigma_m, tau_s, -links.sight_gcrf[:, axis, None])

    return state


def _winds(given: Conditions) -> bool:
    return not given.settings.spacecraft.is_oriented and given.combination.has_phase


def spin_wind_up(_: Links, given: Conditions) -> Shared | None:
    if not _winds(given):
        return None
    return Shared(["spin_wind_up"], _SPIN_SIGMA_M, _SPIN_TAU_S, IN_KIND[1])


def tilt_wind_up(links: Links, given: Conditions) -> Own | None:
    if not _winds(given):
        return None
    decay = np.exp(links.elapsed_s / -_TILT_TAU_S) * (links.elapsed_s > 0)
    noise_m2 = (_TILT_SIGMA_CYCLES * links.wind_up_m) ** 2 * (1 - decay**2)
    return Own(decay, noise_m2, IN_KIND[1])


LEVERS = {
    (name := f"{pace}_lever_{letter}"): _lever(name, axis, tau_s)
    for pace, tau_s in _LEVER_TAUS_S.items()
    for axis, letter in enumerate("xyz")
}
"""From the centre of mass to the antenna, in GCRF."""
