"""Routes that serve the alerts: as a table, as CAP messages and as an Atom feed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response

from app.alerts import queries as store
from app.alerts.alert import DEFAULT_KINDS, Alert, AlertDetail, Kind, RuleName, Status, home_rules
from app.alerts.documents import ATOM_TYPE, CAP_TYPE, alert_texts, atom_feed, cap_message
from app.alerts.settings import AlertSettings
from app.alerts.webhooks import overlaps
from app.http.parameters import FromQuery, Store
from app.http.tables import AS_CSV, Page, Paging, Rows, Table
from app.inputs.areas import load_geography
from app.inputs.releases import is_simulated
from app.results.filters import Filters, parse_days
from app.results.reports import Language
from app.results.rows import LazyRows, Row
from app.results.selection import resolve_areas

router = APIRouter(tags=["Alerts"])
_FEED_ENTRIES = 200
_MAX_ID = 2**31 - 1

Id = Annotated[int, Path(ge=1, le=_MAX_ID)]
TouchingAreas = Annotated[
    list[str] | None,
    Query(description="A code or a name; areas within or around it count too. Repeat it for more."),
]
_Lang = Annotated[
    Language | None, Query(description="Words it in this language, and adds common advice.")
]
LastDay = Annotated[str | None, Query(alias="to", description="The last date or week.")]


def _xml(media_type: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {media_type: {"schema": {"type": "string"}}}}}


def day_span(first: FromQuery = None, last: LastDay = None) -> Filters:
    return Filters(
        first_day=None if first is None else parse_days("from", first)[0],
        last_day=None if last is None else parse_days("to", last)[1],
    )


DaySpan = Annotated[Filters, Depends(day_span)]


def _chosen(
    database: Store,
    span: DaySpan,
    kind: Annotated[list[Kind] | None, Query(description="Repeat it for more.")] = None,
    rule: Annotated[list[RuleName] | None, Query(description="Repeat it for more.")] = None,
    status: Annotated[list[Status] | None, Query(description="Repeat it for more.")] = None,
    area: TouchingAreas = None,
    level: Annotated[int | None, Query(ge=2, le=4, description="The lowest level.")] = None,
) -> store.AlertFilter:
    areas: list[str] = []
    if area:
        with database.read() as db:
            geography = load_geography(db)
        named = resolve_areas(area, geography)
        areas = [code for code in geography.areas if overlaps(code, named, geography)]
    return store.AlertFilter(
        kind or (),
        home_rules(rule or ()),
        status or (),
        areas,
        level,
        span.first_day,
        span.last_day,
    )


_Chosen = Annotated[store.AlertFilter, Depends(_chosen)]


def rows_for(page: Page, read: Callable[[int, int | None], list[Row]]) -> Rows:
    """Read only what a page shows, by `read(offset, limit)`: these tables grow for years."""
    if page.format == "csv":
        return read(0, None)
    # One more row tells whether there is a next page, without counting them all.
    rows = read(min(page.offset, _MAX_ID), page.limit + 1)
    return LazyRows(page.offset + len(rows) if rows else 0, lambda part: rows[: len(part)])


@router.get("/v1/alerts", response_model=Table[Alert], responses=AS_CSV)
def list_alerts(database: Store, chosen: _Chosen, page: Paging) -> Response:
    """Every alert as it now stands, the last changed first. `issued` and `updated` are open."""
    with database.read() as db:
        rows = rows_for(page, lambda *part: [a.row() for a in store.list_alerts(db, chosen, *part)])
        return page.reply(Alert, rows, simulated=bool(is_simulated(db)))


@router.get("/v1/alerts/atom", response_class=Response, responses=_xml(ATOM_TYPE))
def get_alert_feed(
    request: Request, database: Store, chosen: _Chosen, lang: _Lang = None
) -> Response:
    """The 200 alerts that changed last, as an Atom feed that links to their CAP messages.

    Those of the kind `service` are left out unless `kind` or `rule` asks for them.
    """
    if not (chosen.kinds or chosen.rules):
        chosen = replace(chosen, kinds=DEFAULT_KINDS)
    with database.read() as db:
        alerts = store.list_alerts(db, chosen, limit=_FEED_ENTRIES)
        texts = alert_texts(db, alerts, lang)
    cap_url = f"{request.url_for('list_alerts')}/{{id}}/cap" + (f"?lang={lang}" if lang else "")
    feed = atom_feed(alerts, texts, AlertSettings().alert_sender, str(request.url), cap_url)
    return Response(feed, media_type=ATOM_TYPE)


@router.get("/v1/alerts/{id}")
def get_alert(database: Store, id: Id) -> AlertDetail:
    """One alert, with its history."""
    with database.read() as db:
        return store.find_alert(db, id)


@router.get("/v1/alerts/{id}/cap", response_class=Response, responses=_xml(CAP_TYPE))
def get_alert_cap(request: Request, database: Store, id: Id, lang: _Lang = None) -> Response:
    """An alert's newest revision, in the Common Alerting Protocol 1.2."""
    url = str(request.url_for("get_alert", id=id))
    with database.read() as db:
        alert = store.find_alert(db, id)
        (text,) = alert_texts(db, [alert], lang)
    message = cap_message(alert, text, AlertSettings().alert_sender, url)
    return Response(message, media_type=CAP_TYPE)
