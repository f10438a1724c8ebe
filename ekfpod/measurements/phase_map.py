"""A receiver antenna's phase map: what it adds to a range, and estimating it from residuals."""

import difflib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import SATELLITE_IDS
from ekfpod.formats.antex import Antenna, Pattern, PhaseCentre, ReceiverEntry
from ekfpod.formats.lines import ascii_line
from ekfpod.measurements.tracking import Bands
from ekfpod.systems.registry import nearest_signal

GRID_DEG = 5.0
_CELL_DEG = 2.0
_PRIOR_COUNT = 5.0
"""The map is drawn towards zero as though by so many residuals, so that empty sky stays flat."""


def _directions(zenith_rad: Floats, azimuth_rad: Floats) -> Floats:
    """North, east and up."""
    flat = np.sin(zenith_rad)
    return np.stack(
        [flat * np.cos(azimuth_rad), flat * np.sin(azimuth_rad), np.cos(zenith_rad)], -1
    )


def antenna_name(text: str) -> str:
    """As the 20 columns of an ANTEX entry hold it."""
    return " ".join(ascii_line(" ".join(text.upper().split()))[:20].split()) or "UNNAMED"


def find_pattern(
    antennas: Sequence[Antenna], name: str | None, marker: str, journal: Journal
) -> Pattern | None:
    """The last entry of that name or, without one, of the marker's name."""
    entries = [antenna for antenna in antennas if isinstance(antenna, ReceiverEntry)]
    found = [own for own in entries if antenna_name(own.name) == antenna_name(name or marker)]
    if found:
        journal.note(f'Using the phase map "{found[-1].name}" of {found[-1].lines.path.name}.')
        return found[-1].read()
    if name:
        near = difflib.get_close_matches(name.upper(), [own.name for own in entries], 3, 0.0)
        raise InputError(
            f'No ANTEX file holds the spacecraft.antenna "{name}". Add one that does'
            + (f", or choose one of: {', '.join(near)}." if near else ".")
        )
    for path in {own.lines.path for own in entries if own.alone}:
        journal.warn(f'{path.name} has no antenna named "{marker}". Set spacecraft.antenna.')
    return None


class PhaseMap(NamedTuple):
    pattern: Pattern
    bands: Mapping[int, Bands]
    """By channel, as in `Tracking`."""

    def range_m(self, channel: Ints, elevation_rad: Floats, azimuth_rad: Floats) -> Floats:
        """Below the last zenith angle of the table, its last value holds."""
        zenith, azimuth = np.pi / 2 - np.nan_to_num(elevation_rad), np.nan_to_num(azimuth_rad)
        total_m = np.zeros(channel.size)
        alike = defaultdict(list)
        for identifier in set(channel.tolist()) & set(self.bands):
            alike[chr(identifier % SATELLITE_IDS // 100), self.bands[identifier]].append(identifier)
        for (system, bands), identifiers in alike.items():
            rows = np.flatnonzero(np.isin(channel, identifiers))
            for band, weight in bands:
                centre = self._centre(system, band)
                own_m = self._variation_m(centre.variation_m, zenith[rows], azimuth[rows])
                own_m -= _directions(zenith[rows], azimuth[rows]) @ centre.offset_m
                total_m[rows] += weight * own_m
        return total_m

    def _centre(self, system: str, band: int) -> PhaseCentre:
        offered = ((name[0], int(name[1:])) for name in self.pattern.signals)
        if signal := nearest_signal(system, band, offered):
            return self.pattern.signals[f"{signal[0]}{signal[1]:02}"]
        raise InputError(
            f'The antenna "{self.pattern.name}" has no values for {system}{band:02}. Give an ANTEX '
            "entry that has."
        )

    def _variation_m(self, table_m: Floats, zenith_rad: Floats, azimuth_rad: Floats) -> Floats:
        grid = self.pattern.zenith_rad
        down = np.interp(zenith_rad, grid, np.arange(grid.size))
        around = azimuth_rad % (2 * np.pi) / (2 * np.pi) * (len(table_m) - 1)
        row, column, padded = around.astype(int), down.astype(int), np.pad(table_m, (0, 1), "edge")
        near, far = (
            padded[at, column] + (down - column) * (padded[at, column + 1] - padded[at, column])
            for at in (row, row + 1)
        )
        return near + (around - row) * (far - near)


class SkySums:
    """Residuals gathered in small cells, so that any number of arcs takes the same memory."""

    def __init__(self) -> None:
        self._edges = np.arange(0, 361, _CELL_DEG), np.arange(0, 121, _CELL_DEG)
        self._count, self._sum_m = np.zeros((2, *(edges.size - 1 for edges in self._edges)))

    def add(self, elevation_deg: Floats, azimuth_deg: Floats, residual_m: Floats) -> None:
        places = azimuth_deg % 360, 90 - elevation_deg
        self._count += np.histogram2d(*places, self._edges)[0]
        self._sum_m += np.histogram2d(*places, self._edges, weights=residual_m)[0]

    def smoothed_m(self, zenith_deg: Floats, width_deg: float) -> Floats:
        """(azimuths, zenith angles): the mean under a Gaussian of that width about each node."""
        azimuth, zenith = np.nonzero(self._count)
        seen = _directions(*np.radians(_CELL_DEG * (np.array([zenith, azimuth]) + 0.5)))
        rows = []
        for around in np.radians(np.arange(0, 361, GRID_DEG)):
            nodes = _directions(np.radians(zenith_deg), np.full(zenith_deg.size, around))
            weight = np.exp((nodes @ seen.T - 1) / np.radians(width_deg) ** 2)
            count = weight @ self._count[azimuth, zenith] + _PRIOR_COUNT
            rows.append(weight @ self._sum_m[azimuth, zenith] / count)
        return np.array(rows)
