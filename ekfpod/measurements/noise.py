"""What is known of a range's errors before any data are seen."""

import numpy as np

from ekfpod.base.arrays import Bools, Floats, norm
from ekfpod.measurements.ionosphere import slant_factor
from ekfpod.measurements.observables import CODE
from ekfpod.measurements.receiver import UNKNOWN_OFFSET_M
from ekfpod.measurements.tracking import Combination, Tracking
from ekfpod.scenario.sections.orbit import NOMINAL_CODE_SIGMA_M, NOMINAL_PHASE_SIGMA_M
from ekfpod.scenario.sections.spacecraft import Spacecraft
from ekfpod.scenario.settings import Settings

# Editing never takes the noise for less than a geodetic receiver's with its multipath. The
# ionosphere-free combination has three times the noise of one signal, and GRAPHIC half.
NOMINAL_SIGMAS_M = {
    Combination.DUAL: (NOMINAL_CODE_SIGMA_M, NOMINAL_PHASE_SIGMA_M),
    Combination.DUAL_CODE: (NOMINAL_CODE_SIGMA_M, NOMINAL_PHASE_SIGMA_M),
    Combination.GRAPHIC: (NOMINAL_CODE_SIGMA_M / 3, NOMINAL_CODE_SIGMA_M / 6),
    Combination.L1_CODE: (NOMINAL_CODE_SIGMA_M / 3, NOMINAL_PHASE_SIGMA_M),
}
PASS_S = 2500.0
"""About as long as a low orbiter sees a satellite."""
MIDDLE_OF_PASS = 0.4
LONGEST_DROPOUT_S = 60.0
"""Across a longer one the receiver has lost lock, or a slip could hide in the orbit's error."""
USUAL_RANGE_TAU_S = 28_800.0
"""Of real-time products' errors, beside their drift. It is only where the estimate starts."""
CLOCK_SIGMA_M = 100.0
"""About the nominal clock, which comes from the code: the prior carries no weight."""
TURN_M2_S = 4e-6
"""An unknown turn can wind the phase by a cycle, 11 cm, in half an hour: the bias walks."""
# L1 code alone: the vertical delay, and the share of the slant delay that no mapping explains.
IONOSPHERE_SIGMA_M, IONOSPHERE_TAU_S = 5.0, 3000.0
_UNMAPPED_IONOSPHERE_M = 0.5
# Beside GRAPHIC, L1 code is only there to pin the clock. With weight, its ionosphere would bend
# the orbit.
_CODE_BESIDE_GRAPHIC_M = 100.0
# A satellite's antenna lies up to 0.4 m to the side, which is seen at up to 15° from its nadir.
_UNPLACED_M = 0.03


def further_variance_m2(tracking: Tracking, unplaced: Bools, elevation_rad: Floats) -> Floats:
    """(links, code or phase): white errors beyond the receiver's own noise.

    An `unplaced` satellite's phase centre or yaw is not known.
    """
    variance = (unplaced * _UNPLACED_M**2)[:, None].repeat(2, axis=1)
    if tracking.combination.frequencies == 1 or tracking.single.any():
        unmapped_m = _UNMAPPED_IONOSPHERE_M * slant_factor(elevation_rad)
        sigma_m = np.where(has_code_alone(tracking), unmapped_m, _CODE_BESIDE_GRAPHIC_M)
        sigma_m *= tracking.single | (tracking.combination.frequencies == 1)
        variance[:, CODE] += sigma_m**2
    return variance


def has_code_alone(tracking: Tracking) -> Bools:
    """The links that have one code and nothing else, and so need the ionosphere."""
    alone = tracking.combination == Combination.L1_CODE
    return alone | (tracking.single & (tracking.wind_up_m == 0))


def estimated_offset_sigma_m(craft: Spacecraft) -> tuple[float, float, float]:
    """The priors of the corrections to the antenna's offset.

    The orbit's period fixes its height, so Z is always observable. X only shifts the orbit along
    itself, and Y looks like a steady force, so these two are estimated only on request.
    """
    if not craft.is_oriented:
        return 0.0, 0.0, 0.0
    x_m, y_m, z_m = craft.antenna_offset_sigma_m
    is_set = craft.antenna_offset_m is not None or craft.antenna_l1_offset_m is not None
    return x_m, y_m, z_m or (craft.antenna_offset_error_m if is_set else UNKNOWN_OFFSET_M)


def unseen_error_rtn_m(settings: Settings, axes: Floats, body: Floats, kinematic: bool) -> Floats:
    """What no residual shows: the frame's origin, and the antenna's offset where it is held."""
    craft = settings.spacecraft
    held = (np.array(estimated_offset_sigma_m(craft)) == 0) | kinematic
    held &= craft.is_oriented  # then it is in the formal sigma
    offset_m = craft.antenna_offset_error_m * norm(axes @ body[:, held].swapaxes(1, 2))
    return np.hypot(offset_m, settings.products.origin_error_m)
