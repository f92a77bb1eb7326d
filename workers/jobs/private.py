"""The process behind `excesswatch.open`: the API and its jobs, for the one program that started it.

It prints one line, `READY` and its address and key, or `FAILED` and the cause. It ends on a line
or the end of its standard input, or when its parent dies. It keeps no schedule and sends no alerts.
"""

import json
import os
import secrets
import threading
import time
from collections.abc import Sequence
from contextlib import closing, suppress

import uvicorn
from sqlalchemy.exc import DatabaseError
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from app.errors import ConflictError, NotFoundError, UserError
from app.http.limits import MAX_URL_BYTES
from app.http.problems import problem
from app.inputs.feeds import offered_feeds
from app.jobs import leases
from app.jobs.job import JobRef
from app.jobs.queries import find_job
from app.server import create_app
from app.settings import Settings
from app.store.database import Database
from app.store.schema import open_database
from workers.feeds.settings import FeedSettings
from workers.jobs.attempt import Worker
from workers.jobs.local import local_worker
from workers.jobs.serving import address, listen
from workers.logs import start_logging

_POLL_SECONDS = 0.5
_SHUTDOWN_SECONDS = 10


def _needing(key: str, app: ASGIApp) -> ASGIApp:
    """Refuse every request without this key: other users of the machine can reach the port."""

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        given = Headers(scope=scope).get("authorization", "")
        is_caller = secrets.compare_digest(given.encode(), f"Bearer {key}".encode())
        answer = app if is_caller else problem(401, "this server is private to one program")
        await answer(scope, receive, send)

    return guarded


def _stop_with_caller(server: uvicorn.Server) -> None:
    parent = os.getppid()
    reader = threading.Thread(target=os.read, args=(0, 1), daemon=True)
    reader.start()
    # A fork of the caller can keep the pipe open after the caller's death.
    while reader.is_alive() and os.getppid() == parent:
        reader.join(_POLL_SECONDS)
    server.should_exit = True
    time.sleep(_SHUTDOWN_SECONDS)
    os._exit(1)


def _serve(database: Database, settings: Settings) -> None:
    app = create_app(database, settings, local=True)
    app.state.default_feeds = FeedSettings().chosen_feeds
    key = f"ew_{secrets.token_urlsafe(32)}"
    config = uvicorn.Config(
        _needing(key, app),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=1,
        h11_max_incomplete_event_size=32 * MAX_URL_BYTES,
    )
    server, own = uvicorn.Server(config), set[int]()
    threading.Thread(target=_stop_with_caller, args=(server,), daemon=True).start()

    def takes(ref: JobRef) -> bool:
        """Leave a service's jobs alone, but for those that the caller's may have to wait for."""
        if ref.id in own or ref.queue != "data":
            return ref.id in own or ref.queue == "fits"
        with database.read() as db:
            job = find_job(db, ref.id)
        return job is not None and job.kind == "import"

    worker = Worker(database, settings, feeds=tuple(offered_feeds()))
    try:
        with listen("127.0.0.1", 0) as listener, local_worker(worker, False, takes) as wake:

            def notify(refs: Sequence[JobRef]) -> None:
                own.update(ref.id for ref in refs)
                wake(refs)

            app.state.notify = notify
            print("READY", address(listener), key, flush=True)
            server.run([listener])
    finally:
        for job_id in own:
            with suppress(ConflictError, NotFoundError):  # It has ended already.
                leases.cancel(database, job_id)


def main() -> None:
    start_logging("warning")
    try:
        settings = Settings()
        with closing(open_database(settings)) as database:
            _serve(database, settings)
    except UserError as error:
        print("FAILED", json.dumps(str(error)), flush=True)
    except DatabaseError as error:
        cause = str(error.orig).strip().partition("\n")[0]
        print("FAILED", json.dumps(f"the database failed: {cause}"), flush=True)
