"""Feeding recorded data to a stream as if they were arriving now."""

import functools
import heapq
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.analysis.simulation.product_errors import with_errors
from ekfpod.base.arrays import Bools, Times
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.earth.time import after, format_dates, midnight, seconds_since
from ekfpod.formats.archive import read_bytes
from ekfpod.formats.atomic import check_writable, replacing
from ekfpod.formats.observations import Observations
from ekfpod.formats.rinex_clock import Clocks, format_clocks
from ekfpod.formats.rinex_obs_text import format_observations
from ekfpod.formats.source import Kind
from ekfpod.formats.sp3 import Orbits, format_sp3
from ekfpod.jobs.inputs.data import load_clocks, load_ephemerides, load_observations, load_orbits
from ekfpod.jobs.inputs.gather import Gathered, Inputs, gather
from ekfpod.jobs.stream.caster import INTERVAL_S, Caster, corrections
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.precise import PreciseProducts
from ekfpod.scenario.settings import Settings

Event = tuple[float, Callable[[], object]]
"""Seconds from the first midnight, and what happens then."""
_STATIC = Kind.ANTENNAS, Kind.ATTITUDE, Kind.BIASES, Kind.TRANSMITTER_ATTITUDE, Kind.ROTATION


@dataclass(frozen=True)
class Recording:
    origin: np.datetime64
    observations: Observations
    orbits: Orbits
    clocks: Clocks
    settings: Settings
    gathered: Gathered

    @classmethod
    def read(cls, inputs: Inputs, overrides: Mapping[str, Any] | None) -> "Recording":
        settings, gathered = gather(inputs, overrides, Journal())
        observations, wanted = (
            load_observations(gathered, settings.spacecraft.marker),
            settings.replay,
        )
        start, end = (
            np.datetime64(t, "ns") if t else None for t in (settings.arc.start, settings.arc.end)
        )
        time = observations.time
        observations = observations.at_epochs(
            (time >= (start or time[0])) & (time <= (end or time[-1]))
        )
        if not observations.time.size:
            raise InputError(
                "No observations lie between arc.start and arc.end. Change those keys."
            )
        span = observations.time[[0, -1]]
        origin = midnight(span[0])
        orbits = load_orbits(gathered, span)
        if orbits is None:
            raise gathered.missing(
                "GPS orbits", "Add an SP3 file of the GPS satellites for that day."
            )
        clocks = load_clocks(gathered, orbits, span)
        if wanted.clock_step_s:
            clocks = clocks.at_epochs(seconds_since(origin, clocks.time) % wanted.clock_step_s == 0)
        if wanted.orbit_error_m or wanted.range_error_m:
            orbits, clocks = with_errors(orbits, clocks, wanted)
        return cls(origin, observations, orbits, clocks, settings, gathered)

    @property
    def batch_ends_s(self) -> np.ndarray:
        first, last = (
            seconds_since(self.origin, self.observations.time[[0, -1]])
            // self.settings.replay.batch_s
        )
        return np.arange(first + 1, last + 2) * self.settings.replay.batch_s

    def static_files(self, inbox: Path, *kinds: Kind) -> None:
        for path in (path for kind in kinds for path in self.gathered.files[kind]):
            _deliver(inbox / path.name, read_bytes(path))

    def observation_events(self, inbox: Path) -> Iterator[Event]:
        def text(chosen: Bools) -> str:
            return format_observations(self.observations.at_epochs(chosen), ["Replayed by ekfpod"])

        # A downlink ends just before the node at which its products end.
        return self._events(inbox / "observations_{}.rnx", self.observations.time + 1, text, 0.0)

    def product_events(self, inbox: Path, latency_s: float) -> Iterator[Event]:
        wanted = self.settings.replay
        label = [
            "Real-time replay by ekfpod"
            + ", with simulated errors" * bool(wanted.orbit_error_m or wanted.range_error_m)
        ]

        def orbits(chosen: Bools) -> str:
            return format_sp3(self.orbits.at_epochs(chosen), label)

        def clocks(chosen: Bools) -> str:
            return format_clocks(self.clocks.at_epochs(chosen), label)

        return heapq.merge(
            self._events(inbox / "real-time_{}.sp3", self.orbits.time, orbits, latency_s),
            self._events(inbox / "real-time_{}.clk", self.clocks.time, clocks, latency_s),
            key=lambda event: event[0],
        )

    def correction_events(self, caster: Caster, latency_s: float) -> Iterator[Event]:
        span = self.observations.time[[0, -1]]
        if (records := load_ephemerides(self.gathered, span)) is None:
            raise self.gathered.missing(
                "broadcast ephemeris", "SSR corrects it: add a navigation file."
            )
        broadcast = BroadcastProducts.of(self.origin, records, self.settings.products)
        first_s, last_s = span_s = seconds_since(self.origin, span)
        precise = PreciseProducts.of(
            self.origin, self.orbits, self.clocks, self.orbits.satellite, span_s, Journal()
        )
        time_s = np.arange(first_s // INTERVAL_S, last_s // INTERVAL_S + 1) * INTERVAL_S
        return (
            (moment_s + latency_s, functools.partial(caster.send, frames))
            for hour in np.array_split(time_s, time_s.size // 360 + 1)
            for moment_s, frames in corrections(precise, broadcast, hour)
        )

    def _events(
        self, pattern: Path, times: Times, text: Callable[[Bools], str], latency_s: float
    ) -> Iterator[Event]:
        ends = after(self.origin, self.batch_ends_s)
        batch = np.searchsorted(ends, times)
        for index, name in enumerate(format_dates(ends, "{:04}{:02}{:02}T{:02}{:02}{:02.0f}")):
            if (chosen := batch == index).any():
                path, content = pattern.with_name(pattern.name.format(name)), text(chosen).encode()
                yield (
                    self.batch_ends_s[index] + latency_s,
                    functools.partial(_deliver, path, content),
                )


def _deliver(path: Path, content: bytes) -> None:
    with replacing(path, durable=False) as scratch:
        scratch.write_bytes(content)


def replay(
    inputs: Inputs,
    overrides: Mapping[str, Any] | None,
    inbox: Path,
    speed: float,
    latency_s: float,
    port: int | None,
) -> int:
    """Returns the number of batches. Speed 0 does not wait; with a port, products go as SSR."""
    check_writable(inbox)
    recording = Recording.read(inputs, overrides)
    inbox.mkdir(parents=True, exist_ok=True)
    if port is None:
        recording.static_files(inbox, *_STATIC, Kind.NAVIGATION)
        _play(recording, inbox, recording.product_events(inbox, latency_s), speed)
    else:
        with closing(Caster(port)) as caster:
            products = recording.correction_events(caster, latency_s)
            recording.static_files(inbox, *_STATIC)
            Journal().note(f"Waiting for a client at {caster.address} (centre of mass).")
            caster.has_client.wait()
            _play(recording, inbox, products, speed)
    return recording.batch_ends_s.size


def _play(recording: Recording, inbox: Path, products: Iterator[Event], speed: float) -> None:
    began_s, first_s = time.monotonic(), None
    for moment_s, act in heapq.merge(
        products, recording.observation_events(inbox), key=lambda e: e[0]
    ):
        first_s = moment_s if first_s is None else first_s
        if speed:
            time.sleep(max(began_s + (moment_s - first_s) / speed - time.monotonic(), 0.0))
        act()
        Journal().stage(
            f"Replaying {after(recording.origin, np.array([moment_s]))[0].astype('datetime64[m]')}"
        )
