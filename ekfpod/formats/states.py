"""One satellite's states in a named frame and time scale, as OEM and CSV files hold them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import erfa
import numpy as np

from ekfpod.base.arrays import Bools, Floats, Times
from ekfpod.base.errors import InputError
from ekfpod.base.satellites import satellite_id
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import TIME_SYSTEMS, midnight, seconds_since
from ekfpod.formats.sp3 import Orbits

FRAME_BIAS = erfa.bp06(erfa.DJ00, 0.0)[0]
"""From GCRF to EME2000: 23 milliarcseconds, or 0.8 m on a low orbit."""
_FROM_GCRF = {"GCRF": np.eye(3), "ICRF": np.eye(3), "EME2000": FRAME_BIAS, "J2000": FRAME_BIAS}
_LONGEST_S = 400 * 86_400


class States(NamedTuple):
    name: str
    centre: str
    frame: str
    time_system: str
    time: Times
    """GPS instants if the system is one of `TIME_SYSTEMS`, and otherwise as written."""
    state: Floats
    """(epochs, 6), in metres and seconds. The velocity may be NaN."""
    covariance: Floats | None = None
    """(epochs, 6, 6)"""
    useable: Bools | bool = True


def earth_around(time: Times) -> tuple[Earth, Floats]:
    time_s = seconds_since(origin := midnight(time.min()), time)
    return Earth(origin, time_s.min(), time_s.max()), time_s


def from_gcrf(frame: str) -> Floats:
    """The matrix (6, 6) that turns states into an inertial frame."""
    return np.kron(np.eye(2), _FROM_GCRF[frame])


def as_orbits(path: Path, parts: Sequence[States]) -> Orbits:
    """Earth-fixed and in GPS time. Where parts overlap, the later one wins."""
    if len(names := {part.name for part in parts}) > 1:
        raise InputError(f"{path} is of {', '.join(sorted(names))}. Give each a file of its own.")
    states = np.concatenate([earth_fixed(path, part) for part in parts if part.time.size])[::-1]
    time, last = np.unique(np.concatenate([p.time for p in parts])[::-1], return_index=True)
    orbits = Orbits.blank(time, np.array([satellite_id("L01")]), "ITRF")
    orbits.position_m[:, 0], orbits.velocity_m_s[:, 0] = np.hsplit(states[last], 2)
    useable = np.concatenate([np.broadcast_to(p.useable, p.time.shape) for p in parts])[::-1][last]
    if not useable.any():
        raise InputError(f"{path} has no state within its USEABLE times. Mend those.")
    return orbits.at_epochs(useable)


def earth_fixed(path: Path, part: States) -> Floats:
    if part.centre != "EARTH":
        raise InputError(f"{path} is centred on {part.centre}. Give an orbit about the Earth.")
    if part.time_system not in TIME_SYSTEMS:
        raise InputError(
            f"{path} is in the time system {part.time_system}. Convert it to UTC, TAI, TT or GPS."
        )
    if part.frame.startswith(("ITRF", "IGS", "IGB", "WGS84")):
        return part.state
    if part.frame not in _FROM_GCRF:
        raise InputError(
            f"{path} is in the frame {part.frame}. Convert it to ITRF, GCRF or EME2000."
        )
    if np.ptp(part.time) > np.timedelta64(_LONGEST_S, "s"):
        raise InputError(f"{path} spans more than a year. Split it.")
    earth, time_s = earth_around(part.time)
    state_gcrf = (part.state.reshape(-1, 3) @ _FROM_GCRF[part.frame]).reshape(-1, 6)
    return earth.state_to_itrf(time_s, state_gcrf)
