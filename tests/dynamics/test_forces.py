"""Each force against brahe, a published value, or a real orbit."""

import numpy as np
import pytest

from ekfpod.base.arrays import norm, rms, rotate
from ekfpod.base.constants import (
    EARTH_GM_M3_S2,
    EARTH_J2,
    EARTH_RADIUS_M,
    MOON_GM_M3_S2,
    SOLAR_PRESSURE_N_M2,
)
from ekfpod.base.journal import Journal
from ekfpod.dynamics.atmosphere import Atmosphere
from ekfpod.dynamics.force import Track
from ekfpod.dynamics.gravity import EarthGravity, Relativity, third_body
from ekfpod.dynamics.harmonics import harmonic_acceleration
from ekfpod.dynamics.model import build_forces
from ekfpod.dynamics.shape import Sphere
from ekfpod.dynamics.surface import Drag, RadiationPressure
from ekfpod.dynamics.tides import Tides, solid_tide
from ekfpod.dynamics.trajectory import ForceModel, Trajectory, integrate
from ekfpod.earth.frames import Earth, orbit_axes
from ekfpod.earth.time import seconds_since
from ekfpod.formats.icgem import GravityField, read_gravity_field
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import read_sp3
from ekfpod.scenario.settings import Settings

ORIGIN = np.datetime64("2016-02-14", "ns")
STATE = np.array([4.1e6, -3.2e6, 4.45e6, 5.2e3, -1.0e3, -5.5e3])


@pytest.fixture(scope="module")
def earth():
    return Earth(ORIGIN, 0, 86_400)


@pytest.fixture
def track(earth):
    return Track(earth, np.array([0.0]), STATE[None])


@pytest.fixture
def epoch(bh):
    return bh.Epoch.from_datetime(2016, 2, 14, 0, 0, 0.0, 0.0, bh.TimeSystem.GPS)


@pytest.mark.parametrize("degree", [2, 7, 70])
def test_gravity_equals_brahes_everywhere_and_at_the_pole(shared, bh, degree):
    path = shared / "formats/icgem/JGM3.gfc"
    field = read_gravity_field(open_source(path), degree, ORIGIN)
    points = np.random.default_rng(degree).normal(size=(70, 3))  # more than one block of lanes
    points[0] = 0, 0, 1
    points *= 6.7e6 / norm(points)[:, None]
    model = bh.GravityModel.from_file(str(path))
    expected = [
        bh.accel_gravity_spherical_harmonics(p, np.eye(3), model, degree, degree) for p in points
    ]
    ours = harmonic_acceleration(points, field.coefficients, field.gm_m3_s2, field.radius_m)
    np.testing.assert_allclose(ours, expected, atol=1e-12, rtol=0)


def test_the_moons_pull_equals_brahes(bh, track):
    moon = track.earth.moon_gcrf_m(track.time_s)
    expected = bh.accel_point_mass_gravity(STATE[:3], moon[0], MOON_GM_M3_S2)
    np.testing.assert_allclose(
        third_body(STATE[None, :3], moon, MOON_GM_M3_S2)[0], expected, rtol=1e-9
    )


def test_relativity_equals_brahes(bh, track):
    np.testing.assert_allclose(
        Relativity().evaluate(track).fixed[0], bh.accel_relativity(STATE), rtol=1e-6
    )


def test_radiation_pressure_equals_brahes(bh, track):
    expected = bh.accel_solar_radiation_pressure(
        STATE[:3], track.sun_gcrf_m[0], 500.0, 1.0, 4.0, SOLAR_PRESSURE_N_M2
    )
    np.testing.assert_allclose(
        RadiationPressure(Sphere(2, 4), 500, 1.3).evaluate(track).partials[0][0],
        expected,
        rtol=1e-6,
    )


def test_drag_equals_brahes(bh, track):
    drag = Drag(Sphere(2, 4), 500, 2.3, lambda _: np.array([1e-12]))
    expected = bh.accel_drag(STATE, 1e-12, 500.0, 2.0, 1.0, track.gcrf_to_itrf[0])
    np.testing.assert_allclose(drag.evaluate(track).partials[0][0], expected, rtol=1e-5)


def test_density_equals_brahes_nrlmsise(bh, track, epoch):
    """To 2%: brahe takes the 3-hourly form of the geomagnetic term."""
    bh.set_global_space_weather_provider(
        bh.StaticSpaceWeatherProvider.from_values(2.0, 7.0, 120.0, 120.0, 50)
    )
    ours = Atmosphere(np.zeros(1), np.array([[120.0, 120.0, 7.0]])).density_kg_m3(track)[0]
    assert ours == pytest.approx(
        bh.density_nrlmsise00(epoch, track.position_itrf_m[0]), rel=0.02, abs=0
    )


def test_solid_and_pole_tides_move_an_orbit_as_in_brahe(bh, earth, epoch):
    """They move it by about a metre in a revolution; the two Moons differ by a thousandth."""

    def theirs(solid):
        tides = bh.TidesConfiguration(permanent=bh.PermanentTideConfig.AUTO, solid=solid)
        forces = bh.ForceModelConfig(
            gravity=bh.GravityConfiguration.spherical_harmonic(2, 0), tides=tides
        )
        steps = bh.NumericalPropagationConfig(
            bh.IntegrationMethod.RK4, bh.IntegratorConfig.fixed_step(10.0), bh.VariationalConfig()
        )
        propagator = bh.NumericalOrbitPropagator(epoch, STATE, steps, forces, None)
        propagator.propagate_to(epoch + 6000.0)
        return propagator.current_state()[:3]

    def ours(*tides):
        coefficients = np.zeros((3, 3, 2))
        coefficients[2, 0, 0] = -EARTH_J2 / np.sqrt(5)
        gravity = EarthGravity(
            GravityField("", EARTH_GM_M3_S2, EARTH_RADIUS_M, "tide_free", coefficients)
        )
        return integrate(
            ForceModel(earth, (gravity, *tides), 5.0), np.arange(0, 6001.0, 30), STATE
        ).state_gcrf[-1, :3]

    expected = theirs(bh.SolidTideConfig(frequency_dependent=True, pole_tide=True)) - theirs(None)
    assert norm(expected) > 0.3
    assert norm(ours(Tides(True, True, None, False)) - ours() - expected) < 0.01 * norm(expected)


def test_tides_kept_for_a_span_are_the_same_inside_and_beyond_it():
    earth, tides = Earth(ORIGIN, 0, 20_000), Tides(True, True, None, False)
    kept = tides.kept_for(earth, 1000.0, 9000.0)
    for start_s in (0.0, 2500.0, 8000.0):
        time_s = start_s + np.arange(0, 3000.0, 100)
        track = Track(earth, time_s, np.tile(STATE, (time_s.size, 1)), None)
        np.testing.assert_allclose(kept.evaluate(track)[0], tides.evaluate(track)[0], atol=1e-18)


def test_the_mean_solid_tide_is_the_published_permanent_tide():
    """IERS Conventions, section 6.2.2: -4.20e-9 in C20, over the 18.6 years of the Moon's node."""
    days = np.linspace(0, 6798.4, 150, endpoint=False).astype("timedelta64[D]")
    earths = (Earth(np.datetime64("2000-01-01", "ns") + day, 0, 1) for day in days)
    mean = np.mean([solid_tide(earth, np.zeros(1))[0, 2, 0].real for earth in earths])
    assert mean == pytest.approx(-4.20e-9, rel=0.02)
    tide_free, zero_tide = (Tides(True, False, None, holds_it) for holds_it in (False, True))
    earth, now = Earth(ORIGIN, 0, 1), np.zeros(1)
    removed = tide_free.coefficients(earth, now) - zero_tide.coefficients(earth, now)
    assert removed[0, 2, 0].real == pytest.approx(-4.20e-9, rel=0.001)


def unexplained_nm_s2(path, **dynamics):
    """The rms acceleration between a real orbit's tabulated velocities that the forces leave."""
    orbits = read_sp3(open_source(path))
    time_s = seconds_since(orbits.time[0], orbits.time)[:4320:6].copy()
    earth = Earth(orbits.time[0], 0, time_s[-1])
    state = earth.state_to_gcrf(
        time_s, np.hstack([orbits.position_m[:, 0], orbits.velocity_m_s[:, 0]])[:4320:6]
    )
    settings = Settings.model_validate({"dynamics": dynamics})
    model = ForceModel(earth, build_forces(settings, earth.origin, (0, time_s[-1]), Journal()), 5.0)
    miss = Trajectory(time_s, state, model.bare_table()).retabulated(model).steps[0][1:, 3:]
    rtn = rotate(orbit_axes(state[1:]), miss) / 60 * 1e9
    return rms(norm(rtn - rtn.mean(axis=0)))


def test_every_tide_brings_the_forces_closer_to_sentinel_6a(shared):
    path = shared / "data/sentinel-6a-2024-011/S6ACPOD22964.sp3.gz"
    whole = unexplained_nm_s2(path)
    assert whole < 40  # mostly radiation pressure on a shape that is no sphere
    assert unexplained_nm_s2(path, ocean_tide_degree=0) > 1.1 * whole
    assert unexplained_nm_s2(path, solid_tides=False) > 3 * whole


def test_an_arc_without_space_weather_says_what_stands_in():
    journal = Journal()
    build_forces(Settings(), np.datetime64("2026-08-01", "ns"), (0.0, 3600.0), journal)
    assert "F10.7 = 150" in journal.warnings[0]
