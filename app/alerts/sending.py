"""Send one webhook request, signed as Standard Webhooks specifies, and interpret the reply."""

import asyncio
import ssl
import time
from base64 import b64encode
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import cache
from http import HTTPStatus

import httpcore
import httpx
from standardwebhooks import Webhook as Signer

from app import clock
from app.alerts.addresses import port_of, resolve
from app.alerts.settings import AlertSettings
from app.errors import ParameterError

_CONNECT_SECONDS = 5
_LONGEST_WAIT = timedelta(hours=24)
_OVERLOADED = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.BAD_GATEWAY, HTTPStatus.GATEWAY_TIMEOUT)
_OVERLOAD_PAUSE = timedelta(seconds=1)


@dataclass(frozen=True)
class Message:
    """What to send and where. There are two secrets for a day after a rotation."""

    id: str
    url: str = field(repr=False)
    secrets: Sequence[str] = field(repr=False)
    body: bytes


@dataclass(frozen=True)
class ReceiverReply:
    """The outcome of one attempt: an HTTP or SMTP status, or the reason why there was none."""

    status: int | None = None
    error: str | None = None
    """Why no status was received, or why a mail was refused."""
    retry_after: timedelta | None = None
    is_unknown_mailbox: bool = False

    @property
    def is_success(self) -> bool:
        return self.status is not None and 200 <= self.status < 300

    @property
    def is_gone(self) -> bool:
        return self.status == HTTPStatus.GONE or self.is_unknown_mailbox

    @property
    def pause(self) -> timedelta | None:
        """How long to send this receiver nothing at all, if it asked for that or is overloaded."""
        if self.is_success:
            return None
        return self.retry_after or (_OVERLOAD_PAUSE if self.status in _OVERLOADED else None)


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


def send(message: Message, settings: AlertSettings) -> ReceiverReply:
    """Post a message. The lookup, the connection and the reply share one timeout."""
    url, seconds = httpx.URL(message.url), settings.webhook_timeout_seconds
    deadline = time.monotonic() + seconds
    try:
        addresses = resolve(url, settings.webhook_allow_private, seconds)
    except ParameterError as refusal:
        return ReceiverReply(error=refusal.cause)
    except OSError:
        return ReceiverReply(error=f"{url.host} could not be looked up")
    proxy = httpx.URL(settings.webhook_proxy.get_secret_value()) if settings.webhook_proxy else None
    try:
        post = _post(url, addresses, message, proxy)
        return asyncio.run(asyncio.wait_for(post, deadline - time.monotonic()))
    except (TimeoutError, httpcore.TimeoutException):
        return ReceiverReply(error=f"no reply within {seconds:g} seconds")
    except (httpcore.ProxyError, httpcore.NetworkError, httpcore.ProtocolError, OSError) as error:
        return ReceiverReply(error=_cause(error))


def _cause(error: Exception) -> str:
    """Describe a failure without a library's own text, which might quote the secret URL."""
    if isinstance(error, httpcore.ProxyError):
        return f"{error}; see EXCESSWATCH_WEBHOOK_PROXY"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "the receiver's certificate is not valid for its name, or not trusted"
    if isinstance(error, httpcore.ConnectError):
        return "no connection could be made"
    return "the connection broke, or the reply was not HTTP"


@cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()


async def _post(
    url: httpx.URL, addresses: Sequence[str], message: Message, proxy: httpx.URL | None
) -> ReceiverReply:
    """Post to each of the checked addresses in turn, until one accepts a connection.

    Connecting by address keeps a second lookup from leading to a private one. A bare connection
    follows no redirect, takes no proxy from the environment and logs no URL.
    """
    is_last = len(addresses) == 1
    headers = [("host", url.netloc.decode()), *signed_headers(message, clock.now()).items()]
    try:
        async with _connect(
            url, addresses[0], proxy, None if is_last else _CONNECT_SECONDS
        ) as http:
            target = _target(url, url.raw_path)
            async with http.stream("POST", target, headers=headers, content=message.body) as reply:
                retry_after = httpx.Headers(reply.headers).get("retry-after", "")
    except (httpcore.ConnectError, httpcore.ConnectTimeout, httpcore.ProxyError):
        if is_last:
            raise
        return await _post(url, addresses[1:], message, proxy)
    return ReceiverReply(reply.status, retry_after=parse_retry_after(retry_after, clock.now()))


def _target(url: httpx.URL, target: bytes) -> httpcore.URL:
    return httpcore.URL(scheme=url.raw_scheme, host=url.raw_host, port=port_of(url), target=target)


@asynccontextmanager
async def _connect(
    url: httpx.URL, address: str, proxy: httpx.URL | None, seconds: float | None
) -> AsyncIterator[httpcore.AsyncHTTP11Connection]:
    """Open a connection to one address of a URL. Its certificate must fit the URL's name."""
    async with AsyncExitStack() as stack:
        if proxy:
            stream = await _tunnel(stack, proxy, address, port_of(url), seconds)
        else:
            stream = await httpcore.AnyIOBackend().connect_tcp(address, port_of(url), seconds)
            stack.push_async_callback(stream.aclose)
        if url.scheme == "https":
            stream = await stream.start_tls(_tls(), url.raw_host.decode(), seconds)
        async with httpcore.AsyncHTTP11Connection(_target(url, b"/").origin, stream) as http:
            yield http


async def _tunnel(
    stack: AsyncExitStack, proxy: httpx.URL, address: str, port: int, seconds: float | None
) -> httpcore.AsyncNetworkStream:
    """Ask the proxy for a tunnel to an address; `stack` closes it.

    The proxy is never given the receiver's name, since its own lookup would escape our check.
    """
    place = (f"[{address}]:{port}" if ":" in address else f"{address}:{port}").encode()
    headers = [(b"host", place)]
    if proxy.userinfo:
        login = b64encode(f"{proxy.username}:{proxy.password}".encode())
        headers.append((b"proxy-authorization", b"Basic " + login))
    target, timeouts = _target(proxy, place), {"connect": seconds, "read": seconds}
    http = httpcore.AsyncHTTPConnection(target.origin, _tls())
    stack.push_async_callback(http.aclose)
    request = httpcore.Request("CONNECT", target, headers=headers, extensions={"timeout": timeouts})
    try:
        reply = await http.handle_async_request(request)
    except (httpcore.NetworkError, httpcore.ProtocolError, httpcore.TimeoutException, OSError):
        raise httpcore.ProxyError("no connection could be made through the proxy") from None
    if not 200 <= reply.status < 300:
        raise httpcore.ProxyError(f"the proxy answered {reply.status}")
    return reply.extensions["network_stream"]


def parse_retry_after(text: str, now: datetime) -> timedelta | None:
    """Read a Retry-After header, in seconds or as a date. Return None if it is invalid or past."""
    text = text.strip()
    try:
        if text.isascii() and text.isdigit():
            seconds = float(text)
        else:
            moment = parsedate_to_datetime(text)
            seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - now).total_seconds()
    except (ValueError, OverflowError):
        return None
    return timedelta(seconds=min(seconds, _LONGEST_WAIT.total_seconds())) if seconds > 0 else None
