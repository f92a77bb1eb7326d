"""/v1/temperature: an area's mean temperature, from the sources that a run would use."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from app.errors import ParameterError
from app.geography.profile import home
from app.http.parameters import AppSettings, FromQuery, Store
from app.http.tables import AS_CSV, GroupedRow, Paging, Table
from app.inputs.snapshot import Snapshot, open_snapshot
from app.inputs.temperature import area_temperature
from app.results.filters import Filters, parse_days
from app.results.rows import Row, plain
from app.results.selection import group_periods, resolve_areas
from models.periods import Grain, Periods

router = APIRouter(tags=["Data"])


class TemperatureRow(GroupedRow):
    temp_c: float | None = Field(description="The mean; null if unknown.", examples=[24.3])


@router.get("/v1/temperature", response_model=Table[TemperatureRow], responses=AS_CSV)
def list_temperature(
    database: Store,
    settings: AppSettings,
    page: Paging,
    area: Annotated[str | None, Query(description="One area; by default the country.")] = None,
    first: FromQuery = None,
    last: Annotated[str | None, Query(alias="to", description="The last date or week.")] = None,
    by: Annotated[Literal["week", "day"], Query(description="The step.")] = "week",
) -> Response:
    """List measured temperatures. A larger area's is the mean of its parts, weighted by people."""
    snapshot = open_snapshot(database, settings)
    filters = Filters(
        areas=tuple(resolve_areas([area or home().root], snapshot.geography)),
        first_day=None if first is None else parse_days("from", first)[0],
        last_day=None if last is None else parse_days("to", last)[1],
    )
    if len(filters.areas) > 1:
        raise ParameterError("area", "temperatures do not add up; ask for one area")
    return page.reply(TemperatureRow, _rows(snapshot, filters, by), simulated=snapshot.simulated)


def _rows(snapshot: Snapshot, filters: Filters, grain: Grain) -> list[Row]:
    spans = [layout.span for layout in snapshot.layouts("temp_c")]
    if not spans:
        return []
    first = max(min(span.first for span in spans), filters.first_day or date.min)
    last = min(max(span.last_day for span in spans), filters.last_day or date.max)
    if last < first:
        return []
    periods = Periods.spanning(grain, first, last)
    if (values := area_temperature(snapshot, periods, filters.areas).values) is None:
        return []
    groups = group_periods(replace(filters, by=(grain,)), periods)
    return [
        {**group.columns, "area": filters.areas[0], "temp_c": temp_c}
        for group, temp_c in zip(groups, plain(values[:, 0].round(2)), strict=True)
    ]
