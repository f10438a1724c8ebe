"""The constellations that ekfpod uses."""

from collections.abc import Iterable

import numpy as np

from ekfpod.systems import beidou, galileo, gps

SYSTEMS = {own.letter: own for own in (gps.SYSTEM, galileo.SYSTEM, beidou.SYSTEM)}
"""By letter."""
_NEAR_HZ = 2e8
"""It parts the bands around L1 from those around L2 and L5."""


def any_system() -> str:
    """For a message."""
    *others, last = (own.name for own in SYSTEMS.values())
    return f"{', '.join(others)} or {last}"


def why_skipped(satellite: int, date: np.datetime64, keys: Iterable[str] | None = None) -> str:
    """Empty if it is used. `keys` are the systems that the scenario asks for."""
    if (system := SYSTEMS.get(chr(satellite // 100))) is None:
        return "that system is not supported"
    if keys is not None and system.key not in keys:
        return "measurements.systems leaves it out"
    return system.why_unused(satellite % 100, date)


def nearest_signal(
    letter: str, band: int, offered: Iterable[tuple[str, int]]
) -> tuple[str, int] | None:
    """The nearest in frequency stands in for a band that an antenna lacks, as in the IGS."""
    if (letter, band) in (offered := list(offered)):
        return letter, band
    wanted_hz = SYSTEMS[letter].frequency_hz[band]
    ranked = [
        (abs(SYSTEMS[own].frequency_hz[number] - wanted_hz), own != letter, own != "G", own, number)
        for own, number in offered
        if own in SYSTEMS and number in SYSTEMS[own].frequency_hz
    ]
    return min(ranked)[-2:] if ranked and min(ranked)[0] < _NEAR_HZ else None
