"""Pages and reports ask the API itself, in this process, so their numbers are its numbers."""

import asyncio
from dataclasses import dataclass
from datetime import date
from typing import Any
from urllib.parse import urlencode

import httpx
from fastapi import FastAPI

from app.errors import UserError
from app.http.tables import MAX_LIMIT
from app.results.rows import Row
from app.results.run import RunDetail


class RefusalError(UserError):
    """A problem that the API answered with."""

    def __init__(self, detail: str, status: int) -> None:
        super().__init__(detail)
        self.status = status


@dataclass(frozen=True)
class ApiReply:
    path: str
    """What was asked for, with its query, relative to the service's root."""
    rows: list[Row]
    run: Row | None = None
    label: str = ""
    """Names its download, where a chart has several."""

    @property
    def csv_path(self) -> str:
        return f"{self.path}{'&' if '?' in self.path else '?'}format=csv"


def address(path: str, **query: Any) -> str:
    """Return a URL with the query values that are not empty. Write `from` as `from_`."""
    given = {name.rstrip("_"): value for name, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given, doseq=True, safe=',')}" if given else path


def first_day(row: Row) -> date:
    return date.fromisoformat(row["from"])


def last_day(row: Row) -> date:
    return date.fromisoformat(row["to"])


def _body(reply: httpx.Response) -> Any:
    if not reply.is_success:
        raise RefusalError(reply.json()["detail"], reply.status_code)
    return reply.json() if reply.content else None


class ApiClient:
    """Calls the API and remembers its replies, so that all languages show the same numbers."""

    def __init__(self, local_app: FastAPI) -> None:
        self.app = local_app
        self._replies: dict[str, httpx.Response] = {}

    def table(self, route: str, limit: int = MAX_LIMIT, **query: Any) -> ApiReply:
        body = self._json(address(f"v1/{route}", limit=limit, **query))
        return ApiReply(address(f"v1/{route}", **query), body["data"], body["run"])

    def table_if_any(self, route: str, **query: Any) -> ApiReply | None:
        """Return None where the data cannot answer: no such run, no rows, or no such split."""
        try:
            reply = self.table(route, **query)
        except RefusalError as error:
            if error.status >= 500:
                raise
            return None
        return reply if reply.rows else None

    def run(self, name: str | int) -> RunDetail | None:
        if not str(name).isalnum():
            return None
        try:
            return RunDetail.model_validate(self._json(f"v1/runs/{name}"))
        except RefusalError as error:
            if error.status != 404:
                raise
            return None

    def send(self, method: str, route: str, **content: Any) -> Any:
        """Ask afresh, or change something. `content` is httpx's `json`, `data` or `files`."""
        return _body(asyncio.run(self._ask(f"v1/{route}", method, **content)))

    def _json(self, path: str) -> Any:
        if path not in self._replies:
            self._replies[path] = asyncio.run(self._ask(path))
        return _body(self._replies[path])

    async def _ask(self, path: str, method: str = "GET", **content: Any) -> httpx.Response:
        try:
            request = httpx.Request(method, f"http://localhost/{path}", **content)
        except httpx.InvalidURL:
            raise RefusalError("the address is too long", 414) from None
        reply = await httpx.ASGITransport(self.app).handle_async_request(request)
        await reply.aread()
        return reply
