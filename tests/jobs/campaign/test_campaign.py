"""With a real Dask scheduler and worker processes, on loopback."""

import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import Counter

import numpy as np
import pytest
from dask.distributed import Client, LocalCluster

import ekfpod
from benchmarks import flight
from benchmarks.campaign import cut_up
from ekfpod.base.journal import Journal
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import read_sp3
from ekfpod.jobs.campaign import cluster as clusters

HOURS = {"campaign.arc_hours": 3, "campaign.overlap_hours": 1}


def loopback_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
        scheduler_kwargs={"allowed_failures": 1},
    )


@pytest.fixture(scope="module")
def cluster():
    with loopback_cluster(2) as running:
        yield running


@pytest.fixture(scope="module")
def whole(simulate):
    return simulate(settings={"arc.end": "2020-06-01T12:00"})


@pytest.fixture
def run(cluster, tmp_path):
    def campaign(inputs, **settings):
        address = cluster.scheduler_address
        return ekfpod.campaign(inputs, HOURS | settings, out=tmp_path / "out", scheduler=address)

    return campaign


def statuses(summary):
    return "".join(row["status"][0] for row in summary["arcs"])


def test_the_command_joins_the_real_day_from_four_arcs(shared, tmp_path):
    options = ["--set", "spacecraft.preset=grace", "--arc-hours", "6", "--workers", "2"]
    command = [sys.executable, "-m", "ekfpod", "campaign", flight.DAY, *options, "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("GRACE A  ")) == (0, 4), done.stderr
    assert "distributed" not in done.stderr
    figures = ekfpod.compare(tmp_path / "orbit.sp3", flight.REFERENCE)
    assert figures["rms_3d_m"] < 0.026
    assert (figures["start"], figures["end"]) == ("2007-03-21T00:00:00", "2007-03-21T23:45:00")
    with (tmp_path / "arcs.csv").open() as file:
        first, *rest = csv.DictReader(file)
    assert not first["overlap_3d_m"]
    assert all(0.002 < float(row["overlap_3d_m"]) < 0.04 for row in rest)


def test_arcs_join_without_a_step_and_overlaps_are_what_compare_gives(run, whole, tmp_path):
    summary, out = run(whole), tmp_path / "out"
    assert statuses(summary) == "dddd"
    joined, truth = (read_sp3(open_source(p)) for p in (out / "orbit.sp3", whole / "truth.sp3"))
    np.testing.assert_equal(joined.time, truth.time)
    error_m = (joined.position_m - truth.position_m)[:, 0]
    assert np.sqrt(np.mean(error_m**2) * 3) < 0.008
    assert np.abs(np.diff(error_m, axis=0)).max() < 0.0025  # the rounding of both files
    earlier, later = (out / row["folder"] for row in summary["arcs"][1:3])
    assert summary["arcs"][2]["overlap_3d_m"] == pytest.approx(
        ekfpod.compare(later, earlier)["rms_3d_m"]
    )


def test_it_resumes_and_does_again_only_what_changed(run, whole, tmp_path):
    data, out = cut_up(whole, tmp_path / "data", 3, ["A"]), tmp_path / "out"
    (data / "030observations.rnx").rename(tmp_path / "later")
    assert statuses(run(data)) == "ddd"
    (tmp_path / "later").rename(data / "030observations.rnx")
    assert statuses(run(data)) == "sssd"
    first = (out / "orbit.sp3").read_bytes()
    (data / "00gps.clk").rename(data / "renamed")
    (data / "010observations.rnx").touch()
    assert statuses(run(data, **{"stream.wait_s": 1})) == "ssss"
    assert (out / "orbit.sp3").read_bytes() == first
    path = data / "020observations.rnx"
    path.write_text(path.read_text().replace("ekfpod", "EKFPOD"))
    next(out.glob("arcs/*/*T0000/states.h5")).unlink()
    assert statuses(run(data)) == "dsdd"
    assert statuses(run(data, **{"measurements.elevation_mask_deg": 7})) == "dddd"


def test_a_bad_file_costs_its_own_arc_and_no_other(run, whole, tmp_path):
    data = cut_up(whole, tmp_path / "data", 3, ["A"])
    text = (path := data / "010observations.rnx").read_text()
    path.write_text(text[:-400] + text[-400:].replace(".", "x"))
    clocks = (data / "00gps.clk").read_text()
    (data / "bad.clk").write_text(clocks[:-400] + clocks[-400:].replace(".", "x"))
    summary = run(data)
    assert statuses(summary) == "dfdd"
    assert ["bad.clk" in text for text in summary["failures"]] == [True, False]
    assert "010observations.rnx, line" in summary["failures"][1]
    assert "without its overlap" in summary["arcs"][2]["warnings"][0]
    figures = ekfpod.compare(tmp_path / "out" / "orbit.sp3", whole / "truth.sp3")
    assert figures["epochs"] == 1080 and figures["rms_3d_m"] < 0.01
    path.write_text(text)
    assert statuses(run(data)) == "sdds"


def test_the_exit_status_says_that_an_arc_failed(cluster, whole, tmp_path):
    data = cut_up(whole, tmp_path / "data", 3, ["A"])
    for path in data.glob("0[34]gps.*"):
        path.unlink()
    options = [
        "--arc-hours",
        "3",
        "--scheduler",
        cluster.scheduler_address,
        "--out",
        tmp_path / "o",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "ekfpod", "campaign", data, *options], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "error: A from 2020-06-01T09:00:00" in done.stderr and "Traceback" not in done.stderr


def test_a_gap_across_a_boundary_is_bridged(run, simulate, tmp_path):
    folder = simulate(
        gaps=[["2020-06-01T01:50", "2020-06-01T03:20"]], settings={"arc.end": "2020-06-01T06:00"}
    )
    run(folder)
    figures = ekfpod.compare(tmp_path / "out" / "orbit.sp3", folder / "truth.sp3")
    assert figures["epochs"] == 721 and figures["max_3d_m"] < 1.0


def test_an_interval_without_data_is_no_arc_and_no_failure(run, simulate):
    folder = simulate(
        gaps=[["2020-06-01T02:50", "2020-06-01T06:20"]], settings={"arc.end": "2020-06-01T09:00"}
    )
    summary = run(folder)
    assert (statuses(summary), summary["failures"]) == ("dd", [])


def test_satellites_share_products_that_each_worker_parses_once(run, whole, tmp_path):
    markers = ["A", "=<b>$x$", "../C", "D"]
    data, out = cut_up(whole, tmp_path / "data", 6, markers), tmp_path / "out"
    for path in data.glob("*gps*"):  # so that no earlier test has left them with the workers
        path.write_text(path.read_text() + "\n")
    summary = run(data, **{"campaign.satellites": [{"marker": "d", "preset": "grace-fo"}]})
    assert statuses(summary) == "d" * 16
    parsed = Counter(
        name for p in out.glob("arcs/*/*/arc.json") for name in json.loads(p.read_text())["parsed"]
    )
    assert len(parsed) >= 5 and max(parsed.values()) <= 2
    assert {path.relative_to(out).as_posix() for path in out.glob("orbits/*")} == set(
        summary["orbits"].values()
    )
    errors_m = {
        m: ekfpod.compare(out / p, whole / "truth.sp3")["rms_3d_m"]
        for m, p in summary["orbits"].items()
    }
    assert errors_m.pop("D") > 0.2 > 0.008 > max(errors_m.values())
    assert "<b>" not in (out / "trends.html").read_text()
    assert "\n'=<b>" in (out / "arcs.csv").read_text()


def test_folders_at_any_depth_bring_their_own_scenario_and_products(run, simulate, tmp_path):
    for seed, name in enumerate("AB"):
        offset = {"spacecraft.antenna_offset_m": [0.5 * seed, 0, -0.4]}
        shutil.copytree(
            simulate(seed=seed, marker=name, settings=offset), tmp_path / "fleet" / name
        )
    for _ in range(2):  # its own results lie among the inputs the second time
        summary = run(tmp_path)
    assert statuses(summary) == "ss"
    for name, path in summary["orbits"].items():
        truth = tmp_path / "fleet" / name / "truth.sp3"
        assert ekfpod.compare(tmp_path / "out" / path, truth)["rms_3d_m"] < 0.012


def test_a_killed_worker_loses_nothing(run, cluster, whole, tmp_path):
    data = cut_up(whole, tmp_path / "data", 6, list("ABCD"))
    with Client(cluster, set_as_default=False) as client:
        victim = next(iter(client.run(os.getpid).values()))

    def kill_at_the_second_arc():
        until = time.monotonic() + 120
        while len(list(tmp_path.glob("out/arcs/*/*/arc.json"))) < 2 and time.monotonic() < until:
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)

    (killer := threading.Thread(target=kill_at_the_second_arc)).start()
    summary = run(data)
    assert not killer.is_alive()
    assert (statuses(summary), summary["failures"]) == ("d" * 16, [])
    assert (
        len(
            {
                (tmp_path / "out" / p).read_text().split("\n*", 1)[1]
                for p in summary["orbits"].values()
            }
        )
        == 1
    )


def test_a_task_that_kills_every_worker_is_given_up_alone(cluster):
    def fatal(task):
        return os._exit(1) if task == 2 else task

    with clusters.open_cluster(None, cluster.scheduler_address, 60, Journal()) as pool:
        results = dict(pool.each(fatal, range(6)))
    assert "died each time" in results.pop(2).cause
    assert results == {task: task for task in (0, 1, 3, 4, 5)}


def test_a_cluster_without_workers_and_a_scheduler_that_is_not_there_are_named(
    whole, tmp_path, monkeypatch
):
    with loopback_cluster(0) as empty:
        summary = ekfpod.campaign(
            whole, {"campaign.wait_s": 0}, out=tmp_path, scheduler=empty.scheduler_address
        )
    assert "had no worker" in summary["failures"][0]
    monkeypatch.setattr(clusters, "_CONNECT_S", 0.3)
    with socket.socket() as held, pytest.raises(ekfpod.InputError, match="No Dask scheduler"):
        held.bind(("127.0.0.1", 0))
        ekfpod.campaign(whole, out=tmp_path, scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}")


def test_a_scheduler_that_goes_away_ends_the_waiting():
    with (
        loopback_cluster(1) as doomed,
        clusters.open_cluster(None, doomed.scheduler_address, 5, Journal()) as pool,
    ):
        results = pool.each(time.sleep, [0.0] + [0.5] * 8)
        assert next(results) == (0.0, None)
        doomed.close()
        *_, (_, last) = rest = list(results)
    assert len(rest) == 8 and isinstance(last, clusters.Lost)


def test_a_campaign_makes_a_phase_map_and_applies_it(simulate, run, tmp_path):
    folder = simulate(
        phase_map_m=0.006, phase_biases=True, settings={"arc.end": "2020-06-01T12:00"}
    )
    errors_m, settings = [], {"campaign.arc_hours": 6, "output.keep": "orbit"}
    for rounds in (0, 1):
        summary = run(folder, **{"campaign.phase_map_rounds": rounds}, **settings)
        errors_m.append(
            ekfpod.compare(tmp_path / "out/orbit.sp3", folder / "truth.sp3")["rms_3d_m"]
        )
        assert summary["counts"]["done"] == 2
    assert summary["phase_maps"] == {"SIMULATED": "calibration/1/SIMULATED.atx"}
    assert errors_m[1] < 0.8 * errors_m[0]
    assert min(row["fixed_share"] for row in summary["arcs"]) > 0.7
    assert summary["arcs"][1]["overlap_3d_m"] < 0.05
    assert not ekfpod.load(tmp_path / "out" / summary["arcs"][1]["folder"]).measurements
    again = run(folder, **{"campaign.phase_map_rounds": 1}, **settings)
    assert again["counts"]["skipped"] == 2
