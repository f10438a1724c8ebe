"""Cutting each satellite's data into arcs, and choosing each arc's files.

An arc owns one interval of the grid, and starts earlier by the overlap. So a new day of
observations leaves the arcs before it as they are.
"""

import datetime
import hashlib
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ekfpod.base.version import __version__
from ekfpod.formats.source import Kind
from ekfpod.jobs.campaign.catalogue import Entry
from ekfpod.jobs.inputs.instruments import plain_name
from ekfpod.scenario.settings import Settings

_DAY_S = 86_400
_EPOCH = datetime.datetime(1970, 1, 1)
_SLIVER = 0.1
"""Less than this share of an arc, at an end of the data, joins its neighbour."""
_REACH_S = {Kind.ORBITS: 5400, Kind.NAVIGATION: 7200, Kind.CLOCKS: 900, Kind.ROTATION: _DAY_S}
_ON_BOARD = Kind.OBSERVATIONS.name, Kind.ATTITUDE.name, Kind.ACCELEROMETER.name, Kind.OFFSETS.name
_SHAPING = {"spacecraft", "arc", "output", "measurements", "dynamics", "process_noise", "products"}
_SHAPING |= {"accelerometer", "ambiguities", "manoeuvres"}


class Satellite(NamedTuple):
    marker: str
    name: str
    """Fit for a file."""
    settings: Settings
    models: list[str]
    """The hashes of the model files that its settings name."""
    phase_map: Entry | None = None
    """One that the campaign has made."""


class Piece(NamedTuple):
    """One arc to run. Times are seconds of GPS time from 1970."""

    satellite: Satellite
    folder: Path
    lead_s: float
    start_s: float
    end_s: float
    follows: bool
    precedes: bool
    """Another arc, which its orbit must then reach, through a gap in the data too."""
    files: list[Entry]

    def settings(self, start_s: float) -> Settings:
        own, first, last = self.satellite.settings, moment(start_s), moment(self.end_s)
        burns = tuple(b for b in own.manoeuvres if first <= (b.end or b.start) and b.start <= last)
        changed = own.changed(
            arc={"start": None, "end": None}, spacecraft={"marker": self.satellite.marker}
        )
        return changed.model_copy(update={"manoeuvres": burns, "reference": None, "inputs": ()})

    @property
    def fingerprint(self) -> str:
        """Of all that decides the result. Files count by their content, and not their names."""
        shaping = self.settings(self.lead_s).model_dump(mode="json", include=_SHAPING)
        shaping["spacecraft"].pop("preset")
        ordered = sorted(self.files, key=lambda entry: (entry.kind, entry.start_s or 0))
        files = [entry.sha256 for entry in ordered], self.satellite.models
        text = json.dumps(
            [__version__, self.lead_s, self.start_s, self.end_s, self.follows, shaping, files]
        )
        return hashlib.sha256(text.encode()).hexdigest()


def moment(time_s: float) -> datetime.datetime:
    return _EPOCH + datetime.timedelta(seconds=time_s)


def file_name(marker: str) -> str:
    """Readable, and different for different markers on any file system."""
    name = re.sub(r"[^A-Z0-9-]", "_", marker.upper())
    if re.fullmatch(r"[A-Z0-9][A-Z0-9 -]*", marker.upper()):
        return name
    return f"{name[:40]}.{hashlib.sha256(marker.upper().encode()).hexdigest()[:8]}".lstrip("-.")


class Planner:
    def __init__(self, entries: Sequence[Entry], arc_s: float, overlap_s: float) -> None:
        self._arc_s, self._overlap_s = arc_s, overlap_s
        self.observed: dict[str, list[Entry]] = defaultdict(list)
        self.homes: dict[Path, set[str]] = defaultdict(set)
        """The markers whose observations each folder holds."""
        for entry in entries:
            if entry.kind == Kind.OBSERVATIONS.name:
                self.observed[entry.whose.upper()].append(entry)
                self.homes[Path(entry.path).parent].add(entry.whose.upper())
        named = {plain_name(marker): marker for marker in self.observed}
        self._by_day: dict[tuple[str | None, int | None], list[tuple[int, Entry]]] = defaultdict(
            list
        )
        for rank, entry in enumerate(entries):
            owner = named.get(plain_name(entry.whose)) if entry.kind in _ON_BOARD else None
            owner = entry.whose.upper() if entry.kind == Kind.OBSERVATIONS.name else owner
            for day in _days(entry):
                self._by_day[owner, day].append((rank, entry))

    def pieces(self, satellite: Satellite, out: Path) -> Iterator[Piece]:
        marker, given = satellite.marker.upper(), satellite.settings.arc
        low_s, high_s = (
            (time - _EPOCH).total_seconds() if time else default
            for time, default in ((given.start, -math.inf), (given.end, math.inf))
        )
        edges_s = [t or 0.0 for e in self.observed[marker] for t in (e.start_s, *e.gaps_s, e.end_s)]
        spans = np.clip(
            np.reshape(edges_s, (-1, 2)), [low_s, -math.inf], [math.inf, high_s]
        ).tolist()
        if not (spans := [(first_s, last_s) for first_s, last_s in spans if first_s <= last_s]):
            return
        cores = self._cores(spans, given.step_s)
        for index, (start_s, end_s) in enumerate(cores):
            follows = index > 0 and start_s - cores[index - 1][1] <= given.step_s
            precedes = index + 1 < len(cores) and cores[index + 1][0] - end_s <= given.step_s
            lead_s = max(start_s - self._overlap_s * follows, cores[0][0])
            files = self._files(marker, lead_s, end_s)
            files += [satellite.phase_map] if satellite.phase_map else []
            folder = out / "arcs" / satellite.name / f"{moment(start_s):%Y-%m-%dT%H%M}"
            yield Piece(satellite, folder, lead_s, start_s, end_s, follows, precedes, files)

    def _cores(self, spans: list[tuple[float, float]], step_s: float) -> list[tuple[float, float]]:
        """The intervals that hold data. Each ends half a step before the next begins."""
        origin_s, held_s = min(spans)[0] // _DAY_S * _DAY_S, dict[int, tuple[float, float]]()
        for first_s, last_s in spans:
            low, high = (int((t - origin_s) // self._arc_s) for t in (first_s, last_s))
            for k in range(low, high + 1):
                before = held_s.get(k, (math.inf, -math.inf))
                opens_s = origin_s + k * self._arc_s
                own = max(first_s, opens_s), min(last_s, opens_s + self._arc_s)
                held_s[k] = min(before[0], own[0]), max(before[1], own[1])
        cores = {
            k: [origin_s + k * self._arc_s, origin_s + (k + 1) * self._arc_s - step_s / 2]
            for k in held_s
        }
        for k, (first_s, last_s) in sorted(held_s.items()):
            if (
                k + 1 in cores
                and cores[k][1] - first_s < _SLIVER * self._arc_s
                and k - 1 not in cores
            ):
                del cores[k]
                cores[k + 1][0] = first_s
            elif (
                k - 1 in cores
                and last_s - cores[k][0] < _SLIVER * self._arc_s
                and k + 1 not in cores
            ):
                del cores[k]
                cores[k - 1][1] = last_s + step_s / 2
        found = [cores[k] for k in sorted(cores)]
        found[0][0] = max(found[0][0], min(spans)[0] // step_s * step_s)
        found[-1][1] = min(found[-1][1], max(last_s for _, last_s in spans) + step_s / 2)
        return [(start_s, end_s) for start_s, end_s in found]

    def _files(self, marker: str, start_s: float, end_s: float) -> list[Entry]:
        days = None, *range(int(start_s // _DAY_S), int(end_s // _DAY_S) + 1)
        ranked = dict(
            pair for day in days for own in (marker, None) for pair in self._by_day[own, day]
        )
        files = [ranked[rank] for rank in sorted(ranked) if reaches(ranked[rank], start_s, end_s)]
        # What lies beside another satellite's observations gives way to its like beside ours.
        homes = [self.homes.get(Path(entry.path).parent, set()) for entry in files]
        own = {entry.kind for entry, home in zip(files, homes, strict=True) if marker in home}
        return [
            e
            for e, home in zip(files, homes, strict=True)
            if not home or marker in home or e.kind not in own
        ]


def reaches(entry: Entry, start_s: float, end_s: float, *, near: bool = True) -> bool:
    """Whether it has something in that span or, for interpolation, `near` it."""
    if entry.start_s is None or entry.end_s is None:
        return True
    reach_s = _REACH_S.get(Kind[entry.kind], 0) * near
    return entry.start_s - reach_s <= end_s and entry.end_s + reach_s >= start_s + (not near)


def _days(entry: Entry) -> Sequence[int | None]:
    if entry.start_s is None or entry.end_s is None or entry.end_s - entry.start_s > 400 * _DAY_S:
        return [None]
    return range(int(entry.start_s // _DAY_S) - 1, int(entry.end_s // _DAY_S) + 2)
