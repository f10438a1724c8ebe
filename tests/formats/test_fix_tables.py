import gzip

import numpy as np
import pytest

import ekfpod
from ekfpod.base.journal import Journal
from ekfpod.formats.fixes import Conventions, read_fixes
from ekfpod.formats.source import Kind, Source, identify

TIME = np.array(["2007-03-21T13:00:07.5", "2007-03-21T13:01:07.5"], "datetime64[ns]")
POSITION_M = np.array([[1213915.47, -6504989.004, 1500000.25], [1212269.44, -6611815.0, 1.1e6]])
UTC_BEHIND = np.timedelta64(14, "s")  # IERS Bulletin C, for 2007


def table(header="time,x,y,z", stamps="2007-03-21T13:0{}:07.5", cell="{:.3f}".format, between=","):
    rows = [between.join([stamps.format(i), *map(cell, own)]) for i, own in enumerate(POSITION_M)]
    return "\n".join([header, *rows]) + "\n"


def counted(header, first, step):
    return table(header, "@{}").replace("@0", first).replace("@1", step)


def german(value):
    return f"{value:,.3f}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def run(text, **given):
        (path := tmp_path / "fixes").write_bytes(text if isinstance(text, bytes) else text.encode())
        source = Source.open(path, journal := Journal(quiet=True), Kind.FIXES)
        return read_fixes(source, Conventions(**given)), journal.warnings

    return run


SAME = {
    "plain": table(),
    "Excel's Unicode text": table("time\tx\ty\tz", between="\t").encode("utf-16"),
    "gzip": gzip.compress(table().encode()),
    "German": table("sep=;\r\nTime;X;Y;Z", "21.03.2007 13:0{}:07,5", german, ";"),
    "American": table("Time,X,Y,Z", "3/21/2007 1:0{}:07.5 PM", '"{:,.3f}"'.format),
    "British": table(stamps="21/03/07 13:0{}:07.5"),
    "title and units": table("Pass 7,,,\n\nGPS Time,ECEF X (m),ECEF Y (m),ECEF Z (m)") + ",,,\n",
    "kilometres": table("time_gps,x_km,y_km,z_km", cell=lambda m: f"{m / 1e3:.6f}"),
    "named as Earth-fixed": table("time_gps,x_ecef_m,y_ecef_m,z_ecef_m"),
    "month's name": table("epoch,posX,posY,posZ", "21 Mar 2007 13:0{}:07.500"),
    "day of the year": table(stamps="2007-080T13:0{}:07.5"),
    "date and time apart": table("date,time,x,y,z", "2007/03/21,13:0{}:07.5"),
    "blanks": table("# time x y z", "2007-03-21 13:0{}:07.5", between="  "),
    "UTC by name": counted("time_utc,x,y,z", "2007-03-21 12:59:53.5", "2007-03-21 13:00:53.5"),
    "week": counted("gps_week,tow,x,y,z", "1419,306007.5", "1419,306067.5"),
    "GPS seconds": counted("gps_seconds,x,y,z", "858517207.5", "858517267.5"),
    "Unix": counted("unix_time,x,y,z", "1174481993.5", "1174482053.5"),
    "other columns": table("sigma_x,time,x,y,z", "4,2007-03-21T13:0{}:07.5"),
    "wide digits": table().replace("5", "\uff15"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_table_reads_the_same_however_it_was_saved(read, name):
    fixes, warnings = read(SAME[name])
    assert np.array_equal(fixes.time, TIME)
    assert fixes.state[:, :3] == pytest.approx(POSITION_M, abs=1e-6)
    assert not warnings and not fixes.dropped


def test_a_z_means_utc_with_a_warning_unless_a_key_says_otherwise(read):
    text = table(stamps="2007-03-21T13:0{}:07.5Z")
    fixes, warnings = read(text)
    assert np.array_equal(fixes.time, TIME + UTC_BEHIND) and "UTC" in warnings[0]
    assert np.array_equal(read(text, time_system="GPS")[0].time, TIME)


def test_kilometres_that_are_not_named_are_mended_with_a_warning(read):
    fixes, warnings = read(table(cell=lambda m: f"{m / 1e3:.6f}"))
    assert fixes.state[:, :3] == pytest.approx(POSITION_M) and "read in km" in warnings[0]


def test_a_velocity_has_its_own_unit(read):
    text = table("time,x,y,z,vx (km/s),vy (km/s),vz (km/s)").replace("0\n", "0,1,2,7\n")
    assert read(text)[0].state[0, 3:].tolist() == [1e3, 2e3, 7e3]


def test_rows_without_a_fix_are_dropped_and_counted(read):
    header, first, second = table().splitlines()
    held = second.replace("13:01", "13:02")
    rows = [second, "1980-01-06T00:00:00,0,0,0", "0,0,0,0", first, header, first, held]
    fixes, warnings = read("\n".join([header, *rows, "2007-03-21T13:03:07.5,1212269.4"]))
    assert np.array_equal(fixes.time, TIME)
    assert fixes.dropped == {"no_position": 2, "repeated": 1, "stale": 1, "unreadable": 1}
    assert "line 9" in warnings[0]


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        (table(stamps="03/04/2007 13:0{}:07"), {}, "line 2.*day_first or month_first"),
        (table(stamps="39162.5{}"), {}, "line 2.*fixes.time_format"),
        (table(stamps="2007-03-21 13:00"), {}, "lines 2 and 3.*dropped the seconds"),
        (table(cell=german), {}, "line 2.*was expected"),
        (table(), {"units": "km"}, "fixes.units=m"),
        (table("time,x_eci,y_eci,z_eci"), {}, "Set fixes.frame"),
        (table("time,x_teme,y_teme,z_teme"), {}, "frame TEME"),
        ("time,x,y,z\n", {}, "no row"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_cure(read, text, given, message):
    with pytest.raises(ekfpod.InputError, match=message):
        read(text, **given)


def test_the_cure_for_an_ambiguous_date_works(read):
    time = read(table(stamps="03/04/2007 13:0{}:07"), time_format="day_first")[0].time
    assert time[0] == np.datetime64("2007-04-03T13:00:07")


def test_a_damaged_table_is_read_or_refused_and_never_crashes(read):
    random, outcomes = np.random.default_rng(0), set()
    texts = [text.encode() for text in SAME.values() if isinstance(text, str)]
    for attempt in range(400):
        damaged = bytearray(texts[attempt % len(texts)])
        for at in random.integers(len(damaged), size=3):
            damaged[at] = random.choice(list(b'0919,;.:-"eE \n\x00\xff'))
        try:
            fixes = read(bytes(damaged))[0]
            assert np.isfinite(fixes.state[:, :3]).all() and not np.isnat(fixes.time).any()
            outcomes.add("read")
        except ekfpod.InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_an_orbit_that_ekfpod_wrote_is_not_taken_for_fixes(tmp_path):
    (path := tmp_path / "orbit.csv").write_text(table("time_gps,x_itrf_m,y_itrf_m,z_itrf_m"))
    assert identify(path) == Kind.LOW_ORBIT


def test_check_says_what_a_table_holds_under_the_keys_given(tmp_path):
    (path := tmp_path / "telemetry.txt").write_text(table() + "2007-03-21T13:02:07.5,0,0,0\n")
    report = ekfpod.check(path, {"fixes.time_system": "utc"})
    entry = report["files"][0]
    assert (entry["kind"], entry["fixes"], entry["dropped"]) == ("fixes", 2, {"no_position": 1})
    assert entry["start"] == "2007-03-21T13:00:21.5" and report["ready"]
