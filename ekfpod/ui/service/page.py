"""The live page, which holds no data, and the overview that it asks for."""

import base64
import functools
import hashlib
import time
from pathlib import Path
from typing import Any

import erfa
import numpy as np
from starlette.responses import HTMLResponse

from ekfpod.base.version import __version__
from ekfpod.ui.land import land_rings_deg
from ekfpod.ui.service.folder import Folder
from ekfpod.ui.service.health import verdict
from ekfpod.ui.service.orbit import Orbit

HISTORY_S, TRACK_S = 6 * 3600, 6000
_MOST_POINTS = 720
_SERIES = "phase_rms_m", "satellites", "latency_s", "product_age_s", "quality"


def response(status: int = 200, headers: dict[str, str] | None = None) -> HTMLResponse:
    text, policy = _page()
    return HTMLResponse(text, status, {"Content-Security-Policy": policy, **(headers or {})})


@functools.cache
def _page() -> tuple[str, str]:
    """One piece, because a browser sends no token for a script. The policy admits only its own."""
    static = Path(__file__).with_name("static")
    text, style, script = (
        (static / f"live.{ending}").read_text("utf-8") for ending in ("html", "css", "js")
    )
    parts = {"style": style, "script": script, "land": _land(), "version": __version__}
    policy = (
        f"default-src 'none'; style-src {_hash(style)}; script-src {_hash(script)}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'; require-trusted-types-for 'script'"
    )
    return text.format(**parts), policy


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _land() -> str:
    """As an SVG path in degrees."""
    rings = (ring * [1, -1] for ring in land_rings_deg())
    return "".join(f"M{' '.join(f'{v:.1f}' for v in ring.ravel())}Z" for ring in rings)


class Overview:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._drawn: tuple[Orbit, np.ndarray, dict[str, Any]] | None = None

    def now(self) -> dict[str, Any]:
        folder = self._folder
        status, line, orbit = folder.status(), folder.newest_line(), folder.orbit()
        rows, written_s = folder.lines.rows, folder.lines.written_s
        if not self._drawn or self._drawn[0] is not orbit or self._drawn[1] is not rows:
            self._drawn = orbit, rows, {"history": self._history(rows), **_tracks(orbit)}
        age_s = time.time() - written_s if line and written_s else None
        return {
            "verdict": verdict(status, line, age_s)._asdict(),
            "status": status,
            "line": line or None,
            "line_age_s": age_s,
            **self._drawn[2],
        }

    def _history(self, rows: np.ndarray) -> dict[str, list[Any]]:
        """The lines as first delivered, by column."""
        rows = rows[rows["time_ns"] > rows["time_ns"].max(initial=0) - HISTORY_S * 10**9]
        records = self._folder.lines.records(_thinned(rows[np.argsort(rows["time_ns"])]))
        keys = "time", "sigma_rtn_m", *_SERIES
        return {key: [record.get(key) for record in records] for key in keys}


def _thinned(rows: np.ndarray) -> np.ndarray:
    """The last is kept."""
    return rows[:: -max(-(-rows.size // _MOST_POINTS), 1)][::-1]


def _tracks(orbit: Orbit) -> dict[str, list[list[float]]]:
    """Rows of seconds from the newest epoch, longitude and latitude in degrees, and height in m."""
    newest_ns, reach_ns, tracks = orbit.newest_ns or 0, TRACK_S * 10**9, {}
    for name, span in (("track", (-reach_ns, 0)), ("predicted_track", (0, reach_ns))):
        nodes = _thinned(orbit.within(*(newest_ns + edge for edge in span)))
        east, north, height_m = erfa.gc2gd(erfa.WGS84, nodes["state"][:, :3])
        columns = (nodes["time_ns"] - newest_ns) / 1e9, *np.degrees([east, north]), height_m
        tracks[name] = np.column_stack(columns).round(2).tolist()
    return tracks
