"""How fresh the feeds are, and the influenza series that they bring."""

from datetime import date, datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from app import clock
from app.geography.profile import home
from app.http.parameters import AppSettings, FromQuery, Store
from app.http.tables import AS_CSV, Paging, Table
from app.inputs.feed_state import load_states
from app.inputs.feeds import Cadence, FeedState, SourceStatus, offered_feeds
from app.inputs.snapshot import open_snapshot
from app.results.filters import parse_days
from app.results.published import weekly_influenza
from app.results.selection import resolve_areas

router = APIRouter(tags=["Data"])
Status = Literal["fresh", "waiting", "failing", "stale", "unused"]


class SourceRow(BaseModel):
    name: str = Field(examples=["asset-search"])
    title: str = Field(examples=["the FSO's asset search"])
    status: SourceStatus = Field(
        description="In the last fetch. `incomplete`: its data were imported, but are too old or "
        "too short, so the next source was asked too."
    )
    detail: str | None = Field(description="Why it fell short, what it waits for or left out.")


class FeedRow(BaseModel):
    name: str = Field(examples=["fso-deaths"])
    title: str = Field(examples=["FSO weekly deaths"])
    cadence: Cadence = Field(description="How often the schedule fetches it.")
    status: Status = Field(
        description="`waiting`: for a queue or a quota. `failing`: the last attempt failed, but "
        "the data are not yet `stale`. `unused`: never fetched into this database."
    )
    reason: str | None = Field(description="Why it is stale, or what it waits for.")
    data_until: date | None = Field(description="The last day for which it brought a value.")
    attempted_at: datetime | None
    succeeded_at: datetime | None
    changed_at: datetime | None = Field(description="When it last brought something new.")
    last_error: str | None = Field(description="Null unless the last attempt failed.")
    credit: str = Field(description="Whom to name when you publish its data.")
    source: str | None = Field(
        description="The source that delivered in the last fetch.", examples=["asset-search"]
    )
    sources: list[SourceRow] = Field(description="Its sources, in the order they are tried.")


def _row(state: FeedState, now: datetime) -> FeedRow:
    stale = state.why_stale(now)
    signs: dict[Status, object] = {
        "unused": state.attempted_at is None,
        "stale": stale,
        "failing": state.error,
        "waiting": state.waiting_for,
    }
    status: Status = next((status for status, sign in signs.items() if sign), "fresh")
    return FeedRow(
        **vars(state),
        title=state.feed.title,
        cadence=state.feed.cadence,
        status=status,
        reason=stale or state.waiting_for,
        last_error=state.error,
        credit=state.credit,
        source=state.sources_used[-1].name if state.sources_used else None,
        sources=[
            SourceRow(
                name=source.name, title=source.title, status=tried.status, detail=tried.detail
            )
            for source, tried in state.results.items()
        ],
    )


@router.get("/v1/feeds", response_model=Table[FeedRow], responses=AS_CSV)
def list_feeds(
    database: Store,
    page: Paging,
    default: Annotated[
        bool, Query(description="Only the feeds that `fetch` takes unless told, in its order.")
    ] = False,
) -> Response:
    """List the feeds, with their freshness, last error and sources."""
    with database.read() as db:
        states = load_states(db)
    now, names = clock.now(), offered_feeds()
    if default:
        names = list(getattr(page.request.app.state, "default_feeds", home().feeds))
    return page.reply(FeedRow, [_row(states.get(name, FeedState(name)), now) for name in names])


class InfluenzaRow(BaseModel):
    week: str = Field(examples=["2022-W51"])
    area: str = Field(examples=["AT"])
    first_day: date = Field(alias="from", examples=["2022-12-19"])
    last_day: date = Field(alias="to", examples=["2022-12-25"])
    cases: int | None = Field(description="Confirmed by a laboratory; null if unknown.")
    ili: float | None = Field(
        description="Consultations for influenza-like illness per 100,000 people; null if the "
        "area has no series of its own.",
        examples=[212.4],
    )


@router.get("/v1/influenza", response_model=Table[InfluenzaRow], responses=AS_CSV)
def list_influenza(
    database: Store,
    settings: AppSettings,
    page: Paging,
    area: Annotated[
        list[str] | None, Query(description="An area; by default the country. Repeat it.")
    ] = None,
    first: FromQuery = None,
    last: Annotated[str | None, Query(alias="to", description="The last date or week.")] = None,
) -> Response:
    """List weekly confirmed influenza cases and consultations, as they were published."""
    snapshot = open_snapshot(database, settings)
    rows = weekly_influenza(
        snapshot,
        list(dict.fromkeys(resolve_areas(area or [home().root], snapshot.geography))),
        date.min if first is None else parse_days("from", first)[0],
        date.max if last is None else parse_days("to", last)[1],
    )
    return page.reply(InfluenzaRow, rows, simulated=snapshot.simulated)
