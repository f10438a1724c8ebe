"""The real process, killed with SIGKILL at seeded moments."""

import json
import signal
import subprocess
import sys
import time

import numpy as np

import ekfpod
from benchmarks.streaming import batches

# It says when its libraries are loaded, so that the kills fall on the work and not on the imports.
SCRIPT = "import sys, ekfpod.jobs.stream.engine, ekfpod.cli as c; print(file=sys.stderr); c.main()"


def start(data, inbox, out, lines, *options):
    command = [
        sys.executable,
        "-c",
        SCRIPT,
        "stream",
        data / "spacecraft.toml",
        "--inbox",
        inbox,
        "--out",
        out,
        *options,
    ]
    process = subprocess.Popen(command, stdout=lines, stderr=subprocess.PIPE)
    process.stderr.readline()
    return process


def without_latency(records):
    return [
        {key: value for key, value in record.items() if key != "latency_s"} for record in records
    ]


def test_killed_at_random_moments_it_ends_as_if_never_stopped(simulate, tmp_path):
    data = simulate(settings={"arc.end": "2020-06-01T02:59:30"})
    inbox, random, expected, kills = tmp_path / "inbox", np.random.default_rng(4), [], 0
    scenario, work_s = data / "spacecraft.toml", 0.5
    with (tmp_path / "lines").open("ab") as lines:
        for _ in batches(data, {"replay.batch_s": 1800}, inbox):
            expected += ekfpod.stream(scenario, inbox=inbox, out=tmp_path / "calm", once=True)
            # Ever later kills, from early in the run to its last writes, until one gets through.
            for share in np.append(np.sort(random.uniform(0.4, 1.05, 4)), 1000.0):
                with start(data, inbox, tmp_path / "killed", lines, "--once") as process:
                    began = time.monotonic()
                    try:
                        assert process.wait(share * work_s) == 0
                    except subprocess.TimeoutExpired:
                        process.kill()
                        kills += 1
                        continue
                work_s = max(time.monotonic() - began, 0.8 * work_s)
                break
    assert kills >= 12
    for name in ("orbit.sp3", "predicted.sp3"):
        assert (tmp_path / "killed" / name).read_bytes() == (tmp_path / "calm" / name).read_bytes()
    logged = [
        ekfpod.load(path).time_gps for path in sorted((tmp_path / "killed/segments").glob("2*"))
    ]
    np.testing.assert_equal(
        np.concatenate(logged), np.array([r["time"] for r in expected], "datetime64[ns]")
    )
    # A kill in the microseconds after a write repeats its lines, which their sequence numbers show.
    said = [json.loads(line) for line in (tmp_path / "lines").read_text().splitlines()]
    once = list({record["sequence"]: record for record in said}.values())
    assert without_latency(once) == without_latency(expected)
    assert len(said) - len(once) <= 60


def test_the_running_process_takes_arrivals_and_stops_cleanly_when_asked(simulated, tmp_path):
    feed = batches(simulated, {"replay.batch_s": 3600}, tmp_path / "inbox")
    next(feed)
    with start(simulated, tmp_path / "inbox", tmp_path / "out", subprocess.PIPE) as process:
        try:
            for hour in ("00", "01"):
                lines = [json.loads(process.stdout.readline()) for _ in range(120)]
                assert lines[0]["time"] == f"2020-06-01T{hour}:00:00"
                next(feed)
        finally:
            process.send_signal(signal.SIGTERM)
        process.communicate(timeout=60)
    assert process.returncode == 0
    assert json.loads((tmp_path / "out/status.json").read_text())["state"] == "stopped"
