"""A navigation satellite's yaw: by the law of its block, or from ORBEX files.

The yaw is the angle about +Z from the direction of flight to +X, in the IGS's axes. The range model
steers by the Sun, so another yaw is given to it as a Sun that stands where +X points.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, norm, rotate_back, unit
from ekfpod.base.constants import ASTRONOMICAL_UNIT_M, DAY_S, EARTH_RATE_RAD_S, YEAR_DAYS
from ekfpod.dynamics.attitude import turning_evenly
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import seconds_since
from ekfpod.formats.antex import SatelliteAntenna
from ekfpod.formats.orbex import TransmitterAttitudes
from ekfpod.formats.series import matrices_of
from ekfpod.measurements.transmitters import Transmitters
from ekfpod.systems.registry import SYSTEMS
from ekfpod.systems.yaw_laws import LOW_SUN_RAD, Law, Passage, wrapped

_SUN_SPIN_RAD_S = 2 * np.pi / (YEAR_DAYS * DAY_S) * np.array([0.0, -0.3978, 0.9175])
"""Its yearly motion, about the pole of the ecliptic."""
_LONGEST_STEP_S, _FINE_STEP_S = 901.0, 121.0
_AGREEING_RAD = np.radians(10.0)
"""It winds the ionosphere-free phase by 3 mm."""


def law_of(letter: str, entry: SatelliteAntenna | None) -> Law:
    system = SYSTEMS[letter]
    return system.yaw_law(entry.block, entry.vehicle) if entry else system.unknown_yaw


class _Course(NamedTuple):
    """A row for each link: its satellite's orbit, as it lies to the Sun."""

    along: Floats
    normal: Floats
    from_midnight_rad: Floats
    beta_rad: Floats
    beta_rate_rad_s: Floats
    radius_m: Floats
    rate_rad_s: Floats
    climb: Floats
    law: Ints

    @classmethod
    def of(cls, sent: Transmitters, law: Ints) -> "_Course":
        position, velocity = sent.state_gcrf[:, :3], sent.state_gcrf[:, 3:]
        momentum, sun = np.cross(position, velocity), unit(sent.sun_gcrf_m)
        radius_m, area_m2_s = norm(position), norm(momentum)
        up, normal = position / radius_m[:, None], momentum / area_m2_s[:, None]
        along = np.cross(normal, up)
        return cls(
            along,
            normal,
            np.arctan2(_dot(along, sun), -_dot(up, sun)),
            np.arcsin(np.clip(_dot(normal, sun), -1, 1)),
            _dot(normal, np.cross(_SUN_SPIN_RAD_S, sun)),
            radius_m,
            area_m2_s / radius_m**2,
            _dot(position, velocity) / area_m2_s,
            law,
        )

    def take(self, rows: Ints) -> "_Course":
        return _Course._make([column[rows] for column in self])

    def later(self, by_s: Floats) -> "_Course":
        """The angles and rates alone."""
        angle = self.rate_rad_s * by_s
        risen = self.climb * angle
        return self._replace(
            from_midnight_rad=wrapped(self.from_midnight_rad + angle * (1 - risen)),
            beta_rad=self.beta_rad + self.beta_rate_rad_s * by_s,
            radius_m=self.radius_m * (1 + risen),
            rate_rad_s=self.rate_rad_s * (1 - 2 * risen),
        )

    def steered(self, laws: Sequence[Law]) -> tuple[Floats, Bools]:
        """The yaw, NaN where it is nominal, and where it is in doubt."""
        at_night = np.abs(self.from_midnight_rad) < np.pi / 2
        past = np.where(at_night, self.from_midnight_rad, wrapped(self.from_midnight_rad + np.pi))
        beta = self.beta_rad - self.beta_rate_rad_s * past / self.rate_rad_s
        radius_m = self.radius_m * (1 - self.climb * past)
        way = Passage(past, at_night, beta, radius_m, self.rate_rad_s, self.climb)
        swing, doubt = np.full(past.size, np.nan), np.zeros(past.size, dtype=bool)
        for index, law in enumerate(laws):
            if (rows := np.flatnonzero(self.law == index)).size:
                swing[rows], doubt[rows] = law(Passage._make([column[rows] for column in way]))
        yaw = np.pi / 2 + np.where(at_night, -swing, swing)
        return np.where(beta < 0, yaw, -yaw), doubt

    def yaw_rad(self, laws: Sequence[Law]) -> Floats:
        nominal = np.arctan2(-np.tan(self.beta_rad), np.sin(self.from_midnight_rad))
        return np.where(np.isnan(steered := self.steered(laws)[0]), nominal, steered)

    def sun_for(self, yaw_rad: Floats) -> Floats:
        x = np.cos(yaw_rad)[:, None] * self.along - np.sin(yaw_rad)[:, None] * self.normal
        return ASTRONOMICAL_UNIT_M * x


def with_yaw(
    earth: Earth,
    sent: Transmitters,
    satellite: Ints,
    entries: Sequence[SatelliteAntenna | None],
    given: TransmitterAttitudes | None = None,
) -> tuple[Transmitters, Bools, Bools]:
    """Also the links whose yaw is in doubt, and those that `given` serves.

    `entries` has one for each row of the antenna tables.
    """
    laws, law = _laws(satellite, sent.antenna, entries)
    sun_m, (doubt, served) = sent.sun_gcrf_m.copy(), np.zeros((2, satellite.size), dtype=bool)
    normal = unit(np.cross(sent.state_gcrf[:, :3], sent.state_gcrf[:, 3:]))
    low = np.flatnonzero(np.abs(_dot(normal, unit(sun_m))) < np.sin(LOW_SUN_RAD))
    course = _Course.of(sent.take(low), law[low])
    yaw_rad, doubt[low] = course.steered(laws)
    turns = np.flatnonzero(~np.isnan(yaw_rad))
    sun_m[low[turns]] = course.take(turns).sun_for(yaw_rad[turns])
    for identifier in np.unique(satellite) if given else ():
        assert given is not None
        own = np.flatnonzero(given.satellite == identifier)
        time, first = np.unique(given.time[own], return_index=True)
        if time.size < 2:
            continue
        nodes_s, axes = seconds_since(earth.origin, time), matrices_of(given.quaternion[own[first]])
        inside = (sent.time_s > nodes_s[0] - 1) & (sent.time_s < nodes_s[-1] + 1)
        links = np.flatnonzero(inside & (satellite == identifier))
        before = np.clip(np.searchsorted(nodes_s, sent.time_s[links]), 1, time.size - 1) - 1
        step_s = np.diff(nodes_s)[before]
        served[links] = step_s < _LONGEST_STEP_S
        if (rows := links[step_s < _FINE_STEP_S]).size:
            forward = turning_evenly(nodes_s, axes, sent.time_s[rows])[:, 0]
            forward = rotate_back(earth.gcrf_to_itrf(sent.time_s[rows]), forward)
            sun_m[rows], doubt[rows] = ASTRONOMICAL_UNIT_M * forward, False
        if (coarse := served[links] & (step_s >= _FINE_STEP_S)).any():
            rows, ends = links[coarse], (before[coarse], before[coarse] + 1)
            course = _Course.of(sent.take(rows), law[rows])
            yaw_rad, departs = _between(
                earth, course, laws, sent.time_s[rows], [(nodes_s[k], axes[k]) for k in ends]
            )
            sun_m[rows] = course.sun_for(yaw_rad)
            doubt[rows] |= departs
    return sent._replace(sun_gcrf_m=sun_m), doubt, served


def _laws(
    satellite: Ints, antenna: Ints, entries: Sequence[SatelliteAntenna | None]
) -> tuple[list[Law], Ints]:
    """Those that occur, and the index of each link's."""
    laws: dict[Law, int] = {}
    kind = antenna * 100 + satellite // 100
    index = np.zeros(100 * len(entries), dtype=np.int64)
    for own in np.flatnonzero(np.bincount(kind)).tolist():
        index[own] = laws.setdefault(law_of(chr(own % 100), entries[own // 100]), len(laws))
    return list(laws), index[kind]


def _between(
    earth: Earth,
    course: _Course,
    laws: Sequence[Law],
    time_s: Floats,
    ends: Sequence[tuple[Floats, Floats]],
) -> tuple[Floats, Bools]:
    """A turn fits between two records, so only their departure from the law is interpolated.

    Also tells where that changes too much to be trusted.
    """
    to_itrf, apart = earth.gcrf_to_itrf(time_s), []
    for node_s, axes in ends:
        x, z = (rotate_back(to_itrf, _turned(axes[:, k], node_s - time_s)) for k in (0, 2))
        yaw_rad = np.arctan2(-_dot(x, course.normal), _dot(x, np.cross(z, course.normal)))
        apart.append(yaw_rad - course.later(node_s - time_s).yaw_rad(laws))
    share, change = (time_s - ends[0][0]) / (ends[1][0] - ends[0][0]), wrapped(apart[1] - apart[0])
    return course.yaw_rad(laws) + apart[0] + share * change, np.abs(change) > _AGREEING_RAD


def _turned(vector: Floats, by_s: Floats) -> Floats:
    """From the Earth-fixed axes of that much later. A record may lie beyond the Earth's tables."""
    cosine, sine = np.cos(EARTH_RATE_RAD_S * by_s), np.sin(EARTH_RATE_RAD_S * by_s)
    x, y, z = vector.T
    return np.column_stack([cosine * x - sine * y, sine * x + cosine * y, z])


def _dot(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1] + a[:, 2] * b[:, 2]
