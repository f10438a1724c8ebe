"""Deciding between the likeliest noise settings and the automatic ones, and plain warnings."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import stdtrit

from ekfpod.estimators.smoother import SmootherRun
from ekfpod.estimators.tuning.checks import HeldOut
from ekfpod.estimators.tuning.search import Choice
from ekfpod.estimators.tuning.values import KNOBS
from ekfpod.measurements.reasons import Reason

_ENOUGH_S = 6 * 3600.0
"""Four revolutions. The accelerations show mostly in what they do once in each."""
_POOR_FACTOR = 2.5
_FALSE_GAIN = 0.005
"""The chance that settings which are no better pass for better ones."""
_LEAST_GAIN = 0.01
"""Of the held-out rms. Pass biases take up most of a slow shift of the orbit, so the rms is dull:
settings that add half to the orbit's error raise it by 4%. A smaller gain proves nothing."""


def _is_better(score: HeldOut, other: HeldOut) -> bool:
    """By enough to matter, and by Student's test of the paired blocks."""
    limit = stdtrit(score.chi_square.size - 1, 1 - _FALSE_GAIN)
    return bool(score.rms_m < (1 - _LEAST_GAIN) * other.rms_m and score.gain_sigmas(other) > limit)


def decide(scores: Mapping[str, HeldOut]) -> tuple[str, str]:
    """`tuned` or `automatic`, and a sentence that says why."""
    sigmas = scores["tuned"].gain_sigmas(scores["automatic"])
    gain = 1 - scores["tuned"].rms_m / scores["automatic"].rms_m
    if _is_better(scores["tuned"], scores["automatic"]):
        return "tuned", (
            "Chose the likeliest settings: they predict held-out satellites better than the "
            f"automatic ones, by {gain:.1%} and {sigmas:.1f} standard errors."
        )
    return "automatic", (
        "Kept the automatic settings: held-out satellites give no clear evidence that the "
        f"likeliest ones are better ({gain:+.1%}, {sigmas:+.1f} standard errors)."
    )


def doubts(
    fit: SmootherRun, choice: Choice, scores: Mapping[str, HeldOut], chosen: str
) -> Iterator[str]:
    arc = fit.screened
    tracked = np.unique(arc.links.tracking.node[(arc.edits.status == Reason.USED).any(axis=1)])
    tracked_s = tracked.size * arc.links.nodes_per_epoch * arc.settings.arc.step_s
    if tracked_s < _ENOUGH_S:
        yield (
            f"The data are too short to tell the process noise: {tracked_s / 3600:.1f} h of "
            f"tracking. Give {_ENOUGH_S / 3600:.0f} h or more; a day is best."
        )
    for name, factor in choice.factors.items():
        knob, value = KNOBS[name], choice.values[name]
        if name == "phase_sigma" and value < choice.values.get("correlated_sigma", 0.0) / 2:
            continue  # lost under the correlated error, and of no consequence
        for side, bound in (("lower", knob.least), ("upper", knob.most)):
            if math.isclose(value, bound, rel_tol=0.02):
                yield (
                    f"The {knob.label} is at its {side} bound, {bound:g} {knob.unit}: the data "
                    "ask for a value beyond it. Check the model, or hold it with tune.hold."
                )
                break
        else:
            if factor > _POOR_FACTOR and chosen == "tuned":
                yield (
                    f"The data hardly determine the {knob.label}: {value:.3g} {knob.unit}, within "
                    f"a factor of {factor:.1f}. More data would help."
                )
    if not choice.converged:
        yield "The search stopped before it reached the greatest likelihood."
    if "given" in scores and _is_better(scores["given"], scores[chosen]):
        yield (
            f"The given settings predict held-out satellites better than the {chosen} ones. Prefer "
            "them, and check the antenna offset and the GPS products."
        )
