"""What each input file is, whose it is and what it spans, found once and kept between runs."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Times
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.formats.archive import on_disk
from ekfpod.formats.atomic import replacing
from ekfpod.formats.jpl import read_pos
from ekfpod.formats.rinex_clock import read_clock_span
from ekfpod.formats.rinex_obs import read_outline
from ekfpod.formats.source import Kind, Source
from ekfpod.formats.sp3 import read_sp3_outline
from ekfpod.jobs.campaign.cluster import Cluster, Lost
from ekfpod.jobs.inputs.contents import read_contents
from ekfpod.jobs.inputs.gather import Gathered

FORMAT_VERSION = 1
USED = (
    *(Kind.OBSERVATIONS, Kind.ORBITS, Kind.CLOCKS, Kind.NAVIGATION, Kind.ANTENNAS, Kind.BIASES),
    *(Kind.TRANSMITTER_ATTITUDE, Kind.ROTATION, Kind.ATTITUDE, Kind.ACCELEROMETER, Kind.OFFSETS),
)
_FILES_AT_ONCE = 8
_LONG_GAP = np.timedelta64(1800, "s")


class Entry(NamedTuple):
    path: str
    stamp: str
    """Its size and times of change."""
    kind: str
    sha256: str = ""
    whose: str = ""
    start_s: float | None = None
    end_s: float | None = None
    """Seconds of GPS time from 1970; None if it holds for any time."""
    gaps_s: Sequence[float] = ()
    """Of observations: the two ends of each long gap."""
    error: str = ""


@dataclass
class Tree(Gathered):
    """Inputs at any depth, but for the campaign's own results."""

    out: Path = field(default_factory=Path)

    def add_subfolder(self, path: Path) -> None:
        if (identity := path.resolve()) != self.out and identity not in self._seen:
            self._seen.add(identity)
            self.add(path)


def seconds(times: Times) -> list[float]:
    return list((times.astype("datetime64[ms]").astype(np.int64) / 1e3).tolist())


def make_catalogue(
    tree: Tree, out: Path, cluster: Cluster, progress: Callable[[int, int], None]
) -> list[Entry]:
    """In the order of the inputs. A file with the stamp it had last time is not read again."""
    known = _load(store := out / "catalogue.json")
    wanted = [Entry(str(p.resolve()), _stamp(p), k.name) for k in USED for p in tree.files[k]]
    fresh = [entry for entry in wanted if known.get(entry.path, ())[:3] != entry[:3]]
    batches = [fresh[at : at + _FILES_AT_ONCE] for at in range(0, len(fresh), _FILES_AT_ONCE)]
    for done, (batch, found) in enumerate(cluster.each(_survey, batches), 1):
        if isinstance(found, Lost):
            found = [entry._replace(error=f"{entry.path}: {found.cause}") for entry in batch]
        known |= {entry.path: entry for entry in found}
        progress(done, len(batches))
    entries = [known[entry.path] for entry in wanted]
    with replacing(store, durable=False) as scratch:
        kept = [entry for entry in entries if not entry.error]
        scratch.write_text(json.dumps({"format_version": FORMAT_VERSION, "files": kept}))
    return entries


def _load(store: Path) -> dict[str, Entry]:
    try:
        stored = json.loads(store.read_text())
        rows = stored["files"] if stored["format_version"] == FORMAT_VERSION else []
        return {row[0]: Entry(*row) for row in rows}
    except (OSError, ValueError, KeyError, TypeError):
        return {}  # it only saves time


def _stamp(path: Path) -> str:
    status = on_disk(path).stat()
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _survey(batch: list[Entry]) -> list[Entry]:
    found = []
    for entry in batch:
        try:
            found.append(_outline(entry))
        except InputError as error:
            found.append(entry._replace(error=str(error)))
    return found


def _pos_outline(source: Source) -> tuple[Times, bool]:
    orbits = read_pos(source)
    return orbits.time, bool(orbits.is_low.all())


def _outline(entry: Entry) -> Entry:
    """The large and many files are only skimmed, so that a worker parses each just once."""
    path, kind, whose, journal = Path(entry.path), Kind[entry.kind], "", Journal(quiet=True)
    source, time = Source.open(path, journal), None
    if kind == Kind.OBSERVATIONS and not source.is_level_1b:
        whose, time = read_outline(source)
        before = np.flatnonzero(np.diff(time) > _LONG_GAP)
        entry = entry._replace(gaps_s=seconds(time[np.column_stack([before, before + 1]).ravel()]))
    elif kind == Kind.CLOCKS and not source.is_jpl:
        time = read_clock_span(source)
    elif kind == Kind.ORBITS:
        time, is_low = _pos_outline(source) if source.is_jpl else read_sp3_outline(source)
        if is_low:  # it is never used, so it spans nothing
            return entry._replace(start_s=0.0, end_s=0.0)
    elif kind != Kind.ANTENNAS:
        figures = read_contents(path, kind, journal).figures
        whose = figures.get("marker") or figures.get("name", "")
        if "start" in figures:
            time = np.array([figures["start"], figures["end"]], "datetime64[ns]")
    start_s, end_s = seconds(time[[0, -1]]) if time is not None and time.size else (None, None)
    return entry._replace(sha256=source.sha256, whose=whose, start_s=start_s, end_s=end_s)
