"""The real day as a stream gets it: batch by batch, each epoch scored as first delivered."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ekfpod
from benchmarks import flight
from ekfpod.analysis.compare import Ephemeris, differences, statistics
from ekfpod.base.journal import Journal
from ekfpod.formats.source import Kind
from ekfpod.jobs.orbits import read_one_orbit
from ekfpod.jobs.stream.engine import open_stream
from ekfpod.jobs.stream.replay import Recording

DOWNLINKS = {"replay.batch_s": 7200, "replay.clock_step_s": 300}
RTG = {"replay.clock_step_s": 300, "replay.range_error_m": 0.16, "replay.orbit_error_m": 0.09}


def batches(inputs, settings: dict, inbox: Path) -> Iterator[None]:
    """Each step puts one more batch of observations and products into the inbox."""
    inbox.mkdir(exist_ok=True)
    recording = Recording.read(inputs, settings)
    recording.static_files(inbox, Kind.ANTENNAS)
    events = [*recording.product_events(inbox, 0.0), *recording.observation_events(inbox)]
    for _, group in itertools.groupby(sorted(events, key=lambda e: e[0]), key=lambda e: e[0]):
        for _, act in group:
            act()
        yield


def trickled(feed: Iterator, settings: dict, inbox: Path, out: Path) -> list[list[dict]]:
    """The lists of lines of one running stream. Whenever it is idle, the feed takes a step."""
    found, lulls = [], itertools.cycle([True, False])
    with open_stream((), flight.GRACE | settings, inbox, out, once=False) as running:

        def idle(_) -> bool:
            if next(lulls):
                return False
            if next(feed, False) is False:
                raise _Fed
            return True

        running._idle = idle
        with contextlib.suppress(_Fed):
            for lines in running.batches():
                found.append(lines)
                running.cursor.advance(len(lines))
    return found


class _Fed(Exception):
    pass


def delivered(inputs, settings: dict, scratch: Path) -> list[dict]:
    """Every line that the stream gives, if it is run once after each batch."""
    folders = {"inbox": scratch / "inbox", "out": scratch / "out"}
    return [
        record
        for _ in batches(inputs, settings, folders["inbox"])
        for record in ekfpod.stream((), flight.GRACE, **folders, once=True)
    ]


def streamed(inputs, settings: dict, scratch: Path) -> list[dict]:
    """The same from one running stream, which reads each file once."""
    next(feed := batches(inputs, settings, scratch / "inbox"))
    lists = trickled(feed, {}, scratch / "inbox", scratch / "out")
    return [line for lines in lists for line in lines]


def score(records: list[dict], reference: Path = flight.REFERENCE) -> dict:
    time = np.array([record["time"] for record in records], "datetime64[ns]")
    position, velocity, sigma = (
        np.array([record[key] for record in records])[np.argsort(time)]
        for key in ("position_itrf_m", "velocity_itrf_m_s", "sigma_rtn_m")
    )
    truth = read_one_orbit(reference, "L01", Journal())
    figures = statistics(
        *differences(Ephemeris("stream", np.sort(time), position, velocity), truth)
    )
    return figures | {"sigma_m": float(np.sqrt(np.mean(np.sum(sigma**2, axis=1))))}
