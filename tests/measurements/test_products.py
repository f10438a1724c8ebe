import numpy as np
import pytest
import sidereon

from benchmarks import flight
from ekfpod.base.arrays import norm, rms
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import satellite_id
from ekfpod.earth.time import GPS_EPOCH, seconds_since
from ekfpod.formats.rinex_clock import Clocks, read_clocks
from ekfpod.formats.rinex_nav import FIELDS, read_navigation
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import read_sp3
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.precise import PreciseProducts
from ekfpod.measurements.reasons import Reason

MIDNIGHT = np.datetime64("2007-03-21", "ns")
G09 = satellite_id("G09")


@pytest.fixture(scope="module")
def clocks(shared):
    return read_clocks(open_source(flight.CLOCKS))


def precise(clocks, stride=10, journal=None, orbits=None):
    thinned = Clocks(clocks.time[::stride], clocks.satellite, clocks.offset_s[::stride])
    span_s = np.array([0.0, 86_400.0])
    orbits, journal = orbits or read_sp3(open_source(flight.ORBITS)), journal or Journal()
    return PreciseProducts.of(MIDNIGHT, orbits, thinned, clocks.satellite, span_s, journal)


def sample(products, *time_s):
    return products.sample(np.full(len(time_s), G09), np.array(time_s, dtype=float))


@pytest.mark.parametrize(("stride", "real_m", "tolerance"), [(10, 0.033, 0.2), (30, 0.056, 0.5)])
def test_the_bridge_predicts_the_real_error_of_interpolating_clocks(
    clocks, stride, real_m, tolerance
):
    """Block IIR clocks have short-term noise that 15 min nodes cannot show: a wider bound."""
    journal, time_s = Journal(), np.arange(2850) * 30.0
    products = precise(clocks, stride, journal)
    satellite, at_s = (grid.ravel() for grid in np.meshgrid(clocks.satellite, time_s))
    states = products.sample(satellite, at_s)
    error_m = states.clock_m - SPEED_OF_LIGHT_M_S * clocks.offset_s[:2850].ravel()
    between = (states.error_variance_m2 > 0) & ~np.isnan(error_m)
    assert rms(error_m[between] / np.sqrt(states.error_variance_m2[between])) == pytest.approx(
        1, abs=tolerance
    )
    assert rms(error_m[~np.isnan(error_m)]) == pytest.approx(real_m, abs=0.001)
    assert not journal.warnings


def test_products_hold_just_before_midnight_and_are_never_extrapolated(clocks):
    states = sample(precise(clocks), -0.075, -5.0, 85_500.0, 85_530.0)
    assert states.status.tolist() == [Reason.USED, Reason.NO_ORBIT, Reason.USED, Reason.NO_ORBIT]
    assert states.error_variance_m2[0] == 0


def test_a_clock_jump_is_found_and_spoils_only_its_own_interval(clocks):
    offset_s = clocks.offset_s + 1e-8 * (np.arange(2880) > 105)[:, None] * (clocks.satellite == G09)
    journal = Journal()
    products = precise(Clocks(clocks.time, clocks.satellite, offset_s), journal=journal)
    sigma_m = np.sqrt(sample(products, 2850, 3000, 3150, 3450).error_variance_m2)
    assert sigma_m[1] == 0
    assert sigma_m[[0, 3]].max() < 0.1 < 1.5 < sigma_m[2]
    assert "G09 by " in journal.warnings[0]
    assert "00:50:00" in journal.warnings[0]


def test_a_jump_of_all_clocks_together_is_no_jump(clocks):
    journal, offset_s = Journal(), clocks.offset_s + 1e-7 * (np.arange(2880) > 105)[:, None]
    precise(Clocks(clocks.time, clocks.satellite, offset_s), journal=journal)
    assert not journal.warnings


def test_missing_clock_nodes_widen_the_variance_and_long_holes_are_dropped(clocks):
    offset_s, journal = clocks.offset_s.copy(), Journal()
    offset_s[100, clocks.satellite == G09] = offset_s[1000:1200, clocks.satellite == G09] = np.nan
    states = sample(
        precise(Clocks(clocks.time, clocks.satellite, offset_s), journal=journal),
        2550,
        3000,
        33_000,
    )
    assert states.error_variance_m2[1] == pytest.approx(2 * states.error_variance_m2[0])
    assert states.status.tolist() == [Reason.USED, Reason.USED, Reason.NO_CLOCK]
    assert "missing nodes for G09" in journal.warnings[0]


def test_a_missing_orbit_node_loses_only_the_intervals_beside_it(clocks):
    whole, holed = (read_sp3(open_source(flight.ORBITS)) for _ in range(2))
    holed.position_m[40, holed.satellite == G09] = np.nan
    time_s = 900.0 * np.array([38.5, 39.5, 40.5, 41.5])
    expected, states = (
        sample(precise(clocks, orbits=orbits), *time_s) for orbits in (whole, holed)
    )
    assert states.status.tolist() == [Reason.USED, Reason.NO_ORBIT, Reason.NO_ORBIT, Reason.USED]
    assert norm((states.state_itrf - expected.state_itrf)[[0, 3], :3]).max() < 0.02


@pytest.mark.parametrize(
    "name", ["HERT00GBR_R_20240920000_01D_GN.rnx.gz", "KMS300DNK_R_20221591000_01H_MN.rnx.gz"]
)
def test_broadcast_orbits_and_clocks_equal_sidereons(shared, name):
    source = open_source(shared / "formats/rinex_nav" / name)
    records = read_navigation(source)
    origin = records.clock_time.min()
    products = BroadcastProducts(origin, records, 1.0, 0.0)
    theirs = [
        r
        for r in sidereon.parse_rinex_nav_records(source.text.decode())
        if r.satellite[0] in "GE" and not r.is_cnav_family
    ]
    assert len(theirs) == np.count_nonzero(records.satellite // 100 != ord("C"))
    for record in theirs[::4]:
        time_s = (
            record.toe_week * 604_800 + record.toe_tow_s + 1.0 - seconds_since(GPS_EPOCH, origin)
        )
        ours = products.sample(np.array([satellite_id(record.satellite)]), np.array([time_s]))
        expected = record.evaluate(record.toe_tow_s + 1.0)
        np.testing.assert_allclose(ours.state_itrf[0, :3], expected.position_m, atol=1e-3, rtol=0)
        # Galileo's two messages have clocks for different pairs of signals.
        assert ours.clock_m[0] == pytest.approx(
            expected.clock_polynomial_s * SPEED_OF_LIGHT_M_S,
            abs=1e-4 if record.satellite[0] == "G" else 0.6,
        )


def test_broadcast_orbits_lie_within_metres_of_the_final_ones(clocks):
    products = BroadcastProducts(MIDNIGHT, read_navigation(open_source(flight.BROADCAST)), 1.0, 0.0)
    time_s = np.arange(0, 85_000.0, 1000)
    ours, final = sample(products, *time_s), sample(precise(clocks), *time_s)
    assert norm((ours.state_itrf - final.state_itrf)[:, :3]).max() < 8
    assert norm((ours.state_itrf - final.state_itrf)[:, 3:]).max() < 0.005
    assert np.unique(ours.stretch).size >= 12


def test_unhealthy_and_stale_ephemerides_are_not_used(shared):
    records = read_navigation(open_source(flight.BROADCAST))
    early = records.clock_time < MIDNIGHT + np.timedelta64(1, "h")
    records.values[early, FIELDS.index("health")] = 63
    states = sample(BroadcastProducts(MIDNIGHT, records, 1.0, 0.0), 600, 40_000, 110_000)
    assert states.status.tolist() == [Reason.UNHEALTHY, Reason.USED, Reason.NO_ORBIT]
