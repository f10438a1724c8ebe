"""Satellites named as vehicles, and the PRN that an ANTEX file gives each at each date.

A vehicle's identifier is 1000 times the character code of its system's letter, plus its number,
and so lies above that of any PRN.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ekfpod.base.arrays import Bools, Ints
from ekfpod.base.display import first_few
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal, Topic
from ekfpod.base.satellites import SATELLITE_IDS, SYSTEM_NAMES
from ekfpod.formats.antex import Antenna, SatelliteAntenna
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.sp3 import Orbits
from ekfpod.systems.registry import SYSTEMS

Table = TypeVar("Table", Orbits, Clocks)
NEEDS_ANTEX = (
    "JPL's .pos and .tdp files name vehicles, such as GPS43, and only an ANTEX file tells their "
    "PRNs. Add the IGS one that the products were made with, such as igs20.atx."
)
_NAME = re.compile(rf"GPS(\d{{1,3}})|([{''.join(SYSTEM_NAMES)}])(\d{{3}})", re.ASCII)
_USED_SYSTEMS = [ord(letter) for letter in SYSTEMS]


def vehicle_id(name: str) -> int | None:
    """Of JPL's GPS43 or E202, or of ANTEX's G043."""
    found = _NAME.fullmatch(name)
    return 1000 * ord(found[2] or "G") + int(found[1] or found[3]) if found else None


def vehicle_name(identifier: int) -> str:
    letter, number = divmod(identifier, 1000)
    return f"GPS{number}" if letter == ord("G") else f"{chr(letter)}{number:03}"


def is_vehicle(identifiers: Ints) -> Bools:
    return identifiers >= SATELLITE_IDS


def names_vehicles(antennas: Iterable[Antenna]) -> bool:
    return any(isinstance(own, SatelliteAntenna) and own.vehicle for own in antennas)


def require_prns(tables: Iterable[Orbits | Clocks | None], antennas: Iterable[Antenna]) -> None:
    is_needed = any(own and is_vehicle(own.satellite).any() for own in tables)
    if is_needed and not names_vehicles(antennas):
        raise InputError(NEEDS_ANTEX)


def by_prn(
    table: Table, antennas: Sequence[Antenna], journal: Journal, *, patient: bool = False
) -> Table:
    """Each vehicle's values go to the PRN that it had at that epoch, or else are left out.

    That most are left out is an error, unless it is `patient` for a better ANTEX file.
    """
    if not (named := is_vehicle(table.satellite)).any():
        return table
    require_prns([table], antennas)
    known = ~np.isnan(table.position_m[..., 0] if isinstance(table, Orbits) else table.offset_s)
    column_of = {vehicle: column for column, vehicle in enumerate(table.satellite.tolist())}
    everywhere = np.ones(table.time.size, dtype=bool)
    moves = [(own, column, everywhere) for own, column in column_of.items() if not named[column]]
    for antenna in antennas:
        if isinstance(antenna, SatelliteAntenna):
            column = column_of.get(vehicle_id(antenna.vehicle) or -1)
            valid = (table.time >= antenna.valid_from) & (table.time <= antenna.valid_until)
            if column is not None and (valid & known[:, column]).any():
                moves.append((antenna.satellite, column, valid & known[:, column]))
    satellites = np.unique(np.array([prn for prn, _, _ in moves], np.int64))
    wanted = np.isin(table.satellite // 1000, _USED_SYSTEMS) & known.any(axis=0)
    lacking = np.setdiff1d(table.satellite[wanted], table.satellite[[own for _, own, _ in moves]])
    if lacking.size:
        listed = first_few([vehicle_name(own) for own in lacking.tolist()], 6)
        problem = f"The ANTEX file gives no PRN for these dates to {listed}"
        of_gps = [np.sum(own // 1000 == ord("G")) for own in (lacking, table.satellite[wanted])]
        if 2 * of_gps[0] > of_gps[1] and not patient:
            raise InputError(f"{problem}. Give the one that the products were made with.")
        journal.warn(
            f"{problem}, so they are left out. Give a newer one.", Topic.TRANSMITTER_ANTENNAS
        )

    def moved(old: np.ndarray) -> np.ndarray:
        shape = (old.shape[0], satellites.size, *old.shape[2:])
        new = np.full(shape, False if old.dtype == bool else np.nan)
        for prn, column, rows in moves:
            new[rows, np.searchsorted(satellites, prn)] = old[rows, column]
        return new

    arrays = {name: own for name, own in vars(table).items() if isinstance(own, np.ndarray)}
    tables: dict[str, Any] = {name: moved(own) for name, own in arrays.items() if own.ndim > 1}
    return replace(table, satellite=satellites, **tables)
