"""The route `/v1/excess/parts`: a weekly run's excess, split by cause."""

from fastapi import APIRouter, Response
from pydantic import Field
from sqlalchemy import Connection

from app.http.geojson import AS_CSV_OR_MAP, MapPaging
from app.http.parameters import RunQuery, SharedFilters
from app.http.tables import GroupedRow, Table, interval_end
from app.parts.rows import parts_rows
from app.results.run import Run

router = APIRouter(tags=["Results"])


class ExcessParts(GroupedRow):
    expected: float = Field(description="As in /v1/excess.", examples=[1200.0])
    excess: float | None = Field(
        description="As in /v1/excess: the sum of `unexplained` and the parts that are not null.",
        examples=[300.0],
    )
    excess_lower: float | None = interval_end(160)
    excess_upper: float | None = interval_end(430)
    heat: float | None = Field(
        description="Deaths linked to heat, less those that the baseline expects at this time of "
        "year; below 0 in a cool summer. Null without data.",
        examples=[0.0],
    )
    heat_lower: float | None = interval_end(0)
    heat_upper: float | None = interval_end(0)
    cold: float | None = Field(description="Likewise for cold.", examples=[60.0])
    cold_lower: float | None = interval_end(48)
    cold_upper: float | None = interval_end(71)
    influenza: float | None = Field(description="Likewise for influenza.", examples=[210.0])
    influenza_lower: float | None = interval_end(165)
    influenza_upper: float | None = interval_end(255)
    covid: float | None = Field(description="Likewise for COVID-19.", examples=[10.0])
    covid_lower: float | None = interval_end(9)
    covid_upper: float | None = interval_end(11)
    unexplained: float | None = Field(
        description="The rest, which includes chance and any part without data.", examples=[20.0]
    )
    unexplained_lower: float | None = interval_end(-125)
    unexplained_upper: float | None = interval_end(160)
    complete: bool = Field(description="As in /v1/excess.", examples=[True])
    partial: str | None = Field(
        description="The parts, separated by commas, that only some cells of the sum have.",
        examples=[None],
    )
    note: str | None = Field(description="Why any part is null, partial or rough.", examples=[None])


@router.get("/v1/excess/parts", response_model=Table[ExcessParts], responses=AS_CSV_OR_MAP)
async def list_parts(filters: SharedFilters, page: MapPaging, run: RunQuery = "weekly") -> Response:
    """The excess split into heat, cold, influenza, COVID-19 and the rest, for any sum.

    The parts are statistical associations, not causes on death certificates. Heat, cold and
    influenza need an attribution study from before the run.
    """

    def make(db: Connection, found: Run) -> Response:
        rows = parts_rows(db, found, page.for_map(filters))
        return page.reply_or_map(db, ExcessParts, rows, found.info)

    return await page.request.app.state.replies.answer(page.request, run, make)
