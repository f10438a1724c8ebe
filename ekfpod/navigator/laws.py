"""How a state of the measurements' errors is described."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints

IN_KIND = np.eye(2)
"""The partials of a state that is in the code alone, and of one in the phase alone."""

Partial = Floats | Bools | float
"""Of each link's code and phase by its state. It broadcasts to (links, 2)."""


class Shared(NamedTuple):
    """Gauss–Markov states that all links see. A tau of zero is white, and infinity a constant."""

    labels: Sequence[str]
    sigma_m: float
    tau_s: float
    partial: Partial
    slot: Ints | int = 0
    """Which of the states each link sees."""
    walk_m2_s: float = 0.0


class Own(NamedTuple):
    """A state for each satellite: state = decay × that of its previous link + noise."""

    decay: Floats
    noise: Floats
    """The variance added. Where the decay is zero, that is the prior."""
    partial: Partial
    owner: Ints | None = None
    """Numbers the spells for which a state lives, if they are not the tracks; -1 has none."""
