"""Two caches that spare the database under load. Neither ever gives a stale answer.

`SharedReads` lets simultaneous requests share one query, and `KeptReplies` keeps whole replies.
"""

import asyncio
import gzip
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, NamedTuple, TypeVar

from cachetools import LRUCache
from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Connection

from app.results.run import Run
from app.results.runs import find_run
from app.store.database import Database

T = TypeVar("T")
_KEPT_BYTES = 64 << 20
_LARGEST_KEPT_BYTES = 1 << 20


class SharedReads:
    """Lets simultaneous requests share one query.

    A request never joins a query that is already running, whose answer could be stale; it joins
    the next one.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._running: dict[Hashable, asyncio.Task[Any]] = {}
        self._next: dict[Hashable, asyncio.Task[Any]] = {}

    async def read(self, query: Callable[[Connection, str], T], argument: str) -> T:
        key = (asyncio.get_running_loop(), query, argument)

        def ask() -> T:
            with self._database.read() as db:
                return query(db, argument)

        if key not in self._next:
            self._next[key] = asyncio.create_task(self._in_turn(key, ask))
        return await asyncio.shield(self._next[key])

    async def _in_turn(self, key: Hashable, ask: Callable[[], T]) -> T:
        if key in self._running:
            await asyncio.wait([self._running[key]])
        self._running[key] = self._next.pop(key)
        try:
            return await run_in_threadpool(ask)
        finally:
            del self._running[key]


class _Kept(NamedTuple):
    run: Run
    """`find_run` gives this very object for as long as nothing about the run changes."""
    size: int
    body: bytes
    gzipped: bytes


class KeptReplies:
    """A run never changes, so a reply holds for as long as its URL leads to the same run."""

    def __init__(self) -> None:
        self._kept: LRUCache[str, _Kept] = LRUCache(_KEPT_BYTES, lambda kept: kept.size)
        self._lock = Lock()  # Pages call their local app from several threads.

    async def answer(
        self, request: Request, run: str, make: Callable[[Connection, Run], Response]
    ) -> Response:
        """Return the kept reply, or make one. JSON from `make` must depend only on URL and run."""
        state, url = request.app.state, str(request.url)

        def afresh() -> _Kept | Response:
            with state.database.read() as db:
                found = find_run(db, run)
                reply = make(db, found)
            if reply.media_type != "application/json" or len(reply.body) > _LARGEST_KEPT_BYTES:
                return reply
            body, gzipped = bytes(reply.body), gzip.compress(reply.body, 1)
            return _Kept(found, len(url) + len(body) + len(gzipped), body, gzipped)

        with self._lock:
            kept = self._kept.get(url)
        if kept is None or kept.run is not await state.reads.read(find_run, run):
            made = await run_in_threadpool(afresh)
            if isinstance(made, Response):
                return made
            with self._lock:
                kept = self._kept[url] = made
        if "gzip" not in request.headers.get("accept-encoding", ""):
            return Response(kept.body, media_type="application/json")
        headers = {"Content-Encoding": "gzip", "Vary": "Accept-Encoding"}
        return Response(kept.gzipped, headers=headers, media_type="application/json")
