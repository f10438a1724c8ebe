"""One arc, as a worker runs it."""

import json
import shutil
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ekfpod.analysis.results import assemble
from ekfpod.base.arrays import Times
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.base.journal import Journal
from ekfpod.base.parallel import keep_to_one_core
from ekfpod.earth.time import SECOND, after
from ekfpod.estimators.methods import estimate
from ekfpod.estimators.solution import Solution
from ekfpod.formats.atomic import replacing
from ekfpod.formats.observations import Observations
from ekfpod.formats.readers import read_observations
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.source import Kind, Source
from ekfpod.jobs.campaign.catalogue import Entry
from ekfpod.jobs.campaign.plan import Piece, moment, reaches
from ekfpod.jobs.determine import accepted, write_solution
from ekfpod.jobs.inputs.gather import Gathered
from ekfpod.jobs.prepare import prepare_gathered

Content = TypeVar("Content")
Record = dict[str, Any]
FORMAT_VERSION = 1
RECORD = "arc.json"
FIGURES = "position_sigma_m", "phase_rms_m", "code_rms_m", "drag_coefficient", "used"
_RESULTS = "orbit.sp3", "states.h5", "summary.json"
_KEPT_FOR_ARCS = 3
_CLOCK_MARGIN = 3600 * SECOND


class _Shelf:
    """The products that this process's last few arcs used. Arcs come day by day, so that is all."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[Any, list[str]]] = {}
        self._recent: list[set[str]] = []
        self._lock = threading.Lock()

    def prepare_for(self, files: list[Entry]) -> None:
        with self._lock:
            self._recent = [*self._recent[1 - _KEPT_FOR_ARCS :], {entry.sha256 for entry in files}]
            wanted = set.union(*self._recent)
            self._held = {key: held for key, held in self._held.items() if key in wanted}

    def get(
        self, entry: Entry, reader: Callable[[Source], Any], parsed: list[str]
    ) -> tuple[Any, list[str]]:
        with self._lock:
            if entry.sha256 not in self._held:
                source = _open(entry, journal := Journal(quiet=True))
                self._held[entry.sha256] = reader(source), journal.warnings
                parsed.append(Path(entry.path).name)
            return self._held[entry.sha256]


_SHELF = _Shelf()


def _open(entry: Entry, journal: Journal) -> Source:
    source = Source.open(Path(entry.path), journal)
    if source.sha256 != entry.sha256:
        raise InputError(f"{entry.path} changed during the campaign. Run it again.")
    return source


@dataclass
class _ArcInputs(Gathered):
    entries: dict[Path, Entry] = field(default_factory=dict)
    span: Times = field(default_factory=lambda: np.zeros(0, "datetime64[ns]"))
    parsed: list[str] = field(default_factory=list)

    def read(self, path: Path, reader: Callable[[Source], Content]) -> Content:
        content, warnings = _SHELF.get(self.entries[path], reader, self.parsed)
        self.journal.inputs[str(path)] = self.entries[path].sha256
        for warning in warnings:
            self.journal.warn(warning)
        if isinstance(content, Clocks):
            first, last = self.span[0] - _CLOCK_MARGIN, self.span[1] + _CLOCK_MARGIN
            content = content.at_epochs((content.time >= first) & (content.time <= last))
        return content

    def read_observations(self, path: Path) -> Observations:
        return read_observations(_open(self.entries[path], self.journal), self.span)


def finished_record(piece: Piece) -> Record | None:
    """That of an earlier run, if nothing has changed since."""
    try:
        record: Record = json.loads((piece.folder / RECORD).read_text())
        sizes = {name: (piece.folder / name).stat().st_size for name in record["sizes"]}
        is_same = (record["fingerprint"], record["sizes"]) == (piece.fingerprint, sizes)
        return record if is_same and (record["reaches_end"] or not piece.precedes) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def run_arc(piece: Piece) -> Record:
    """The record is written last, so an arc without one is unfinished. A failure has ``error``."""
    keep_to_one_core()
    began_s, parsed = time.perf_counter(), list[str]()
    try:
        (piece.folder / RECORD).unlink(missing_ok=True)
        for litter in [*piece.folder.glob(".writing-*"), *piece.folder.glob("failed")]:
            shutil.rmtree(litter)
        _SHELF.prepare_for(piece.files)
        summary = (solution := _solve(piece, parsed)).summary
        record = {
            "format_version": FORMAT_VERSION,
            "fingerprint": piece.fingerprint,
            "sizes": {name: (piece.folder / name).stat().st_size for name in _RESULTS},
            "reaches_end": _reaches_end(piece, solution.time_gps[-1]),
            **{key: summary.get(key) for key in FIGURES},
            "fixed_share": summary["ambiguities"]["fixed_share"],
            "rejected": sum(summary["rejected"].values()),
            "manoeuvres": len(summary["manoeuvres"]),
            "warnings": summary["warnings"],
            "seconds": round(time.perf_counter() - began_s, 3),
            "parsed": parsed,
        }
        with replacing(piece.folder / RECORD, durable=False) as scratch:
            scratch.write_text(json.dumps(record, indent=1) + "\n")
    except (InputError, SolutionError, OSError) as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}. This is a fault in ekfpod."}
    return record


def _reaches_end(piece: Piece, last: np.datetime64) -> bool:
    return bool(last >= np.datetime64(moment(piece.end_s - piece.satellite.settings.arc.step_s)))


def _solve(piece: Piece, parsed: list[str]) -> Solution:
    """A neighbour's bad file must not cost this arc, so on failure it is tried with its own."""
    try:
        return _smooth(piece, piece.files, piece.lead_s, Journal(quiet=True), parsed)
    except (InputError, SolutionError) as error:
        own = [e for e in piece.files if reaches(e, piece.start_s, piece.end_s, near=False)]
        if own == piece.files and piece.lead_s == piece.start_s:
            raise
        (journal := Journal(quiet=True)).warn(f"Solved without its overlap, which gave: {error}")
        solution = _smooth(piece, own, piece.start_s, journal, parsed)
        shutil.rmtree(piece.folder / "failed", ignore_errors=True)
        return solution


def _smooth(
    piece: Piece, files: list[Entry], start_s: float, journal: Journal, parsed: list[str]
) -> Solution:
    settings = piece.settings(start_s)
    # An epoch belongs to its nearest node.
    span = np.array(
        [moment(start_s - settings.arc.step_s / 2), moment(piece.end_s - 1e-3)], "M8[ns]"
    )
    inputs = _ArcInputs(journal, entries={Path(e.path): e for e in files}, span=span, parsed=parsed)
    for path, entry in inputs.entries.items():
        inputs.files[Kind[entry.kind]].append(path)
    arc = prepare_gathered(settings, inputs)
    first, last = after(arc.model.earth.origin, arc.nominal.time_s[[0, -1]])
    if last < (start := np.datetime64(moment(piece.start_s))):
        raise InputError("The products cover only its overlap. Add those of its own time.")
    bounds = {
        "start": moment(start_s) if piece.follows and first > start else None,
        "end": moment(piece.end_s) if piece.precedes and not _reaches_end(piece, last) else None,
    }
    if any(bounds.values()):
        arc = prepare_gathered(settings.changed(arc=bounds), inputs)
    solution = accepted(assemble(estimate(arc, "smoothed")), piece.folder)
    write_solution(solution, piece.folder, journal, tight=True)
    return solution
