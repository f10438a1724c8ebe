"""Whether the stream is working, and whether all is well with it."""

import datetime
import time
from typing import Any, NamedTuple

SILENT_S = 60.0
"""The stream rewrites its status every 10 s while idle, and after each run."""
PRODUCTS_LATE_S = 900.0
"""The default of ``stream.wait_s``. Shorter waits are part of every delivery."""
LINES_LATE_S = 3 * 3600.0
"""Two revolutions of a low orbit, each of which should have brought a downlink."""

_QUALITY = {
    "converging": "the filter is still converging",
    "degraded": "the newest epoch is degraded by poor products or a poor fit",
    "manoeuvre": "the newest epoch lies in a manoeuvre",
    "propagated": "the newest epoch has no measurements",
}


class Verdict(NamedTuple):
    level: str
    """``good``, ``doubtful`` or ``bad``."""
    text: str


def status_age_s(status: dict[str, Any]) -> float | None:
    if "updated_utc" not in status:
        return None
    return time.time() - datetime.datetime.fromisoformat(status["updated_utc"]).timestamp()


def why_not_working(status: dict[str, Any]) -> str | None:
    """For anyone to read, so it names no file and no satellite."""
    if (age_s := status_age_s(status)) is None:
        return "The stream is starting."
    if status["state"] in ("failed", "stopped"):
        return f"The stream has {status['state']}."
    return f"The stream has not reported for {_duration(age_s)}." if age_s > SILENT_S else None


def verdict(status: dict[str, Any], line: dict[str, Any], line_age_s: float | None) -> Verdict:
    if why := why_not_working(status):
        return Verdict("bad", f"{why} {status.get('problem') or ''}".strip())
    findings, starved = [], status["state"] == "waiting for products"
    awaited = "GPS products" if starved else "observations"
    if status.get("problem"):
        findings.append("the newest observations give no orbit")
    if line_age_s is None:
        findings.append(f"there is no epoch yet, and the stream waits for {awaited}")
    elif line_age_s > (PRODUCTS_LATE_S if starved else LINES_LATE_S):
        findings.append(f"no epoch for {_duration(line_age_s)}, for want of {awaited}")
    if (quality := line.get("quality", "nominal")) != "nominal":
        findings.append(_QUALITY.get(quality, f"the newest epoch is {quality}"))
    if status.get("caster", "connected") != "connected":
        findings.append("the caster is not connected")
    if refused := len(status.get("refused", ())):
        findings.append("1 file is refused" if refused == 1 else f"{refused} files are refused")
    if status.get("excluded"):
        findings.append("observations are left out")
    if status.get("baseline_problem"):
        findings.append("a baseline is missing")
    if findings:
        return Verdict("doubtful", f"Needs attention: {'; '.join(findings)}.")
    return Verdict("good", "All is well.")


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
