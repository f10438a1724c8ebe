"""The transmitting end of each link, ready for the range model: orbit, clock and antenna."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.satellites import SATELLITE_IDS
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import seconds_since
from ekfpod.formats.antex import PhaseCentre, SatelliteAntenna
from ekfpod.measurements.products import Point, SatelliteStates
from ekfpod.measurements.signals import ionosphere_free_weights
from ekfpod.measurements.tracking import Bands
from ekfpod.systems.registry import SYSTEMS, nearest_signal

TYPICAL_LIGHT_TIME_S = 0.075
"""Products are sampled once, this long before each time tag. The range model carries the state
on to the true time of transmission."""
NADIR_STEP_RAD = float(np.radians(0.5))
_NADIR_GRID_RAD = NADIR_STEP_RAD * np.arange(61)


class Transmitters(NamedTuple):
    """A row for each link, but for the two antenna tables."""

    time_s: Floats
    state_gcrf: Floats
    clock_m: Floats
    sun_gcrf_m: Floats
    """It sets the yaw."""
    antenna: Ints
    """The row of the tables below. Row 0 is an ideal antenna at the products' position."""
    offset_m: Floats
    """From the point that the products give."""
    variation_m: Floats
    """At multiples of NADIR_STEP_RAD. Past the end of the ANTEX grid, its last value holds."""

    def take(self, rows: Ints) -> "Transmitters":
        return Transmitters._make([*(column[rows] for column in self[:-2]), *self[-2:]])


def locate_transmitters(
    earth: Earth,
    channel: Ints,
    time_s: Floats,
    states: SatelliteStates,
    antennas: Sequence[SatelliteAntenna],
    bands: Mapping[int, Bands],
) -> tuple[Transmitters, list[SatelliteAntenna | None]]:
    """Join sampled products with the ANTEX entry valid at each time, combined like the signals.

    Also returns the entry of each antenna.
    """
    entries: list[SatelliteAntenna | None] = [None]
    points = np.flatnonzero(np.bincount(states.point)).tolist()
    index = np.zeros(channel.size, dtype=np.int64)
    offsets: list[Floats] = [np.zeros(3)]
    variations: list[Floats] = [np.zeros(_NADIR_GRID_RAD.size)]
    channels = defaultdict(list)
    for own in bands:
        channels[own % SATELLITE_IDS].append(own)
    for antenna, own in ((a, own) for a in antennas for own in channels[a.satellite]):
        since, until = seconds_since(
            earth.origin, np.array([antenna.valid_from, antenna.valid_until])
        )
        if since > time_s[-1] + 1 or until < time_s[0] - 1:
            continue
        if (sending := _combined(antenna, bands[own])) is None:
            continue
        valid: Bools = (channel == own) & (time_s >= since - 1)
        valid &= time_s <= until + 1
        for point in points:
            if given := _combined(antenna, _bands_of(point, chr(antenna.satellite // 100))):
                index[valid & (states.point == point)] = len(offsets)
                entries.append(antenna)
                offsets.append(sending.offset_m - given.offset_m)
                variations.append(sending.variation_m)
    index[states.at_phase_centre] = 0
    return Transmitters(
        time_s,
        earth.state_to_gcrf(time_s, states.state_itrf),
        states.clock_m,
        earth.sun_gcrf_m(time_s),
        index,
        np.array(offsets),
        np.array(variations),
    ), entries


def _bands_of(point: int, letter: str) -> Sequence[tuple[int, float]]:
    pair = SYSTEMS[letter].clock_bands
    if point != Point.IONOSPHERE_FREE:
        return [(pair[0], 1.0)] if point == Point.PHASE_CENTRE else []
    weights = ionosphere_free_weights(*(SYSTEMS[letter].frequency_hz[band] for band in pair))
    return list(zip(pair, weights, strict=True))


def _combined(antenna: SatelliteAntenna, bands: Sequence[tuple[int, float]]) -> PhaseCentre | None:
    """None if the entry lacks one of the bands, and its neighbours too."""
    offset, variation = np.zeros(3), np.zeros(_NADIR_GRID_RAD.size)
    letter = chr(antenna.satellite // 100)
    for band, weight in bands:
        if not (signal := nearest_signal(letter, band, ((letter, own) for own in antenna.bands))):
            return None
        centre = antenna.bands[signal[1]]
        offset += weight * centre.offset_m
        variation += weight * np.interp(_NADIR_GRID_RAD, antenna.nadir_rad, centre.variation_m)
    return PhaseCentre(offset, variation)
