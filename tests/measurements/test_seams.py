import numpy as np
import pytest

import ekfpod
from benchmarks import flight
from ekfpod.base.arrays import norm, rms
from ekfpod.earth.time import seconds_since
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import read_sp3
from ekfpod.measurements.seams import find_orbit_seams

A_DAY = [flight.OBSERVATIONS, flight.ANTENNAS]


def nodes(*paths):
    pieces = [read_sp3(open_source(path)) for path in paths]
    time = np.concatenate([piece.time for piece in pieces])
    return seconds_since(time[0], time), np.concatenate([piece.position_m for piece in pieces])


def steps(seed):
    random = np.random.default_rng(seed)
    return {f"G{n:02d}": random.normal(0, [0.03, 0.03, 0.03, 0.3]) for n in range(1, 33)}


def test_real_days_have_a_seam_at_each_midnight_and_none_inside(shared):
    assert find_orbit_seams(*nodes(*flight.ORBITS_B)).time_s.tolist() == [86_400, 172_800]
    assert find_orbit_seams(*nodes(flight.ORBITS)).time_s.size == 0


@pytest.mark.parametrize("hour", [3, 11.25, 20.5])
def test_the_step_of_each_satellite_is_measured(shared, tmp_path, hour):
    pieces = flight.with_seam(tmp_path, flight.ORBITS, round(3600 * hour), steps(1))
    time_s, stepped_m = nodes(*pieces)
    true_m = (stepped_m - nodes(flight.ORBITS)[1])[-1]
    seams = find_orbit_seams(time_s, stepped_m)
    assert seams.time_s.tolist() == [3600 * hour]
    assert rms(norm(seams.step_itrf_m[0] - true_m)) < 0.2 * rms(norm(true_m))


def test_files_cut_from_one_solution_have_no_seam(shared, tmp_path):
    pieces = flight.with_seam(tmp_path, flight.ORBITS, 10_800, {})
    settings = flight.GRACE | {"arc.end": "2007-03-21T06:00"}
    cut, whole = (ekfpod.smooth([*A_DAY, *own], settings) for own in (pieces, [flight.ORBITS]))
    assert ekfpod.compare(cut, whole)["max_3d_m"] < 1e-6


@pytest.mark.parametrize(("hour", "seed"), [(0.75, 2), (23, 3)])
def test_a_seam_in_the_real_day_costs_little_and_is_no_burn(shared, tmp_path, hour, seed):
    pieces = flight.with_seam(tmp_path, flight.ORBITS, round(3600 * hour), steps(seed))
    summary = ekfpod.smooth([*A_DAY, *pieces], flight.GRACE, reference=flight.REFERENCE).summary
    assert summary["reference"]["rms_3d_m"] < 0.029
    assert summary["reference"]["max_3d_m"] < 0.12
    assert not summary["manoeuvres"]
    assert any("change solution" in note for note in summary["notes"])


@pytest.mark.parametrize("hour", [1, 11])
def test_a_step_that_lasts_is_found_on_its_side_and_taken_off(shared, tmp_path, hour):
    pieces = flight.with_seam(tmp_path, flight.ORBITS, 3600 * hour, steps(4))
    summary = ekfpod.smooth([*A_DAY, *pieces], flight.GRACE, reference=flight.REFERENCE).summary
    assert summary["reference"]["rms_3d_m"] < 0.025
    (note,) = (note for note in summary["notes"] if "displaced" in note)
    assert f"after 2007-03-21T{hour:02d}:00" in note


@pytest.mark.parametrize("job", [ekfpod.smooth, ekfpod.batch])
def test_the_grace_b_hours_run_up_to_their_real_seam(shared, job):
    summary = job(flight.DAY_B, flight.GRACE, reference=flight.REFERENCE_B).summary
    assert summary["end"] > "2010-07-27T23:59"
    assert summary["reference"]["rms_3d_m"] < 0.033
    assert (summary["manoeuvres"], summary["verdict"]) == ([], "good")
    assert not any("displaced" in note for note in summary["notes"])
