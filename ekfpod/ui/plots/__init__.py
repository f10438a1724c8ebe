"""Figures of the diagnostics."""

from ekfpod.formats.canvas import plot
from ekfpod.ui.plots import budget, forces, laser, measurements, orbit, trials  # noqa: F401 (they register)

__all__ = ["plot"]
