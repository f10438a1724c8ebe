"""The receiving end of each link: where the antenna is and how it is turned."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints, unit
from ekfpod.base.journal import Journal, Topic
from ekfpod.base.satellites import SATELLITE_IDS, in_system
from ekfpod.dynamics.attitude import Attitude, nadir_axes
from ekfpod.formats.antex import Pattern
from ekfpod.measurements.phase_map import PhaseMap
from ekfpod.measurements.tracking import Bands, Combination
from ekfpod.scenario.sections.spacecraft import Spacecraft

UNKNOWN_OFFSET_M = 1.0
"""No antenna sits much further than this from the centre of mass."""


class Receivers(NamedTuple):
    """The antenna at each epoch's true time of reception."""

    time_s: Floats
    position_gcrf_m: Floats
    axes: Floats
    """(epochs, 3, 3): its x, y and boresight, as rows in GCRF."""


@dataclass(frozen=True)
class Antenna:
    """In the body frame."""

    offset_m: tuple[float, float, float]
    boresight: tuple[float, float, float]
    attitude: Attitude | None = None
    """None flies X forward and Z to nadir."""
    galileo_shift_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    phase_map: PhaseMap | None = None
    single: tuple[int, ...] = ()
    single_shift_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    """The channels that have one frequency among others with two, and to their phase centre."""

    @property
    def is_a_point(self) -> bool:
        return not (any(self.galileo_shift_m) or self.phase_map or self.single)

    @property
    def is_oriented(self) -> bool:
        """If not, it stands at the centre of mass, and its angles are on the local horizon."""
        return self.attitude is None or self.attitude.law != "unknown"

    def correction_m(self, channel: Ints, elevation_rad: Floats, azimuth_rad: Floats) -> Floats:
        """What each range has beyond the distance to the point at `offset_m`."""
        total_m = np.zeros(channel.size)
        if any(self.galileo_shift_m):
            shift_m = self.sight_body(elevation_rad, azimuth_rad) @ self.galileo_shift_m
            total_m -= shift_m * in_system(channel % SATELLITE_IDS, "E")
        if self.single:
            shift_m = self.sight_body(elevation_rad, azimuth_rad) @ self.single_shift_m
            total_m -= shift_m * np.isin(channel, self.single)
        if self.phase_map:
            total_m += self.phase_map.range_m(channel, elevation_rad, azimuth_rad)
        return total_m

    def along(self, time_s: Floats, state_gcrf: Floats) -> Receivers:
        """For the centre of mass at those states."""
        body = self.attitude.axes(time_s, state_gcrf) if self.attitude else nadir_axes(state_gcrf)
        position = state_gcrf[:, :3] + np.array(self.offset_m) @ body
        return Receivers(time_s, position, self._axes @ body)

    def sight_body(self, elevation_rad: Floats, azimuth_rad: Floats) -> Floats:
        """The direction that has those angles in the antenna's frame."""
        flat = np.cos(elevation_rad)
        own = flat * np.cos(azimuth_rad), -flat * np.sin(azimuth_rad), np.sin(elevation_rad)
        return np.array(own).T @ self._axes

    @cached_property
    def _axes(self) -> Floats:
        """Azimuths count from body X, or from body Y if the antenna looks along X."""
        z = unit(np.array(self.boresight))
        y = unit(np.cross(z, [1.0, 0.0, 0.0] if abs(z[0]) < 0.9 else [0.0, 1.0, 0.0]))
        return np.array([np.cross(y, z), y, z])


def antenna_offset_m(craft: Spacecraft, frequencies: int) -> tuple[float, float, float] | None:
    return (craft.antenna_l1_offset_m if frequencies == 1 else None) or craft.antenna_offset_m


def lever_m(craft: Spacecraft) -> float:
    """How far the antenna lies from where it is modelled, for want of the attitude."""
    if craft.is_oriented:
        return 0.0
    if (offset_m := craft.antenna_offset_m or craft.antenna_l1_offset_m) is None:
        return UNKNOWN_OFFSET_M
    return math.hypot(*offset_m, math.sqrt(3) * craft.antenna_offset_error_m)


def describe_antenna(
    craft: Spacecraft,
    attitude: Attitude,
    pattern: Pattern | None,
    combination: Combination,
    bands: Mapping[int, Bands],
) -> Antenna:
    """For the signals that are tracked."""
    if attitude.law == "unknown":
        return Antenna((0.0, 0.0, 0.0), (0.0, 0.0, -1.0), attitude)
    offset_m = antenna_offset_m(craft, combination.frequencies) or (0.0, 0.0, 0.0)
    return Antenna(
        offset_m,
        craft.antenna_boresight,
        attitude,
        craft.antenna_galileo_shift_m,
        PhaseMap(pattern, bands) if pattern else None,
        tuple(channel for channel, own in bands.items() if len(own) < combination.frequencies),
        tuple(np.subtract(antenna_offset_m(craft, 1) or offset_m, offset_m).tolist()),
    )


def warn_of_spacecraft(craft: Spacecraft, frequencies: int, journal: Journal) -> None:
    if not craft.is_oriented:
        (journal.note if craft.antenna_offset_m or craft.antenna_l1_offset_m else journal.warn)(
            f"The attitude is unknown, so the antenna may be {lever_m(craft):.2f} m from the "
            "centre of mass in any direction; spacecraft.antenna_offset_m sets that length. No "
            "attitude file, antenna pattern or elevation mask is used."
        )
    elif antenna_offset_m(craft, frequencies) is None and not craft.antenna_offset_sigma_m[2]:
        journal.warn(
            "No antenna offset is set. Its Z is estimated, and its X and Y are taken as zero, "
            "which can cost decimetres. Set spacecraft.preset or spacecraft.antenna_offset_m.",
            Topic.ANTENNA_OFFSET,
        )
    if craft.antenna_offset_is_nominal:
        journal.warn(
            "The preset's antenna offset is only nominal, and an error in its X moves the orbit "
            "along the track unseen. Set spacecraft.antenna_offset_m from the drawings."
        )
    if craft.preset is None and "mass_kg" not in craft.model_fields_set:
        journal.note(
            f"No spacecraft is described, so it has {craft.mass_kg:g} kg, with "
            f"{craft.drag_area_m2:g} m² for drag and {craft.radiation_area_m2:g} m² for light."
        )
