"""The files that were imported."""

from datetime import date, datetime
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Path, Response
from pydantic import BaseModel, Field

from app.api.access import NEVER_PUBLIC
from app.api.dependencies import Store
from app.api.tables import AS_CSV, Paging, Table
from app.errors import NotFoundError
from app.inputs.release import Release
from app.inputs.tidy import Measure
from app.store.releases import list_releases, load_file

router = APIRouter(tags=["Data"])
_BYTES = "application/octet-stream"


class ImportRow(BaseModel):
    id: int = Field(description="The release, as runs name it.", examples=[7])
    name: str = Field(description="The file's name.", examples=["deaths-2022-08-02.csv"])
    kind: str = Field(description="What it was recognised as.", examples=["FSO weekly deaths"])
    source: str = Field(description="The publisher, or `table` for your own.", examples=["fso"])
    released: date | None = Field(description="Null for undated history.", examples=["2022-08-02"])
    imported_at: datetime
    measures: list[Measure] = Field(description="Empty for areas.", examples=[["deaths"]])
    first_day: date | None = Field(
        serialization_alias="from", description="The first day covered.", examples=["2022-01-03"]
    )
    last_day: date | None = Field(
        serialization_alias="to", description="The last day covered.", examples=["2022-07-24"]
    )
    areas: int = Field(description="How many areas it has values for.", examples=[26])
    sha256: str = Field(description="The hash of the file's bytes.")
    notes: list[str] = Field(description="What was set aside, and any warnings.")


def _row(release: Release) -> dict[str, object]:
    tables = release.coverage
    return ImportRow(
        **vars(release),
        measures=list(dict.fromkeys(table.measure for table in tables)),
        first_day=min((table.span.first for table in tables), default=None),
        last_day=max((table.span.last_day for table in tables), default=None),
        areas=len({area for table in tables for area in table.areas}),
    ).model_dump(by_alias=True)


@router.get("/v1/imports", response_model=Table[ImportRow], responses=AS_CSV)
def list_imports(database: Store, page: Paging) -> Response:
    """List the releases, the last imported first."""
    with database.read() as db:
        releases = list_releases(db)
    rows = [_row(release) for release in reversed(releases)]
    return page.reply(ImportRow, rows, simulated=any(release.simulated for release in releases))


@router.get(
    "/v1/imports/{id}/file",
    dependencies=[NEVER_PUBLIC],
    response_class=Response,
    responses={200: {"content": {_BYTES: {"schema": {"type": "string", "format": "binary"}}}}},
)
def download_import(
    database: Store, id: Annotated[int, Path(ge=1, lt=2**31, description="The release.")]
) -> Response:
    """Return the file exactly as it was imported. This always needs a key."""
    with database.read() as db:
        file = load_file(db, id)
    if file is None:
        raise NotFoundError(f"there is no release {id}: see /v1/imports")
    name, raw = file
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return Response(raw, media_type=_BYTES, headers={"Content-Disposition": disposition})
