"""The class of a file of GPS orbits or clocks, and which clocks go with which orbits."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import get_args

import numpy as np

from ekfpod.base.arrays import robust_sigma
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.earth.time import SECOND, seconds_since
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.sp3 import Orbits
from ekfpod.scenario.sections.orbit import ProductClass

CLASSES: tuple[str, ...] = get_args(ProductClass)
"""Best first."""
UNKNOWN = "precise"
_ORBIT_TYPES = {"BCT": "broadcast", "EXT": "ultra-rapid"}
_WORDS = {
    "ultra-rapid": r"\bultra",
    "rapid": r"\brapid\b",
    "final": r"\bfinal\b",
    "real-time": r"\breal.?time\b|\b(rtg|rts|gdgps|bnc)\b",
}
_NAMES = {
    "final": r"^(igs|cod|com|esa|gfz|grg|jpl|emr)\d{5}\.|^\w{7}fin_|final",
    "ultra-rapid": r"^igu|^\w{7}ult_|ultra",
    "rapid": r"^igr|^\w{7}rap_|rapid",
    "real-time": r"^(igc|rtg)|^\w{7}(rts|nrt)_|real.?time|gdgps",
}
_DENSE_ORBITS, _WHOLE_DAY = 60 * SECOND, 23 * 3600 * SECOND
_ROUGH_M = 0.01
"""An orbit that was integrated in one piece is smooth to its rounding, which is a millimetre."""
_ORDER, _SPARSEST = 12, 900 * SECOND
_EARTH_RATE_RAD_S = 7.2921151467e-5
_SAME_CLOCKS_M = 0.003
"""Ten times the picosecond to which SP3 rounds. Different solutions differ by centimetres."""


def given_class(name: str, classes: Sequence[tuple[str, str]]) -> str | None:
    """By the key `products.classes`."""
    return next((own for pattern, own in classes if fnmatchcase(name, pattern)), None)


def product_class(table: Orbits | Clocks, name: str) -> str:
    """By its flags, or else its header, name or sampling; and no better than it measures."""
    if isinstance(table, Orbits) and (flagged := _by_flags(table)):
        return flagged
    header = table.header.lower()
    said = [(m.start(), own) for own, word in _WORDS.items() if (m := re.search(word, header))]
    hints = (own for own, pattern in _NAMES.items() if re.search(pattern, name.lower()))
    claimed = min(said)[1] if said else next(hints, None) or _by_sampling(table)
    is_post_processed = claimed in ("final", "rapid", UNKNOWN)
    if is_post_processed and isinstance(table, Orbits) and roughness_m(table) > _ROUGH_M:
        return "real-time"
    return claimed


def _by_flags(orbits: Orbits) -> str | None:
    if orbits.orbit_type in _ORBIT_TYPES:
        return _ORBIT_TYPES[orbits.orbit_type]
    if orbits.clock_predicted.any():
        return "ultra-rapid"
    # Clocks that are estimated on predicted orbits are what a real-time service makes.
    has_clock = ~np.isnan(orbits.clock_s)
    return "real-time" if (orbits.orbit_predicted & has_clock).sum() > has_clock.sum() / 2 else None


def _by_sampling(table: Orbits | Clocks) -> str:
    """Post-processed products come in whole days, with orbits every five minutes or more."""
    if table.day is not None:
        return "rapid"  # JPL's finals look the same
    if table.time.size < 2 or table.time[-1] - table.time[0] < _WHOLE_DAY:
        return "real-time"
    is_dense = isinstance(table, Orbits) and np.median(np.diff(table.time)) <= _DENSE_ORBITS
    return "real-time" if is_dense else UNKNOWN


def roughness_m(orbits: Orbits) -> float:
    """The noise of a coordinate, from high differences in space-fixed axes; NaN for too few."""
    steps = np.diff(orbits.time)
    if steps.size < _ORDER or (step := np.median(steps)) > _SPARSEST:
        return math.nan
    turned_rad = _EARTH_RATE_RAD_S * seconds_since(orbits.time[0], orbits.time)[:, None]
    x, y, z = np.moveaxis(orbits.position_m, 2, 0)
    level = (x + 1j * y) * np.exp(1j * turned_rad)
    even = np.convolve(steps != step, np.ones(_ORDER), "valid") == 0
    differences_m = np.diff([level.real, level.imag, z], _ORDER, axis=1)[:, even]
    if not (known_m := differences_m[~np.isnan(differences_m)]).size:
        return math.nan
    return float(robust_sigma(known_m)) / math.sqrt(math.comb(2 * _ORDER, _ORDER))


def clocks_for(
    orbits: Orbits, own: str, with_orbits: Collection[str], files: Mapping[str, Sequence[Clocks]]
) -> list[Clocks]:
    """Those that go with the orbits of the class `own`, the surest last.

    They are the files of that class, and those that repeat the orbit files' own clocks. A file of
    a class without orbits serves too, unless it contradicts better orbits than its own would be.
    """
    spare, same = [], []
    for other in reversed(CLASSES):
        for clocks in files.get(other, ()) if other != own else ():
            is_free = other not in with_orbits
            is_better = CLASSES.index(other) < CLASSES.index(own)
            is_alone = other == UNKNOWN and len(with_orbits) == 1
            if agrees := _agree(orbits, clocks):
                same.append(clocks)
            elif is_free and (is_better or is_alone or (agrees is None and own not in files)):
                spare.append(clocks)
    return [*spare, *same, *files.get(own, ())]


def _agree(orbits: Orbits, clocks: Clocks) -> bool | None:
    """Apart from the time scale. None if they have too little in common to tell."""
    _, rows, their_rows = np.intersect1d(orbits.time, clocks.time, True, True)
    _, columns, their_columns = np.intersect1d(orbits.satellite, clocks.satellite, True, True)
    apart_s = orbits.clock_s[np.ix_(rows, columns)]
    apart_s = apart_s - clocks.offset_s[np.ix_(their_rows, their_columns)]
    between_m = SPEED_OF_LIGHT_M_S * np.abs(np.diff(apart_s, axis=1))
    known_m = between_m[~np.isnan(between_m)]
    return bool(np.median(known_m) < _SAME_CLOCKS_M) if known_m.size else None
