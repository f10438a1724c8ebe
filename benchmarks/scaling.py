"""Time and peak memory against the span and the rate of the data, and the first run.

Name any of span, rate and first to measure only those. All data but the first run's are simulated.
"""

import json
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.flight import DAY, REFERENCE
from benchmarks.speed import run

EKFPOD = [sys.executable, "-m", "ekfpod"]
GRACE = ["--set", "spacecraft.preset=grace"]


def growth(scratch: Path, step_s: int, spans_h: list[int]) -> Iterator[str]:
    """The last columns are for each epoch more than the row before has."""
    yield (
        f"| smooth, at {step_s} s | epochs | seconds | peak MB | 3D error, cm "
        "| µs a further epoch | kB a further epoch |"
    )
    yield "|---|---|---|---|---|---|---|"
    before = None
    for hours in spans_h:
        data, step = scratch / f"{hours} h at {step_s} s", ["--set", f"arc.step_s={step_s}"]
        end = ["--set", f"arc.end=2020-06-{1 + hours // 24:02}T{hours % 24:02}:00"]
        run([*EKFPOD, "simulate", *GRACE, *step, *end, "--out", data])
        command = [*EKFPOD, "smooth", data, *step, "--out", scratch / "run"]
        if before is None:
            run(command)  # any kernels are compiled here
        measured = [run(command)[:2] for _ in range(3 if hours * 3600 / step_s < 10_000 else 1)]
        seconds, megabytes = map(statistics.median, zip(*measured, strict=True))
        compare = [*EKFPOD, "compare", scratch / "run" / "orbit.sp3", data / "truth.sp3", "--json"]
        figures = json.loads(run(compare)[2])
        epochs, further = hours * 3600 // step_s + 1, "| |"
        if before:
            more = epochs - before[0]
            each = 1e6 * (seconds - before[1]) / more, 1024 * (megabytes - before[2]) / more
            further = "{:.0f} | {:.1f} |".format(*each)
        before = epochs, seconds, megabytes
        whole = f"{seconds:.2f} | {megabytes:.0f} | {100 * figures['rms_3d_m']:.2f}"
        yield f"| {hours} h | {epochs:,} | {whole} | {further}"


def first_run(scratch: Path) -> Iterator[str]:
    main_job = [*EKFPOD, "smooth", DAY, *GRACE, "--reference", REFERENCE, "--out", scratch / "run"]
    own, whole = ({"NUMBA_CACHE_DIR": str(scratch / name)} for name in ("own", "whole"))
    seconds = {"smooth, on an empty cache": run(main_job, **own)[0]}
    seconds["smooth, again"] = warm_s = statistics.median(run(main_job, **own)[0] for _ in range(5))
    seconds["`ekfpod warm`, on an empty cache"] = run([*EKFPOD, "warm"], **whole)[0]
    seconds["smooth, after that"] = run(main_job, **whole)[0]
    yield "| the real day | seconds | in warm runs |"
    yield "|---|---|---|"
    yield from (f"| {name} | {own:.2f} | {own / warm_s:.1f} |" for name, own in seconds.items())


def main(wanted: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        tables = {
            "span": growth(Path(name), 30, [24, 48, 120, 240]),
            "rate": growth(Path(name), 1, [3, 6, 24]),
            "first": first_run(Path(name)),
        }
        for table in wanted or tables:
            print(*tables[table], "", sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
