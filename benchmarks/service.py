"""The served stream on the real day: killed with clients attached, and polled by many.

python -m benchmarks.service [kills [COUNT] | polling]
"""

import asyncio
import itertools
import json
import multiprocessing
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import numpy as np

from benchmarks import flight
from benchmarks.streaming import batches
from ekfpod.formats.source import Kind
from ekfpod.jobs.stream.replay import Recording

GRACE = ["--set", "spacecraft.preset=grace"]
POLLED = "/v1/state", "/v1/state?time=2007-03-21T01:{:02}:07.5", "/v1/status", "/metrics"
PATIENCE_S = 300


@contextmanager
def started(options, scratch: Path, port: int, lines):
    """Gives the process, and kills it in the end."""
    command = [sys.executable, "-m", "ekfpod", "stream", *options, "--serve", str(port)]
    command += ["--inbox", scratch / "inbox", "--out", scratch / "out"]
    environment = {key: value for key, value in os.environ.items() if key != "EKFPOD_TOKEN"}
    with (
        (scratch / "errors").open("ab") as errors,
        subprocess.Popen(command, stdout=lines, stderr=errors, env=environment) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, process, patience_s: float = PATIENCE_S) -> bool:
    until_s = time.monotonic() + patience_s
    while not condition():
        assert process.poll() is None, f"the stream ended with status {process.returncode}"
        if time.monotonic() > until_s:
            return False
        time.sleep(0.001)
    return True


class Follower(threading.Thread):
    """A client of the feed that comes back, after the last sequence it has, whenever it is cut."""

    def __init__(self, port: int, by_header: bool) -> None:
        super().__init__(daemon=True)
        self.port, self.by_header = port, by_header
        self.records, self.attachments, self.done = [], 0, False
        self.start()

    def run(self) -> None:
        address = f"http://127.0.0.1:{self.port}/v1/epochs"
        with httpx.Client(timeout=PATIENCE_S, trust_env=False) as client:
            while not self.done:
                last = str(self.records[-1]["sequence"] if self.records else -1)
                query = {"headers": {"Last-Event-ID": last}} if self.by_header else {}
                with (
                    suppress(httpx.TransportError),
                    client.stream("GET", address, **query or {"params": {"after": last}}) as feed,
                ):
                    self.attachments += 1
                    for line in feed.raise_for_status().iter_lines():
                        if line.startswith("data: "):
                            self.records.append(json.loads(line[6:]))
                time.sleep(0.05)


def kills(inputs, options, batch_s: float, count: int, scratch: Path, seed: int = 1) -> dict:
    """Each life takes one delivery, until a SIGKILL.

    One kill in five falls in the start, and one at the first byte of output. The others fall at any
    time from the delivery to twice the time that the last one took.
    """
    random, port, path = np.random.default_rng(seed), free_port(), scratch / "lines"
    deliveries = batches(inputs, {"replay.batch_s": batch_s}, scratch / "inbox")
    next(deliveries)
    followers = [Follower(port, by_header) for by_header in (False, True)]
    start_s, work_s, attached = 1.0, 0.3, 0
    with path.open("ab") as lines:
        for kill in range(count):
            with started(options, scratch, port, lines) as process:
                began_s, before = time.monotonic(), [f.attachments for f in followers]
                if kill % 5 == 3:
                    wait_for(bool, process, random.uniform(0, start_s))
                    continue
                for follower, earlier in zip(followers, before, strict=True):
                    assert wait_for(lambda f=follower, n=earlier: f.attachments > n, process)
                start_s, attached = time.monotonic() - began_s, attached + 1
                next(deliveries, None)
                began_s, size = time.monotonic(), path.stat().st_size
                if kill % 5:
                    wait_for(bool, process, random.uniform(0, 2 * work_s))
                elif wait_for(lambda size=size: path.stat().st_size > size, process, 3):
                    work_s = min(time.monotonic() - began_s, 2.0)
        with started([*options, "--once"], scratch, port, lines) as process:
            assert process.wait(PATIENCE_S) == 0
        last = json.loads(path.read_bytes().splitlines()[-1])
        with started(options, scratch, port, lines) as process:
            for follower in followers:
                wait_for(lambda f=follower: f.records[-1:] == [last], process, 60)
                follower.done = True
    texts = path.read_text().splitlines()
    records = [json.loads(text) for text in texts if text.endswith("}")]
    times = np.array([record["time"] for record in records], "datetime64[s]").astype(int)
    newest = json.loads((scratch / "out/status.json").read_text())["last_epoch"]
    return {
        "kills": count,
        "with clients attached": attached,
        "epochs": len(records),
        "lost": np.setdiff1d(
            np.arange(times.min(), np.datetime64(newest, "s").astype(int) + 1, 30), times
        ).size,
        "doubled": times.size - np.unique(times).size,
        "out of sequence": sum(r["sequence"] != n for n, r in enumerate(records)),
        "torn": len(texts) - len(records),
        "clients that differ": sum(follower.records != records for follower in followers),
    }


def poll(port: int, clients: int, period_s, answers) -> None:
    """Each client asks in turn for the routes, `period_s` apart; a negative period rests them."""

    async def client(index: int) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for turn in itertools.count(index):
            while period_s.value < 0:
                await asyncio.sleep(0.5)
            route = POLLED[turn % len(POLLED)].format(turn % 59)
            writer.write(f"GET {route} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 200"), head
            await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            answers.value += 1
            await asyncio.sleep(max(period_s.value, 0) * np.random.uniform(0.5, 1.5))

    async def all_clients() -> None:
        await asyncio.gather(*map(client, range(clients)))

    asyncio.run(all_clients())


def polling(scratch: Path, clients: int = 100, rounds: int = 8, epochs: int = 15) -> dict:
    """From one epoch's arrival to its line, with the loads taking turns in one warm stream."""
    inbox, port = scratch / "inbox", free_port()
    inbox.mkdir()
    past = Recording.read(flight.DAY, {"replay.batch_s": 43_200, "arc.end": "2007-03-21T02:59:59"})
    past.static_files(inbox, Kind.ANTENNAS)
    for _, deliver in [*past.product_events(inbox, 0.0), *past.observation_events(inbox)]:
        deliver()
    live = Recording.read(flight.DAY, {"replay.batch_s": 30, "arc.start": "2007-03-21T03:00"})
    arrivals = live.observation_events(inbox)
    loads = {"no clients": -1.0, "each once a second": 1.0, "each without a pause": 0.0}
    latencies_s, rates = {name: [] for name in loads}, {name: [] for name in loads}
    context = multiprocessing.get_context("spawn")
    period_s, answers = context.Value("d", 1.0, lock=False), context.Value("q", 0, lock=False)
    crowd = context.Process(target=poll, args=(port, clients, period_s, answers), daemon=True)

    def latency_s() -> float:
        time.sleep(np.random.uniform(0.25, 0.35))
        deliver, began_s = next(arrivals)[1], time.perf_counter()
        deliver()
        assert process.stdout.readline()
        return time.perf_counter() - began_s

    with started(GRACE, scratch, port, subprocess.PIPE) as process:
        while json.loads(process.stdout.readline())["time"] < "2007-03-21T02:59:30":
            pass
        for _ in range(5):
            latency_s()
        crowd.start()
        assert wait_for(lambda: answers.value > 4 * clients, process)
        for name in [*loads] * rounds:
            period_s.value = loads[name]
            time.sleep(2)
            began_s, before = time.monotonic(), answers.value
            latencies_s[name] += [latency_s() for _ in range(epochs)]
            rates[name].append((answers.value - before) / (time.monotonic() - began_s))
        assert crowd.is_alive(), "a client was refused"
        crowd.kill()
    alone_s = np.percentile(latencies_s["no clients"], [50, 90])
    return {
        name: {
            "answers a second": round(np.mean(rates[name])),
            "median and 90th percentile, ms": (1e3 * np.percentile(own, [50, 90]))
            .round(1)
            .tolist(),
            "over those alone": (np.percentile(own, [50, 90]) / alone_s).round(2).tolist(),
        }
        for name, own in latencies_s.items()
    }


def main(part: str = "", count: str = "200") -> None:
    if part != "kills":
        with tempfile.TemporaryDirectory() as scratch:
            for name, figures in polling(Path(scratch)).items():
                print(f"{name}: {figures}", flush=True)
    if part != "polling":
        with tempfile.TemporaryDirectory() as scratch:
            print(kills(flight.DAY, GRACE, 540, int(count), Path(scratch)))


if __name__ == "__main__":
    main(*sys.argv[1:])
