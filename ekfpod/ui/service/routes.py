"""The routes. All are read-only, and their docstrings are the OpenAPI description."""

import asyncio
import datetime
import json
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, FastAPI, Header, HTTPException, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from prometheus_client import generate_latest
from pydantic import BaseModel, Field
from starlette.types import ASGIApp

from ekfpod.base.errors import InputError
from ekfpod.base.version import __version__
from ekfpod.earth.time import iso
from ekfpod.ui.service import limits, page
from ekfpod.ui.service.feed import Feeds
from ekfpod.ui.service.folder import Folder
from ekfpod.ui.service.guard import Guard
from ekfpod.ui.service.health import why_not_working
from ekfpod.ui.service.metrics import Metrics
from ekfpod.ui.service.orbit import Orbit, between
from ekfpod.ui.service.spans import format_span

Vector = tuple[float, float, float]
Time = Annotated[str | None, Query(description="GPS time, as in 2007-03-21T12:00:00.5")]
_SEQUENCE: dict[str, Any] = {"ge": -1, "lt": 2**62}
_ISO = re.compile(r"(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?)((?<=:\d\d:\d\d)\.\d+)?", re.ASCII)
_LATEST_NS = 2**62


class State(BaseModel):
    """The centre of mass. The keys that may be null are those of the nearest line."""

    sequence: int | None
    time: str = Field(description="GPS time")
    position_itrf_m: Vector
    velocity_itrf_m_s: Vector
    sigma_rtn_m: Vector | None = Field(description="Radial, along-track, cross-track")
    quality: str | None
    satellites: int | None
    product: str | None
    product_age_s: float | None
    latency_s: float | None
    phase_rms_m: float | None
    predicted: bool


class Refusal(BaseModel):
    detail: str = Field(description="The cause and the cure")


class _Json(JSONResponse):
    def render(self, content: Any) -> bytes:
        """In ASCII, since a file's name need not be valid Unicode."""
        return json.dumps(content, separators=(",", ":")).encode()


class _Service:
    def __init__(self, out: Path) -> None:
        self.folder, self.answers = Folder(out), Counter[int]()
        self.feeds, self.overview = Feeds(self.folder.lines), page.Overview(self.folder)
        self.metrics = Metrics(self.folder, self.feeds, self.answers)
        # Apart, so that long files do not hold up states, and neither holds up the other routes.
        self.for_states, self.for_files = ThreadPoolExecutor(1), ThreadPoolExecutor(1)


router = APIRouter()


def application(out: Path, token: str) -> ASGIApp:
    app = FastAPI(
        title="ekfpod stream",
        version=__version__,
        description="A low-Earth satellite's orbit in near real time. Read-only.",
        docs_url=None,  # both would load their scripts from elsewhere
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={
            RequestValidationError: _invalid,
            InputError: _unreadable,
            OSError: _unreadable,
        },
    )
    app.include_router(router)
    app.state.service = service = _Service(out)
    if token:
        description = app.openapi()
        description["components"]["securitySchemes"] = {
            "token": {"type": "http", "scheme": "bearer"}
        }
        description["security"] = [{"token": []}]
        description["paths"]["/healthz"]["get"]["security"] = []
    return Guard(app, token, service.answers)


def _refusals(**reasons: str) -> dict[int | str, dict[str, Any]]:
    return {int(k[1:]): {"model": Refusal, "description": why} for k, why in reasons.items()}


def _service(request: Request) -> _Service:
    return request.app.state.service


@router.get("/", response_class=HTMLResponse)
async def live_page() -> Response:
    """The live page."""
    return page.response()


@router.get(
    "/v1/state",
    response_model=State,
    responses=_refusals(_404="Outside the span held", _422="Not a time"),
)
async def state(request: Request, time: Time = None) -> Response:
    """The best present state at any time, past or predicted. Without `time`, the newest epoch."""
    service = _service(request)
    time_ns, held = _nanoseconds("time", time), service.folder.orbit()
    time_ns = _clipped((held.newest_ns or 0) if time_ns is None else time_ns)
    if not (nodes := held.around(time_ns)).size:
        raise _not_held(held, time_ns)
    line = service.folder.line_near(time_ns)
    if nodes.size == 2:
        loop = asyncio.get_running_loop()
        nodes = await loop.run_in_executor(service.for_states, between, nodes, time_ns)
    node = nodes[0]
    own = {
        "time": _iso(time_ns),
        "position_itrf_m": node["state"][:3].round(4).tolist(),
        "velocity_itrf_m_s": node["state"][3:].round(7).tolist(),
        "sigma_rtn_m": node["sigma_rtn_m"].round(4).tolist(),
        "predicted": bool(node["predicted"]),
    }
    if np.isnan(node["sigma_rtn_m"]).any():
        own["sigma_rtn_m"] = None
    return _Json(dict.fromkeys(State.model_fields) | line | own)


@router.get(
    "/v1/orbit",
    response_class=PlainTextResponse,
    responses=_refusals(_404="No epoch in that span", _422="Not a span, or too long a one"),
)
async def orbit(
    request: Request,
    start: Time = None,
    end: Time = None,
    form: Annotated[Literal["sp3", "oem", "csv"], Query(alias="format")] = "sp3",
) -> Response:
    """The epochs held from `start` to `end`: by default, from the oldest to the newest."""
    service = _service(request)
    start_ns, end_ns = _nanoseconds("start", start), _nanoseconds("end", end)
    held = service.folder.orbit()
    if start_ns is not None and end_ns is not None:
        if end_ns < start_ns:
            raise HTTPException(422, "The span's end lies before its start. Exchange them.")
        _check_span(end_ns - start_ns)
    first_ns = _clipped(start_ns or 0)
    if end_ns is None:
        end_ns = held.newest_ns if first_ns <= (held.newest_ns or -1) else None
    nodes = held.within(first_ns, _LATEST_NS if end_ns is None else _clipped(end_ns))
    if not nodes.size:
        raise _not_held(held, first_ns)
    _check_span(int(np.ptp(nodes["time_ns"])), held.step_ns)
    loop = asyncio.get_running_loop()
    text = await loop.run_in_executor(service.for_files, format_span, held, nodes, form)
    saved_as = {"Content-Disposition": f'inline; filename="orbit.{form}"'}
    return Response(text, 200, saved_as, "text/csv" if form == "csv" else "text/plain")


@router.get(
    "/v1/epochs",
    response_class=Response,
    responses={200: {"content": {"text/event-stream": {}}}}
    | _refusals(_410="No longer held", _422="Not a sequence number", _503="Too many feeds"),
)
async def epochs(
    request: Request,
    after: Annotated[int, Query(description="The last sequence had", **_SEQUENCE)] = -1,
    last_event_id: Annotated[int | None, Header(**_SEQUENCE)] = None,
) -> Response:
    """Server-sent events, one line each, with its sequence as the id.

    Without `after` they begin at the oldest line held. `Last-Event-ID` overrides `after`.
    """
    return _service(request).feeds.open(after if last_event_id is None else last_event_id)


@router.get("/v1/status", responses=_refusals(_503="The stream is starting"))
async def status(request: Request) -> Response:
    """The stream's `status.json`."""
    if not (found := _service(request).folder.status()):
        raise HTTPException(503, "The stream is starting. Try again.", {"Retry-After": "1"})
    return _Json(found)


@router.get("/v1/overview")
async def overview(request: Request) -> Response:
    """What the live page shows. Only `verdict` keeps its form from one release to the next."""
    return _Json(_service(request).overview.now())


@router.get("/healthz", responses=_refusals(_503="The stream is not working"))
async def health(request: Request) -> Response:
    """200 while the stream is working, which includes waiting for data. It needs no token."""
    why = why_not_working(_service(request).folder.status())
    return _Json({"detail": why or "The stream is working."}, 503 if why else 200)


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """Prometheus metrics."""
    text = generate_latest(_service(request).metrics)
    return Response(text, media_type="text/plain; version=0.0.4")


def _nanoseconds(name: str, given: str | None) -> int | None:
    """From 1970. A microsecond would not do: the satellite flies 7 mm in one."""
    if given is None:
        return None
    try:
        if not (parts := _ISO.fullmatch(given)):
            raise ValueError
        since = datetime.datetime.fromisoformat(parts[1]) - datetime.datetime(1970, 1, 1)
    except ValueError:
        raise HTTPException(
            422,
            f"{name}={given[:40]!a} is not valid. Give a GPS time, which has no Z or other zone, "
            "as in 2007-03-21T12:00:00.5.",
        ) from None
    return round(since.total_seconds()) * 10**9 + int((parts[2] or ".")[1:10].ljust(9, "0"))


def _clipped(time_ns: int) -> int:
    """Into what 64 bits hold."""
    return min(max(time_ns, 0), _LATEST_NS)


def _iso(time_ns: int) -> str:
    return iso(np.datetime64(int(time_ns), "ns"))


def _check_span(span_ns: int, step_ns: int = _LATEST_NS) -> None:
    if span_ns > limits.SPAN_DAYS * 86_400 * 10**9 or span_ns // step_ns >= limits.SPAN_EPOCHS:
        raise HTTPException(
            422,
            f"The span is past the limit of {limits.SPAN_DAYS} days or {limits.SPAN_EPOCHS:,} "
            "epochs. Ask for it in parts.",
        )


def _not_held(held: Orbit, time_ns: int) -> HTTPException:
    if not held.nodes.size:
        return HTTPException(404, "The stream has no orbit yet.")
    if 0 < (later := np.searchsorted(held.time_ns, time_ns)) < held.time_ns.size:
        last, first = map(_iso, held.time_ns[later - 1 : later + 1])
        return HTTPException(404, f"The orbit has no epoch between {last} and {first}.")
    first, last = map(_iso, held.time_ns[[0, -1]])
    return HTTPException(404, f"That lies outside the span held, {first} to {last} in GPS time.")


async def _invalid(_: Request, error: Any) -> Response:
    findings = (f"{finding['loc'][-1]}: {finding['msg']}." for finding in error.errors())
    return _Json({"detail": " ".join(findings)}, 422)


async def _unreadable(_: Request, error: Any) -> Response:
    detail = str(error)
    if isinstance(error, OSError):
        detail = f"The stream's folder cannot be read just now: {error.strerror}. Try again."
    return _Json({"detail": detail}, 503, {"Retry-After": "1"})
