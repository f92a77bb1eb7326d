"""One signed request, by Standard Webhooks."""

import asyncio
import ssl
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache

import httpx
from standardwebhooks import Webhook as Signer

from app import clock
from app.alerts.addresses import resolve
from app.alerts.retries import Reply, parse_retry_after
from app.alerts.settings import AlertSettings
from app.errors import ParameterError

_CONNECT_SECONDS = 5


@dataclass(frozen=True)
class Message:
    id: str
    url: str = field(repr=False)
    secrets: Sequence[str] = field(repr=False)
    body: bytes


def signed_headers(message: Message, at: datetime) -> dict[str, str]:
    text = message.body.decode()
    return {
        "content-type": "application/json",
        "user-agent": "excesswatch",
        "webhook-id": message.id,
        "webhook-timestamp": str(int(at.timestamp())),
        "webhook-signature": " ".join(
            Signer(s).sign(message.id, at, text) for s in message.secrets
        ),
    }


def send(message: Message, settings: AlertSettings) -> Reply:
    """Take no longer than the timeout in all, however slowly the receiver answers."""
    url, seconds = httpx.URL(message.url), settings.webhook_timeout_seconds
    deadline = time.monotonic() + seconds
    try:
        addresses = resolve(url, settings.webhook_allow_private, seconds)
    except ParameterError as refusal:
        return Reply(error=refusal.cause)
    except OSError:
        return Reply(error=f"{url.host} could not be looked up")
    try:
        post = _post(url, addresses, message)
        return asyncio.run(asyncio.wait_for(post, deadline - time.monotonic()))
    except (TimeoutError, httpx.TimeoutException):
        return Reply(error=f"no reply within {seconds:g} seconds")
    except (httpx.TransportError, OSError) as error:
        return Reply(error=_cause(error))


def _cause(error: Exception) -> str:
    """The error's own text may quote the receiver, who may quote the URL."""
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "the receiver's certificate is not valid for its name, or not trusted"
    if isinstance(error, httpx.ConnectError):
        return "no connection could be made"
    return "the connection broke, or the reply was not HTTP"


@cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()


async def _post(url: httpx.URL, addresses: Sequence[str], message: Message) -> Reply:
    """Connect to the addresses that were checked, so that the name is not looked up again.

    A bare transport follows no redirect, takes no proxy from the environment and logs no URL.
    """
    headers = {"host": url.netloc.decode(), **signed_headers(message, clock.now())}
    is_last = len(addresses) == 1
    request = httpx.Request(
        "POST",
        url.copy_with(host=addresses[0]),
        headers=headers,
        content=message.body,
        extensions={
            "sni_hostname": url.raw_host.decode(),
            "timeout": {"connect": None if is_last else _CONNECT_SECONDS},
        },
    )
    try:
        async with httpx.AsyncHTTPTransport(verify=_tls()) as transport:
            response = await transport.handle_async_request(request)
            await response.aclose()
    except (httpx.ConnectError, httpx.ConnectTimeout):
        if is_last:
            raise
        return await _post(url, addresses[1:], message)
    wait = parse_retry_after(response.headers.get("retry-after", ""), clock.now())
    return Reply(response.status_code, retry_after=wait)
