"""Public sample files, against a second reader (sidereon) or values read off the text."""

import numpy as np
import pytest
import sidereon

from benchmarks import flight
from ekfpod.base.satellites import in_system, satellite_id, satellite_name
from ekfpod.earth.time import seconds_since
from ekfpod.formats.antex import SatelliteAntenna, read_antennas
from ekfpod.formats.icgem import read_gravity_field
from ekfpod.formats.ocean_tides import read_ocean_tides
from ekfpod.formats.rinex_clock import read_clocks
from ekfpod.formats.rinex_nav import read_navigation
from ekfpod.formats.rinex_obs import read_observations
from ekfpod.formats.source import Kind, identify, open_source
from ekfpod.formats.sp3 import join_orbits, read_sp3


@pytest.fixture
def sample(shared):
    return lambda name: open_source(shared / "formats" / name)


@pytest.mark.parametrize(
    ("folder", "kind"),
    [
        ("rinex_obs", Kind.OBSERVATIONS),
        ("rinex_nav", Kind.NAVIGATION),
        ("rinex_clock", Kind.CLOCKS),
        ("sp3", Kind.ORBITS),
        ("antex", Kind.ANTENNAS),
        ("icgem", Kind.GRAVITY),
        ("ocean_tide", Kind.OCEAN_TIDES),
        ("crd", Kind.LASER),
        ("ccsds_oem", Kind.LOW_ORBIT),
        ("bias_sinex", Kind.BIASES),
        ("erp", Kind.ROTATION),
        ("orbex", Kind.TRANSMITTER_ATTITUDE),
    ],
)
def test_files_are_recognised_by_content(shared, folder, kind):
    assert {identify(path) for path in (shared / "formats" / folder).iterdir()} == {kind}


def test_every_observation_sample_reads_with_plausible_code(shared):
    for path in (shared / "formats/rinex_obs").iterdir():
        observations = read_observations(open_source(path))
        code = np.concatenate([o.value for n, o in observations.observables.items() if n[0] == "C"])
        assert 1.7e7 < np.nanmedian(code) < 2.8e7, path.name


@pytest.mark.parametrize(
    "name",
    [
        "DUTH0630.22O",
        "KMS300DNK_R_20221591000_01H_30S_MO.crx",
        "ZIMM00CHE_R_20190320000_15M_30S_MO.crx.gz",
    ],
)
def test_observations_equal_sidereons(sample, name):
    source = sample(f"rinex_obs/{name}")
    ours, theirs = read_observations(source), sidereon.parse_rinex_obs(source.text.decode())
    assert ours.time.size == theirs.epoch_count
    for epoch in (0, ours.time.size - 1):
        series = theirs.observation_values(epoch)
        for satellite, code, value in zip(
            series.satellites, series.codes, series.values, strict=True
        ):
            row = np.flatnonzero(
                (ours.epoch == epoch) & (ours.satellite == satellite_id(satellite))
            )
            np.testing.assert_equal(ours.observables[code].value[row], [value or np.nan])


@pytest.mark.parametrize(
    "names", [("AJAC3550.21O", "AJAC3550.21D"), ("DUTH0630.22O", "DUTH0630.22D")]
)
def test_hatanaka_files_equal_their_plain_twins(sample, names):
    plain, compact = (read_observations(sample(f"rinex_obs/{name}")) for name in names)
    np.testing.assert_equal(plain.observables, compact.observables)


def test_scale_factors_are_undone_and_la_is_the_civil_phase(sample):
    plain, scaled = (
        read_observations(sample(f"rinex_obs/ice12720{s}.07o")) for s in ("", "-scaled")
    )
    assert plain.observables["L1C"].value[0] == 467_614.713
    assert plain.observables["L1W"].value[0] == 467_614.701
    for code, observable in plain.observables.items():
        np.testing.assert_allclose(scaled.observables[code].value, observable.value)


def test_event_and_slip_records_are_not_taken_for_observations(sample):
    observations = read_observations(sample("rinex_obs/aiub0000.00o"))
    assert seconds_since(observations.time[0], observations.time).tolist() == [
        0,
        18,
        72,
        90,
        216,
        252,
    ]
    assert np.nanmax(observations.observables["L1C"].value) < 1e6


def test_the_grace_day_reads_as_its_text_says(shared):
    observations = read_observations(open_source(flight.OBSERVATIONS))
    assert (observations.marker, observations.time.size) == ("GRACE A", 8640)
    assert tuple(part[0] for part in observations.observables["L1C"]) == (125_648_581.665, 5, 6)
    assert observations.observables["C2W"].value[8] == 26_318_621.462


@pytest.mark.parametrize("name", ["igs15904.sp3", "ESA0OPSRAP_20232390000_01D_15M_ORB.SP3.gz"])
def test_orbits_equal_sidereons(sample, name):
    source = sample(f"sp3/{name}")
    ours, theirs = read_sp3(source), sidereon.load_sp3(source.text)
    for column, satellite in enumerate(ours.satellite):
        state = theirs.state(satellite_name(satellite), 50)
        np.testing.assert_allclose(ours.position_m[50, column], state.position_m, atol=1e-6, rtol=0)
        np.testing.assert_allclose(ours.clock_s[50, column], state.clock_s or np.nan, atol=1e-15)


def test_touching_fields_and_velocities_are_read(shared):
    orbits = read_sp3(open_source(next((shared / "data/swarm-a-2023-001").iterdir())))
    np.testing.assert_allclose(
        orbits.velocity_m_s[0, 0], [-197.82150585, -19.5137444, -7623.1763217]
    )
    assert orbits.is_low.tolist() == [True]
    assert np.isnan(orbits.clock_s).all()


def test_observed_orbits_win_over_predicted_ones_in_any_order(sample):
    early, final = (
        read_sp3(sample(f"sp3_same_day/{n}")) for n in ("igu16295_06.sp3.gz", "igs16295.sp3")
    )
    for parts in ([early, final], [final, early]):
        joined = join_orbits(parts)
        noon = np.searchsorted(joined.time, final.time[48])
        np.testing.assert_equal(joined.position_m[noon], final.position_m[48])
        assert joined.orbit_predicted[-1].any()


def test_clocks_equal_sidereons(sample):
    source = sample("rinex_clock/igs15904.clk")
    ours, theirs = read_clocks(source), sidereon.parse_rinex_clock(source.text.decode())
    for column, satellite in enumerate(ours.satellite):
        expected = theirs.series_for(satellite_name(satellite)).bias_s
        np.testing.assert_allclose(ours.offset_s[:, column], expected, rtol=1e-15)


def test_the_wide_clock_layout_is_read(sample):
    clocks = read_clocks(sample("rinex_clock/Exple_analysis_1_304.clk"))
    assert clocks.offset_s.tolist() == [[-0.123456789012]]
    assert clocks.time[0] == np.datetime64("1994-07-14T20:59")


def test_antennas_equal_sidereons(sample):
    source = sample("antex/igs20_pasa_scoa_gps.atx.gz")
    theirs, date = sidereon.load_antex(source.text), np.datetime64("2024-01-11")
    flying = [a for a in read_antennas(source) if isinstance(a, SatelliteAntenna)]
    valid = [a for a in flying if a.valid_from <= date <= a.valid_until]
    assert len(valid) >= 31
    for antenna in valid:
        other = theirs.satellite_antenna(
            satellite_name(antenna.satellite), sidereon.AntexDateTime(2024, 1, 11)
        )
        np.testing.assert_allclose(antenna.bands[2].offset_m, other.pco("G02"))
        assert antenna.bands[1].variation_m[9] == pytest.approx(other.pcv("G01", 9.0))


def test_every_navigation_sample_holds_orbits_of_the_right_size(shared):
    counts = {}
    for path in (shared / "formats/rinex_nav").iterdir():
        records = read_navigation(open_source(path))
        nominal = np.where(in_system(records.satellite, "E"), 5440.6, 5153.6)
        beidou = np.where(np.isin(records.satellite, [6738, 6739, 6740]), 6493.4, 5282.6)
        nominal = np.where(in_system(records.satellite, "C"), beidou, nominal)
        apart = np.abs(records["sqrt_a"] - nominal)[~np.isin(records.satellite, [6914, 6918])]
        assert (apart < 10).all(), path.name  # but for the two in eccentric orbits
        counts[path.name[:4]] = records.satellite.size
    assert min(counts[name] for name in ("brdc", "cbw1", "HERT", "KMS3")) > 20


def test_a_time_variable_field_follows_the_formula_in_its_header(sample):
    source, years = sample("icgem/eigen-6s-truncated.gfc"), 2.25
    date = np.datetime64("2005-01-01", "ns") + np.timedelta64(int(years * 365.25 * 86_400), "s")
    periodic = 5.32367408468e-11 - 3.33920225943e-11  # sin(90°) of the year, cos(180°) of its half
    field = read_gravity_field(source, 8, date)
    assert (field.degree, field.tide_system, field.radius_m) == (8, "tide_free", 6_378_136.46)
    expected = -4.84165299820e-04 - 1.26059939709e-11 * years + periodic
    assert field.coefficients[2, 0, 0] == pytest.approx(expected, abs=1e-16)
    held = read_gravity_field(source, 8, date, trend_end=np.datetime64("2005-01-01", "ns"))
    assert held.coefficients[2, 0, 0] == pytest.approx(-4.84165299820e-04 + periodic, abs=1e-16)


@pytest.mark.parametrize("date", ["1975-01-01", "2002-10-01", "2009-05-05", "2090-01-01"])
def test_one_piece_of_a_format_two_field_holds_at_any_date(sample, date):
    source = sample("icgem/EIGEN-6S4-v2-truncated.gfc")
    field = read_gravity_field(source, 3, np.datetime64(date, "ns"))
    assert field.coefficients[2, 0, 0] == pytest.approx(-4.841652e-4, abs=2e-9)


def test_ocean_tides_are_read_in_their_unit(sample):
    model = read_ocean_tides(sample("ocean_tide/fes2004_Cnm-Snm-8x8.dat"), 4)
    assert model.amplitudes.shape == (18, 5, 5, 4)
    assert (model.doodson_numbers[0], model.amplitudes[0, 2, 0, 0]) == pytest.approx(
        (55.565, -6.58128e-11)
    )
