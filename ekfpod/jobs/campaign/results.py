"""A campaign's table, with a row for each arc, and its files."""

import csv
import io
from pathlib import Path
from typing import Any

from ekfpod.base.display import AXES, inert_cell
from ekfpod.jobs.campaign.plan import Piece, moment
from ekfpod.jobs.campaign.trends import trends_page
from ekfpod.jobs.campaign.worker import FIGURES, Record
from ekfpod.jobs.summaries import write_summary

FORMAT_VERSION = 1
_OVERLAP = {f"overlap_{axis}_m": f"rms_{axis}_m" for axis in ("3d", *AXES)}
_KEPT = *FIGURES, "fixed_share", "rejected", "manoeuvres", "seconds"


def make_row(piece: Piece, record: Record, out: Path, *, fresh: bool) -> dict[str, Any]:
    step_s = piece.satellite.settings.arc.step_s
    return {
        "satellite": piece.satellite.marker,
        "start": moment(piece.start_s).isoformat(timespec="seconds"),
        "end": moment(piece.end_s // step_s * step_s).isoformat(timespec="seconds"),
        "status": "failed" if "error" in record else "done" if fresh else "skipped",
        **{key: record.get(key) for key in _KEPT},
        **dict.fromkeys(_OVERLAP),
        "folder": piece.folder.relative_to(out).as_posix(),
        "warnings": record.get("warnings", []),
        "error": record.get("error"),
    }


def add_overlap(row: dict[str, Any], figures: dict[str, Any] | None) -> None:
    row |= {column: figures[key] for column, key in _OVERLAP.items()} if figures else {}


def write_results(summary: dict[str, Any], out: Path) -> None:
    rows, table = summary["arcs"], io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerows([list(rows[0]), *(map(_cell, row.values()) for row in rows)] if rows else [])
    write_summary(out, summary, {"arcs.csv": table.getvalue(), "trends.html": trends_page(summary)})


def _cell(value: Any) -> Any:
    if isinstance(value, list | str):
        return inert_cell(value if isinstance(value, str) else " ".join(value))
    return f"{value:.6g}" if isinstance(value, float) else value
