"""Making the receivers of a formation use the same signals.

Two tracking modes of one frequency differ by biases that depend on the satellite and its elevation.
In one receiver they do little harm, but between two they are millimetres of phase that should have
cancelled, and decimetres of code that mislead the wide lane.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ekfpod.formats.observations import Observations


def with_common_signals(receivers: Sequence[Observations]) -> list[Observations]:
    """Without the types that not all have, wherever one that all have can stand in.

    The first epoch tells which those are, so that no later one has a say.
    """
    common = set.intersection(*map(_first_types, receivers))
    return [_preferring(common, receiver) for receiver in receivers]


def _first_types(receiver: Observations) -> set[tuple[int, str]]:
    """Each system's character code with each type of code and phase that it has."""
    rows = np.flatnonzero(receiver.epoch == receiver.epoch[0])
    return {
        (system, name)
        for name, observable in receiver.observables.items()
        for system in (receiver.satellite[rows] // 100)[~np.isnan(observable.value[rows])].tolist()
        if name[0] in "CL"
    }


def _preferring(common: set[tuple[int, str]], receiver: Observations) -> Observations:
    observables, systems = dict(receiver.observables), receiver.satellite // 100
    for system, wanted in common:
        present = (systems == system) & ~np.isnan(receiver.observables[wanted].value)
        for name, other in observables.items():
            if name[:2] == wanted[:2] and (system, name) not in common:
                observables[name] = other._replace(value=np.where(present, np.nan, other.value))
    return replace(receiver, observables=observables)
