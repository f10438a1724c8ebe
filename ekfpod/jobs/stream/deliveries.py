"""A file that arrived: what it is, what it spans, and how it differs from those before it."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ekfpod.base.arrays import Times
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.earth.orientation import Rotation
from ekfpod.earth.time import MJD_EPOCH, after
from ekfpod.formats.antex import Antenna, read_antennas
from ekfpod.formats.archive import on_disk
from ekfpod.formats.bias_sinex import CodeBiases
from ekfpod.formats.erp import read_erp
from ekfpod.formats.fixes import Conventions, Fixes, read_fixes
from ekfpod.formats.observations import Observations
from ekfpod.formats.orbex import TransmitterAttitudes
from ekfpod.formats.readers import (
    read_attitudes,
    read_biases,
    read_observations,
    read_orbex,
    read_product_clocks,
    read_product_orbits,
)
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.rinex_nav import Ephemerides, read_navigation
from ekfpod.formats.rtcm import Broadcast, read_rtcm
from ekfpod.formats.series import Attitudes
from ekfpod.formats.source import Kind, open_bytes, open_source
from ekfpod.formats.sp3 import Orbits
from ekfpod.jobs.inputs.classes import product_class
from ekfpod.measurements.sanity.mend import mended_units

Content = (
    Attitudes
    | Fixes
    | Observations
    | Orbits
    | Clocks
    | Ephemerides
    | Broadcast
    | list[Antenna]
    | CodeBiases
    | TransmitterAttitudes
    | Rotation
)

PARTNER = "PARTNER"
"""The kind of another satellite's observations, whose grade is then its marker name."""
FIXES = "fixes"
"""The grade of a receiver's own fixes, whose kind is that of observations."""
TABULATED = Kind.ORBITS.name, Kind.CLOCKS.name
"""The kinds whose grade is a class of products."""
BUCKET_S = 900
_MOST_DATES = 400
"""Of Earth rotation. The IERS's table goes back to 1973."""
_FOR_EVER_S = 2**33
_REACH_S = {Kind.NAVIGATION.name: 7200, Kind.ROTATION.name: 86_400}
"""How far from its own time a record has a say."""


@dataclass
class Delivery:
    """Times are whole seconds of GPS time from 1970, but for `arrived_s`, which is Unix time."""

    name: str
    copy: str
    """Its name in the spool."""
    kind: str
    grade: str
    start_s: int
    end_s: int
    near_s: int
    """The date by which its RTCM was read."""
    arrived_s: float
    digests: dict[str, str]
    """A hash of the content of each quarter of an hour, by that quarter's start."""

    def first_change_s(self, earlier: list["Delivery"]) -> int | None:
        """The first time at which it says something that the newest of its like did not."""
        known: dict[str, str] = {}
        for other in earlier:
            if (other.kind, other.grade) == (self.kind, self.grade):
                known |= other.digests
        changed = [
            int(start) for start, digest in self.digests.items() if known.get(start) != digest
        ]
        return min(changed) - _REACH_S.get(self.kind, 0) if changed else None

    def continues(self, other: "Delivery") -> bool:
        """The same product file, grown or made anew, whose class may now be clearer."""
        same = (other.name, other.kind, other.start_s) == (self.name, self.kind, self.start_s)
        return same and other.end_s <= self.end_s and self.kind in TABULATED

    def supersedes(self, other: "Delivery") -> bool:
        """A new version of it, or a longer file with the same content."""
        if (other.kind, other.grade) != (self.kind, self.grade):
            return self.continues(other)
        if other.start_s < self.start_s or other.end_s > self.end_s:
            return False
        inner = sorted(other.digests, key=int)[1:-1] or list(other.digests)
        return other.name == self.name or all(
            self.digests.get(s) == other.digests[s] for s in inner
        )


def whole_seconds(times: Times) -> np.ndarray:
    return times.astype("datetime64[s]").astype(np.int64)


def instant(seconds: float) -> np.datetime64:
    whole = int(seconds // 1)
    return np.datetime64(whole * 10**9 + round((seconds - whole) * 1e6) * 1000, "ns")


def read_content(path: Path, kind: Kind, near_s: int, raw: bytes | None = None) -> Content:
    if kind == Kind.CORRECTIONS:
        return read_rtcm(open_bytes(path, raw), instant(near_s))
    # What the spool holds was taken in before, and a member of an archive will not grow.
    is_member = on_disk(path) != path
    warn = Journal(quiet=not is_member).warn if is_member or raw is None else None
    source = open_source(path, raw, warn)
    if kind == Kind.OBSERVATIONS:
        return mended_units(read_observations(source), Journal(quiet=raw is None))
    if kind == Kind.ORBITS:
        # The rest may be on its way. Of JPL's files, which grow, each whole epoch is of use.
        orbits = read_product_orbits(
            source if source.is_jpl or warn else replace(source, warn=_refuse)
        )
        if orbits.is_low.all():
            raise InputError(
                f"{path} is a low orbiter's orbit, which is never used for estimation."
            )
        return orbits.only(~orbits.is_low)
    if kind == Kind.CLOCKS:
        return read_product_clocks(source)
    if kind == Kind.ROTATION:
        return Rotation._make(column[-_MOST_DATES:] for column in read_erp(source))
    if kind == Kind.NAVIGATION:
        return read_navigation(source)
    if kind == Kind.ANTENNAS:
        return read_antennas(source)
    if kind == Kind.BIASES:
        return read_biases(source)
    if kind == Kind.TRANSMITTER_ATTITUDE:
        return read_orbex(source)
    if kind == Kind.ATTITUDE:
        return read_attitudes(source)
    raise InputError(f"{path} is {kind.value}, which a stream does not use.")


def read_delivered_fixes(
    path: Path, given: Conventions, journal: Journal, raw: bytes | None = None
) -> Fixes:
    if not (fixes := read_fixes(open_source(path, raw, journal.warn), given)).time.size:
        raise InputError(f"No row of {path} has a position.")
    return fixes


def _refuse(finding: str) -> None:
    raise InputError(finding)


def describe(
    path: Path, kind: Kind, content: Content, copy: str, near_s: int, now_s: float
) -> Delivery:
    tables = _timed_rows(content)
    digests = {"0": copy} if kind == Kind.ANTENNAS and content else _digests(tables)
    if not digests:
        raise InputError(f"{path} is {kind.value} with nothing of GPS satellites in it.")
    seconds = np.concatenate(
        [whole_seconds(time) for time, _ in tables] or [np.array([0, _FOR_EVER_S])]
    )
    grade = product_class(content, path.name) if isinstance(content, Orbits | Clocks) else ""
    reach_s = _REACH_S[kind.name] if kind == Kind.ROTATION else 0
    start_s, end_s = int(seconds.min()) - reach_s, int(seconds.max()) + reach_s
    if kind == Kind.FIXES:
        kind, grade = Kind.OBSERVATIONS, FIXES
    return Delivery(path.name, copy, kind.name, grade, start_s, end_s, near_s, now_s, digests)


def _timed_rows(content: Content) -> list[tuple[Times, np.ndarray]]:
    if isinstance(content, Observations):
        values = [part for column in content.observables.values() for part in column[:2]]
        return [(content.time[content.epoch], np.column_stack([content.satellite, *values]))]
    if isinstance(content, Fixes):
        return [(content.time, content.state)]
    if isinstance(content, Orbits):
        parts = (
            content.position_m.reshape(content.time.size, -1),
            content.clock_s,
            content.clock_predicted,
        )
        return [(content.time, np.hstack(parts))]
    if isinstance(content, Attitudes):
        return [(content.time, content.to_body)]
    if isinstance(content, TransmitterAttitudes):
        return [(content.time, content.quaternion)]
    if isinstance(content, CodeBiases):
        return [(time, content.bias_m) for time in (content.start, content.end)]
    if isinstance(content, Rotation):
        return [(after(MJD_EPOCH, np.rint(86_400 * content.date_mjd)), np.hstack(content[1:]))]
    if isinstance(content, Clocks):
        return [(content.time, content.offset_s)]
    if isinstance(content, Ephemerides):
        return [(content.clock_time, content.values)]
    if isinstance(content, Broadcast):
        tables = [(t.time, t.values) for t in (content.orbits, content.clocks, content.high_rate)]
        tables += _timed_rows(content.ephemerides)
        # Biases may bear a stamp that is many hours old, which must not stretch the file's span.
        rest = [(t.time, t.values) for t in (content.biases, content.accuracies)]
        return tables if any(time.size for time, _ in tables) else rest
    return []


def _digests(tables: list[tuple[Times, np.ndarray]]) -> dict[str, str]:
    hashes: dict[int, hashlib.blake2b] = {}
    for time, values in tables:
        bucket = whole_seconds(time) // BUCKET_S
        order = np.argsort(bucket, kind="stable")
        buckets, firsts = np.unique(bucket[order], return_index=True)
        for start, rows in zip(buckets.tolist(), np.split(order, firsts[1:]), strict=False):
            digest = hashes.setdefault(start * BUCKET_S, hashlib.blake2b(digest_size=6))
            digest.update(time[rows].tobytes() + np.nan_to_num(values[rows]).tobytes())
    return {str(start): digest.hexdigest() for start, digest in sorted(hashes.items())}
