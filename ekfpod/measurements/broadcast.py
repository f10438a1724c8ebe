"""Broadcast ephemeris: IS-GPS-200, table 20-IV, which the other systems follow too.

Positions are of the antenna phase centre.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.satellites import in_system
from ekfpod.earth.time import GPS_EPOCH, SECOND, WEEK_S, seconds_since, to_gps
from ekfpod.formats.rinex_nav import Ephemerides
from ekfpod.measurements.products import SatelliteStates
from ekfpod.measurements.reasons import Reason, reject
from ekfpod.scenario.sections.orbit import ProductErrors
from ekfpod.systems.registry import SYSTEMS
from ekfpod.systems.system import Broadcast

_SAME_ISSUE_S = 14_520.0
_ISSUES = 256
"""The IGS's corrections carry only the last eight bits of Galileo's issue of data."""


@dataclass(frozen=True)
class BroadcastProducts:
    origin: np.datetime64
    records: Ephemerides
    sigma_m: float
    walk_m2_s: float
    """The error in range starts anew with each issue, at that sigma, and walks at this rate."""
    frame = "WGS84"

    @classmethod
    def of(
        cls, origin: np.datetime64, records: Ephemerides, errors: ProductErrors
    ) -> "BroadcastProducts":
        return cls(
            origin, records, errors.broadcast_sigma_m, errors.broadcast_walk_m_sqrt_h**2 / 3600
        )

    @cached_property
    def _clock_time_s(self) -> Floats:
        return seconds_since(self.origin, self.records.clock_time)

    @cached_property
    def _orbit_time_s(self) -> Floats:
        """The reference time nearest to the clock's, since some files count weeks modulo 1024."""
        week_began = np.full(self.records.satellite.size, GPS_EPOCH)
        for letter, system in SYSTEMS.items():
            own = in_system(self.records.satellite, letter)
            week_began[own] = to_gps(week_began[own], system.broadcast.time_scale)
        second_of_week = (self.records.clock_time - week_began) % (WEEK_S * SECOND) / SECOND
        ahead_s = (self.records["toe"] - second_of_week + WEEK_S / 2) % WEEK_S - WEEK_S / 2
        return self._clock_time_s + ahead_s

    def choose(self, satellite: Ints, time_s: Floats) -> Ints:
        """The valid record whose reference time is nearest, or -1."""
        chosen = np.full(satellite.size, -1)
        for identifier in np.unique(satellite):
            own = np.flatnonzero((self.records.satellite == identifier) & self._plausible)[::-1]
            if own.size:
                rows = np.flatnonzero(satellite == identifier)
                reference_s, last_given = np.unique(self._orbit_time_s[own], return_index=True)
                nearest = np.searchsorted((reference_s[1:] + reference_s[:-1]) / 2, time_s[rows])
                valid = (
                    np.abs(time_s[rows] - reference_s[nearest]) <= _message(identifier).valid_for_s
                )
                chosen[rows[valid]] = own[last_given][nearest[valid]]
        return chosen

    def group_delay_m(self, satellite: Ints, time_s: Floats) -> Floats:
        """By how much the first code is longer than the clock says; NaN without a valid record."""
        record = self.choose(satellite, time_s)
        return np.append(self.records["group_delay"] * SPEED_OF_LIGHT_M_S, np.nan)[record]

    def sample(self, satellite: Ints, time_s: Floats) -> SatelliteStates:
        return self._evaluate(satellite, time_s, self.choose(satellite, time_s))

    def sample_issue(self, satellite: Ints, time_s: Floats, issue: Floats) -> SatelliteStates:
        """From the record with that issue of data, which a correction refers to; NaN has none."""
        chosen = np.full(satellite.size, -1)
        for identifier in np.unique(satellite):
            own = np.flatnonzero((self.records.satellite == identifier) & self._plausible)
            rows = np.flatnonzero(satellite == identifier)
            # An issue number is not used again within six hours.
            near = np.abs(time_s[rows, None] - self._orbit_time_s[own]) <= _SAME_ISSUE_S
            same = issue[rows, None] % _ISSUES == self.records["issue"][own] % _ISSUES
            row, record = np.nonzero(near & same)
            chosen[rows[row]] = own[record]
        return self._evaluate(satellite, time_s, chosen)

    @cached_property
    def _plausible(self) -> Bools:
        eccentricity, root = self.records["eccentricity"], self.records["sqrt_a"]
        return (eccentricity >= 0) & (eccentricity < 0.2) & (root > 4500) & (root < 6600)

    def _evaluate(self, satellite: Ints, time_s: Floats, chosen: Ints) -> SatelliteStates:
        states = SatelliteStates.missing(satellite.size)
        reject(states.status, chosen < 0, Reason.NO_ORBIT)
        rows = np.flatnonzero(chosen >= 0)
        record, time_s = chosen[rows], time_s[rows]
        used = Ephemerides(
            satellite[rows], self.records.clock_time[record], self.records.values[record]
        )
        states.status[rows[used["health"] != 0]] = Reason.UNHEALTHY

        age_s = time_s - self._orbit_time_s[record]
        before, now, later = (_position_itrf_m(used, age_s + lead) for lead in (-0.5, 0.0, 0.5))
        states.state_itrf[rows] = np.hstack([now, later - before])
        dt = time_s - self._clock_time_s[record]
        clock_s = used["clock_bias"] + dt * (used["clock_drift"] + dt * used["clock_drift_rate"])
        states.clock_m[rows] = clock_s * SPEED_OF_LIGHT_M_S
        states.stretch[rows], states.age_s[rows] = record, np.abs(age_s)
        states.at_phase_centre[:] = True
        states.error_variance_m2[rows], states.error_rate_m2_s[rows] = (
            self.sigma_m**2,
            self.walk_m2_s,
        )
        return states


def _message(satellite: int) -> Broadcast:
    return SYSTEMS[chr(satellite // 100)].broadcast


def _position_itrf_m(record: Ephemerides, t: Floats) -> Floats:
    a, e = record["sqrt_a"] ** 2, record["eccentricity"]
    gm, earth_rate = np.zeros((2, t.size))
    for letter, system in SYSTEMS.items():
        own = in_system(record.satellite, letter)
        gm[own], earth_rate[own] = system.broadcast.gm_m3_s2, system.broadcast.earth_rate_rad_s
    mean = record["mean_anomaly"] + (np.sqrt(gm / a**3) + record["delta_n"]) * t
    eccentric = mean + e * np.sin(mean)
    for _ in range(3):
        eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
    true = np.arctan2(np.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e)
    latitude = true + record["perigee"]
    sine, cosine = np.sin(2 * latitude), np.cos(2 * latitude)
    u = latitude + record["cus"] * sine + record["cuc"] * cosine
    r = a * (1 - e * np.cos(eccentric)) + record["crs"] * sine + record["crc"] * cosine
    i = record["inclination"] + record["inclination_rate"] * t
    i += record["cis"] * sine + record["cic"] * cosine
    node = record["node"] + record["node_rate"] * t - earth_rate * (t + record["toe"])
    x, y = r * np.cos(u), r * np.sin(u)
    level = y * np.cos(i)
    return np.column_stack(
        [
            x * np.cos(node) - level * np.sin(node),
            x * np.sin(node) + level * np.cos(node),
            y * np.sin(i),
        ]
    )
