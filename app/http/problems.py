"""Answer every error in one JSON shape, the "problem details" of RFC 9457."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from sqlalchemy.exc import InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from starlette.exceptions import HTTPException

from app.errors import ParameterError, UserError

MEDIA_TYPE = "application/problem+json"
_log = logging.getLogger(__name__)


class Problem(BaseModel):
    """An error, by RFC 9457."""

    type: str = "about:blank"
    title: str = Field(examples=["Unprocessable Entity"])
    status: int = Field(examples=[422])
    detail: str = Field(
        description="The cause and the remedy.",
        examples=["age: 50+ cannot be told apart; use a union of 0-64, 65-79, 80+"],
    )
    parameter: str | None = Field(None, description="The parameter at fault.", examples=["age"])


PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {"description": text, "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}}
    for status, text in (("4XX", "The request cannot be answered."), ("5XX", "The service failed."))
}


def problem(
    status: int, detail: str, parameter: str | None = None, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    body = Problem(
        title=HTTPStatus(status).phrase, status=status, detail=detail, parameter=parameter
    )
    return JSONResponse(body.model_dump(exclude_none=True), status, headers, MEDIA_TYPE)


def answer_errors_as_problems(app: FastAPI) -> None:
    @app.exception_handler(UserError)
    async def refused(_request: Request, error: UserError) -> JSONResponse:
        parameter = error.parameter if isinstance(error, ParameterError) else None
        return problem(error.status, str(error), parameter)

    @app.exception_handler(RequestValidationError)
    async def invalid(_request: Request, error: RequestValidationError) -> JSONResponse:
        faults = error.errors()
        names = [[part for part in f["loc"] if isinstance(part, str)][-1] for f in faults]
        causes = [fault["msg"].removeprefix("Value error, ") for fault in faults]
        causes = [c.replace("Extra inputs are not permitted", "unknown option") for c in causes]
        return problem(422, "; ".join(map("{}: {}".format, names, causes)), names[0])

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> JSONResponse:
        detail, path = error.detail, request.url.path
        if detail == HTTPStatus.NOT_FOUND.phrase:
            detail = f"there is no {path}; use {', '.join(app.openapi()['paths'])}"
        elif detail == HTTPStatus.METHOD_NOT_ALLOWED.phrase:
            detail = f"{path} does not take {request.method}; /docs lists what it takes"
        return problem(error.status_code, detail, headers=error.headers)

    @app.exception_handler(OperationalError)
    @app.exception_handler(InterfaceError)
    @app.exception_handler(PoolTimeoutError)
    async def unavailable(_request: Request, error: Exception) -> JSONResponse:
        _log.error("The database failed: %s", getattr(error, "orig", error))
        return problem(
            503, "the database is not available; try again", headers={"Retry-After": "5"}
        )

    @app.exception_handler(Exception)
    async def failed(_request: Request, _error: Exception) -> JSONResponse:
        return problem(500, "excesswatch failed; the cause is in its log")
