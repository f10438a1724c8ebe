"""The list of forces that the settings ask for, with the model files they need."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ekfpod.base.constants import DAY_S
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.packaged import packaged
from ekfpod.base.parallel import import_ahead
from ekfpod.dynamics.atmosphere import Atmosphere
from ekfpod.dynamics.attitude import require_attitude
from ekfpod.dynamics.force import Force
from ekfpod.dynamics.gravity import EarthGravity, Relativity, SunAndMoon
from ekfpod.dynamics.shape import Plates, Shape, Sphere
from ekfpod.dynamics.surface import Drag, EmpiricalAcceleration, RadiationPressure
from ekfpod.dynamics.tides import Tides
from ekfpod.earth.time import after, moment, seconds_since
from ekfpod.formats.icgem import GravityField, read_gravity_field
from ekfpod.formats.ocean_tides import read_ocean_tides
from ekfpod.formats.source import Kind, Source
from ekfpod.formats.space_weather import SpaceWeather, read_space_weather
from ekfpod.scenario.sections.orbit import Dynamics
from ekfpod.scenario.sections.spacecraft import Spacecraft
from ekfpod.scenario.settings import Settings

_GRAVITY = "orekit-data/Potential/eigen-6s.gfc"
_OCEAN_TIDES = "orekit-data/fes2004_Cnm-Snm.dat"
_WEATHER = "orekit-data/CSSI-Space-Weather-Data/SpaceWeather-All-v1.2.txt"
# EIGEN-6S was fitted to data that end here. Its trends, carried on, do more harm than good.
_PACKAGED_TREND_END = np.datetime64("2010-07-01", "ns")
_MODERATE_WEATHER = SpaceWeather(150.0, 150.0, 15.0)
_DAY = np.timedelta64(1, "D")
_field = functools.lru_cache(maxsize=2)(read_gravity_field)
_space_weather = functools.lru_cache(maxsize=8)(read_space_weather)
_ocean_tides = functools.lru_cache(maxsize=2)(read_ocean_tides)


class Flown(NamedTuple):
    """What a force is made for."""

    dynamics: Dynamics
    craft: Spacecraft
    origin: np.datetime64
    span_s: tuple[float, float]
    journal: Journal

    @property
    def gravity(self) -> GravityField:
        return gravity_field(self.dynamics, moment(self.origin, sum(self.span_s) / 2), self.journal)

    @property
    def shape(self) -> Shape:
        if self.dynamics.plates:
            require_attitude(self.craft.attitude, "dynamics.plates")
        sphere = Sphere(self.craft.drag_area_m2, self.craft.radiation_area_m2)
        return Plates(self.craft.plates) if self.dynamics.plates else sphere


def _tides(flown: Flown) -> Force | None:
    dynamics, ocean = flown.dynamics, None
    if dynamics.ocean_tide_degree:
        path = dynamics.ocean_tide_file or packaged(_OCEAN_TIDES)
        source = _model_file(path, Kind.OCEAN_TIDES, flown.journal)
        ocean = _ocean_tides(source, dynamics.ocean_tide_degree)
    if not (dynamics.solid_tides or dynamics.pole_tides or ocean):
        return None
    zero_tide = flown.gravity.tide_system == "zero_tide"
    return Tides(dynamics.solid_tides, dynamics.pole_tides, ocean, zero_tide)


def _drag(flown: Flown) -> Force | None:
    if not flown.dynamics.drag:
        return None
    import_ahead("pymsis")
    density = _atmosphere(flown.dynamics, flown.origin, flown.span_s, flown.journal).density_kg_m3
    return Drag(flown.shape, flown.craft.mass_kg, flown.craft.drag_coefficient, density)


def _radiation_pressure(flown: Flown) -> Force | None:
    dynamics, craft = flown.dynamics, flown.craft
    if not dynamics.radiation_pressure:
        return None
    # Plates hold their own reflection, which a sphere's coefficient stands for.
    coefficient = 1.0 if dynamics.plates else craft.radiation_coefficient
    return RadiationPressure(flown.shape, craft.mass_kg, coefficient, dynamics.earth_radiation)


FORCES: list[Callable[[Flown], Force | None]] = [
    lambda flown: EarthGravity(flown.gravity),  # first, since it gets a core of its own
    _tides,
    lambda flown: SunAndMoon() if flown.dynamics.sun_and_moon else None,
    lambda flown: Relativity() if flown.dynamics.relativity else None,
    _drag,
    _radiation_pressure,
]
"""Each makes its force, or None if the settings leave it out."""


def build_forces(
    settings: Settings, origin: np.datetime64, span_s: tuple[float, float], journal: Journal
) -> tuple[Force, ...]:
    """The empirical accelerations come last."""
    flown = Flown(settings.dynamics, settings.spacecraft, origin, span_s, journal)
    return (*filter(None, (make(flown) for make in FORCES)), EmpiricalAcceleration())


def surface_forces(
    settings: Settings, origin: np.datetime64, span_s: tuple[float, float], journal: Journal
) -> list[Force]:
    flown = Flown(settings.dynamics, settings.spacecraft, origin, span_s, journal)
    return list(filter(None, [_drag(flown), _radiation_pressure(flown)]))


def _model_file(path: Path, kind: Kind | None, journal: Journal) -> Source:
    """Read once for as long as the file stays the same: a stream asks many times a minute."""
    status = path.stat() if path.is_file() else None
    source = _cached_source(path, kind, status and (status.st_mtime_ns, status.st_size))
    journal.inputs[str(path)] = source.sha256
    return source


@functools.lru_cache(maxsize=4)
def _cached_source(path: Path, kind: Kind | None, _stamp: tuple[int, int] | None) -> Source:
    return Source.open(path, Journal(), *filter(None, [kind]))


def gravity_field(dynamics: Dynamics, time: np.datetime64, journal: Journal) -> GravityField:
    path = dynamics.gravity_file or packaged(_GRAVITY)
    trend_end = None if dynamics.gravity_file else _PACKAGED_TREND_END
    noon = time.astype("datetime64[D]") + np.timedelta64(12 * 3600 * 10**9, "ns")
    field = _field(
        _model_file(path, Kind.GRAVITY, journal), dynamics.gravity_degree, noon, trend_end
    )
    if field.degree < dynamics.gravity_degree:
        journal.warn(
            f"{path.name} ends at degree {field.degree}, short of the {dynamics.gravity_degree} "
            "asked for. It is used whole."
        )
    if field.tide_system == "mean_tide":
        raise InputError(f"{path} is a mean-tide field. Use a tide-free or zero-tide one.")
    if field.tide_system not in ("tide_free", "zero_tide"):
        journal.warn(f"{path.name} does not state its tide_system. It is taken as tide-free.")
    return field


def _atmosphere(
    dynamics: Dynamics, origin: np.datetime64, span_s: tuple[float, float], journal: Journal
) -> Atmosphere:
    first, last = after(origin, np.array(span_s)).astype("datetime64[D]")
    days = np.arange(first, last + _DAY)
    indices = np.tile(_MODERATE_WEATHER, (days.size, 1))
    if dynamics.f107_sfu is None or dynamics.ap is None:
        source = _model_file(dynamics.space_weather_file or packaged(_WEATHER), None, journal)
        for row, day in enumerate(days):
            today, yesterday = (_space_weather(source, d) for d in (day, day - _DAY))
            if not (today and yesterday) and dynamics.space_weather_file:
                older = _model_file(packaged(_WEATHER), None, journal)
                today, yesterday = (_space_weather(older, d) for d in (day, day - _DAY))
                if today and yesterday:
                    journal.note(f"{source.path.name} lacks some days: the packaged file serves.")
            if today and yesterday:
                indices[row] = today._replace(f107_sfu=yesterday.f107_sfu)
            elif dynamics.f107_sfu is None:
                journal.warn(
                    f"{source.path.name} has no observed space weather for this arc, or part of "
                    "it. F10.7 = 150 and Ap = 15 stand in, and the drag coefficient absorbs the "
                    "error. Add a newer file, as ekfpod fetch does, or set "
                    "dynamics.space_weather_file or dynamics.f107_sfu."
                )
    if dynamics.f107_sfu is not None:
        indices[:, :2] = dynamics.f107_sfu
    if dynamics.ap is not None:
        indices[:, 2] = dynamics.ap
    return Atmosphere(seconds_since(origin, days) + DAY_S / 2, indices)
