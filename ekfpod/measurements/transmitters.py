"""The transmitting end of each link, ready for the range model: orbit, clock and antenna."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import seconds_since
from ekfpod.formats.antex import SatelliteAntenna
from ekfpod.measurements.products import SatelliteStates
from ekfpod.measurements.tracking import Bands

TYPICAL_LIGHT_TIME_S = 0.075
"""Products are sampled once, this long before each time tag. The range model carries the state
on to the true time of transmission."""
NADIR_STEP_RAD = float(np.radians(0.5))
_NADIR_GRID_RAD = NADIR_STEP_RAD * np.arange(61)
_STAND_IN = {5: 2, 6: 5, 7: 5, 8: 5}
"""Older entries lack the newer bands; the IGS copies a neighbour's values to them."""


class Transmitters(NamedTuple):
    """A row for each link, but for the two antenna tables."""

    time_s: Floats
    state_gcrf: Floats
    clock_m: Floats
    sun_gcrf_m: Floats
    """It sets the yaw."""
    antenna: Ints
    """The row of the tables below. Row 0 is an ideal antenna at the centre of mass."""
    offset_m: Floats
    variation_m: Floats
    """At multiples of NADIR_STEP_RAD. Past the end of the ANTEX grid, its last value holds."""

    def take(self, rows: Ints) -> "Transmitters":
        return Transmitters._make([*(column[rows] for column in self[:-2]), *self[-2:]])


def locate_transmitters(
    earth: Earth,
    satellite: Ints,
    time_s: Floats,
    states: SatelliteStates,
    antennas: Sequence[SatelliteAntenna],
    bands: Mapping[int, Bands],
) -> tuple[Transmitters, list[str]]:
    """Join sampled products with the ANTEX entry valid at each time, combined like the signals.

    Also returns the block of each antenna.
    """
    blocks = [""]
    index = np.zeros(satellite.size, dtype=np.int64)
    offsets, variations = [np.zeros(3)], [np.zeros(_NADIR_GRID_RAD.size)]
    for antenna in antennas:
        since, until = seconds_since(
            earth.origin, np.array([antenna.valid_from, antenna.valid_until])
        )
        if antenna.satellite not in bands or since > time_s[-1] + 1 or until < time_s[0] - 1:
            continue
        centres = [
            (antenna.bands.get(band) or antenna.bands.get(_STAND_IN.get(band, 0)), weight)
            for band, weight in bands[antenna.satellite]
        ]
        offset, variation = np.zeros(3), np.zeros(_NADIR_GRID_RAD.size)
        for centre, weight in centres:
            if centre is None:
                break
            offset += weight * centre.offset_m
            variation += weight * np.interp(_NADIR_GRID_RAD, antenna.nadir_rad, centre.variation_m)
        else:
            valid: Bools = (time_s >= since - 1) & (time_s <= until + 1)
            index[(satellite == antenna.satellite) & valid] = len(offsets)
            blocks.append(antenna.block)
            offsets.append(offset)
            variations.append(variation)
    index[states.at_phase_centre] = 0
    return Transmitters(
        time_s,
        earth.state_to_gcrf(time_s, states.state_itrf),
        states.clock_m,
        earth.sun_gcrf_m(time_s),
        index,
        np.array(offsets),
        np.array(variations),
    ), blocks
