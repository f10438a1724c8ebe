"""uvicorn, with a bound on the connections and on how long a stalled one is kept."""

import asyncio
import resource
import socket
import time
from typing import Any, ClassVar

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from ekfpod.ui.service import limits

_BEING_REFUSED = 300
"""So many connections past the limit are kept for long enough to be told why."""
_SILENT_S = 1.0


class Connection(H11Protocol):
    open: ClassVar[dict["Connection", float]] = {}
    """When each was made, oldest first."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._stall: object = None
        self._watch()
        now_s = self.open[self] = time.monotonic()
        if len(self.open) > limits.CONNECTIONS:
            # Sockets that were opened and left must not keep out those who ask for something.
            silent = next((other for other in self.open if other.cycle is None), self)
            crowded = len(self.open) > limits.CONNECTIONS + _BEING_REFUSED
            if crowded or now_s - self.open[silent] > _SILENT_S:
                del self.open[silent]
                silent.transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self.open.pop(self, None)
        self._timer.cancel()
        super().connection_lost(exc)

    def _watch(self) -> None:
        unsent = self.transport.get_write_buffer_size()
        waiting = unsent or self.cycle is None or self.cycle.response_complete
        stall = (self.cycle, unsent) if waiting else None
        if stall and stall == self._stall:
            self.transport.abort()
        self._stall = stall
        self._timer = self.loop.call_later(limits.STALL_S, self._watch)


def configuration(app: ASGIApp) -> uvicorn.Config:
    """Only errors are logged: a client must not be able to fill the stream's standard error."""
    protocol: Any = Connection
    return uvicorn.Config(
        app,
        http=protocol,
        ws="none",
        loop="asyncio",
        lifespan="off",
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=int(limits.STALL_S),
        timeout_graceful_shutdown=1,
    )


def run(app: ASGIApp, listener: socket.socket) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 4096 if hard == resource.RLIM_INFINITY else min(hard, 4096)
    if 0 < soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    uvicorn.Server(configuration(app)).run([listener])
