"""The routes under `/v1/attribution`: deaths due to heat, cold and influenza, and the curves."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.http.geojson import AS_CSV_OR_MAP, MapPaging
from app.http.parameters import AgeQuery, AreaQuery, RunQuery, SharedFilters, Store
from app.http.tables import AS_CSV, GroupedRow, Paging, Table, interval_end
from app.results.filters import AREA_WORDS, Filters, parse_ages, parse_by
from app.results.run import Run
from app.results.runs import find_run
from app.studies.attribution.queries import load_attribution
from app.studies.attribution.rows import attribution_rows, curve_rows
from models.attribution.basis import LAG_DAYS

router = APIRouter(tags=["Attribution"])

_MAX_POINTS = 200
_CURVE_WORDS = (*AREA_WORDS, "age", "lag", "period")


def _figure(description: str, example: float) -> Any:
    return Field(description=description, examples=[example])


class AttributableDeaths(GroupedRow):
    observed: int | None = _figure("All deaths, without those of `unknown_cells`.", 66000)
    heat_deaths: float | None = _figure(
        "Deaths within three weeks due to these days' temperatures above each area's `mmt_c`.", 210
    )
    heat_deaths_lower: float | None = interval_end(130)
    heat_deaths_upper: float | None = interval_end(290)
    cold_deaths: float | None = _figure("The same below `mmt_c`. Most fall on cool days.", 5400)
    cold_deaths_lower: float | None = interval_end(3900)
    cold_deaths_upper: float | None = interval_end(6800)
    influenza_deaths: float | None = _figure(
        "Null without influenza data; read it with `influenza_coverage`.", 1300
    )
    influenza_deaths_lower: float | None = interval_end(850)
    influenza_deaths_upper: float | None = interval_end(1750)
    heat_fraction: float | None = _figure("`heat_deaths` / `observed`.", 0.003)
    heat_fraction_lower: float | None = interval_end(0.002)
    heat_fraction_upper: float | None = interval_end(0.004)
    cold_fraction: float | None = _figure("`cold_deaths` / `observed`.", 0.082)
    cold_fraction_lower: float | None = interval_end(0.059)
    cold_fraction_upper: float | None = interval_end(0.103)
    mmt_c: float = _figure("The minimum mortality temperature: the mean curve's lowest.", 19.8)
    mmt_c_lower: float = interval_end(18.9)
    mmt_c_upper: float = interval_end(20.6)
    mmt_percentile: float = _figure("The percentile of `mmt_c` among all days.", 92)
    influenza_fraction: float | None = _figure("Of the deaths whose activity is known.", 0.02)
    influenza_fraction_lower: float | None = interval_end(0.013)
    influenza_fraction_upper: float | None = interval_end(0.027)
    influenza_coverage: float | None = _figure(
        "The share of `observed` in weeks with known activity. Other weeks add none.",
        1,
    )
    extreme_heat_deaths: float | None = _figure("Heat deaths above the 97.5th percentile.", 170)
    extreme_heat_deaths_lower: float | None = interval_end(110)
    extreme_heat_deaths_upper: float | None = interval_end(230)
    extreme_cold_deaths: float | None = _figure("Cold deaths below the 2.5th percentile.", 380)
    extreme_cold_deaths_lower: float | None = interval_end(300)
    extreme_cold_deaths_upper: float | None = interval_end(460)
    early_heat_deaths: float | None = _figure(
        "Heat deaths on the hot day and the next three; with weekly temperature, in its week.", 280
    )
    early_heat_deaths_lower: float | None = interval_end(230)
    early_heat_deaths_upper: float | None = interval_end(330)
    brought_forward: float | None = _figure(
        "1 - `heat_deaths` / `early_heat_deaths`: the share of early heat deaths that would have "
        "come within three weeks anyway. Below 0, heat goes on killing. Null unless there clearly "
        "are early heat deaths.",
        0.25,
    )
    brought_forward_lower: float | None = interval_end(0.02)
    brought_forward_upper: float | None = interval_end(0.5)
    covid_related_deaths: float | None = _figure(
        "Deaths that went with the reported COVID-19 deaths; null if the study had none.", 0
    )
    covid_related_deaths_lower: float | None = interval_end(0)
    covid_related_deaths_upper: float | None = interval_end(0)
    mmt_bound: Literal["lower", "upper"] | None = Field(
        description="Set if `mmt_c` is the 1st or 99th percentile, where its search ends. The true "
        "minimum may then lie beyond, and almost no deaths are put down to that side.",
        examples=[None],
    )
    unknown_cells: int = _figure(
        "How many cells (period, area and age) lack a settled count or a temperature.", 0
    )


class RiskPoint(BaseModel):
    region: str | None = Field(
        None, description="With `by=region`; `nuts1` to `nuts3` likewise.", examples=["AT1"]
    )
    area: str | None = Field(None, description="With `by=area`.", examples=["AT13"])
    age: str | None = Field(None, description="With `by=age`.", examples=["80+"])
    period: str | None = Field(None, description="With `by=period`.", examples=["2011-2015"])
    temp_c: float = _figure("The mean of a day, or of a week if the study had no days.", 26.5)
    percentile: float = _figure("Among all the area's days in the study.", 99)
    lag: int | None = _figure("Days after the exposure; null for the risk over all lags.", 1)
    relative_risk: float = _figure("The risk of death, against that at `mmt_c`.", 1.21)
    relative_risk_lower: float = interval_end(1.14)
    relative_risk_upper: float = interval_end(1.29)
    mmt_c: float = _figure("The minimum mortality temperature, of all years together.", 19.8)
    extrapolated: bool = Field(
        description="Whether the area never had such a temperature.", examples=[False]
    )


@router.get("/v1/attribution", response_model=Table[AttributableDeaths], responses=AS_CSV_OR_MAP)
async def list_attribution(
    filters: SharedFilters, page: MapPaging, run: RunQuery = "attribution"
) -> Response:
    """Deaths due to heat, cold and influenza, for any sum; here `by` is `total` by default.

    These are associations, and not excess deaths: cold kills in every winter. Intervals come from
    joint draws, so they hold for the sum; never add those of its parts.
    """
    if "by" not in page.request.query_params:
        filters = replace(filters, by=())

    def make(db: Connection, found: Run) -> Response:
        rows = attribution_rows(load_attribution(db, found), page.for_map(filters))
        return page.reply_or_map(db, AttributableDeaths, rows, found.info)

    return await page.request.app.state.replies.answer(page.request, run, make)


@router.get("/v1/attribution/curves", response_model=Table[RiskPoint], responses=AS_CSV)
def list_attribution_curves(
    database: Store,
    page: Paging,
    area: AreaQuery = None,
    age: AgeQuery = None,
    by: Annotated[
        list[str] | None,
        Query(description=f"What to keep apart: {', '.join(_CURVE_WORDS)}. By default `total`."),
    ] = None,
    temp_c: Annotated[
        list[Annotated[float, Field(ge=-60, le=60)]] | None,
        Query(max_length=_MAX_POINTS, description="The temperatures to give the risk at."),
    ] = None,
    percentile: Annotated[
        list[Annotated[float, Field(ge=0, le=100)]] | None,
        Query(max_length=_MAX_POINTS, description="Or percentiles; by default about every fifth."),
    ] = None,
    lag: Annotated[
        list[Annotated[int, Field(ge=0, le=LAG_DAYS)]] | None,
        Query(max_length=_MAX_POINTS, description="Only these lags, in days; `by=lag` gives all."),
    ] = None,
    run: RunQuery = "attribution",
) -> Response:
    """The relative risk of death by temperature, over all lags or by lag.

    `by=period` gives the curves of earlier and later years, which show adaptation. Several areas or
    ages get the mean of their curves at each percentile, weighted by deaths.
    """
    words = parse_by(by or ["total"], _CURVE_WORDS)
    filters = Filters(tuple(area or ()), parse_ages(age or ()), by=words)
    with database.read() as db:
        found = find_run(db, run)
        study = load_attribution(db, found)
        rows = curve_rows(study, filters, temp_c or (), percentile or (), lag or ())
        return page.reply(RiskPoint, rows, found.info)
