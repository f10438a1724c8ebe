"""The campaign job."""

import contextlib
import heapq
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.locks import locked
from ekfpod.formats.source import Kind, Source
from ekfpod.jobs.campaign.calibration import keeping_all, with_phase_map
from ekfpod.jobs.campaign.catalogue import Tree, make_catalogue
from ekfpod.jobs.campaign.cluster import Cluster, Lost, open_cluster
from ekfpod.jobs.campaign.joining import Joint, join_arcs
from ekfpod.jobs.campaign.plan import Piece, Planner, Satellite, file_name
from ekfpod.jobs.campaign.results import FORMAT_VERSION, add_overlap, make_row, write_results
from ekfpod.jobs.campaign.worker import finished_record, run_arc
from ekfpod.jobs.inputs.gather import Inputs, PathLike
from ekfpod.jobs.orbits import compare
from ekfpod.jobs.summaries import check_out, closing_keys
from ekfpod.scenario.layers import Layer, combine, make_layer
from ekfpod.scenario.settings import Settings

Row = dict[str, Any]
_MODELS = "gravity_file", "ocean_tide_file", "space_weather_file"


def campaign(
    inputs: Inputs,
    settings: Mapping[str, Any] | None = None,
    *,
    out: PathLike,
    workers: int | None = None,
    scheduler: str | None = None,
    reference: PathLike | None = None,
) -> dict[str, Any]:
    """Smooth every arc of every satellite that has not been done, and join them.

    Returns the summary. A failed arc raises nothing: see its ``failures``. Local workers are new
    processes, so a script must call this under ``if __name__ == "__main__"``.
    """
    folder, journal = Path(out).resolve(), Journal()
    if workers is not None and (workers < 1 or scheduler):
        if workers < 1:
            raise InputError(f"--workers {workers} is not valid. Give 1 or more.")
        journal.note("The scheduler's own workers are used, whatever --workers says.")
    check_out(folder)
    chosen = (tree := Tree(journal, out=folder)).take(inputs, settings)
    if not tree.files[Kind.OBSERVATIONS]:
        raise tree.missing("observations", "Add the receivers' RINEX observation files.")
    given, truth = chosen.campaign, reference or chosen.reference
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            locked(folder, f"Another campaign is writing to {out}. Wait, or stop it.")
        )
        journal.stage("Starting the workers")
        cluster = stack.enter_context(open_cluster(workers, scheduler, given.wait_s, journal))
        entries = make_catalogue(
            tree, folder, cluster, lambda *count: journal.stage("Reading", count)
        )
        failures = [entry.error for entry in entries if entry.error]
        overlap_h = (
            min(2.0, given.arc_hours / 2) if given.overlap_hours is None else given.overlap_hours
        )
        if overlap_h > given.arc_hours:
            raise InputError("campaign.overlap_hours exceeds the arc's length. Shorten it.")
        planner = Planner(
            [e for e in entries if not e.error], 3600 * given.arc_hours, 3600 * overlap_h
        )
        satellites = list(
            _satellites(tree, planner, chosen, make_layer("--set", settings or {}, Path()))
        )
        if truth and len(satellites) > 1:
            raise InputError("A reference is of one satellite. Set spacecraft.marker to that one.")
        for round_ in range(1, given.phase_map_rounds + 1):
            home = folder / "calibration" / str(round_)
            rows = _run_arcs(planner, list(map(keeping_all, satellites)), cluster, home, journal)
            satellites = [with_phase_map(own, rows, home, journal) for own in satellites]
        rows = _run_arcs(planner, satellites, cluster, folder, journal)
        if not (rows or failures):
            raise InputError(
                "No observations lie between arc.start and arc.end. Change those keys."
            )
        failures += ["{satellite} from {start}: {error}".format(**r) for r in rows if r["error"]]
        orbits = _join(satellites, rows, cluster, folder, failures, journal)
        summary = {
            "arc_hours": given.arc_hours,
            "overlap_hours": overlap_h,
            "counts": dict.fromkeys(("done", "skipped", "failed"), 0)
            | Counter(r["status"] for r in rows),
            "failures": failures,
            "orbits": orbits,
            "phase_maps": {
                own.marker: Path(own.phase_map.path).relative_to(folder).as_posix()
                for own in satellites
                if own.phase_map
            },
            **closing_keys(FORMAT_VERSION, journal),
            "arcs": rows,
        }
        journal.stage("Writing")
        try:
            if truth and orbits:
                summary["reference"] = compare(folder / next(iter(orbits.values())), truth)
        finally:
            write_results(summary, folder)
    return summary


def _satellites(tree: Tree, planner: Planner, chosen: Settings, last: Layer) -> Iterator[Satellite]:
    """A scenario that lies in a folder of observations holds for the satellites of that folder."""
    presets = {own.marker.upper(): own.preset for own in chosen.campaign.satellites}
    for name in filter(None, [chosen.spacecraft.marker, *presets]):
        if name.upper() not in planner.observed:
            raise InputError(
                f'The settings name "{name}". Use one of: {", ".join(planner.observed)}.'
            )
    hashes: dict[Path, str] = {}
    for marker, entries in sorted(planner.observed.items()):
        if (chosen.spacecraft.marker or marker).upper() != marker:
            continue
        others = {
            o for o, home in tree.homes.items() if marker not in planner.homes.get(home, {marker})
        }
        own = tree.settings(last, without=others)
        if marker in presets:
            layer = Layer("campaign.satellites", {"spacecraft.preset": presets[marker]})
            own = own.model_copy(update={"spacecraft": combine([layer]).spacecraft})
        paths = {key: path.resolve() for key in _MODELS if (path := getattr(own.dynamics, key))}
        for path in set(paths.values()) - set(hashes):
            hashes[path] = Source.open(path, tree.journal).sha256
        models = [hashes[path] for path in paths.values()]
        yield Satellite(entries[0].whose, file_name(marker), own.changed(dynamics=paths), models)


def _run_arcs(
    planner: Planner, satellites: list[Satellite], cluster: Cluster, out: Path, journal: Journal
) -> list[Row]:
    """Day by day, so that each worker can keep one day's products for all satellites."""
    rows: list[Row] = []
    total = sum(1 for satellite in satellites for _ in planner.pieces(satellite, out))

    def unfinished() -> Iterator[Piece]:
        each = (planner.pieces(satellite, out) for satellite in satellites)
        for piece in heapq.merge(*each, key=lambda p: p.start_s):
            if record := finished_record(piece):
                rows.append(make_row(piece, record, out, fresh=False))
            else:
                yield piece

    journal.stage("Arcs", (0, total))
    for piece, result in cluster.each(run_arc, unfinished()):
        record = {"error": f"Not run: {result.cause}."} if isinstance(result, Lost) else result
        rows.append(make_row(piece, record, out, fresh=True))
        journal.stage("Arcs", (len(rows), total))
    return sorted(rows, key=lambda row: (row["satellite"].upper(), row["start"]))


def _join(
    satellites: list[Satellite],
    rows: list[Row],
    cluster: Cluster,
    out: Path,
    failures: list[str],
    journal: Journal,
) -> dict[str, str]:
    finished = (row for row in rows if not row["error"])
    own = {
        marker: list(arcs) for marker, arcs in itertools.groupby(finished, lambda r: r["satellite"])
    }
    joints = [
        Joint(
            marker,
            settings.spacecraft.sp3_id,
            settings.arc.step_s,
            [out / row["folder"] for row in own[marker]],
            out / (f"orbits/{name}.sp3" if len(satellites) > 1 else "orbit.sp3"),
        )
        for marker, name, settings, *_ in satellites
        if marker in own
    ]
    orbits = {}
    for done, (joint, overlaps) in enumerate(cluster.each(join_arcs, joints), 1):
        journal.stage("Joining", (done, len(joints)))
        if isinstance(overlaps, Lost):
            failures.append(f"The arcs of {joint.marker} were not joined: {overlaps.cause}.")
            continue
        orbits[joint.marker] = joint.target.relative_to(out).as_posix()
        for row, figures in zip(own[joint.marker], overlaps, strict=True):
            add_overlap(row, figures)
    for path in sorted({*out.glob("orbit.sp3"), *out.glob("orbits/*.sp3")}):
        if path.relative_to(out).as_posix() not in orbits.values():
            journal.warn(f"{path} is of an earlier run.")
    return dict(sorted(orbits.items()))
