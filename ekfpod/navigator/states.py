"""The states that model the measurements' errors. The navigator and every estimator use these.

To add one, write a function like those below and list it in `SHARED` or `OF_EACH_SATELLITE`. It
gets the links of one epoch or of a whole arc, and returns None where it has no part to play.
"""

from collections.abc import Callable

import numpy as np

from ekfpod.measurements.ionosphere import slant_factor
from ekfpod.measurements.noise import (
    CLOCK_SIGMA_M,
    IONOSPHERE_SIGMA_M,
    IONOSPHERE_TAU_S,
    MIDDLE_OF_PASS,
    PASS_S,
    TURN_M2_S,
    estimated_offset_sigma_m,
)
from ekfpod.measurements.tracking import Combination
from ekfpod.navigator.forward import RESTART_VARIANCE
from ekfpod.navigator.laws import IN_KIND, Own, Shared
from ekfpod.navigator.layout import (
    ANTENNA,
    BEND,
    BIAS,
    BRIDGE,
    CLOCK,
    CORRELATED,
    DRIFT,
    GROUP_BIAS,
    RANGE_ERROR,
)
from ekfpod.navigator.links import Conditions, Links
from ekfpod.navigator.unknown_attitude import LEVERS, spin_wind_up, tilt_wind_up

# What a median leaves of the bias between groups of signals.
_GROUP_SIGMA_M = 10.0
# A range error that is forgotten faster than this could not be told from multipath.
_LEAST_RANGE_TAU_S = 300.0
# Over a pass. It is so loose that the code tells nothing of the phase's clock.
_CODE_CLOCK_M = 3.0


def clock(_: Links, __: Conditions) -> Shared:
    return Shared([CLOCK], CLOCK_SIGMA_M, 0.0, 1.0)


def group_bias(links: Links, given: Conditions) -> Shared | None:
    """The inter-system clock term and its like: a random walk, in the code and the phase."""
    if not given.groups:
        return None
    walk_m2_s = given.settings.measurements.inter_system_walk_m_sqrt_h**2 / 3600
    slot = np.clip(links.group - 1, 0, len(given.groups) - 1)
    return Shared(given.groups, _GROUP_SIGMA_M, np.inf, links.group[:, None] > 0, slot, walk_m2_s)


def ionosphere(links: Links, given: Conditions) -> Shared | None:
    if not (given.combination == Combination.L1_CODE or links.code_alone.any()):
        return None
    partial = (slant_factor(links.elevation_rad) * links.code_alone)[:, None]
    return Shared(["vertical_delay"], IONOSPHERE_SIGMA_M, IONOSPHERE_TAU_S, partial)


def code_clock(_: Links, given: Conditions) -> Shared | None:
    """The code's clock less that of the phase, where the receiver has two."""
    if not given.two_clocks:
        return None
    walk_m2_s = _CODE_CLOCK_M**2 / PASS_S
    return Shared(["code_clock"], _CODE_CLOCK_M, np.inf, IN_KIND[0], walk_m2_s=walk_m2_s)


def antenna_offset(axis: int) -> Callable[[Links, Conditions], Shared | None]:
    def state(links: Links, given: Conditions) -> Shared | None:
        if not (sigma_m := estimated_offset_sigma_m(given.settings.spacecraft)[axis]):
            return None
        return Shared([OFFSETS[axis]], sigma_m, np.inf, -links.sight_body[:, axis, None])

    return state


def pass_bias(links: Links, given: Conditions) -> Own:
    noise = RESTART_VARIANCE * links.opens_pass + TURN_M2_S * given.interval_s * links.turning
    return Own(1.0 - links.opens_pass, noise, IN_KIND[1], links.pass_number)


def product_error(links: Links, given: Conditions) -> Own | None:
    """A bridge between sparse clock nodes, or a walk for broadcast ephemeris."""
    matters = links.product_m2 > 0
    if not (given.settings.products.error_states and matters.any()):
        return None
    follows = matters & (links.elapsed_s > 0) & ~links.opens_stretch
    decay = follows / (1 + links.elapsed_s / np.where(follows, links.tied_in_s, 1.0))
    noise = np.where(follows, links.product_rate_m2_s * links.elapsed_s * decay, links.product_m2)
    return Own(decay, given.sizes.clock_factor * noise, 1.0, np.where(matters, links.track, -1))


def range_error(links: Links, given: Conditions) -> Own | None:
    """Each satellite's while it is in sight: see `error_sizes`."""
    sizes = given.sizes
    level_m2 = sizes.level_m**2 + sizes.given_level_m(given.settings) ** 2
    level_m2 = max(level_m2, sizes.walk_m2_s * _LEAST_RANGE_TAU_S / 2)
    variance = level_m2 + sizes.own_walk_m2_s * PASS_S
    if given.combination != Combination.GRAPHIC:  # there it is in the pass's own bias
        variance += links.code_bias_sigma_m**2
    if not (level_m2 or variance.any()):
        return None
    walk_m2 = (sizes.walk_m2_s + sizes.own_walk_m2_s) * links.elapsed_s
    rise = np.where(links.elapsed_s > 0, -walk_m2 / (variance + 1e-30), -np.inf)
    return Own(np.exp(rise / 2), -variance * np.expm1(rise), 1.0)


def range_drift(links: Links, given: Conditions) -> Own | None:
    """The error of real-time products is smooth, so over one pass it is nearly a parabola."""
    return _power_of_time(links, given.sizes.drift_m, 1)


def range_bend(links: Links, given: Conditions) -> Own | None:
    return _power_of_time(links, given.sizes.bend_m, 2)


def _power_of_time(links: Links, sigma_m: float, power: int) -> Own | None:
    if not sigma_m:
        return None
    from_middle, opens = links.since_rise_s[:, None] / PASS_S - MIDDLE_OF_PASS, links.elapsed_s == 0
    return Own(1.0 - opens, sigma_m**2 * opens, from_middle**power)


def correlated_error(links: Links, given: Conditions) -> Own | None:
    """Multipath and the like. It grows towards the horizon as the white noise does."""
    if not (sigma_m := given.sizes.correlated_m):
        return None
    tau_s = given.settings.measurements.correlated_tau_s
    decay = np.exp(links.elapsed_s / -tau_s) * (links.elapsed_s > 0)
    partial = np.sqrt(links.weighting)[:, None] * IN_KIND[given.leading_kind]
    return Own(decay, sigma_m**2 * (1 - decay**2), partial)


OFFSETS = [f"{ANTENNA}_{letter}" for letter in "xyz"]
SHARED: dict[str, Callable[[Links, Conditions], Shared | None]] = {
    CLOCK: clock,  # first, so that it ends the states whose covariance is logged
    GROUP_BIAS: group_bias,
    "ionosphere": ionosphere,
    "code_clock": code_clock,
    **{name: antenna_offset(axis) for axis, name in enumerate(OFFSETS)},
    **LEVERS,
    "spin_wind_up": spin_wind_up,
}
OF_EACH_SATELLITE: dict[str, Callable[[Links, Conditions], Own | None]] = {
    BIAS: pass_bias,
    BRIDGE: product_error,
    RANGE_ERROR: range_error,
    DRIFT: range_drift,
    BEND: range_bend,
    CORRELATED: correlated_error,
    "tilt_wind_up": tilt_wind_up,
}
