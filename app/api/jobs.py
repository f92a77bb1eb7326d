"""Routes that queue an import, a fetch or a run as a job, and that list and cancel jobs."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import date, datetime
from functools import reduce
from operator import or_
from tempfile import SpooledTemporaryFile
from typing import IO, Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field, RootModel, create_model, model_validator
from pydantic_core import from_json
from starlette.datastructures import UploadFile

from app.errors import NotFoundError, ParameterError
from app.http.access import NEVER_PUBLIC
from app.http.limits import MAX_URL_BYTES
from app.http.parameters import Store
from app.http.tables import AS_CSV, Paging, Table
from app.inputs.feeds import check_offered
from app.inputs.options import ReadOptions
from app.jobs import leases
from app.jobs import queries as store
from app.jobs.job import Job, JobKind, NewJob, Status, notify_nobody
from app.registry import STUDIES, Kind
from app.results.rows import LazyRows, Row

router = APIRouter(tags=["Jobs"])

_Id = Annotated[int, Path(ge=1, lt=2**31, description="The job.")]
_SPOOL_BYTES = 1 << 20
_LONGEST_NAME = 255
_MOST_FIELDS = 100
_REPEATED = ("column", "where", "value")
_FILE = {"type": "string", "format": "binary"}
_UPLOAD = {
    "requestBody": {
        "required": True,
        "content": {
            "multipart/form-data": {
                "schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
            },
            "application/octet-stream": {"schema": _FILE},
        },
    }
}


class Progress(BaseModel):
    step: str = Field(examples=["ensemble"])
    done: int = Field(examples=[40])
    total: int = Field(examples=[96])


class JobRow(BaseModel):
    id: int = Field(examples=[31])
    kind: JobKind
    subject: str = Field(description="A kind of run, a feed or a file.", examples=["weekly"])
    options: dict[str, Any] = Field(examples=[{"years": "2022"}])
    scheduled: bool = Field(description="Whether the schedule asked for it.")
    status: Status
    attempts: int = Field(description="How often it was started.", examples=[1])
    progress: Progress | None = Field(description="The step that a run has reached.")
    result: dict[str, Any] | None = Field(
        description="Once done: `run` for a run; `release`, `status` and `summary` for an import.",
        examples=[{"run": 12}],
    )
    error: str | None = Field(description="Why it failed, or why it is being tried again.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class ImportOptions(ReadOptions):
    name: str | None = Field(
        None, max_length=_LONGEST_NAME, description="The file's name, for a file sent as the body."
    )
    released: date | None = Field(
        None, description="The day of publication; by default a date in the name or the content."
    )
    hold: bool = Field(
        False, description="Store the file, but do not use it until its release is confirmed."
    )
    dry_run: bool = Field(False, description="Say what would be read, and keep nothing.")


def _request_for(kind: Kind) -> type[BaseModel]:
    """Return the request body of one kind of run: its options, and `kind` to tell them apart."""
    only_this: Any = Literal[kind]
    return create_model(
        f"{kind.title()}Request", __base__=STUDIES[kind].options, kind=(only_this, ...)
    )


_OfAnyKind: Any = reduce(or_, map(_request_for, STUDIES))


class RunRequest(RootModel[_OfAnyKind]):
    root: _OfAnyKind = Field(discriminator="kind", examples=[{"kind": "weekly", "years": "2022"}])

    @model_validator(mode="before")
    @classmethod
    def _with_kind(cls, body: Any) -> Any:
        # `curl -d` labels its JSON as a form, and the body then comes as bytes.
        body = from_json(body) if isinstance(body, bytes) else body
        if not isinstance(body, dict):
            raise ValueError('must be a JSON object, like {"kind": "weekly", "years": "2022"}')
        if (kind := body.get("kind", "weekly")) not in STUDIES:
            raise ParameterError("kind", f"{kind!r} is not allowed; use {', '.join(STUDIES)}")
        return body | {"kind": kind}


def _row(job: Job) -> JobRow:
    return JobRow.model_validate(job, from_attributes=True)


def _submit(
    request: Request, response: Response, new: NewJob, data: IO[bytes] | None = None
) -> JobRow:
    with request.app.state.database.write() as db:
        ref = store.add_job(db, new, data)
        assert ref, "its key is random"
        job = store.find_job(db, ref.id)
        assert job
    getattr(request.app.state, "notify", notify_nobody)([ref])
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return _row(job)


@router.post("/v1/runs", status_code=202)
def start_run(request: Request, response: Response, run: RunRequest) -> JobRow:
    """Queue a weekly run or a study. It sees every import that was posted before it."""
    options = run.root.model_dump(mode="json", exclude_unset=True, exclude={"kind"})
    return _submit(request, response, NewJob("run", run.root.kind, options))


@router.post("/v1/feeds/{name}/fetch", status_code=202)
def start_fetch(
    request: Request, response: Response, name: Annotated[str, Path(description="See /v1/feeds.")]
) -> JobRow:
    """Queue a fetch of one feed. A worker does it only if the feed is in its EXCESSWATCH_FEEDS."""
    check_offered((name,))
    return _submit(request, response, NewJob("fetch", name))


@router.post("/v1/imports", status_code=202, openapi_extra=_UPLOAD)
async def start_import(
    request: Request, response: Response, options: Annotated[ImportOptions, Query()]
) -> JobRow:
    """Queue the import of one file, sent as the body or as a form. The options go in the query.

    Files are imported in the order of their arrival. One that is refused fails its job, with the
    reason in `error`.
    """
    async with _upload(request) as (file, file_name, fields):
        options = _with_fields(options, fields)
        if not file.read(1):
            raise ParameterError("file", "is empty; send it as the body, or as a form's `file`")
        file.seek(0)
        name = (options.name or file_name or "upload")[-_LONGEST_NAME:]
        name = "".join(char if char.isprintable() else "?" for char in name)
        given = options.model_dump(mode="json", exclude_defaults=True, exclude={"name"})
        job = NewJob("import", name, given)
        return await run_in_threadpool(_submit, request, response, job, file)


@asynccontextmanager
async def _upload(request: Request) -> AsyncIterator[tuple[IO[bytes], str | None, dict[str, Any]]]:
    """Yield the file, which is on disk if it is large, its name, and a form's other fields."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        with SpooledTemporaryFile(_SPOOL_BYTES) as file:
            async for chunk in request.stream():
                file.write(chunk)
            file.seek(0)
            yield file, None, {}
        return
    async with request.form(
        max_files=1, max_fields=_MOST_FIELDS, max_part_size=MAX_URL_BYTES
    ) as form:
        uploads = [part for _, part in form.multi_items() if isinstance(part, UploadFile)]
        if not uploads:
            raise ParameterError("file", "the form holds no file; with curl, use `-F file=@NAME`")
        texts = {name: part for name, part in form.items() if isinstance(part, str) and part}
        fields = texts | {name: form.getlist(name) for name in _REPEATED if name in texts}
        yield uploads[0].file, uploads[0].filename, fields


def _with_fields(options: ImportOptions, fields: dict[str, Any]) -> ImportOptions:
    """Merge a form's fields into the options that the query gave."""
    given = options.model_dump(exclude_defaults=True)
    for name in fields:
        if name in given:
            raise ParameterError(name, "given in both the query and the form; it takes one value")
        if name not in ImportOptions.model_fields:
            allowed = ", ".join(sorted(ImportOptions.model_fields))
            raise ParameterError(name, f"unknown field; the form takes a file and {allowed}")
    return ImportOptions.given(**given, **fields)


@router.get("/v1/jobs", response_model=Table[JobRow], responses=AS_CSV, dependencies=[NEVER_PUBLIC])
def list_jobs(
    database: Store,
    page: Paging,
    kind: Annotated[
        JobKind | None,
        Query(description="By default imports, fetches, runs and reports, and all that failed."),
    ] = None,
    status: Annotated[Status | None, Query(description="Only the jobs in this state.")] = None,
) -> Response:
    """The jobs, newest first. This always needs a key."""
    with database.read() as db:

        def make(rows: range) -> list[Row]:
            found = store.list_jobs(db, kind, status, len(rows), rows.start)
            return [_row(job).model_dump() for job in found]

        return page.reply(JobRow, LazyRows(store.count_jobs(db, kind, status), make))


@router.get("/v1/jobs/{id}", dependencies=[NEVER_PUBLIC])
def get_job(database: Store, id: _Id) -> JobRow:
    """One job, with its progress and, in the end, its result or its error."""
    with database.read() as db:
        job = store.find_job(db, id)
    if job is None:
        raise NotFoundError(f"there is no job {id}: see /v1/jobs")
    return _row(job)


@router.post("/v1/jobs/{id}/cancel")
def cancel_job(database: Store, id: _Id) -> JobRow:
    """Cancel a job that is queued or running. A cancelled run publishes nothing."""
    leases.cancel(database, id)
    return get_job(database, id)
