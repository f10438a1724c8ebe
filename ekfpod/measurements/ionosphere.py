"""The ionosphere above a low orbiter."""

import numpy as np

from ekfpod.base.arrays import Floats

DELAY_M_HZ2_PER_TECU = 40.3e16
"""Times electron content over frequency squared: the delay of code, and the advance of phase."""


def slant_factor(elevation_rad: Floats) -> Floats:
    """Slant over vertical delay, for a receiver inside the ionosphere. Lear (1988)."""
    sine = np.maximum(np.sin(elevation_rad), 0.0)
    return 2.037 / (sine + np.sqrt(sine**2 + 0.076))
