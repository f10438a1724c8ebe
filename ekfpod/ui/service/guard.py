"""Who is answered: the token, the host's name and the number of connections."""

import hashlib
import hmac
import re
from collections import Counter

from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ekfpod.ui.service import limits, page
from ekfpod.ui.service.connections import Connection
from ekfpod.ui.service.launch import TOKEN, is_loopback

_ON_EVERY_ANSWER = [
    (b"cache-control", b"no-store"),
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-resource-policy", b"same-origin"),
]


class Guard:
    """It stands before the router, so that no route can be left open by an oversight."""

    def __init__(self, app: ASGIApp, token: str, answers: Counter[int]) -> None:
        self._app, self._answers = app, answers
        self._digest = _digest(token) if token else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._answers[message["status"]] += 1
                message["headers"] = [*message["headers"], *_ON_EVERY_ANSWER]
            await send(message)

        refusal = self._refusal(scope["path"], Headers(scope=scope))
        if scope["method"] == "HEAD" and scope["path"] != "/v1/epochs":
            scope = {**scope, "method": "GET"}  # for monitors; uvicorn drops the body
        await (refusal or self._app)(scope, receive, sending)

    def _refusal(self, path: str, headers: Headers) -> Response | None:
        if path == "/healthz":
            return None
        if len(Connection.open) > limits.CONNECTIONS:
            detail = f"The limit of {limits.CONNECTIONS} connections is reached. Try again later."
            return JSONResponse(
                {"detail": detail}, 503, {"Retry-After": "5", "Connection": "close"}
            )
        if self._digest is None:
            # Any web page can point a name of its own at 127.0.0.1, and then read from it.
            if is_loopback(re.sub(r":\d*$", "", headers.get("host", "localhost")).strip("[]")):
                return None
            detail = f"Without {TOKEN}, only localhost or a loopback address is served. Ask by one."
            return JSONResponse({"detail": detail}, 403)
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if hmac.compare_digest(_digest(given.strip()), self._digest) and scheme.lower() == "bearer":
            return None
        challenge = {"WWW-Authenticate": "Bearer"}
        if path == "/":
            return page.response(401, challenge)
        detail = f"Send the header 'Authorization: Bearer TOKEN', with the stream's {TOKEN}."
        return JSONResponse({"detail": detail}, 401, challenge)


def _digest(token: str) -> bytes:
    """Of one length, so that the time of a comparison does not tell the token's."""
    return hashlib.sha256(token.encode()).digest()
