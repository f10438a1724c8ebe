"""All the checks, in the order in which each needs the ones before it."""

import numpy as np

from ekfpod.base.arrays import Ints
from ekfpod.base.journal import Journal
from ekfpod.formats.observations import Observations, join_observations
from ekfpod.measurements.sanity.fits import Fits, Sky, thinned
from ekfpod.measurements.sanity.lateness import STEERED_S
from ekfpod.measurements.sanity.milliseconds import mend_codes, mend_phases, suspects_codes
from ekfpod.measurements.sanity.steps import Finding, Steps
from ekfpod.measurements.sanity.tag_offsets import lies_off_grid, mend_offsets
from ekfpod.measurements.sanity.tag_steps import mend_steps
from ekfpod.measurements.sanity.time_scale import mend_time_scale, require_agreement
from ekfpod.measurements.sanity.units import mend_units

_SAMPLE_S, _FEWEST_SAMPLED, _MOST_SAMPLED = 600.0, 30, 2000


def mended(
    observations: Observations, sky: Sky | None, journal: Journal, *, causal: bool = False
) -> Observations:
    """With a warning for each finding. Raises `InputError` for a fault that cannot be mended."""
    observations, findings = diagnose(observations, sky, causal=causal)
    for finding in findings:
        journal.warn(str(finding))
    return observations


def mended_units(observations: Observations, journal: Journal) -> Observations:
    """For a piece of a longer record: what can be mended without making a step at its ends."""
    if observations.time.size < 2:
        return observations
    steps, findings = mend_units(Steps(join_observations([observations])), causal=False)
    for finding in findings:
        journal.warn(str(finding))
    return steps.observations if findings else observations


def diagnose(
    observations: Observations, sky: Sky | None, *, causal: bool
) -> tuple[Observations, list[Finding]]:
    """Without products, as far as the observations alone tell.

    Only a sample of the epochs is held against the products, unless it shows a fault. If `causal`,
    each epoch is mended by what it and those before it show.
    """
    if not observations.epoch.size:
        return observations, []
    if not (steps := Steps(join_observations([observations]))).systems:
        return observations, []
    steps, findings = mend_units(steps, causal)
    proven = None
    if sky:
        fits = sky.fit(steps, sample := _sample(steps, causal))
        steps, found = mend_time_scale(steps, sky, sample, fits, causal)
        fits = sky.fit(steps, sample := _sample(steps, causal)) if found else fits
        require_agreement(steps, sample, fits)
        findings += found
        if causal or suspects_codes(steps, fits):
            steps, found, proven = mend_codes(steps, sky)
            findings += found
    steps, found = mend_phases(steps, proven)
    findings += found
    if sky:
        fits = sky.fit(steps, sample) if findings else fits
        steps, found = _mend_tags(steps, sky, sample, fits, causal)
    else:
        steps, found = mend_steps(steps, None, causal)
    findings += found
    return steps.observations if findings else observations, findings


def _mend_tags(
    steps: Steps, sky: Sky, sample: Ints, fits: Fits, causal: bool
) -> tuple[Steps, list[Finding]]:
    stepped, found = mend_steps(steps, sky, causal)
    own_fits = fits if stepped is steps else sky.fit(stepped, sample)
    count = np.count_nonzero(np.abs(np.diff(stepped.tag_s - steps.tag_s)) > STEERED_S)
    if count > 1 and lies_off_grid(stepped, sample, own_fits):
        # A sawtooth is one fault. Without its steps, it would drift further than can be mended.
        direct, whole = mend_offsets(steps, sky, sample, fits, causal)
        if direct is not steps:
            return direct, whole
    even, offsets = mend_offsets(stepped, sky, sample, own_fits, causal)
    return even, found + offsets


def _sample(steps: Steps, causal: bool) -> Ints:
    """A causal one must not depend on where the data end."""
    step_s = 60.0 if causal else min(_SAMPLE_S, max(steps.tag_s[-1], 1.0) / _FEWEST_SAMPLED)
    epochs = np.flatnonzero(np.diff(steps.tag_s // step_s, prepend=-1))
    return epochs if causal else thinned(epochs, _MOST_SAMPLED)
