"""The summary's account of the integer ambiguities."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ekfpod.base.arrays import Floats, rms
from ekfpod.estimators.integers import Integers
from ekfpod.navigator.integers.lane import PROOF, Lane
from ekfpod.navigator.integers.piece import Piece

_BINS = 20
_FEWEST_TELLING = 30
"""Fractions within a tenth of a cycle take about so many to prove that they are no chance."""


def ambiguity_figures(found: Integers, passes: int) -> dict[str, Any]:
    """`passes` counts those whose phase was used."""
    pieces, ties = found.fixing.pieces, found.ties
    proven = [piece for piece in pieces if piece.is_proven]
    figures: dict[str, Any] = {
        "fixed_share": ties.anchor.size / max(passes, 1),
        "fixed": ties.anchor.size,
        "passes": passes,
        "biases": None,
        "reason": found.fixing.obstacle or _reason(pieces),
        "half_cycles": any(min(own.wide.step, own.narrow.step) < 1 for own in pieces),
        "expected_wrong": float(ties.failure.sum()),
        "released": found.released,
    }
    if proven:
        figures["biases"] = "products" if all(own.uses_products for own in proven) else "self"
    if pieces:
        figures["wide_lane"] = _lane_figures([piece.wide for piece in pieces])
        figures["narrow_lane"] = _lane_figures([piece.narrow for piece in pieces])
    return figures


def _fractions(lanes: Sequence[Lane]) -> Floats:
    """In whole cycles, so that half cycles show as a second peak."""
    parts = []
    for lane in lanes:
        met = ~np.isnan(lane.rounded.fraction)
        parts.append(lane.step * (lane.rounded.fraction + lane.rounded.integers % 2)[met])
    cycles = np.concatenate(parts)
    return cycles - np.rint(cycles)


def _lane_figures(lanes: Sequence[Lane]) -> dict[str, Any]:
    fractions = _fractions(lanes)
    return {
        "histogram": np.histogram(fractions, _BINS, (-0.5, 0.5))[0].tolist(),
        "rms_cycles": rms(fractions) if fractions.size else None,
        "own_sigma_cycles": max(lane.sigma for lane in lanes),
        "evidence": sum(lane.evidence for lane in lanes),
    }


def _reason(pieces: Sequence[Piece]) -> str | None:
    """Why passes stay float for want of evidence; None if none do."""
    if not (failed := [piece for piece in pieces if not piece.is_proven]):
        return None
    wide = failed[0].wide.evidence < PROOF
    lane, name = (failed[0].wide, "wide") if wide else (failed[0].narrow, "narrow")
    fractions = lane.rounded.fraction[lane.rounded.tells]
    where = "" if len(failed) == len(pieces) else f"in {len(failed)} of {len(pieces)} parts, "
    if failed[0].wide.step < 1:
        return (
            f"{where}the receiver's phases are off by half cycles, and the {fractions.size} narrow "
            "lanes that can be tested are not sure enough for those"
        )
    if fractions.size < _FEWEST_TELLING:
        return (
            f"{where}only {fractions.size} passes can be tested in the {name} lane, which is too "
            "few to show integers"
        )
    return (
        f"{where}the {name} lanes of {fractions.size} passes do not gather at whole cycles: their "
        f"fractions scatter by {rms(fractions):.2f}, and random ones by 0.29"
    )
