"""The routes under `/v1/forecast`: the next four weeks, their quantiles, and past scores."""

import datetime
from dataclasses import replace
from typing import ClassVar

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from app.errors import ParameterError
from app.forecast.figures import QUANTILES
from app.forecast.queries import forecast_rows, select_forecast
from app.forecast.scores import score_rows
from app.http.geojson import AS_CSV_OR_MAP, MapPaging
from app.http.parameters import RunQuery, SharedFilters, Store, UngroupedFilters
from app.http.tables import AS_CSV, GroupedRow, Paging, Table, interval_end
from app.results.estimate import stratum_labels
from app.results.runs import find_run

router = APIRouter(tags=["Results"])


class Forecast(GroupedRow):
    horizon: int | None = Field(
        description="Weeks after the newest week with deaths, 1 to 4; null for a sum of weeks.",
        examples=[2],
    )
    deaths: float = Field(description="The count, once all are registered.", examples=[1341.5])
    deaths_lower: int = interval_end(1250)
    deaths_upper: int = interval_end(1436)
    expected: float = Field(description="As in `/v1/excess`.", examples=[1200.0])
    expected_lower: int = interval_end(1105)
    expected_upper: int = interval_end(1302)
    excess: float = Field(
        description="`deaths` - `expected`. Its interval holds the uncertainty of both.",
        examples=[141.5],
    )
    excess_lower: int = interval_end(8)
    excess_upper: int = interval_end(277)
    p_excess: float = Field(
        description="The probability that `excess` is above 0; ties count half.", examples=[0.98]
    )


class ForecastQuantile(BaseModel):
    has_fixed_columns: ClassVar[bool] = True

    origin_date: datetime.date = Field(description="The Sunday of the newest week with deaths.")
    target: str = Field(description="Always `wk inc death`.", examples=["wk inc death"])
    horizon: int = Field(examples=[2])
    location: str = Field(description="An area; several are joined by commas.", examples=["AT13"])
    age_group: str = Field(examples=["65+"])
    sex: str = Field(examples=["all"])
    target_end_date: datetime.date = Field(description="The Sunday of the week forecast.")
    output_type: str = Field(description="Always `quantile`.", examples=["quantile"])
    output_type_id: float = Field(description="The quantile's level.", examples=[0.975])
    value: int = Field(description="Deaths.", examples=[1436])


class ForecastScore(BaseModel):
    horizon: int = Field(examples=[2])
    first_day: datetime.date = Field(alias="from", description="The first day scored.")
    last_day: datetime.date = Field(alias="to", description="The last day scored.")
    forecasts: int = Field(description="How many weeks are scored.", examples=[70])
    replays: int = Field(
        description="How many of them were forecast afterwards, by a run with `as_of` or of past "
        "years. Such a run may have had better counts than there were at the time.",
        examples=[0],
    )
    bias: float = Field(description="Mean of forecast - observed deaths.", examples=[-3.1])
    mae: float = Field(description="Mean absolute error.", examples=[41.2])
    coverage: float = Field(
        description="The fraction of counts inside their 95% interval.", examples=[0.94]
    )
    interval_score: float = Field(
        description="The interval's width plus a penalty for misses; lower is better.",
        examples=[251.0],
    )
    baseline_mae: float = Field(
        description="The mean absolute error of `expected` in the same weeks.", examples=[57.8]
    )


@router.get("/v1/forecast", response_model=Table[Forecast], responses=AS_CSV_OR_MAP)
def list_forecast(
    database: Store, filters: SharedFilters, page: MapPaging, run: RunQuery = "weekly"
) -> Response:
    """Deaths in the four weeks after the newest count, for any sum of weeks, areas and strata.

    Intervals come from joint draws, so they hold for the sum. Every weekly run keeps its forecast;
    an old one answers 410 to a sum of weeks or areas. A run without a forecast answers 404.
    """
    with database.read() as db:
        found = find_run(db, run)
        rows = forecast_rows(db, found, select_forecast(db, found, page.for_map(filters)))
        for row in rows:
            del row["quantiles"]
        return page.reply_or_map(db, Forecast, rows, found.info)


@router.get("/v1/forecast/quantiles", response_model=Table[ForecastQuantile], responses=AS_CSV)
def list_forecast_quantiles(
    database: Store, filters: SharedFilters, page: Paging, run: RunQuery = "weekly"
) -> Response:
    """The forecast as 23 quantiles a week, in the model output format of the hubverse."""
    with database.read() as db:
        found = find_run(db, run)
        chosen = select_forecast(db, found, replace(filters, by=(*filters.by, "week")))
        rows = forecast_rows(db, found, chosen)
    quantiles = []
    for row, _, area, strata in zip(rows, *chosen.positions(range(len(rows))), strict=True):
        age, sex = stratum_labels(found.frame.grid.strata, chosen.strata[strata].members)
        task = {
            "origin_date": row["to"] - datetime.timedelta(weeks=row["horizon"]),
            "target": "wk inc death",
            "horizon": row["horizon"],
            "location": row.get("area") or ",".join(found.frame.cover(chosen.areas[area].members)),
            "age_group": age,
            "sex": sex,
            "target_end_date": row["to"],
            "output_type": "quantile",
        }
        levels = zip(QUANTILES, row["quantiles"], strict=True)
        quantiles += [task | {"output_type_id": level, "value": value} for level, value in levels]
    return page.reply(ForecastQuantile, quantiles, found.info)


@router.get("/v1/forecast/scores", response_model=Table[ForecastScore], responses=AS_CSV)
def list_forecast_scores(
    database: Store, filters: UngroupedFilters, page: Paging, run: RunQuery = "weekly"
) -> Response:
    """How the kept forecasts of one area fared, by horizon, in the weeks that `run` has complete.

    No rows mean that no week with a forecast is complete yet.
    """
    with database.read() as db:
        found = find_run(db, run)
        if found.detail.kind != "weekly":
            raise ParameterError("run", "forecasts are scored on a weekly run; use `weekly`")
        return page.reply(ForecastScore, score_rows(db, found, filters), found.info)
