"""The one verdict on an orbit, for ``summary.json``, the terminal and the report."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ekfpod.base.display import length
from ekfpod.estimators.quality import POOR_CONSISTENCY
from ekfpod.estimators.solution import Solution
from ekfpod.measurements.observables import KINDS
from ekfpod.measurements.reasons import MEANINGS, Reason

_MOST_REJECTED = 0.2
"""Flight receivers lose a few percent. More says that the antenna or the products are wrong."""
_REFERENCE_ERROR_M = 0.01
"""No published orbit is better than this."""
MOST_SIGMAS = 2.5


def with_verdict(solution: Solution) -> Solution:
    """With `verdict` and `verdict_reasons` in its summary, made anew from what it holds."""
    summary = solution.summary
    doubts = [*_doubts(summary), *_rejections(solution), *_disagreement(solution)]
    verdict = "failed" if summary["failures"] else "doubtful" if doubts else "good"
    reasons = [f"The orbit does not fit: {failure}." for failure in summary["failures"]] + doubts
    return replace(solution, summary=summary | {"verdict": verdict, "verdict_reasons": reasons})


def _doubts(summary: dict[str, Any]) -> Iterator[str]:
    if "doubts" in summary:
        yield from summary["doubts"]
    elif (sigmas := summary["forward_backward"]["normalised_rms"]) > POOR_CONSISTENCY:
        # Logs that have no list of doubts still hold this figure.
        yield f"The forward and backward runs differ by {sigmas:.0f} formal sigmas."


def _rejections(solution: Solution) -> Iterator[str]:
    """What a mask above the horizon takes is the user's choice. What lies below it is not."""
    if not (table := solution.measurements):
        return
    status = np.column_stack([table[f"{kind}_status"] for kind in KINDS])
    masked = (status == Reason.LOW_ELEVATION) & (table["elevation_deg"] >= 0)[:, None]
    counts = np.bincount(status[~masked & (status != Reason.NOT_OBSERVED)], minlength=len(Reason))
    if (share := 1 - counts[Reason.USED] / max(counts.sum(), 1)) > _MOST_REJECTED and counts.any():
        chief = Reason(1 + int(counts[1:].argmax()))
        why = MEANINGS[chief]
        if chief == Reason.LOW_ELEVATION:
            why = "below the antenna's horizon. Check the attitude and the boresight"
        yield f"{share:.0%} of the measurements were rejected, most of them as: {why}."


def _disagreement(solution: Solution) -> Iterator[str]:
    """Either orbit may be the wrong one, so a reference can cast doubt and no more."""
    if (error_m := solution.epochs.get("reference_error_rtn_m")) is None:
        return
    if not (compared := ~np.isnan(error_m + solution.sigma_rtn_m).any(axis=1)).any():
        return
    apart_m, sigma_m = (
        float(np.sqrt(3 * np.mean(part[compared] ** 2))) for part in (error_m, solution.sigma_rtn_m)
    )
    if apart_m > MOST_SIGMAS * np.hypot(sigma_m, _REFERENCE_ERROR_M):
        yield (
            f"The reference lies {length(apart_m)} away, which is {apart_m / sigma_m:.1f} times "
            "the stated sigma. One of the two orbits is wrong."
        )
