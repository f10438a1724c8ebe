import json
import shutil

import numpy as np
import pytest

import ekfpod
from benchmarks import fixes, flight
from ekfpod.base.arrays import norm

SETTINGS = {**flight.GRACE, "arc.step_s": 60, "stream.predict_s": 600}


@pytest.fixture(scope="module")
def table(simulated):
    return fixes.noisy(simulated / "truth.sp3")


@pytest.fixture
def inbox(tmp_path):
    (folder := tmp_path / "inbox").mkdir()
    return folder


def once(inbox, **more):
    return list(
        ekfpod.stream((), SETTINGS | more, inbox=inbox, out=inbox.parent / "out", once=True)
    )


def test_batches_of_fixes_end_in_the_smoothed_orbit(table, inbox, tmp_path, simulated):
    kept = table.take(np.r_[:10, 90:100, 170:181])
    kept.take(slice(3)).write(inbox / "a.csv")
    assert not once(inbox)
    kept.take(slice(2, 20)).write(inbox / "b.csv")
    lines = once(inbox)
    kept.take(slice(20, None)).write(inbox / "c.csv")
    lines += once(inbox)
    assert [line["sequence"] for line in lines] == list(range(181))
    assert (lines[50]["quality"], lines[50]["product"]) == ("propagated", "none")
    assert (lines[-1]["quality"], lines[-1]["product"]) == ("nominal", "fixes")
    whole = ekfpod.smooth(kept.write(tmp_path / "all.csv"), SETTINGS)
    assert ekfpod.compare(tmp_path / "out" / "orbit.sp3", whole)["rms_3d_m"] < 0.01
    assert (tmp_path / "out" / "predicted.sp3").exists()
    assert ekfpod.load(min((tmp_path / "out" / "segments").iterdir())).time_gps.size == 100

    shutil.copy(next(simulated.glob("*.rnx")), inbox)
    assert not once(inbox)
    assert (
        "runs on fixes" in json.loads((tmp_path / "out" / "status.json").read_text())["refused"][0]
    )


def test_without_smoothing_the_lines_are_the_filters_across_a_restart(table, inbox, tmp_path):
    table, lines = table.take(np.r_[:40, 70:100]), []
    for rows in (slice(25), slice(None)):  # one file that grows
        table.take(rows).write(inbox / "fixes.csv")
        lines += once(inbox, **{"stream.smoothing_s": 0})
    forward = ekfpod.filter(inbox / "fixes.csv", SETTINGS)
    position_m = [line["position_itrf_m"] for line in lines]
    assert position_m == pytest.approx(forward.position_itrf_m[2:], abs=1e-4)


def test_fixes_that_trickle_in_come_from_the_navigator(table, inbox, tmp_path):
    table.take(slice(100)).write(inbox / "first.csv")
    running = ekfpod.stream((), SETTINGS, inbox=inbox, out=tmp_path / "out")
    lines = [next(running) for _ in range(100)]
    for row in range(100, 103):
        table.take(slice(row, row + 1)).write(tmp_path / "new").rename(inbox / f"{row}.csv")
        lines.append(next(running))
    running.close()
    forward = ekfpod.filter(table.take(slice(103)).write(tmp_path / "all.csv"), SETTINGS)
    apart_m = norm(
        [line["position_itrf_m"] for line in lines[100:]] - forward.position_itrf_m[100:]
    )
    assert apart_m.max() < 1e-3
