"""What a constellation's module must tell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ekfpod.base.satellites import SYSTEM_NAMES
from ekfpod.systems.yaw_laws import Law, Unknown


class Broadcast(NamedTuple):
    """A Keplerian message with the fields of IS-GPS-200, table 20-IV."""

    messages: tuple[str, ...]
    """As RINEX 4 names them."""
    gm_m3_s2: float
    earth_rate_rad_s: float
    """The message is fitted with these two, whatever better values are known."""
    time_scale: str = "GPS"
    valid_for_s: float = 7_260.0
    """On each side of the reference time: half the fit interval, and a minute."""
    clock_of_second_band: bool = False
    """The clock is for the second of `clock_codes` alone, and the group delay leads from it."""


class Shell(NamedTuple):
    """Like orbits, for the simulator."""

    numbers: range
    planes: int
    radius_m: float
    inclination_deg: float
    most_eccentric: float
    blocks: tuple[str, ...]
    """Dealt out in turn."""


@dataclass(frozen=True)
class System:
    letter: str
    """In RINEX, SP3 and ANTEX."""
    frequency_hz: Mapping[int, float]
    """By RINEX band, best first."""
    first_bands: tuple[int, ...]
    """The best observed of these is always used, with the best observed of the others."""
    code_modes: str
    first_phase_modes: str
    """Tracking modes, best first. The phase of a second band goes by `code_modes`."""
    clock_codes: tuple[tuple[str, str], ...]
    """The pairs that the IGS clocks refer to."""
    broadcast: Broadcast
    yaw: Mapping[str, Law]
    """By the start of the block's name in ANTEX, which a space and the vehicle may follow."""
    shells: tuple[Shell, ...]
    numbers: range = range(1, 37)
    """Those that the navigator expects to meet. Others only cost it time."""
    biased_modes: str = ""
    """Modes whose code has a bias against the clocks, even in a band that they refer to."""
    unknown_yaw: Law = field(default=Unknown(blind_in_shadow=False))
    antennas_alike: bool = False
    """So alike that an ANTEX file without the system still leaves its satellites of use."""
    why_unused: Callable[[int, np.datetime64], str] = lambda _number, _date: ""
    """For a satellite's number on a date; empty if it is used."""
    unused_blocks: tuple[str, ...] = ()
    """The starts of names in ANTEX, for what the number does not tell."""
    older_signals: Mapping[str, str] = field(default_factory=dict)
    """What RINEX 3.02 calls them, and their names since."""

    @property
    def name(self) -> str:
        return SYSTEM_NAMES[self.letter]

    @property
    def key(self) -> str:
        """In a scenario."""
        return self.name.lower()

    @property
    def clock_bands(self) -> tuple[int, int]:
        first, second = self.clock_codes[0]
        return int(first[1]), int(second[1])

    @property
    def pairs_hz(self) -> list[tuple[float, float]]:
        """Each first frequency with each second one."""
        seconds = [hz for band, hz in self.frequency_hz.items() if band not in self.first_bands]
        return [(self.frequency_hz[band], hz) for band in self.first_bands for hz in seconds]

    def yaw_law(self, block: str, vehicle: str) -> Law:
        named = (law for start, law in self.yaw.items() if f"{block} {vehicle}".startswith(start))
        return next(named, self.unknown_yaw)
