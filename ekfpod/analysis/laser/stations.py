"""Where a station's telescope is on a given day."""

import erfa
import numpy as np

from ekfpod.analysis.laser.station_tides import local_axes
from ekfpod.base.arrays import Floats
from ekfpod.base.constants import YEAR_DAYS
from ekfpod.base.journal import Journal
from ekfpod.formats.sinex import Stations

GRS80 = 2
_OLD_YEARS = 0.1


def marker_m(stations: Stations, code: str, time: np.datetime64, journal: Journal) -> Floats | None:
    """By the last solution that starts before that time. Post-seismic motion is not modelled."""
    if not (solutions := sorted(stations.solutions.get(code, ()), key=lambda s: s.start)):
        return None
    solution = next((s for s in reversed(solutions) if s.start <= time), solutions[0])
    years = (time - solution.epoch) / np.timedelta64(1, "D") / YEAR_DAYS
    if np.isnan(solution.velocity_m_y).any() and abs(years) > _OLD_YEARS:
        journal.warn(f"Station {code} has no velocity, and its position is {years:.1f} years old.")
    return solution.position_m + years * np.nan_to_num(solution.velocity_m_y)


def eccentricity_m(
    stations: Stations, code: str, time: np.datetime64, marker: Floats
) -> Floats | None:
    """From the marker to where the telescope's axes meet, Earth-fixed."""
    for entry in reversed(stations.eccentricities.get(code, ())):
        if entry.start <= time <= entry.end:
            longitude, latitude, _ = erfa.gc2gd(GRS80, marker[None])
            return entry.vector_m @ (
                local_axes(latitude, longitude)[0] if entry.local else np.eye(3)
            )
    return None
