import erfa
import numpy as np
import pytest

from ekfpod.base.arrays import norm, rms
from ekfpod.base.constants import ARCSECOND_RAD
from ekfpod.earth.frames import Earth, interpolate_orbit
from ekfpod.earth.orientation import daily_orientation, earth_orientation, shortcoming
from ekfpod.earth.shadow import sunlit_fraction
from ekfpod.earth.time import (
    after,
    gps_minus_utc_s,
    julian_date,
    seconds_since,
    terrestrial_time,
    to_gps,
)
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import read_sp3

ORIGIN = np.datetime64("2016-02-14", "ns")
STATE = np.array([[4.1e6, -3.2e6, 4.4e6, 5.1e3, -1.0e3, -5.5e3]])


def times(*texts):
    return np.array(texts, dtype="datetime64[ns]")


def test_gps_is_ahead_of_utc_by_the_published_leap_seconds():
    instants = times("1980-01-06", "2007-03-21", "2017-01-01T00:00:17.5", "2017-01-01T00:00:18")
    assert gps_minus_utc_s(instants).tolist() == [0, 14, 17, 18]


def test_other_time_systems_convert_to_gps():
    noon = times("2020-06-01T12:00")
    ahead_s = [seconds_since(noon[0], to_gps(noon, name))[0] for name in ("UTC", "TAI", "BDT")]
    assert ahead_s == [18, -19, 14]


def test_j2000_is_noon_terrestrial_time():
    day, fraction = terrestrial_time(times("2000-01-01T11:59:08.816"))
    assert (day[0] - 2_451_545.0) + fraction[0] == pytest.approx(0, abs=1e-14)


def test_ut1_runs_smoothly_through_a_leap_second():
    instants = after(np.datetime64("2016-12-31", "ns"), np.arange(0, 2 * 86_400, 3600.0))
    assert np.abs(np.diff(daily_orientation(instants).ut1_minus_gps_s)).max() < 1e-4


def test_tidal_polar_motion_matches_the_iers_test_case():
    """ORTHO_EOP at MJD 47100. The waves left out of our table sum to about 20 µas and 2 µs."""
    instant = times("1987-11-01T00:00:04")
    whole, daily = earth_orientation(instant), daily_orientation(instant)
    pole_microarcsec = 1e6 * (np.array(whole[:2]) - np.array(daily[:2]))[:, 0] / ARCSECOND_RAD
    np.testing.assert_allclose(pole_microarcsec, [-162.84, 117.79], atol=25)
    assert 1e6 * (whole.ut1_minus_gps_s - daily.ut1_minus_gps_s)[0] == pytest.approx(-23.39, abs=3)


def test_dates_past_the_table_are_named():
    assert shortcoming(ORIGIN) is None
    assert "last values are held" in shortcoming(np.datetime64("2090-01-01", "ns"))


def test_the_interpolated_rotation_equals_the_full_series_to_a_tenth_of_a_millimetre():
    time_s = np.array([123.4, 40_000.0, 86_399.0])
    instants = after(ORIGIN, time_s)
    eop, tt = earth_orientation(instants), terrestrial_time(instants)
    x, y, s = erfa.xys06a(*tt)
    expected = erfa.c2tcio(
        erfa.c2ixys(x + eop.celestial_dx_rad, y + eop.celestial_dy_rad, s),
        erfa.era00(*julian_date(instants, eop.ut1_minus_gps_s)),
        erfa.pom00(eop.pole_x_rad, eop.pole_y_rad, erfa.sp00(*tt)),
    )
    assert 7e6 * np.abs(Earth(ORIGIN, 0, 86_400).gcrf_to_itrf(time_s) - expected).max() < 1e-4


def test_states_rotate_as_in_brahe(bh):
    """brahe leaves out the tidal terms, 4 cm at most."""
    epoch = bh.Epoch.from_datetime(2016, 2, 14, 10, 0, 0.0, 0.0, bh.TimeSystem.GPS)
    earth, time_s = Earth(ORIGIN, 0, 86_400), np.array([36_000.0])
    ours = earth.state_to_itrf(time_s, STATE)
    difference = ours[0] - bh.state_gcrf_to_itrf(epoch, STATE[0])
    assert norm(difference[:3]) < 0.04
    assert norm(difference[3:]) < 5e-5
    np.testing.assert_allclose(earth.state_to_gcrf(time_s, ours), STATE, atol=1e-6)


def test_earth_fixed_velocity_is_the_derivative_of_position():
    """Without the tilt of polar motion it would be off by 1 mm/s."""
    earth, time_s = Earth(ORIGIN, 0, 86_400), 36_000 + np.array([-0.05, 0.0, 0.05])
    moving = STATE + (time_s - 36_000)[:, None] * np.append(STATE[0, 3:], [0, 0, 0])
    before, now, later = earth.state_to_itrf(time_s, moving)
    np.testing.assert_allclose(now[3:], (later - before)[:3] / 0.1, atol=2e-5)


def test_sun_and_moon_are_where_meeus_puts_them():
    """Astronomical Algorithms, examples 25.b and 47.a."""
    tt_s = np.array([-51.184])
    sun = Earth(np.datetime64("1992-10-13", "ns"), 0, 1).sun_gcrf_m(tt_s)[0]
    moon = Earth(np.datetime64("1992-04-12", "ns"), 0, 1).moon_gcrf_m(tt_s)[0]
    assert norm(sun) / 149_597_870_700 == pytest.approx(0.99760775, abs=2e-6)
    assert norm(moon) == pytest.approx(368_409.7e3, abs=200)


def test_sun_and_moon_lie_in_brahes_directions(bh):
    """Its short series are good to a tenth of a degree or so."""
    epoch = bh.Epoch.from_datetime(2016, 2, 14, 10, 0, 0.0, 0.0, bh.TimeSystem.GPS)
    earth, time_s = Earth(ORIGIN, 0, 86_400), np.array([36_000.0])
    for ours, theirs in (
        (earth.sun_gcrf_m, bh.sun_position),
        (earth.moon_gcrf_m, bh.moon_position),
    ):
        assert norm(ours(time_s)[0] - theirs(epoch)) < 3e-3 * norm(theirs(epoch))


def test_the_shadow_matches_brahe_through_the_penumbra(bh):
    sun = np.array([1.48e11, 0.0, 0.0])
    angle = np.radians(np.linspace(110.5, 112.5, 60))
    position = 6.85e6 * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    ours = sunlit_fraction(position, np.tile(sun, (60, 1)))
    assert (ours[0], ours[-1]) == (1, 0)
    np.testing.assert_allclose(ours, [bh.eclipse_conical(p, sun) for p in position], atol=2e-3)


def test_real_gps_orbits_interpolate_to_millimetres_from_fifteen_minute_nodes(shared):
    path = shared / "data/sentinel-6a-2024-011/COD0MGXFIN_20240110000_01D_05M_ORB.SP3.gz"
    orbits = read_sp3(open_source(path))
    time_s = seconds_since(orbits.time[0], orbits.time)
    steady = (orbits.satellite // 100 == ord("G")) & ~orbits.manoeuvred.any(axis=0)
    known = orbits.position_m[:, steady].swapaxes(0, 1)
    error_m = np.array(
        [norm(interpolate_orbit(time_s[::3].copy(), p[::3], time_s)[:, :3] - p) for p in known]
    )
    assert rms(error_m[:, 12:-12]) < 0.001
    assert rms(error_m[:, [1, 2, -3, -2]]) < 0.01  # the outermost intervals are one-sided


def test_no_polynomial_spans_a_flagged_gps_manoeuvre(shared):
    path = shared / "data/sentinel-6a-2024-011/COD0MGXFIN_20240110000_01D_05M_ORB.SP3.gz"
    orbits = read_sp3(open_source(path))
    time_s = seconds_since(orbits.time[0], orbits.time)
    ((node, column),) = np.argwhere(orbits.manoeuvred)
    around_s = time_s[node] + 300 * np.array([-1.5, -0.5, 0.5, 1.5])
    state = interpolate_orbit(time_s, orbits.smooth_positions_m(column), around_s)
    assert np.isnan(state[:, 0]).tolist() == [False, True, True, False]
