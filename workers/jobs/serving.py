"""Run the API: on a socket, or for one request inside this process."""

import asyncio
import signal
import socket
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TYPE_CHECKING

import httpx
from anyio import to_thread
from fastapi import FastAPI

from app.errors import UserError
from app.http.limits import MAX_URL_BYTES, SizeLimits
from app.jobs.job import Notifier, notify_nobody
from app.jobs.settings import OperationsSettings
from app.server import create_app
from app.settings import Settings
from app.store.database import KEPT_CONNECTIONS, Database
from workers.feeds.settings import FeedSettings
from workers.logs import start_logging

if TYPE_CHECKING:
    import uvicorn

_SHUTDOWN_SECONDS = 10


def ask(database: Database, settings: Settings, path: str) -> httpx.Response:
    """Answer a GET without the network. Of a whole URL, only the path and the query count."""

    async def get() -> httpx.Response:
        route = "/" + httpx.URL(path).path.lstrip("/")
        transport = httpx.ASGITransport(create_app(database, settings, local=True, only=route))
        async with httpx.AsyncClient(
            transport=transport, base_url="http://localhost", trust_env=False, follow_redirects=True
        ) as client:
            return await client.get(path)

    try:
        return asyncio.run(get())
    except httpx.InvalidURL as error:
        raise UserError(f"{path!r} is not a path like /v1/excess: {error}") from None


def listen(host: str, port: int) -> socket.socket:
    """Bind first, so that a port in use is a plain error and the address can be printed."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise UserError(f"cannot listen on {host}:{port}: {cause}; choose another --port") from None
    # Connections inherit this. Without it, each small reply waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def service(
    database: Database,
    settings: Settings,
    operations: OperationsSettings,
    notify: Notifier = notify_nobody,
) -> FastAPI:
    """Return the app with what a network server adds: metrics, size limits and a notifier."""
    from app.api.metrics import RequestMetrics

    app = create_app(database, settings)
    app.state.notify, app.state.default_feeds = notify, FeedSettings().chosen_feeds
    app.add_middleware(SizeLimits, max_upload_mb=operations.max_upload_mb)
    app.add_middleware(RequestMetrics)
    return app


def _jobs(
    database: Database, settings: Settings, operations: OperationsSettings, schedule: bool
) -> AbstractContextManager[Notifier]:
    if settings.broker_url:
        from workers.jobs.celery_app import Broker, make_celery

        return nullcontext(Broker(make_celery(settings)).notify)
    from workers.jobs.attempt import Worker
    from workers.jobs.local import local_worker

    return local_worker(Worker(database, settings, operations), schedule)


def serve_forever(
    database: Database, settings: Settings, listener: socket.socket, schedule: bool = True
) -> None:
    """Without a broker, also do the jobs and, if `schedule`, start those that fall due."""
    import uvicorn

    operations = OperationsSettings()
    start_logging(operations.log_level)
    # Uvicorn raises SIGTERM again once it has stopped. As a KeyboardInterrupt, that lets the
    # running jobs be queued again before the process ends.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), _jobs(database, settings, operations, schedule) as notify:
        config = uvicorn.Config(
            service(database, settings, operations, notify),
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
            # Above our own limit, so that a long URL gets our 414 with its explanation.
            h11_max_incomplete_event_size=32 * MAX_URL_BYTES,
        )
        asyncio.run(_serve(uvicorn.Server(config), listener))


async def _serve(server: "uvicorn.Server", listener: socket.socket) -> None:
    # More threads than database connections would only wait for a connection, and for the GIL.
    to_thread.current_default_thread_limiter().total_tokens = KEPT_CONNECTIONS
    await server.serve([listener])
