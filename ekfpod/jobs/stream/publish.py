"""The files that customers and monitors read. Each is replaced whole."""

import contextlib
import datetime
import itertools
import json
import os
import re
from pathlib import Path

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.satellites import satellite_id
from ekfpod.base.version import __version__
from ekfpod.earth.time import after, iso
from ekfpod.formats.atomic import replacing
from ekfpod.formats.sp3 import Orbits, format_sp3
from ekfpod.jobs.stream.deliveries import instant
from ekfpod.jobs.stream.state import State

STATUS_VERSION = VIEW_VERSION = 1


def publish_orbits(state: State, sp3_id: str, out: Path) -> None:
    if state.last_node is None:
        return
    _write_sp3(state, sp3_id, state.first_node, state.orbit, out / "orbit.sp3", predicted=False)
    if len(state.prediction):
        path = out / "predicted.sp3"
        _write_sp3(state, sp3_id, state.last_node + 1, state.prediction, path, predicted=True)
    else:
        (out / "predicted.sp3").unlink(missing_ok=True)
    names = "step_s", "first_node", "frame", "orbit", "sigma_rtn_m", "prediction"
    view = {name: getattr(state, name) for name in (*names, "prediction_sigma_rtn_m")}
    view |= {"format_version": VIEW_VERSION, "marker": state.marker or "", "sp3_id": sp3_id}
    with replacing(out / "view.npz", durable=False) as scratch, scratch.open("wb") as file:
        np.savez(file, **view)


def _write_sp3(
    state: State, sp3_id: str, node: int, states: Floats, path: Path, predicted: bool
) -> None:
    times = after(instant(node * state.step_s), np.arange(len(states)) * state.step_s)
    orbits = Orbits.blank(times, np.array([satellite_id(sp3_id)]), state.frame)
    orbits.position_m[:, 0], orbits.velocity_m_s[:, 0] = states[:, :3], states[:, 3:]
    orbits.orbit_predicted[:] = predicted
    what = "prediction" if predicted else "near-real-time orbit"
    comments = [f"ekfpod {__version__}: {what}", f"Centre of mass of {state.marker}"]
    with replacing(path) as scratch:
        scratch.write_text(format_sp3(orbits, comments), encoding="ascii")


def publish_status(state: State, activity: str, extra: dict[str, object], out: Path) -> None:
    last = state.last_node
    status = {
        **_heading(activity),
        "marker": state.marker,
        "last_epoch": None if last is None else iso(instant(last * state.step_s)),
        "epochs_logged": state.epochs_logged,
        **state.health,
        "excluded": [[iso(instant(edge)) for edge in span] for span in state.excluded_s],
        **extra,
    }
    with replacing(out / "status.json", durable=False) as scratch:
        scratch.write_text(json.dumps(status, indent=2) + "\n")


def publish_failure(why: str, out: Path) -> None:
    """It raises nothing. On a full disk, the bare news goes into the blocks that the file has."""
    path, news = out / "status.json", _heading("failed") | {"problem": why}
    known: dict[str, object] = {}
    with contextlib.suppress(OSError, ValueError, TypeError):
        known = dict(json.loads(path.read_bytes()))
    try:
        with replacing(path, durable=False) as scratch:
            scratch.write_text(json.dumps(known | news, indent=2) + "\n")
    except OSError:
        with contextlib.suppress(OSError), path.open("r+") as file:
            file.write(json.dumps(news | {"problem": why[:200]}) + "\n")
            file.truncate()


def _heading(activity: str) -> dict[str, object]:
    return {
        "format_version": STATUS_VERSION,
        "updated_utc": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "pid": os.getpid(),
        "state": activity,
    }


def publish_segment(state: State, keep_s: float | None, out: Path) -> None:
    """Reveal the newest, and remove those whose epochs all lie over `keep_s` back."""
    hidden = out / "segments" / f".{state.segment}"
    if state.segment and hidden.exists():
        hidden.replace(hidden.with_name(state.segment))
    if keep_s is not None and state.last_node is not None:
        oldest = segment_name(instant(state.last_node * state.step_s - keep_s))
        paths = sorted((out / "segments").glob("????????T??????.h5"))
        for path, following in itertools.pairwise(paths):
            if following.name <= oldest:
                path.unlink(missing_ok=True)


def segment_name(first: np.datetime64) -> str:
    return re.sub("[-:]", "", iso(first.astype("datetime64[s]"))) + ".h5"
