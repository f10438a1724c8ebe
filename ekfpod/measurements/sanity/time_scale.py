"""Time tags in another scale than their header names.

In a second a navigation satellite moves its range by up to 800 m, each in its own way. So codes
agree on a position only at the right time, which five unknowns then give to some 10 ms.
"""

from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Floats, Ints, Times
from ekfpod.base.errors import InputError
from ekfpod.earth.time import TAI_MINUS_GPS_S, TT_MINUS_GPS_S, after, gps_minus_utc_s
from ekfpod.formats.observations import join_observations
from ekfpod.measurements.sanity.fits import FIT_M, Fits, Sky, batches, thinned
from ekfpod.measurements.sanity.steps import Finding, Steps, carried

_BETTER, _PROOF = 10.0, 4
"""A shift must fit so many times better, over so many satellites beyond five to an epoch. Chance
does that once in 100,000 trials."""
_TRIED_EPOCHS = 16
_HOPELESS_M, _HOPELESS_SHARE = 100.0, 0.9


def mend_time_scale(
    steps: Steps, sky: Sky, sample: Ints, fits: Fits, causal: bool
) -> tuple[Steps, list[Finding]]:
    """`fits` are those of the `sample` of epochs."""
    misfit = np.flatnonzero(fits.least_rms_m > FIT_M)
    if not (tried := thinned(misfit, _TRIED_EPOCHS)).size:
        return steps, []
    names = _scales(steps.observations.time[[0, -1]])
    shifts_s = _that_fit(steps, sky, sample[tried], fits.least_rms_m[tried], np.array(list(names)))
    if not shifts_s.size and 4 * misfit.size > np.count_nonzero(fits.least_rms_m >= 0):
        shifts_s = _estimated(steps, sky, sample[tried], fits.least_rms_m[tried])
    if not shifts_s.size:
        return steps, []
    shift_s = _at_each_epoch(steps, sky, np.append(0.0, shifts_s), causal)
    findings = [
        Finding(
            "time scale",
            f"The time tags are {names.get(own, 'wrong')}, and not in the time scale of their "
            f"header: in {steps.span(shift_s == own)} the ranges fit only {abs(own):g} s "
            f"{'later' if own > 0 else 'earlier'}.",
            "The tags are moved by that much.",
        )
        for own in shifts_s.tolist()
        if (shift_s == own).any()
    ]
    moved = steps.observations.at_epochs(~np.isnan(shift_s))
    moved = replace(moved, time=after(moved.time, shift_s[~np.isnan(shift_s)]))
    return (Steps(join_observations([moved])), findings) if findings else (steps, [])


def _scales(ends: Times) -> dict[float, str]:
    """What to add to a tag, and what it then was. Of two alike, the likelier comes last."""
    leaps_s = gps_minus_utc_s(ends).tolist()
    names = {float(own): "wrong by whole seconds" for own in (-2, -1, 1, 2)}
    for hours in range(-14, 13):
        names[3600.0 * hours] = "wrong by whole hours"
        names |= {3600.0 * hours + own: f"in the local time UTC{-hours:+}" for own in leaps_s}
    names |= {-TAI_MINUS_GPS_S: "in TAI", -TT_MINUS_GPS_S: "in TT", 14.0: "in BeiDou time"}
    names |= {-own: "ahead by the leap seconds, as if GPS time were UTC" for own in leaps_s}
    names |= dict.fromkeys(leaps_s, "in UTC")
    return {shift_s: name for shift_s, name in names.items() if shift_s}


def _that_fit(steps: Steps, sky: Sky, epochs: Ints, rms_m: Floats, shifts_s: Floats) -> Floats:
    fits = sky.fit(steps, np.tile(epochs, shifts_s.size), np.repeat(shifts_s, epochs.size))
    shape = shifts_s.size, epochs.size
    better = fits.least_rms_m.reshape(shape) < np.minimum(FIT_M, rms_m / _BETTER)
    return shifts_s[better.any(axis=1)]


def _estimated(steps: Steps, sky: Sky, epochs: Ints, rms_m: Floats) -> Floats:
    """A whole number of seconds, or nothing. Raises `InputError` for any other shift that fits."""
    shift_s = 0.0
    for _ in range(6):
        fits = sky.fit(steps, epochs, shift_s)
        partial = fits.solved.unexplained(fits.rate_m_s)
        power = (partial**2).sum(axis=1)
        if not (judged := (fits.least_rms_m >= 0) & (power > 0)).any():
            return np.zeros(0)
        moves_s = (partial * fits.solved.residual).sum(axis=1)[judged] / power[judged]
        shift_s += float(np.median(moves_s))
    if np.mean(fits.least_rms_m < np.minimum(FIT_M, rms_m / 3)) < 0.75 or epochs.size < 3:
        return np.zeros(0)
    if abs(shift_s - round(shift_s)) > 0.05 or not round(shift_s):
        raise InputError(
            f"The time tags are wrong by {-shift_s:+.2f} s in {steps.span(epochs)}: only then do "
            "the ranges fit. That is no time scale, and the ranges cannot tell it to the "
            "microsecond. Give tags of the clock that the ranges were measured with."
        )
    return np.array([float(round(shift_s))])


def _at_each_epoch(steps: Steps, sky: Sky, shifts_s: Floats, causal: bool) -> Floats:
    """NaN for an epoch that the past alone cannot yet place."""
    rms_m, weight = np.zeros((2, steps.tag_s.size, shifts_s.size))
    for epochs in batches(steps.tag_s.size):
        for column, shift_s in enumerate(shifts_s):
            fits = sky.fit(steps, epochs, shift_s)
            rms_m[epochs, column], weight[epochs, column] = (
                fits.least_rms_m,
                fits.solved.satellites - 5,
            )
    ranked_m = np.sort(rms_m := np.nan_to_num(rms_m, nan=np.inf), axis=1)
    clear = np.flatnonzero(ranked_m[:, 0] < np.minimum(FIT_M, ranked_m[:, 1] / _BETTER))
    best, decided = rms_m[clear].argmin(axis=1), np.full(steps.tag_s.size, np.nan)
    for run in np.split(np.arange(clear.size), np.flatnonzero(np.diff(best)) + 1):
        proof = np.cumsum(weight[clear[run], best[run]])
        proven = run[(proof if causal else np.full(run.size, proof.max(initial=0))) >= _PROOF]
        decided[clear[proven]] = shifts_s[best[proven]]
    known = decided[~np.isnan(decided)]
    shift_s = carried(decided, 0.0 if causal or not known.size else known[0])
    shift_s[clear[shift_s[clear] != shifts_s[best]]] = np.nan
    return shift_s


def require_agreement(steps: Steps, sample: Ints, fits: Fits) -> None:
    """No estimator can do anything with such data, and finding that out takes it a minute."""
    judged = fits.least_rms_m >= 0
    if judged.sum() >= 5 and np.mean(fits.least_rms_m[judged] > _HOPELESS_M) > _HOPELESS_SHARE:
        raise InputError(
            f"The codes agree on no position in {steps.span(sample[judged])}: they miss the "
            f"satellites' orbits and clocks by {np.median(fits.plain_rms_m[judged]):,.0f} m rms, "
            "and no other time scale fits. Check the date, the satellite numbers and the codes of "
            "the observations; if they are right, try other products."
        )
