"""JPL's .pos and .tdp files in each job."""

import gzip
from itertools import islice

import numpy as np
import pytest

import ekfpod
from benchmarks import flight
from ekfpod.base.arrays import norm
from ekfpod.jobs.stream.replay import Recording

SHORT = flight.GRACE | {"arc.end": "2007-03-21T02:00"}


def test_the_real_day_gives_the_same_orbit_to_a_millimetre(jpl_day, real_solution):
    solution = ekfpod.smooth([flight.OBSERVATIONS, flight.ANTENNAS, *jpl_day], flight.GRACE)
    np.testing.assert_array_equal(solution.time_gps, real_solution.time_gps)
    assert norm(solution.position_itrf_m - real_solution.position_itrf_m).max() < 0.001


def test_what_they_lack_is_named(jpl_day, shared):
    with pytest.raises(ekfpod.InputError, match="only an ANTEX file tells their PRNs"):
        ekfpod.prepare([flight.OBSERVATIONS, *jpl_day], SHORT)
    with pytest.raises(ekfpod.InputError, match="only an ANTEX file tells their PRNs"):
        ekfpod.Navigator(jpl_day, SHORT)
    with pytest.raises(ekfpod.InputError, match=r"\.tdp file that goes with them"):
        ekfpod.prepare([flight.OBSERVATIONS, flight.ANTENNAS, jpl_day[0]], SHORT)
    with pytest.raises(ekfpod.InputError, match="gives no PRN for these dates to GPS24"):
        ekfpod.prepare([flight.OBSERVATIONS, *jpl_day, shared / "formats/antex/igs14-small.atx"])


def test_check_tells_them_by_content_and_what_they_need(jpl_day, shared, tmp_path):
    (tmp_path / "any name").write_bytes(gzip.compress(jpl_day[0].read_bytes()))
    files = [tmp_path / "any name", jpl_day[1], flight.OBSERVATIONS]
    report = ekfpod.check(files)
    orbits, clocks, _ = report["files"]
    assert (orbits["description"], orbits["epochs"]) == ("a JPL orbit file", 96)
    assert (clocks["kind"], clocks["step_s"], list(clocks["systems"])) == ("clocks", 30, ["GPS"])
    assert "ANTEX" in report["missing"][0]
    assert ekfpod.check([*files, flight.ANTENNAS])["ready"]
    assert ekfpod.check(shared / "formats/gipsyx")["files"][0]["records"] == 3


def test_they_are_judged_with_an_antex_file_on_either_side(jpl_day):
    assert ekfpod.judge_products(jpl_day, reference=flight.PRODUCTS)["sisre_m"] < 1e-4


def test_a_navigator_takes_more_of_them_under_the_antex_file_that_it_has(jpl_day, tmp_path):
    early = [
        flight.write(tmp_path / path.name, path.read_text().splitlines()[:count])
        for path, count in zip(jpl_day, (600, 300), strict=True)
    ]
    ours = ekfpod.Navigator([*early, flight.ANTENNAS], flight.GRACE)
    ours.add(jpl_day)
    theirs = ekfpod.Navigator(flight.PRODUCTS, flight.GRACE)
    for epoch in islice(ekfpod.epochs(flight.OBSERVATIONS), 40):
        states = ours.step(epoch), theirs.step(epoch)
    assert norm(states[0].position_itrf_m - states[1].position_itrf_m) < 0.001


def test_a_campaign_and_a_replay_read_them(jpl_day, tmp_path):
    inputs = [flight.OBSERVATIONS, flight.ANTENNAS, *jpl_day]
    ekfpod.campaign(inputs, SHORT, out=tmp_path, workers=1)
    assert ekfpod.compare(tmp_path / "orbit.sp3", flight.REFERENCE)["rms_3d_m"] < 0.1
    ours, theirs = (Recording.read(files, SHORT).clocks for files in (inputs, flight.DAY))
    np.testing.assert_allclose(ours.offset_s, theirs.offset_s, atol=1e-17, rtol=0)


def test_a_low_orbiters_pos_file_serves_to_compare_with(real_solution, tmp_path):
    seconds = (real_solution.time_gps - np.datetime64("2000-01-01T12")) // np.timedelta64(1, "s")
    rows = zip(seconds, (real_solution.position_itrf_m + np.eye(3)[0]) / 1e3, strict=True)
    lines = [f"E GRACEA {s} 0.0 {x:.9f} {y:.9f} {z:.9f}" for s, (x, y, z) in rows]
    figures = ekfpod.compare(real_solution, flight.write(tmp_path / "leo.pos", lines))
    assert figures["rms_3d_m"] == pytest.approx(1, abs=1e-4)
