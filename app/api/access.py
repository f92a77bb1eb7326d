"""Who may call what. Every listed router gets `GUARDED`; a route may ask for more."""

from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import (
    HTTPAuthorizationCredentials,
    HTTPBasic,
    HTTPBasicCredentials,
    HTTPBearer,
)

from app.store.database import Database
from app.store.keys import Scope, scope_of

_CHALLENGE = {"WWW-Authenticate": 'Basic realm="excesswatch", Bearer realm="excesswatch"'}
_bearer = HTTPBearer(auto_error=False, description="A key from `excesswatch keys create`.")
_basic = HTTPBasic(
    auto_error=False, realm="excesswatch", description="Any user name, and a key as the password."
)


async def _presented_key(
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
    basic: Annotated[HTTPBasicCredentials | None, Depends(_basic)],
) -> str | None:
    return bearer.credentials if bearer else basic.password if basic else None


_Key = Annotated[str | None, Depends(_presented_key)]


def _look_up(database: Database, key: str) -> Scope | None:
    with database.read() as db:
        return scope_of(db, key)


async def _require(request: Request, key: str | None, needed: Scope) -> None:
    if request.app.state.local:
        return
    remedy = f"`excesswatch keys create NAME --scope {needed}` makes one"
    if not key:
        detail = f"send a key as `Authorization: Bearer KEY`, or as the Basic password; {remedy}"
        raise HTTPException(401, detail, _CHALLENGE)
    scope = await run_in_threadpool(_look_up, request.app.state.database, key)
    if scope is None:
        raise HTTPException(401, f"this key is unknown or revoked; {remedy}", _CHALLENGE)
    if needed == "write" and scope != "write":
        raise HTTPException(403, f"this needs a key that may write; {remedy}")


async def _guard(request: Request, key: _Key) -> None:
    if request.method not in ("GET", "HEAD"):
        await _require(request, key, "write")
    elif not request.app.state.settings.public_reads:
        await _require(request, key, "read")


async def _any_key(request: Request, key: _Key) -> None:
    await _require(request, key, "read")


async def _write_key(request: Request, key: _Key) -> None:
    await _require(request, key, "write")


GUARDED = Depends(_guard)
"""A write needs a write key, and a read any key unless reads are public."""
NEVER_PUBLIC = Depends(_any_key)
NEEDS_WRITE_KEY = Depends(_write_key)
