"""/v1/reports: the list of published reports, and their files."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, Field

from app.errors import NotFoundError
from app.http.parameters import Store
from app.http.tables import AS_CSV, Paging, Table
from app.pages.client import ApiClient
from app.pages.report.edition import Edition
from app.results import reports as store
from app.results.reports import MEDIA_TYPES, Format, Language, Report
from app.store.database import Database

router = APIRouter(tags=["Reports"])
# Inline styles are allowed here, since a stored report may be of any version. The policy inside
# each report then allows only its own style sheet.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
_FILES = {kind: {"schema": {"type": "string", "format": "binary"}} for kind in MEDIA_TYPES.values()}


class ReportRow(BaseModel):
    id: int = Field(examples=[3])
    run: int = Field(description="The weekly run that it reports.", examples=[12])
    week: str = Field(description="Its last week with deaths.", examples=["2022-W29"])
    created_at: datetime
    headline: str = Field(description="In English, with its uncertainty.")
    url: str = Field(description="The path of its files.", examples=["/v1/reports/3"])


@router.get("/v1/reports", response_model=Table[ReportRow], responses=AS_CSV)
def list_reports(database: Store, page: Paging) -> Response:
    """Every report, the latest week first."""
    with database.read() as db:
        reports = store.list_reports(db)
    rows = [
        ReportRow(**vars(r), run=r.run_id, headline=r.headline, url=f"/v1/reports/{r.id}")
        for r in reports
    ]
    return page.reply(ReportRow, rows, simulated=any(report.simulated for report in reports))


@router.get("/v1/reports/{id}", response_class=Response, responses={200: {"content": _FILES}})
def get_report(
    request: Request,
    database: Store,
    id: Annotated[str, Path(pattern="^(latest|[0-9]{1,9})$", description="An id, or `latest`.")],
    format: Annotated[Format, Query(description="`csv` and `xlsx` hold its figures.")] = "html",
    lang: Annotated[Language, Query(description="The language of `html` and `pdf`.")] = "en",
    area: Annotated[str | None, Query(description="A code or a name: that area's report.")] = None,
    week: Annotated[
        str | None, Query(description="An earlier week of the report's run, such as 2022-W29.")
    ] = None,
) -> Response:
    """One report, exactly as it was made.

    With `area` or `week`, it is made now from that report's run, and `latest` is the newest run.
    """
    run: str | int = "weekly"
    if id != "latest" or not (area or week):
        kept = _find(database, id)
        run = kept.run_id
    if area or week:
        edition = Edition(ApiClient(request.app.state.local_app()), run, lang, area, week)
        name, content = edition.file_name(format), edition.file(format)
    else:
        with database.read() as db:
            content = store.load_report_file(db, kept.id, format, lang)
        name = kept.file_name(format, lang)
    disposition = "inline" if format in store.TRANSLATED else "attachment"
    headers = {
        "Content-Disposition": f'{disposition}; filename="{name}"',
        "X-Content-Type-Options": "nosniff",
    } | ({"Content-Security-Policy": _POLICY} if format == "html" else {})
    return Response(content, headers=headers, media_type=MEDIA_TYPES[format])


def _find(database: Database, id: str) -> Report:
    with database.read() as db:
        found = store.list_reports(db, id=None if id == "latest" else int(id), limit=1)
    if not found:
        raise NotFoundError(
            f"there is no report {'yet' if id == 'latest' else id}: see /v1/reports, "
            "or make one with `excesswatch report --publish`"
        )
    return found[0]
