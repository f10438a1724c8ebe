from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ekfpod import InputError
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import satellite_id, satellite_names
from ekfpod.formats.antex import read_antennas
from ekfpod.formats.jpl import read_pos, read_tdp
from ekfpod.formats.rinex_clock import join_clocks
from ekfpod.formats.source import Kind, Source, identify, open_source
from ekfpod.formats.sp3 import join_orbits, read_sp3
from ekfpod.formats.vehicles import by_prn

RECORD = "E GPS43 227750400 0.5 15000.25 -20000.5 9000.125"
CLOCK = "227750400 0.0 299.792458 0.01 .Satellite.GPS43.Clk.Bias"


def source_of(text, doubts=None):
    return Source(Path("made-up"), text.encode(), "", ([] if doubts is None else doubts).append)


@pytest.fixture(scope="module")
def igs20(shared):
    return read_antennas(open_source(next(shared.glob("formats/antex/igs20_pasa*"))))


def test_the_real_excerpt_holds_three_clocks_that_follow_on_from_the_igss(shared, igs20):
    path = shared / "formats/gipsyx/station.tdp"
    assert identify(path) == Kind.CLOCKS
    clocks = by_prn(read_tdp(open_source(path)), igs20, Journal())
    assert list(clocks.time) == [np.datetime64("2011-12-01T00:05", "ns")]
    assert list(satellite_names(clocks.satellite)) == ["G01", "G02", "G25"]
    assert clocks.offset_s[0, 0] * SPEED_OF_LIGHT_M_S == pytest.approx(36_333.0245457, abs=1e-6)
    # The unit and the sign: G02's clock, carried on for eight months at its drift.
    april = read_sp3(open_source(shared / "formats/sp3_same_day/igs16295.sp3"))
    first_s, last_s = april.clock_s[[0, -1], list(april.satellite).index(satellite_id("G02"))]
    assert clocks.offset_s[0, 1] == pytest.approx(first_s + 244 * (last_s - first_s), rel=0.1)


def test_a_record_has_its_time_units_and_optional_columns():
    text = f"# a comment\n\n{RECORD} 1 2 3 1e-5 1e-5 1e-5 1 1 1 1 0 0 0 # more\n"
    source = source_of(text + "E\tE202\t227750400\t0.5\t3e4 0 1D3\n")
    orbits = read_pos(source)
    assert (source.kind, source_of(CLOCK).kind) == (Kind.ORBITS, Kind.CLOCKS)
    assert list(orbits.time) == [np.datetime64("2007-03-21T12:00:00.5", "ns")]
    np.testing.assert_equal(orbits.position_m[0], [[3e7, 0, 1e6], [15000250, -20000500, 9000125]])
    np.testing.assert_equal(orbits.velocity_m_s[0], [[np.nan] * 3, [1e3, 2e3, 3e3]])
    assert read_tdp(source_of(CLOCK)).offset_s[0, 0] == pytest.approx(1e-6)


def test_a_vehicle_has_the_prn_of_each_date(igs20):
    """GPS63 was G01 in 2015, and GPS80 in 2025."""
    text = "".join(
        f"{seconds} 0 {number} 0 .Satellite.GPS{number}.Clk.Bias\n"
        for seconds in (480_000_000, 810_000_000)
        for number in (63, 80, 999)
    )
    clocks = by_prn(read_tdp(source_of(text)), igs20, journal := Journal())
    assert satellite_names(clocks.satellite)[0] == "G01"
    np.testing.assert_allclose(clocks.offset_s[:, 0] * SPEED_OF_LIGHT_M_S, [63, 80])
    assert "to GPS999, so they are left out" in journal.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RECORD.replace("E G", "I G"), "line 1: the orbits are inertial"),
        (f"{RECORD}\n# note\n{RECORD.replace('.25', '.2.5')}", "line 3: a number is"),
        (f"{RECORD}\nX{RECORD}", "line 2: a record should begin"),
        (f"{RECORD}\nE", "line 2: a number is"),
        (RECORD.replace("227750400", "99227750400"), "line 1: the time"),
        (RECORD.replace("GPS43", "NAVSTAR"), "names no satellite"),
    ],
)
def test_a_bad_record_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read_pos(source_of(text + "\n"))


def test_a_negative_sigma_drops_its_record_unless_all_have_one():
    marked, doubts = f"{RECORD.replace('43', '44')} 0 0 0 -1 -1 -1\n", []
    orbits = read_pos(source_of(f"{RECORD}\n{marked}", doubts))
    assert np.isnan(orbits.position_m[0, :, 0]).tolist() == [False, True]
    assert "negative sigma in 1 records" in doubts[0]
    assert np.isfinite(read_pos(source_of(marked)).position_m).all()


@pytest.mark.parametrize(("index", "read"), [(0, read_pos), (1, read_tdp)])
def test_a_file_cut_anywhere_gives_only_true_values(jpl_day, index, read):
    text = jpl_day[index].read_text()[:12_000]
    whole = read(source_of(text))
    for end in np.random.default_rng(index).integers(5000, 9000, 150).tolist():
        cut = read(source_of(text[:end]))
        values, true = (getattr(t, ("position_m", "offset_s")[index]) for t in (cut, whole))
        if "\n" in text[end - 1 : end + 1]:  # between records, nothing shows that more is to come
            true = np.where(np.isnan(values), np.nan, true[: cut.time.size])
        np.testing.assert_array_equal(values, true[: cut.time.size])


@pytest.mark.parametrize("seed", range(3))
def test_damage_gives_a_clear_error_or_a_table(jpl_day, seed):
    random = np.random.default_rng(seed)
    for path, read in zip(jpl_day, (read_pos, read_tdp), strict=True):
        for _ in range(50):
            text = np.frombuffer(path.read_bytes()[:3000], np.uint8).copy()
            text[random.integers(0, 3000, 3)] = random.choice(list(b"\n #-9e.\xff\x0c"), 3)
            try:
                assert read(replace(source_of(""), text=text.tobytes())).time.size
            except InputError as error:
                assert "made-up" in str(error)


@pytest.mark.parametrize("order", [1, -1])
def test_of_overlapping_daily_files_each_day_comes_from_its_own(order):
    def day(number):
        seconds = 227_750_400 + 86_400 * number + np.arange(-54_000, 54_001, 900)
        pos = "".join(f"E GPS43 {s} 0 {30_000 + number} 0 0\n" for s in seconds)
        tdp = "".join(f"{s} 0 {number} 0 .Satellite.GPS43.Clk.Bias\n" for s in seconds)
        return read_pos(source_of(pos)), read_tdp(source_of(tdp))

    orbits, clocks = zip(*[day(0), day(1)][::order], strict=True)
    orbits, clocks = join_orbits(orbits), join_clocks(clocks)
    is_second = orbits.time >= np.datetime64("2007-03-22")
    assert orbits.time.size == 54 * 4 + 1
    np.testing.assert_array_equal(orbits.position_m[:, 0, 0] > 30_000_000, is_second)
    np.testing.assert_array_equal(clocks.offset_s[:, 0] > 0, is_second)
