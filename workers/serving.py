"""Run the API: on a socket, or for one request inside this process."""

import asyncio
import socket
from contextlib import suppress

import httpx
import uvicorn

from app.api.app import create_app
from app.errors import UserError
from app.settings import Settings
from app.store.database import Database

_SHUTDOWN_SECONDS = 10


def ask(database: Database, settings: Settings, path: str) -> httpx.Response:
    """Answer a GET without the network. Of a whole URL, only the path and the query count."""

    async def get() -> httpx.Response:
        transport = httpx.ASGITransport(create_app(database, settings, local=True))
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


def serve_forever(database: Database, settings: Settings, listener: socket.socket) -> None:
    config = uvicorn.Config(
        create_app(database, settings),
        log_level="warning",
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    with suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])
