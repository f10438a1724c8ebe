"""Time tags that stay off the ranges' clock, or drift from it, by half a millisecond or more.

Such an error has no step to be seen by. But each millisecond misplaces the navigation satellites by
4 m, and the phase shows that over some hundred epochs. `estimators.time_tags` finds smaller ones.
"""

import math

import numpy as np

from ekfpod.base.arrays import Floats, Ints, rms
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.earth.time import SECOND
from ekfpod.measurements.sanity.fits import Fits, Sky, batches, thinned
from ekfpod.measurements.sanity.lateness import (
    MOVED,
    STEERED_S,
    WRONG,
    Lateness,
    describe_offset,
    off_grid_s,
)
from ekfpod.measurements.sanity.moves import carriers_of, changes, ionosphere_free_m, moves_between
from ekfpod.measurements.sanity.steps import Finding, Steps, carried

_LEAST_S = 2.5e-4
_COARSE_S = 5e-5
"""What the coarse model's own errors can pass for: a millimetre in a change of range."""
_BEND_M_S2 = 1.5
"""The most by which a satellite's motion along the line of sight changes."""


def lies_off_grid(steps: Steps, sample: Ints, fits: Fits) -> bool:
    """`fits` are those of the sample."""
    count = np.count_nonzero(np.abs(_off_grid_s(steps, sample, fits)) > _LEAST_S)
    return bool(count >= max(3, 0.05 * sample.size))


def mend_offsets(
    steps: Steps, sky: Sky, sample: Ints, fits: Fits, causal: bool
) -> tuple[Steps, list[Finding]]:
    if not lies_off_grid(steps, sample, fits):
        return steps, []
    found = _lateness(steps, sky, thinned(np.arange(steps.tag_s.size - 1), 2000))
    if found.is_refuted:
        return steps, []
    off_s = np.concatenate(
        [_off_grid_s(steps, own, sky.fit(steps, own)) for own in batches(steps.tag_s.size)]
    )
    is_off = np.abs(off_s) > STEERED_S
    # No crystal stays on whole milliseconds, so those are suspect unless the data clear them.
    is_whole = np.abs(off_s - np.round(off_s, 3))[is_off] < STEERED_S
    if not (found.is_confirmed or is_whole.mean() > 0.5):
        return steps, []
    fault = describe_offset(off_s[is_off], steps.span(is_off))
    if not found.is_confirmed:
        fault += ". If the receiver measured on the second, the orbit is off by 7.6 m for each."
        return steps, [Finding("tag offset", fault)]
    if causal:
        return steps, [Finding("tag offset", f"{fault}{WRONG} Only smooth mends it.")]
    off_s = carried(off_s, off_s[~np.isnan(off_s)][0])
    return steps.with_tags(-_evened(off_s)), [Finding("tag offset", fault + WRONG, MOVED)]


def _evened(off_s: Floats) -> Floats:
    """Whole milliseconds, none included, if it is only the clock's noise that departs from them."""
    whole_s = np.round(off_s, 3)
    return whole_s if np.abs(off_s - whole_s).max() < STEERED_S else off_s


def _off_grid_s(steps: Steps, epochs: Ints, fits: Fits) -> Floats:
    """Of the time of reception; NaN where the epoch has no position."""
    time = steps.observations.time[epochs]
    tag_s = (time - time.astype("M8[s]")) / SECOND
    off_s = off_grid_s(tag_s - fits.state_m[:, 3] / SPEED_OF_LIGHT_M_S)
    return np.where(fits.is_sound, off_s, np.nan)


def _lateness(steps: Steps, sky: Sky, epochs: Ints) -> Lateness:
    """From the change of phase between each of the epochs and the next."""
    code_m = ionosphere_free_m(steps, "code")
    earlier, later = (sky.fit(steps, own, code_m=code_m) for own in (epochs, epochs + 1))
    off_s = _off_grid_s(steps, epochs, earlier), _off_grid_s(steps, epochs + 1, later)
    # The coarse positions have taken up their part of the error.
    first_m, second_m = (
        fit.solved.left_of(-fit.rate_m_s * np.nan_to_num(own_s)[:, None])
        for fit, own_s in zip((earlier, later), off_s, strict=True)
    )
    phase_m, limit_m = carriers_of(steps)[0]
    limit_m += (
        _BEND_M_S2 * np.median(np.diff(steps.tag_s)) * np.abs(np.nan_to_num(off_s)).max(initial=0)
    )
    moves = moves_between(steps, earlier, later, phase_m, limit_m)
    partial = moves.unexplained(np.nan_to_num(changes(steps, earlier, later, (first_m, second_m))))
    # A change of the error looks like the antennas' offsets, which coarse positions leave out.
    # So the partial keeps only what that cannot explain.
    height = moves.unexplained(later.rate_m_s)
    alike = np.sum(partial * height, axis=1) / np.maximum(np.sum(height**2, axis=1), 1e-12)
    partial -= alike[:, None] * height
    good = (moves.rms < limit_m) & (moves.satellites > 5) & ~np.isnan(off_s[0] + off_s[1])
    found = Lateness.fitted((partial * moves.residual)[good].sum(1), (partial[good] ** 2).sum(1))
    if np.isinf(found.sigma):
        return found
    return found._replace(sigma=math.hypot(found.sigma, _COARSE_S / rms(off_s[0][good])))
