"""BeiDou: against a real receiver, real products and another library, and then simulated."""

import numpy as np
import pytest
import sidereon

import ekfpod
from benchmarks import formation, missions
from ekfpod.base.arrays import norm, rms
from ekfpod.base.constants import EARTH_RATE_RAD_S, SPEED_OF_LIGHT_M_S
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import in_system, satellite_id, satellite_name
from ekfpod.earth.time import GPS_EPOCH, seconds_since
from ekfpod.formats.bias_sinex import read_biases
from ekfpod.formats.rinex_nav import read_navigation
from ekfpod.formats.rinex_obs import read_observations
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import read_sp3
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.code_biases import code_biases_m
from ekfpod.measurements.precise import PreciseProducts
from ekfpod.measurements.signals import best_signals
from ekfpod.measurements.tracking import form_tracking, without_group_delays
from ekfpod.scenario.sections.orbit import Measurements
from ekfpod.systems.registry import SYSTEMS, nearest_signal, why_skipped

NAVIGATION = "formats/rinex_nav/KMS300DNK_R_20221591000_01H_MN.rnx.gz"
STATION = "formats/rinex_obs/KMS300DNK_R_20221591000_01H_30S_MO.crx"
STATION_M = np.array([3516213.4380, 781859.8595, 5246037.9660])
DAY = np.datetime64("2022-06-08", "ns")
ALL = ["gps", "galileo", "beidou"]


def solve(folder, job=ekfpod.smooth, **settings):
    return job(folder, settings, reference=folder / "truth.sp3").summary


def test_broadcast_orbits_and_clocks_equal_sidereons(shared):
    source = open_source(shared / NAVIGATION)
    products = BroadcastProducts(DAY, read_navigation(source), 1.0, 0.0)
    theirs = [
        record
        for record in sidereon.parse_rinex_nav_records(source.text.decode())
        if record.satellite[0] == "C" and 19 <= int(record.satellite[1:]) <= 58
    ]
    assert len(theirs) == in_system(products.records.satellite, "C").sum() > 20
    assert "C38" in {record.satellite for record in theirs}  # in an inclined orbit
    for record in theirs:
        # BeiDou's weeks began 14 s into GPS week 1356.
        time_s = (record.toe_week + 1356) * 604_800 + 14 + record.toe_tow_s + 900.0
        link = (
            np.array([satellite_id(record.satellite)]),
            np.array([time_s - seconds_since(GPS_EPOCH, DAY)]),
        )
        ours, expected = products.sample(*link), record.evaluate(record.toe_tow_s + 900.0)
        np.testing.assert_allclose(ours.state_itrf[0, :3], expected.position_m, atol=1e-3, rtol=0)
        b1i_m = (expected.clock_polynomial_s - expected.group_delay_s) * SPEED_OF_LIGHT_M_S
        assert ours.clock_m - products.group_delay_m(*link) == pytest.approx(b1i_m, abs=1e-4)


@pytest.mark.parametrize(("types", "limit_m"), [(("C2I", "C6I"), 2.0), (("C2I",), 1.5)])
def test_a_real_stations_code_fits_the_broadcast_ephemeris(shared, types, limit_m):
    """It takes the time scale, the frequencies and the group delays."""
    observations = read_observations(open_source(shared / STATION))
    for name in set(observations.observables) - set(types):
        del observations.observables[name]
    journal = Journal(quiet=True)
    seen = form_tracking(observations, DAY, 30.0, Measurements(systems="beidou"), journal)
    products = BroadcastProducts(DAY, read_navigation(open_source(shared / NAVIGATION)), 1.0, 0.0)
    seen = seen.take(~np.isnan(seen.code_m))
    sent_s = seen.tag_s - seen.code_m / SPEED_OF_LIGHT_M_S
    sent_s -= products.sample(seen.satellite, sent_s).clock_m / SPEED_OF_LIGHT_M_S
    seen = without_group_delays(seen, products.group_delay_m(seen.satellite, sent_s))
    states = products.sample(seen.satellite, sent_s)
    position, velocity = states.state_itrf[:, :3], states.state_itrf[:, 3:]
    distance_m = norm(position - STATION_M)
    sine = (position - STATION_M) @ STATION_M / distance_m / norm(STATION_M)
    turned_m = np.cross(position, STATION_M)[:, 2] * EARTH_RATE_RAD_S
    relativity_m = 2 * (position * velocity).sum(axis=1)
    model_m = distance_m + (turned_m + relativity_m) / SPEED_OF_LIGHT_M_S - states.clock_m
    misfit_m, high = seen.code_m - model_m - 2.4 / sine, sine > 0.25
    for node in np.unique(seen.node):
        misfit_m[seen.node == node] -= misfit_m[high & (seen.node == node)].mean()
    assert np.unique(seen.satellite[high]).size >= 6
    assert rms(misfit_m[high]) < limit_m
    assert any("BeiDou records: geostationary" in note for note in journal.notes)
    assert any("BeiDou records: BeiDou-2" in note for note in journal.notes)


def test_precise_orbits_and_clocks_equal_sidereons(shared):
    source, origin = open_source(missions.ORBITS), np.datetime64("2024-01-11", "ns")
    orbits, theirs = read_sp3(source), sidereon.load_sp3(source.text)
    used = [
        s for s in orbits.satellite.tolist() if chr(s // 100) == "C" and not why_skipped(s, origin)
    ]
    time_s, journal = np.arange(3_750.0, 82_000, 3_300), Journal(quiet=True)
    products = PreciseProducts.of(
        origin, orbits, orbits.observed_clocks(), np.array(used), time_s[[0, -1]], journal
    )
    assert len(used) >= 26
    j2000_s = time_s + seconds_since(np.datetime64("2000-01-01T12", "ns"), origin)
    for satellite in used:
        ours = products.sample(np.full(time_s.size, satellite), time_s)
        expected = theirs.interpolate(satellite_name(satellite), j2000_s)
        assert norm(ours.state_itrf[:, :3] - expected.position_m).max() < 0.001
        # Its clocks are splines, and ours straight lines.
        assert rms(ours.clock_m - expected.clock_s * SPEED_OF_LIGHT_M_S) < 0.01


def test_codes_biases_are_zero_for_the_pair_that_the_clocks_refer_to(shared):
    biases = read_biases(open_source(next(missions.SENTINEL.glob("*OSB*"))))
    noon = np.array(["2024-01-11T12"], "datetime64[ns]")
    found_m = code_biases_m(biases, satellite_id("C23"), ["C2I", "C6I"], noon)
    assert np.abs(found_m).max() < 1e-3
    differences = read_biases(open_source(next(shared.glob("formats/bias_sinex/DLR*"))))
    noon = np.array(["2021-10-01T12"], "datetime64[ns]")
    b1i_m, b3i_m = code_biases_m(differences, satellite_id("C13"), ["C2I", "C6I"], noon)[0]
    assert b1i_m - b3i_m == pytest.approx(3.6061e-9 * SPEED_OF_LIGHT_M_S)
    assert b1i_m * 1561.098**2 == pytest.approx(b3i_m * 1268.52**2)


@pytest.mark.parametrize(
    ("present", "chosen"),
    [
        ("1P 2I 5P 6I 7D", "2I 6I"),
        ("1P 5P", "1P 5P"),
        ("2I 5P", "2I 5P"),
        ("1P 2I", "2I"),
        ("5P 6I", ""),
    ],
)
def test_b1i_or_else_b1c_goes_with_the_best_lower_band(present, chosen):
    counts = {f"{kind}{name}": 10 for name in present.split() for kind in "CL"}
    assert [signal.phase[1:] for signal in best_signals(counts, "C")] == chosen.split()


def test_rinex_302_calls_b1i_band_1(shared, tmp_path):
    text = open_source(shared / STATION).text.decode()
    text = text.replace("4.00", "3.02", 1).replace("C2I", "C1I").replace("L2I", "L1I")
    (tmp_path / "old.rnx").write_text(text)
    old, new = (read_observations(open_source(p)) for p in (tmp_path / "old.rnx", shared / STATION))
    np.testing.assert_array_equal(old.observables["L2I"].value, new.observables["L2I"].value)


def test_b1i_takes_an_antennas_l1_and_not_its_l2():
    offered = [("G", 1), ("G", 2), ("R", 1)]
    assert [nearest_signal("C", band, offered) for band in (2, 6)] == offered[:2]
    assert nearest_signal("C", 6, offered[:1]) is None


def test_the_low_numbers_passed_to_beidou_3_in_2026():
    before, since = np.datetime64("2026-04-01"), np.datetime64("2026-05-01")
    assert "BeiDou-2" in why_skipped(satellite_id("C06"), before)
    assert not why_skipped(satellite_id("C06"), since)
    assert "geostationary" in why_skipped(satellite_id("C02"), since)


@pytest.fixture(scope="module")
def three_systems(simulate):
    return simulate(systems=ALL, channels=6)


def test_beidou_gives_an_orbit_alone_and_improves_that_of_the_others(three_systems):
    whole, without, alone = (
        solve(three_systems, **{"measurements.systems": own}) for own in (ALL, ALL[:2], "C")
    )
    errors_m = [own["reference"]["rms_3d_m"] for own in (whole, without, alone)]
    assert errors_m[0] < errors_m[1]
    assert errors_m[2] < 0.025
    assert list(alone["signals"]) == ["BeiDou C2I C6I"]
    assert not whole["warnings"]


def test_the_navigator_takes_beidou(three_systems):
    summary = solve(three_systems, ekfpod.filter, **{"measurements.systems": "beidou"})
    assert list(summary["signals"]) == ["BeiDou C2I C6I"]
    assert summary["reference"]["rms_along_m"] < 0.1  # with the first epochs, from code alone


def test_the_antex_file_may_lack_beidou_or_name_a_satellite_as_beidou_2(three_systems, tmp_path):
    text = (three_systems / "gps.atx").read_text()
    rest = [path for path in three_systems.iterdir() if path.name not in ("gps.atx", "truth.sp3")]
    (path := tmp_path / "other.atx").write_text(text.replace("BEIDOU-3M-SECM", "BEIDOU-2M     ", 1))
    notes = ekfpod.smooth([*rest, path]).summary["notes"]
    assert any("records of C19: it is a BEIDOU-2M satellite" in note for note in notes)
    start = f"{'':60}START OF ANTENNA"
    path.write_text(start.join(entry for entry in text.split(start) if "BEIDOU" not in entry))
    summary = ekfpod.smooth([*rest, path]).summary
    assert len(summary["signals"]) == 2
    assert "has no BeiDou satellites" in summary["warnings"][0]


def test_a_formation_fixes_its_integers_on_b1i_and_b3i(tmp_path):
    settings = formation.WHITE | {"arc.end": "2020-06-01T02:00", "simulation.systems": "beidou"}
    summary = formation.simulated(tmp_path, "formation.toml", settings).summary
    (found,) = summary["formation"]["satellites"].values()
    assert found["smoothed"]["fixed_share"] > 0.85
    assert found["smoothed"]["rms_3d_m"] < 0.006


def test_no_two_pairs_of_frequencies_share_a_narrow_lane():
    """The integers' code tells a pass's first frequency from that."""
    pairs_hz = {pair for system in SYSTEMS.values() for pair in system.pairs_hz}
    assert np.diff(sorted(map(sum, pairs_hz))).min() > 1e5


@pytest.mark.parametrize("fix", ["products", "self"])
def test_one_receivers_integers_are_fixed_on_b1i_and_b3i(simulate, fix):
    folder = simulate(systems="beidou", phase_biases=True, settings={"arc.end": "2020-06-01T08:00"})
    passes = ekfpod.smooth(folder, {"ambiguities.fix": fix}).passes
    assert passes["fixed"].mean() > 0.7
