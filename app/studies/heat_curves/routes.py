"""The routes under `/v1/heat`: curves, the deaths that they imply, and their modifiers."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.errors import NotFoundError, ParameterError
from app.http.geojson import AS_CSV_OR_MAP, MapPaging
from app.http.parameters import AgeQuery, AreaQuery, FromQuery, RunQuery, SexQuery, Store, ToQuery
from app.http.tables import AS_CSV, GroupedRow, Paging, Table, interval_end
from app.results.filters import Filters, parse_ages, parse_by, parse_days, parse_sex
from app.results.run import Run
from app.results.runs import find_run
from app.studies.heat_curves.estimates import Bound
from app.studies.heat_curves.queries import load_heat, load_modifiers
from app.studies.heat_curves.results import CurveWeighting, Heat, ModifierEffect
from app.studies.heat_curves.rows import burden_rows, curve_rows
from models.strata import ALL

router = APIRouter(tags=["Heat"])

_MAX_POINTS = 200
_Weighting = Annotated[
    CurveWeighting,
    Query(description="How the curves of its parts are weighed in the curve of a larger area."),
]


class CurvePoint(BaseModel):
    region: str | None = Field(
        None, description="With `by=region`; `nuts1` to `nuts3` likewise.", examples=["AT1"]
    )
    area: str | None = Field(None, description="With `by=area`.", examples=["AT13"])
    age: str | None = Field(None, description="With `by=age`.", examples=["65+"])
    temp_c: float = Field(description="The mean of a day and the three before.", examples=[26.5])
    percentile: float = Field(description="Among this area's summer days.", examples=[99.0])
    relative_risk: float = Field(
        description="The risk of death, against that at the minimum mortality temperature.",
        examples=[1.21],
    )
    relative_risk_lower: float = interval_end(1.14)
    relative_risk_upper: float = interval_end(1.29)
    p_above_average: float = Field(
        description="The probability that this risk exceeds that of all areas together.",
        examples=[0.82],
    )
    extrapolated: bool = Field(
        description="Whether this area never had such a temperature in training.", examples=[False]
    )


class HeatBurden(GroupedRow):
    observed: int | None = Field(
        description="All deaths of these summer days; in a weekly run, as projected.",
        examples=[13200],
    )
    mmt_c: float = Field(
        description="The minimum mortality temperature; read it with `mmt_bound`.", examples=[15.5]
    )
    mmt_c_lower: float = interval_end(14.6)
    mmt_c_upper: float = interval_end(16.8)
    mmp: float = Field(description="The percentile of `mmt_c` among summer days.", examples=[29.0])
    mmp_lower: float = interval_end(25.0)
    mmp_upper: float = interval_end(38.5)
    heat_deaths: float | None = Field(
        description="Deaths due to temperatures above each area's own minimum.", examples=[370.0]
    )
    heat_deaths_lower: float | None = interval_end(300.0)
    heat_deaths_upper: float | None = interval_end(440.0)
    heat_rate: float | None = Field(
        description="Per 100,000 people and summer; null without population.", examples=[24.0]
    )
    heat_rate_lower: float | None = interval_end(19.5)
    heat_rate_upper: float | None = interval_end(28.5)
    heat_fraction: float | None = Field(description="`heat_deaths` / `observed`.", examples=[0.028])
    heat_fraction_lower: float | None = interval_end(0.023)
    heat_fraction_upper: float | None = interval_end(0.033)
    p_above_average: float | None = Field(
        description="The probability that `heat_rate` exceeds that of all areas in the same time; "
        "ties count half. Without population it compares `heat_fraction`.",
        examples=[0.5],
    )
    unknown_cells: int = Field(
        description="How many cells (period and area) are left out because they lack a count or a "
        "temperature.",
        examples=[0],
    )
    mmt_on_bound: float | None = Field(
        description="The fraction of draws whose minimum lies on a bound of its search, the 25th "
        "or 90th percentile. Null in an old run whose draws are gone.",
        examples=[0.39],
    )
    mmt_bound: Bound | None = Field(
        description="The bound that the interval of `mmt_c` reaches, if any. The interval is then "
        "open on that side: with `lower`, the minimum is at most `mmt_c_upper`, and may lie below "
        "`mmt_c_lower`.",
        examples=["lower"],
    )


def _by(words: str) -> Any:
    return Query(description=f"What to keep apart, separated by commas: {words}. Or `total`.")


def _find_heat(db: Connection, name: str) -> tuple[Run, Heat]:
    run = find_run(db, name)
    heat = load_heat(db, run)
    if heat is not None:
        return run, heat
    if run.detail.kind == "weekly":
        raise NotFoundError(
            f"run {run.detail.id} has no heat deaths. If its notes give no reason, there was no "
            "heat study yet: use `excesswatch study heat`, then `excesswatch run`"
        )
    cause = f"run {run.detail.id} is a {run.detail.kind} study, which has no heat curves"
    raise ParameterError("run", f"{cause}; use `heat` or `weekly`")


@router.get("/v1/heat/curves", response_model=Table[CurvePoint], responses=AS_CSV_OR_MAP)
def list_heat_curves(
    database: Store,
    page: MapPaging,
    area: AreaQuery = None,
    age: AgeQuery = None,
    sex: SexQuery = ALL,
    by: Annotated[list[str] | None, _by("area, region")] = None,
    temp_c: Annotated[
        list[Annotated[float, Field(ge=-40, le=60)]] | None,
        Query(max_length=_MAX_POINTS, description="Temperatures; by default each half degree."),
    ] = None,
    percentile: Annotated[
        list[Annotated[float, Field(ge=0, le=100)]] | None,
        Query(max_length=_MAX_POINTS, description="Or at each area's own percentiles, like `99`."),
    ] = None,
    weighting: _Weighting = "population",
    run: RunQuery = "heat",
) -> Response:
    """The relative risk of death by temperature, for any area or union of areas.

    By default a map is by area, and at the 99th percentile.
    """
    words = parse_by(by or ["total"])
    filters = Filters(tuple(area or ()), parse_ages(age or ()), parse_sex(sex), by=words)
    if page.is_map and not temp_c:
        percentile = percentile or [99.0]
    with database.read() as db:
        found, heat = _find_heat(db, run)
        rows = curve_rows(heat, page.for_map(filters), weighting, temp_c or (), percentile or ())
        return page.reply_or_map(db, CurvePoint, rows, found.info)


@router.get("/v1/heat/burden", response_model=Table[HeatBurden], responses=AS_CSV_OR_MAP)
def list_heat_burden(
    database: Store,
    page: MapPaging,
    area: AreaQuery = None,
    age: AgeQuery = None,
    sex: SexQuery = ALL,
    first: FromQuery = None,
    last: ToQuery = None,
    by: Annotated[list[str] | None, _by("day, week, month, year, season, area, region")] = None,
    weighting: _Weighting = "population",
    run: RunQuery = "heat",
) -> Response:
    """Deaths due to heat, for any sum of summer days and areas; by default the total.

    `run=weekly` gives the newest summer so far. Intervals come from joint draws, so they hold for
    the sum; never add those of its parts.
    """
    filters = Filters(
        areas=tuple(area or ()),
        ages=parse_ages(age or ()),
        sex=parse_sex(sex),
        first_day=None if first is None else parse_days("from", first)[0],
        last_day=None if last is None else parse_days("to", last)[1],
        by=parse_by(by or ["total"]),
    )
    with database.read() as db:
        found, heat = _find_heat(db, run)
        rows = burden_rows(db, heat, page.for_map(filters), weighting)
        return page.reply_or_map(db, HeatBurden, rows, found.info)


@router.get("/v1/heat/modifiers", response_model=Table[ModifierEffect], responses=AS_CSV)
def list_heat_modifiers(
    database: Store,
    page: Paging,
    propagate: Annotated[
        bool, Query(description="`false` takes each area's median rate as if it were exact.")
    ] = True,
    run: RunQuery = "heat",
) -> Response:
    """How the areas' heat rates vary with their covariates. If empty, the run's notes say why."""
    with database.read() as db:
        found = find_run(db, run)
        if found.detail.kind != "heat":
            raise ParameterError("run", f"run {found.detail.id} is not a heat study; use `heat`")
        return page.reply(
            ModifierEffect, load_modifiers(db, found.detail.id, propagate), found.info
        )
