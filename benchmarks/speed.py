"""Whole commands against the yardstick, a bare day of propagation in brahe, all in one run."""

import json
import os
import platform
import select
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import accelerometer, twin
from benchmarks.budget import TOPEX
from benchmarks.flight import DATA, DAY, REFERENCE
from benchmarks.streaming import RTG, batches

EKFPOD = Path(sys.executable).with_name("ekfpod")
REPEATS = 7
# A child's peak memory starts from its parent's, so a small process stands between.
TIMER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - began, usage.ru_maxrss)
sys.exit(bool(status))
"""
AGAIN = {
    "a prepared day again, in Python": {},
    "the same, with a correlated error": {"measurements.correlated_sigma_m": 0.003},
}


def run(command: list[str | Path], **environment: str) -> tuple[float, float, str]:
    """Wall seconds, peak megabytes and standard output."""
    timed = [sys.executable, "-c", TIMER, *command]
    result = subprocess.run(timed, capture_output=True, text=True, env=os.environ | environment)
    if result.returncode:
        raise SystemExit(f"Failed: {' '.join(map(str, command))}\n{result.stderr}")
    *output, seconds, peak = result.stdout.split()
    return float(seconds), int(peak) / 1024 ** (1 + (sys.platform == "darwin")), " ".join(output)


def stream_delays_s(inputs: Path, settings: dict, scratch: Path) -> list[tuple[float, float]]:
    """For each batch: seconds from its arrival to the lines that follow the new orbit, and MB."""
    scratch.mkdir()
    inbox, feed, measured = scratch / "inbox", batches(inputs, settings, scratch / "store"), []
    inbox.mkdir()
    command = [
        EKFPOD,
        "stream",
        "--set",
        "spacecraft.preset=grace",
        "--inbox",
        inbox,
        "--out",
        scratch / "out",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        for _ in feed:
            began = time.perf_counter()
            for path in sorted((scratch / "store").iterdir(), reverse=True):  # observations last
                path.rename(inbox / path.name)
            if select.select([process.stdout], [], [], 3.0)[0]:
                delay_s = time.perf_counter() - began
                while select.select([process.stdout], [], [], 0.02)[0]:
                    os.read(process.stdout.fileno(), 1 << 20)
                resident = subprocess.check_output(["ps", "-o", "rss=", "-p", str(process.pid)])
                measured.append((delay_s, int(resident) / 1024))
        process.terminate()
    return measured[1:]  # the first also loads the kernels


def stream_rows(scratch: Path, main_job_s: float) -> Iterator[str]:
    real = stream_delays_s(DAY, RTG, scratch / "real")
    yield "| stream, each 15 min batch | seconds | of the main job | resident MB |"
    yield "|---|---|---|---|"
    seconds, megabytes = (statistics.median(column) for column in zip(*real, strict=True))
    yield f"| the real day | {seconds:.2f} | {seconds / main_job_s:.2f} | {megabytes:.0f} |"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        options = ["--set", "spacecraft.preset=grace", "--out", scratch / "run"]
        commands = {
            job: [EKFPOD, job, DAY, *options, "--reference", REFERENCE]
            for job in ("smooth", "filter", "batch")
        }
        commands["smooth, float"] = [*commands["smooth"], "--set", "ambiguities.fix=off"]
        commands["--help"] = [EKFPOD, "--help"]
        commands["tune"] = [EKFPOD, "tune", DAY, *options]
        camera, _, readings = accelerometer.flight_instruments(scratch)
        instruments = camera, accelerometer.write_readings(scratch / "readings", readings)
        commands["smooth, with an accelerometer"] = [*commands["smooth"], *instruments]
        pair = twin.make_twin(scratch, 200)[0]
        commands["formation, with a twin"] = [EKFPOD, "formation", DAY, pair, *options]
        commands["budget, Topex"] = [EKFPOD, "budget", TOPEX, "--out", scratch / "budget"]
        run([EKFPOD, "warm"])
        # Interleaved, so that a change in the machine's load touches all alike.
        yardstick, results = [], {job: [] for job in commands}
        again, steps = {name: [] for name in AGAIN}, []
        for _ in range(REPEATS):
            yardstick.append(float(run([sys.executable, DATA / "baselines" / "brahe_day.py"])[2]))
            for job, command in commands.items():
                results[job].append(run(command)[:2])
            steps.append(run([sys.executable, "-m", "benchmarks.steps"])[2].split())
            for job, settings in AGAIN.items():
                command = [sys.executable, "-m", "benchmarks.again", json.dumps(settings)]
                again[job].append(float(run(command)[2]))
        main_job_s = statistics.median(seconds for seconds, _ in results["smooth"])
        ours_s, brahe_s = map(float, run([sys.executable, "-m", "benchmarks.gravity"])[2].split())
        streamed = list(stream_rows(scratch, main_job_s))

    unit_s = statistics.median(yardstick)
    print(f"{platform.machine()}, {os.cpu_count()} cores; the yardstick takes {unit_s:.2f} s\n")
    print("| command | seconds | of the yardstick | of the main job | peak MB |")
    print("|---|---|---|---|---|")
    for job, measured in results.items():
        seconds, megabytes = (statistics.median(column) for column in zip(*measured, strict=True))
        ratios = f"{seconds / unit_s:.3f} | {seconds / main_job_s:.2f}"
        print(f"| {job} | {seconds:.2f} | {ratios} | {megabytes:.0f} |")
    for job, measured in again.items():
        seconds = statistics.median(measured)
        print(f"| {job} | {seconds:.3f} | {seconds / unit_s:.3f} | | |")
    day_s, second_s, last_s = (
        statistics.median(map(float, own)) for own in zip(*steps, strict=True)
    )
    print(f"| a day of `Navigator.step`, in Python | {day_s:.2f} | {day_s / unit_s:.3f} | | |")
    print(f"\nGravity at degree 100: {1e6 * ours_s:.2f} µs a point; brahe {1e6 * brahe_s:.1f} µs.")
    print(f"The navigator's last hour of steps takes {last_s / second_s:.2f} of its second.")
    print("", *streamed, sep="\n")


if __name__ == "__main__":
    main()
