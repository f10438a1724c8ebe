"""The lines as server-sent events."""

import asyncio
import bisect
from collections.abc import AsyncIterator

import numpy as np
from fastapi import HTTPException
from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from ekfpod.ui.service import limits
from ekfpod.ui.service.line_log import LineLog

_GLANCE_S, _KEEP_ALIVE_S = 0.02, 15.0
_LINES_AT_ONCE = 120


class Feeds:
    """A feed is only a place in the log, so a slow client has no queue that could grow."""

    def __init__(self, lines: LineLog) -> None:
        self.count = 0
        self._lines, self._news = lines, asyncio.Event()
        self._watcher: asyncio.Task[None] | None = None

    def open(self, after: int) -> StreamingResponse:
        """After -1 comes the oldest line held, whatever its sequence."""
        if self.count >= limits.FEEDS:
            detail = f"The limit of {limits.FEEDS} feeds is reached. Try again later."
            raise HTTPException(503, detail, {"Retry-After": "5", "Connection": "close"})
        self._lines.refresh()
        if lost := _lost(after, self._following(after)):
            raise HTTPException(
                410,
                f"The lines {after + 1} to {after + lost} are no longer held. Go on with "
                f"after={after + lost}, or raise stream.keep_s.",
            )
        self.count += 1
        if self._watcher is None or self._watcher.done():
            self._watcher = asyncio.create_task(self._watch(self._lines.rows))
        return _Feed(self, self._events(after))

    def _following(self, after: int) -> np.ndarray:
        """The next rows, as far as they have no hole."""
        rows = self._lines.rows
        rows = rows[bisect.bisect(rows["sequence"], after) :][:_LINES_AT_ONCE]
        return rows[rows["sequence"] - np.arange(rows.size) == rows["sequence"][:1]]

    async def _events(self, after: int) -> AsyncIterator[bytes]:
        """They end where a line is lost. On coming back, the client is told why."""
        while not _lost(after, rows := self._following(after)):
            if not rows.size:
                await self._news.wait()
                if not self._following(after).size:
                    yield b": waiting\n\n"
                continue
            try:
                events = zip(rows["sequence"].tolist(), self._lines.texts(rows), strict=True)
            except FileNotFoundError:
                return
            yield b"".join(b"id: %d\ndata: %s\n\n" % event for event in events)
            after = int(rows["sequence"][-1])
            await asyncio.sleep(0)  # one that catches up takes turns with the others

    async def _watch(self, seen: np.ndarray) -> None:
        """One task looks at the disk for all feeds."""
        quiet_s = 0.0
        while self.count:
            await asyncio.sleep(_GLANCE_S)
            self._lines.refresh()
            quiet_s += _GLANCE_S
            if self._lines.rows is not seen or quiet_s > _KEEP_ALIVE_S:
                self._news.set()
                seen, quiet_s, self._news = self._lines.rows, 0.0, asyncio.Event()


def _lost(after: int, following: np.ndarray) -> int:
    return int(following["sequence"][0]) - after - 1 if following.size and after >= 0 else 0


class _Feed(StreamingResponse):
    def __init__(self, feeds: Feeds, events: AsyncIterator[bytes]) -> None:
        # The header has nginx pass each event on at once.
        super().__init__(events, 200, {"X-Accel-Buffering": "no"}, "text/event-stream")
        self._feeds = feeds

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._feeds.count -= 1
