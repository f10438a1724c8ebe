"""The running stream: one epoch's delay beside the release's, and a month's memory and disk.

`python -m benchmarks.running_stream [latency] [month]`. The release is taken from git.
"""

import os
import select
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import ekfpod
from benchmarks import flight
from benchmarks.streaming import batches
from ekfpod.jobs.stream.replay import Recording

ROOT = Path(__file__).parents[1]
RELEASE = "4a017ae"
_WARM_UP, _EPOCHS = 3, 60


@contextmanager
def running(source: Path, folder: Path, *options: str) -> Iterator[subprocess.Popen]:
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "ekfpod", "stream", "--set", "spacecraft.preset=grace"]
    command += ["--inbox", folder / "inbox", "--out", folder / "out", *options]
    with subprocess.Popen(
        command,
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source)},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def read_lines(process: subprocess.Popen, count: int) -> None:
    while count > 0:
        if not select.select([process.stdout], [], [], 300.0)[0] or process.poll() is not None:
            raise SystemExit("The stream has fallen silent.")
        count -= os.read(process.stdout.fileno(), 1 << 20).count(b"\n")


def latency(scratch: Path) -> None:
    """Three hours are in, with the day's products. Then each epoch comes in a file of its own."""
    (release := scratch / "release").mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE, "ekfpod"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
    sources, store = {"the release": release, "now": ROOT}, scratch / "store"
    store.mkdir()
    for start, end, batch_s in (("00:00", "02:59:59", 10_800), ("03:00", "03:40", 30)):
        span = {"arc.start": f"2007-03-21T{start}", "arc.end": f"2007-03-21T{end}"}
        recording = Recording.read(flight.DAY, span | {"replay.batch_s": batch_s})
        for _, act in recording.observation_events(store):
            act()
    first, *singles = sorted(store.iterdir())
    delays_s = {name: [] for name in sources}
    with ExitStack() as stack:
        processes = {}
        for name, source in sources.items():
            (scratch / name / "inbox").mkdir(parents=True)
            for path in (*flight.PRODUCTS, first):
                shutil.copy(path, scratch / name / "inbox")
            processes[name] = stack.enter_context(running(source, scratch / name))
            read_lines(processes[name], 360)
        for path in singles[: _WARM_UP + _EPOCHS]:
            for name, process in processes.items():
                shutil.copy(path, scratch / "next")
                began = time.perf_counter()
                (scratch / "next").rename(scratch / name / "inbox" / path.name)
                read_lines(process, 1)
                delays_s[name].append(time.perf_counter() - began)
                time.sleep(1.2)  # each ends its work before the other's turn
    print("| from an epoch's arrival to its line | median, ms | nine in ten, ms | of the release |")
    print("|---|---|---|---|")
    released_s = statistics.median(delays_s["the release"][_WARM_UP:])
    for name, own in delays_s.items():
        middle_s, high_s = (statistics.quantiles(own[_WARM_UP:], n=10)[k] for k in (4, 8))
        print(
            f"| {name} | {1e3 * middle_s:.1f} | {1e3 * high_s:.1f} | {middle_s / released_s:.3f} |"
        )


def month(scratch: Path) -> None:
    """Simulated days in batches of six hours, through a smoothing stream and a causal one."""
    settings = flight.GRACE | {"arc.end": "2020-06-30T23:59:30"}
    ekfpod.simulate((), settings, out=scratch / "data")
    store = scratch / "store"
    feed = batches(scratch / "data", {"replay.batch_s": 21_600}, store)
    options = {
        "smoothing": ("--set", "stream.keep_segments_s=172800"),
        "causal": ("--set", "stream.smoothing_s=0"),
    }
    print(f"| day | {' | '.join(f'{name}: resident MB | disk MB' for name in options)} |")
    print("|---|---|---|---|---|")
    with ExitStack() as stack:
        processes = {
            name: stack.enter_context(running(ROOT, scratch / name, *own))
            for name, own in options.items()
        }
        for count, _ in enumerate(feed, start=1):
            cells = []
            for name, process in processes.items():
                for path in sorted(store.iterdir(), reverse=True):  # observations last
                    os.link(path, scratch / name / "inbox" / path.name)
                read_lines(process, 720)
                resident = subprocess.check_output(["ps", "-o", "rss=", "-p", str(process.pid)])
                used = subprocess.run(["du", "-sk", scratch / name / "out"], capture_output=True)
                cells += [f"{int(kB) / 1024:.0f}" for kB in (resident, used.stdout.split()[0])]
            for path in store.iterdir():
                path.unlink()
            if count % 20 == 0:
                print(f"| {count // 4} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    for job in (latency, month):
        if job.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as name:
                job(Path(name))
