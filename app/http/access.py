"""Authentication and rate limits, as FastAPI dependencies.

Every router depends on `GUARDED`. A route that needs more adds one of the other guards at the end
of this file.
"""

from math import ceil
from time import monotonic
from typing import Annotated, get_args

from cachetools import LRUCache
from fastapi import Depends, HTTPException, Request
from fastapi.security import (
    HTTPAuthorizationCredentials,
    HTTPBasic,
    HTTPBasicCredentials,
    HTTPBearer,
)

from app.http.keys import Scope, scope_of
from app.jobs.settings import OperationsSettings

_CHALLENGE = {"WWW-Authenticate": 'Basic realm="excesswatch", Bearer realm="excesswatch"'}
_bearer = HTTPBearer(auto_error=False, description="A key from `excesswatch keys create`.")
_basic = HTTPBasic(
    auto_error=False, realm="excesswatch", description="Any user name, and a key as the password."
)


_SCOPES = get_args(Scope)
_MAX_CALLERS = 10_000


class RateLimit:
    """A token bucket for each caller. It takes no lock, so use it only from the event loop."""

    def __init__(self, per_minute: int) -> None:
        self.per_minute = per_minute
        self._buckets: LRUCache[str, tuple[float, float]] = LRUCache(_MAX_CALLERS)

    def wait(self, caller: str) -> float:
        """Count a request and return 0, or return the seconds until one will be allowed."""
        now, per_second = monotonic(), self.per_minute / 60
        tokens, then = self._buckets.get(caller, (self.per_minute, now))
        tokens = min(tokens + (now - then) * per_second, self.per_minute)
        if tokens < 1:
            return (1 - tokens) / per_second
        self._buckets[caller] = (tokens - 1, now)
        return 0


async def _presented_key(
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
    basic: Annotated[HTTPBasicCredentials | None, Depends(_basic)],
) -> str | None:
    return bearer.credentials if bearer else basic.password if basic else None


_Key = Annotated[str | None, Depends(_presented_key)]


def _limits(request: Request) -> tuple[RateLimit, RateLimit]:
    """Return the limit for callers with a key, and for those without."""
    state = request.app.state
    if not hasattr(state, "rate_limits"):
        settings = OperationsSettings()
        state.rate_limits = RateLimit(settings.rate_limit), RateLimit(settings.public_rate_limit)
    return state.rate_limits


async def _admit(request: Request, key: str | None) -> Scope | None:
    """Apply the rate limit, once for each request, and return the key's scope if it is valid."""
    if hasattr(request.state, "key_scope"):
        return request.state.key_scope
    scope = await request.app.state.reads.read(scope_of, key) if key else None
    by_key, by_address = _limits(request)
    if key and scope:
        limit, caller, remedy = by_key, key, "raise EXCESSWATCH_RATE_LIMIT"
    else:
        limit, caller, remedy = by_address, (request.client or ("",))[0], "send a valid key"
    if seconds := ceil(limit.wait(caller)):
        detail = f"over {limit.per_minute:,} requests a minute; wait {seconds} s, or {remedy}"
        raise HTTPException(429, detail, {"Retry-After": str(seconds)})
    request.state.key_scope = scope
    return scope


async def _require(request: Request, key: str | None, needed: Scope | None) -> None:
    if request.app.state.local:
        return
    scope = await _admit(request, key)
    if needed is None:
        return
    remedy = f"`excesswatch keys create NAME --scope {needed}` makes one"
    if not key:
        detail = f"send a key as `Authorization: Bearer KEY`, or as the Basic password; {remedy}"
        raise HTTPException(401, detail, _CHALLENGE)
    if scope is None:
        raise HTTPException(401, f"this key is unknown or revoked; {remedy}", _CHALLENGE)
    if _SCOPES.index(scope) < _SCOPES.index(needed):
        right = "write" if needed == "write" else "read more than results"
        raise HTTPException(403, f"this needs a key that may {right}; {remedy}")


def _is_from_own_page(request: Request) -> bool:
    """Ask the headers that a browser sets itself, and that no page can forge."""
    headers = request.headers
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] == "same-origin"
    return headers.get("origin", "").partition("://")[2] == headers.get("host")


def _is_from_another_site(request: Request) -> bool:
    """Detect request forgery: a browser adds the Basic password to a form from any site."""
    is_basic = request.headers.get("authorization", "").lower().startswith("basic")
    return is_basic and "origin" in request.headers and not _is_from_own_page(request)


async def _guard(request: Request, key: _Key) -> None:
    if request.method not in ("GET", "HEAD"):
        await _require(request, key, "write")
        if _is_from_another_site(request):
            raise HTTPException(403, "a write from another site needs `Authorization: Bearer KEY`")
    else:
        await _require(request, key, None if request.app.state.settings.public_reads else "results")


async def _read_key(request: Request, key: _Key) -> None:
    await _require(request, key, "read")


async def _no_key(request: Request, key: _Key) -> None:
    await _require(request, key, None)


async def _form_guard(request: Request, key: _Key) -> None:
    try:
        await _require(request, key, "write")
    except HTTPException as refusal:
        # A browser that remembers a read key asks for another only after a 401.
        if refusal.status_code == 403:
            raise HTTPException(401, refusal.detail, _CHALLENGE) from None
        raise
    if request.method == "POST" and not _is_from_own_page(request):
        raise HTTPException(403, "this form was not sent from one of this service's own pages")


GUARDED = Depends(_guard)
"""A write needs a write key, and a read any key unless reads are public."""
ANYONE = Depends(_no_key)
"""Needs no key; only the rate limit applies."""
NEVER_PUBLIC = Depends(_read_key)
"""Needs a read or write key, even if reads are public."""
OWN_FORM = Depends(_form_guard)
"""For a page with a form: needs a write key, and takes a POST only from the service's own pages."""
