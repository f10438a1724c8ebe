"""Satellite identifiers: ``"G05"`` for people, one integer for arrays.

The integer is 100 times the character code of the RINEX system letter, plus the number.
"""

from collections.abc import Iterable

import numpy as np

from ekfpod.base.arrays import Bools, Ints

SYSTEM_NAMES = {
    "G": "GPS",
    "R": "GLONASS",
    "E": "Galileo",
    "C": "BeiDou",
    "J": "QZSS",
    "I": "NavIC",
    "S": "SBAS",
}
SATELLITE_IDS = 100 * ord("Z") + 100
"""All identifiers lie below this."""


def satellite_id(name: str) -> int:
    return 100 * ord(name[0]) + int(name[1:])


def satellite_name(identifier: int) -> str:
    letter, number = divmod(int(identifier), 100)
    return f"{chr(letter)}{number:02d}"


def satellite_names(identifiers: Ints) -> np.ndarray:
    distinct, index = np.unique(identifiers, return_inverse=True)
    return np.array([satellite_name(own) for own in distinct], dtype="U3")[index]


def list_satellites(identifiers: Iterable[int]) -> str:
    return ", ".join(satellite_name(identifier) for identifier in sorted(set(identifiers)))


def in_system(identifiers: Ints, letter: str) -> Bools:
    return identifiers // 100 == ord(letter)
