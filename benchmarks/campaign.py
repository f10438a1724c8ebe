"""A campaign of 100 simulated satellite-days, with one worker and with two.

Ten days of one satellite are cut into daily files, and copied under ten marker names.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import ekfpod
from benchmarks.flight import DATA
from ekfpod.formats.rinex_clock import format_clocks, read_clocks
from ekfpod.formats.rinex_obs import read_observations
from ekfpod.formats.rinex_obs_text import format_observations
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import format_sp3, read_sp3

EKFPOD = Path(sys.executable).with_name("ekfpod")
START = np.datetime64("2020-06-01", "ns")


def cut_up(whole: Path, folder: Path, hours: int, markers: list[str]) -> Path:
    """The simulated files in pieces of so many hours, with the observations under each marker."""
    folder.mkdir(parents=True)
    for name in ("gps.atx", "spacecraft.toml"):
        (folder / name).write_bytes((whole / name).read_bytes())
    for name, read, write in (
        ("observations.rnx", read_observations, format_observations),
        ("gps.sp3", read_sp3, format_sp3),
        ("gps.clk", read_clocks, format_clocks),
    ):
        content = read(open_source(whole / name))
        piece = (content.time - START) // np.timedelta64(hours, "h")
        for index in np.unique(piece[(piece >= 0) & (content.time < START + np.ptp(content.time))]):
            text = write(content.at_epochs(piece == index), [])
            for marker in markers if read is read_observations else [""]:
                own = text.replace(f"{'SIMULATED':60}", f"{marker:60}") if marker else text
                (folder / f"{index:02}{markers.index(marker) if marker else ''}{name}").write_text(
                    own
                )
    return folder


def watched(
    data: Path, out: Path, workers: int, *more: str
) -> tuple[float, list[tuple[float, int, float]]]:
    """Seconds in all; and as it runs, the seconds, the arcs done and all processes' megabytes."""
    command = [EKFPOD, "campaign", data, "--workers", str(workers), "--out", out, *more]
    began, samples = time.perf_counter(), []
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        own = psutil.Process(process.pid)
        while True:
            try:
                process.wait(0.5)
                break
            except subprocess.TimeoutExpired:
                try:
                    size = sum(p.memory_info().rss for p in (own, *own.children(recursive=True)))
                except psutil.NoSuchProcess:
                    continue
                done = sum(1 for _ in out.glob("arcs/*/*/arc.json"))
                samples.append((time.perf_counter() - began, done, size / 2**20))
    if process.returncode:
        raise SystemExit("The campaign failed.")
    return time.perf_counter() - began, samples


def megabytes_an_arc(out: Path) -> float:
    """With its share of the joined orbit and of the campaign's own files."""
    arcs = sum(1 for _ in out.glob("arcs/*/*/arc.json"))
    return sum(path.stat().st_size for path in out.rglob("*")) / 2**20 / arcs


def yardstick_s() -> float:
    return float(subprocess.check_output([sys.executable, DATA / "baselines" / "brahe_day.py"]))


def main(repeats: int = 3) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch, runs, units_s = Path(name), {1: [], 2: []}, []
        settings = {"spacecraft.preset": "grace", "arc.end": "2020-06-11"}
        ekfpod.simulate((), settings, out=scratch / "whole")
        ekfpod.smooth(scratch / "whole", {"arc.end": "2020-06-01T03:00"}, out=scratch / "compiled")
        data = cut_up(scratch / "whole", scratch / "data", 24, [f"SAT {n}" for n in range(10)])
        for repeat in range(repeats):
            for workers, results in runs.items():
                units_s.append(yardstick_s())
                results.append(watched(data, out := scratch / f"{repeat}{workers}", workers))
        again_s = watched(data, out, 2)[0]
        summary = json.loads((out / "summary.json").read_text())
        lean = "--set", "output.keep=orbit", "--set", "spacecraft.marker=SAT 0"
        watched(data, scratch / "lean", 2, *lean)
        megabytes, lean_megabytes = megabytes_an_arc(out), megabytes_an_arc(scratch / "lean")
        error_m = ekfpod.compare(out / "orbits" / "SAT_0.sp3", scratch / "whole" / "truth.sp3")[
            "rms_3d_m"
        ]
    unit_s = statistics.median(units_s)
    print(f"{summary['counts']['skipped']} arcs; the yardstick takes {unit_s:.2f} s\n")
    print("| workers | seconds | one more day, s | of the yardstick | MB, early | MB, late |")
    print("|---|---|---|---|---|---|")
    for workers, results in runs.items():
        tables = [np.array(samples) for _, samples in results]
        busy = [table[(table[:, 1] >= 10) & (table[:, 1] <= 95)] for table in tables]
        each_s = statistics.median(np.polyfit(own[:, 1], own[:, 0], 1)[0] for own in busy)
        done, size = np.vstack(busy)[:, 1:].T
        sizes = (np.median(size[(done >= low) & (done < low + 20)]) for low in (20, 80))
        seconds = statistics.median(seconds for seconds, _ in results)
        figures = workers, seconds, each_s, each_s / unit_s, *sizes
        print("| {} | {:.1f} | {:.3f} | {:.3f} | {:.0f} | {:.0f} |".format(*figures))
    ratios = ", ".join(f"{one[0] / two[0]:.2f}" for one, two in zip(*runs.values(), strict=True))
    print(f"\nTwo against one: {ratios}. With nothing to do: {again_s:.1f} s.")
    print(f"{megabytes:.1f} MB an arc, and {lean_megabytes:.1f} MB with output.keep=orbit.")
    print(f"The joined orbit errs by {100 * error_m:.2f} cm.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
