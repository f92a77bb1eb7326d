"""/v1/excess and /v1/population: a run's deaths, excess, rates and people, for any sum of cells."""

from typing import Annotated, ClassVar

from fastapi import APIRouter, Query, Response
from pydantic import Field
from sqlalchemy import Connection

from app.errors import ParameterError
from app.http.geojson import AS_CSV_OR_MAP, MapPaging
from app.http.parameters import RunQuery, SharedFilters
from app.http.tables import GroupedRow, Table, interval_end
from app.results.excess import cumulative_rows, excess_rows, population_rows
from app.results.run import Run

router = APIRouter(tags=["Results"])


class Excess(GroupedRow):
    observed: int | None = Field(
        description="Deaths registered so far. Null if any cell of the sum is unknown, "
        "like all that rests on it.",
        examples=[1300],
    )
    projected: float | None = Field(
        description="Deaths once late registrations are in.", examples=[1341.5]
    )
    projected_lower: int | None = interval_end(1322)
    projected_upper: int | None = interval_end(1365)
    expected: float = Field(
        description="Deaths expected from earlier years. Its interval bounds the count itself.",
        examples=[1200.0],
    )
    expected_lower: int = interval_end(1105)
    expected_upper: int = interval_end(1302)
    excess: float | None = Field(description="`projected` - `expected`.", examples=[141.5])
    excess_lower: int | None = interval_end(36)
    excess_upper: int | None = interval_end(240)
    relative_excess: float | None = Field(
        description="`excess` / `expected`, as a fraction.", examples=[0.117917]
    )
    relative_excess_lower: float | None = interval_end(0.03)
    relative_excess_upper: float | None = interval_end(0.2)
    p_excess: float | None = Field(
        description="The probability that `excess` is above 0; ties count half.", examples=[0.995]
    )
    covid_deaths: int | None = Field(
        description="Confirmed COVID-19 deaths; null if the data cannot give this sum.",
        examples=[12],
    )
    complete: bool = Field(
        description="Whether every cell has under 0.5% of its deaths still to be registered.",
        examples=[False],
    )
    unknown_cells: int = Field(
        description="How many cells (period, area, age and sex) of the sum have no count.",
        examples=[0],
    )
    z_score: float | None = Field(
        description="`excess` in standard deviations, corrected for the skew of small counts.",
        examples=[2.7],
    )
    rate: float | None = Field(
        description="`projected` per 100,000 people, over the row's span and not per year.",
        examples=[15.2],
    )
    excess_rate: float | None = Field(description="`excess`, likewise.", examples=[1.6])
    excess_rate_lower: float | None = interval_end(0.4)
    excess_rate_upper: float | None = interval_end(2.7)
    standardised_rate: float | None = Field(
        description="`rate` if the row's ages were those of the European Standard Population 2013.",
        examples=[14.8],
    )
    standardised_excess_rate: float | None = Field(
        description="`excess_rate`, likewise.", examples=[1.5]
    )
    standardised_excess_rate_lower: float | None = interval_end(0.4)
    standardised_excess_rate_upper: float | None = interval_end(2.6)
    population: float | None = Field(description="As in /v1/population.", examples=[8825000.0])
    rate_note: str | None = Field(
        description="Why the standardised rates, or all rates, are null.", examples=[None]
    )

    simulated_after: ClassVar[str] = "unknown_cells"


class Population(GroupedRow):
    population: float = Field(description="The mean over the row's span.", examples=[8825000.0])


def _require_expected_deaths(run: Run) -> None:
    if run.detail.kind == "heat":
        cause = f"run {run.detail.id} is a heat study, which has no expected deaths"
        raise ParameterError("run", f"{cause}; use `weekly`, or see /v1/heat/burden")
    if run.detail.kind == "attribution":
        cause = f"run {run.detail.id} is an attribution study, which has no expected deaths"
        raise ParameterError("run", f"{cause}; use `weekly`, or see /v1/attribution")


@router.get("/v1/excess", response_model=Table[Excess], responses=AS_CSV_OR_MAP)
async def list_excess(
    filters: SharedFilters,
    page: MapPaging,
    run: RunQuery = "weekly",
    cumulative: Annotated[
        bool, Query(description="Running totals: each row also holds the periods before it.")
    ] = False,
) -> Response:
    """Observed, projected, expected and excess deaths, for any sum of periods, areas and strata.

    Intervals come from joint draws, so they hold for the sum; never add those of its parts. An old
    weekly run keeps only its summaries, and answers 410 to other sums.
    """

    def make(db: Connection, found: Run) -> Response:
        _require_expected_deaths(found)
        rows = (cumulative_rows if cumulative else excess_rows)(db, found, page.for_map(filters))
        return page.reply_or_map(db, Excess, rows, found.info)

    return await page.request.app.state.replies.answer(page.request, run, make)


@router.get("/v1/population", response_model=Table[Population], responses=AS_CSV_OR_MAP)
async def list_population(
    filters: SharedFilters, page: MapPaging, run: RunQuery = "weekly"
) -> Response:
    """The people at risk, as the run used them: interpolated between counts, predicted after.

    A pandemic study's are those that there would have been without the pandemic.
    """

    def make(db: Connection, found: Run) -> Response:
        _require_expected_deaths(found)
        rows = population_rows(db, found, page.for_map(filters))
        return page.reply_or_map(db, Population, rows, found.info)

    return await page.request.app.state.replies.answer(page.request, run, make)
