"""Telling which deliveries are dated too far ahead of the rest to be believed."""

from collections.abc import Sequence
from itertools import pairwise

from ekfpod.base.constants import DAY_S
from ekfpod.formats.source import Kind
from ekfpod.jobs.stream.deliveries import BUCKET_S, Delivery

LEAP_S = DAY_S
"""No product is issued for a time further than this past the one before it."""
_PRODUCTS = {Kind.ORBITS.name, Kind.NAVIGATION.name, Kind.CORRECTIONS.name}
_UNDATED = {Kind.ANTENNAS.name, Kind.BIASES.name, Kind.ROTATION.name}


def find_ahead(
    deliveries: Sequence[Delivery], reached_s: float | None
) -> list[tuple[Delivery, float]]:
    """Each with its lead, in seconds. `reached_s` is the time up to which there is an orbit.

    Files fall into groups with more than `LEAP_S` between them. The present is the newest group in
    which observations and products bear each other out, or in which the orbit ends. A file in a
    later group is ahead, unless an outage explains it: as much time has passed between arrivals.
    """
    dated = [delivery for delivery in deliveries if delivery.kind not in _UNDATED]
    if reached_s is not None and all(own.end_s <= reached_s + LEAP_S for own in dated):
        return []
    groups: list[list[tuple[int, int, Delivery]]] = []
    ends_s: list[int] = []
    pieces = [(*span, d) for d in dated for span in _spans_s(d)]
    for piece in sorted(pieces, key=lambda piece: piece[0]):
        if not groups or piece[0] - ends_s[-1] > LEAP_S:
            groups.append([])
            ends_s.append(piece[1])
        groups[-1].append(piece)
        ends_s[-1] = max(ends_s[-1], piece[1])
    kinds = [{delivery.kind for *_, delivery in group} for group in groups]
    observed = [index for index, own in enumerate(kinds) if Kind.OBSERVATIONS.name in own]
    believed = [index for index in observed if kinds[index] & _PRODUCTS]
    if reached_s is not None:
        believed += [index for index, group in enumerate(groups) if group[0][0] <= reached_s]
    if not observed and not believed:
        return []
    present = max(believed) if believed else observed[0]
    heard_s = max(delivery.arrived_s for *_, delivery in groups[present])
    found: dict[int, tuple[Delivery, float]] = {}
    for group in groups[present + 1 :]:
        silence_s = max(min(delivery.arrived_s for *_, delivery in group) - heard_s, 0.0)
        if group[0][0] - ends_s[present] > LEAP_S + silence_s:
            for start_s, _, delivery in group:
                found.setdefault(id(delivery), (delivery, start_s - ends_s[present]))
    return list(found.values())


def _spans_s(delivery: Delivery) -> list[tuple[int, int]]:
    """More than one if the leap lies inside the file."""
    starts, ends = [delivery.start_s], []
    if delivery.end_s - delivery.start_s > LEAP_S:
        for before, after in pairwise(sorted(map(int, delivery.digests))):
            if after - before > LEAP_S:
                ends.append(before + BUCKET_S)
                starts.append(after)
    return list(zip(starts, [*ends, delivery.end_s], strict=True))
