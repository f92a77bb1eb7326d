"""Middleware that refuses a URL or a body that is too large, before it is read."""

from fastapi import HTTPException
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.http.problems import problem

MAX_URL_BYTES = 32 << 10
"""Enough to name some two thousand municipalities."""
MAX_BODY_BYTES = 64 << 10
_UPLOAD_PATHS = ("/v1/imports", "/upload")


class SizeLimits:
    def __init__(self, app: ASGIApp, max_upload_mb: int) -> None:
        self._app, self._max_upload_mb = app, max_upload_mb

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if len(scope["path"]) + len(scope["query_string"]) > MAX_URL_BYTES:
            detail = f"the URL is over {MAX_URL_BYTES >> 10} KiB; name a larger area, or use `by`"
            return await problem(414, detail)(scope, receive, send)
        limit, refusal = self._body_limit(scope["path"])
        declared = Headers(scope=scope).get("content-length", "")
        if declared.isdecimal() and int(declared[:20]) > limit:
            return await problem(413, refusal)(scope, receive, send)
        received = 0

        async def counting() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise HTTPException(413, refusal)
            return message

        return await self._app(scope, counting, send)

    def _body_limit(self, path: str) -> tuple[int, str]:
        if not path.endswith(_UPLOAD_PATHS):
            return MAX_BODY_BYTES, f"the body is over {MAX_BODY_BYTES >> 10} KiB; send only options"
        return self._max_upload_mb << 20, (
            f"the upload is over {self._max_upload_mb} MiB; gzip the file, split it by year, "
            "or raise EXCESSWATCH_MAX_UPLOAD_MB"
        )
