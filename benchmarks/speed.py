"""Whole commands against the yardstick, a bare day of propagation in brahe, all in one run."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.flight import DATA, DAY, REFERENCE

EKFPOD = Path(sys.executable).with_name("ekfpod")
REPEATS = 5


def run(command: list[str | Path], **environment: str) -> tuple[float, float, str]:
    """Wall seconds, peak megabytes and standard output."""
    began = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=os.environ | environment
    ) as process:
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"Failed: {' '.join(map(str, command))}")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return time.perf_counter() - began, kilobytes / 1024, output


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        cache = {"NUMBA_CACHE_DIR": str(scratch / "cache")}
        options = ["--set", "spacecraft.preset=grace", "--out", scratch / "run"]
        commands = {
            job: [EKFPOD, job, DAY, *options, "--reference", REFERENCE]
            for job in ("smooth", "filter", "batch")
        }
        first_s, first_mb, _ = run(commands["smooth"], **cache)
        run(commands["batch"], **cache)
        for days in (1, 4):
            end = f"arc.end=2020-06-{1 + days:02}"
            folder = scratch / f"{days}"
            run([EKFPOD, "simulate", *options[:2], "--set", end, "--out", folder], **cache)
            for job in ("smooth", "batch"):
                commands[f"{job}, {days} simulated days"] = [EKFPOD, job, folder, *options]

        # Interleaved, so that a change in the machine's load touches all alike.
        yardstick, results = [], {job: [] for job in commands}
        for _ in range(REPEATS):
            yardstick.append(float(run([sys.executable, DATA / "baselines" / "brahe_day.py"])[2]))
            for job, command in commands.items():
                results[job].append(run(command, **cache)[:2])

    unit_s = statistics.median(yardstick)
    print(f"{platform.machine()}, {os.cpu_count()} cores; the yardstick takes {unit_s:.2f} s\n")
    print("| command | seconds | of the yardstick | peak MB |\n|---|---|---|---|")
    for job, measured in results.items():
        seconds, megabytes = (statistics.median(column) for column in zip(*measured, strict=True))
        print(f"| {job} | {seconds:.2f} | {seconds / unit_s:.2f} | {megabytes:.0f} |")
    print(f"| smooth, first run | {first_s:.0f} | {first_s / unit_s:.1f} | {first_mb:.0f} |")


if __name__ == "__main__":
    main()
