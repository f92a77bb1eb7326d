"""The table reply: a page of JSON, or all rows as CSV.

@router.get("/v1/things", response_model=Table[Thing], responses=AS_CSV)
def list_things(page: Paging) -> Response:
    return page.reply(Thing, rows)
"""

import csv
import datetime
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile
from typing import IO, Annotated, Any, Generic, Literal, TypeVar

from fastapi import Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field
from pydantic_core import to_json, to_jsonable_python

from app.errors import ParameterError
from app.http import csv_labels
from app.http.parameters import accepted_parameters
from app.results.rows import LazyRows, Row
from app.results.run import RunInfo

MAX_LIMIT = 100_000
_MAX_CSV_ROWS = 5_000_000
_CSV_BATCH_ROWS = 50_000
_CSV_CHUNK_BYTES = 1 << 20
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")

AS_CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}
RowT = TypeVar("RowT", bound=BaseModel)
Rows = Sequence[Mapping[str, Any] | BaseModel] | LazyRows


class Table(BaseModel, Generic[RowT]):
    run: RunInfo | None = Field(description="Null if the rows come from no run.")
    data: list[RowT]
    next: str | None = Field(description="The next page; null on the last.", examples=[None])
    simulated: bool = Field(False, description="Present only if the data are made up.")


class GroupedRow(BaseModel):
    """A sum over periods, areas and strata. Each word of `by` is a column."""

    date: datetime.date | None = Field(None, description="With `by=day`.")
    week: str | None = Field(None, description="With `by=week`.", examples=["2022-W29"])
    month: str | None = Field(
        None,
        description="With `by=month`. A week counts where its Thursday is.",
        examples=["2022-07"],
    )
    year: int | None = Field(
        None, description="With `by=year`. The ISO year for weekly data.", examples=[2022]
    )
    phase: int | None = Field(
        None, description="With `by=phase`, in a pandemic study; 0 before the first.", examples=[3]
    )
    region: str | None = Field(None, description="With `by=region`.", examples=["AT1"])
    area: str | None = Field(None, description="With `by=area`.", examples=["AT13"])
    age: str | None = Field(None, description="With `by=age`.", examples=["80+"])
    sex: str | None = Field(None, description="With `by=sex`.", examples=["F"])
    first_day: datetime.date = Field(
        alias="from", description="The first day summed.", examples=["2022-07-18"]
    )
    last_day: datetime.date = Field(
        alias="to", description="The last day summed.", examples=["2022-07-24"]
    )
    nuts1: str | None = Field(None, description="With `by=nuts1`.", examples=["AT1"])
    nuts2: str | None = Field(None, description="With `by=nuts2`.", examples=["AT13"])
    nuts3: str | None = Field(None, description="With `by=nuts3`.", examples=["AT130"])
    season: str | None = Field(
        None, description="With `by=season`: ISO week 27 to week 26.", examples=["2014/2015"]
    )


@dataclass(frozen=True)
class Page:
    """The part of a table that a request asks for, and the format that it wants."""

    request: Request
    limit: int
    offset: int
    format: str

    def reply(
        self,
        model: type[BaseModel],
        rows: Rows,
        run: RunInfo | None = None,
        simulated: bool = False,
    ) -> Response:
        """Answer with `rows`: instances of `model`, or mappings with its fields' public names."""
        simulated = simulated or (run is not None and run.simulated)
        if self.format == "csv":
            return self._csv(model, rows, run, simulated)
        stop = self.offset + self.limit
        body = {
            "run": run,
            "data": rows[self.offset : stop],
            "next": self._url_from(stop, run) if stop < len(rows) else None,
        }
        text = to_json(body | ({"simulated": True} if simulated else {}), inf_nan_mode="null")
        return Response(text, media_type="application/json")

    def _url_from(self, offset: int, run: RunInfo | None) -> str:
        url = self.request.url.include_query_params(offset=offset)
        if run and "run" in accepted_parameters(self.request):
            # A run published between two pages must not change the table.
            url = url.include_query_params(run=run.id)
        return f"{url.path}?{url.query}" if self.request.app.state.local else str(url)

    def _csv(
        self, model: type[BaseModel], rows: Rows, run: RunInfo | None, simulated: bool
    ) -> Response:
        if len(rows) > _MAX_CSV_ROWS and not self.request.app.state.local:
            raise ParameterError(
                "format",
                f"{len(rows):,} rows are over the {_MAX_CSV_ROWS:,} of one CSV; narrow `from`, "
                "`to` or `area`, keep less apart with `by`, or use `excesswatch get`",
            )
        # Write the whole file before sending it, so that a failure gives an error, not a part.
        file = SpooledTemporaryFile(8 * _CSV_CHUNK_BYTES)  # noqa: SIM115
        # A format that others define, such as the hubverse's, takes no further columns.
        is_fixed = getattr(model, "has_fixed_columns", False)
        labels = {} if is_fixed else csv_labels.columns(self.request, run)
        for text in _csv_batches(model, rows, simulated, labels):
            file.write(text.encode())
        name = csv_labels.file_name(self.request, run)
        name = f"simulated-{name}" if simulated else name
        headers = {
            "Content-Length": str(file.tell()),
            "Content-Disposition": f'attachment; filename="{name}.csv"',
        }
        return StreamingResponse(_chunks(file), headers=headers, media_type="text/csv")


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while chunk := file.read(_CSV_CHUNK_BYTES):
            yield chunk


def _csv_header(model: type[BaseModel], rows: Sequence[Row], simulated: bool) -> list[str]:
    header = list(dict.fromkeys(name for row in rows for name in row))
    if simulated and rows:
        # A model that has gained fields says where this column was released, so that it stays.
        after = getattr(model, "simulated_after", header[-1])
        header.insert(header.index(after) + 1, "simulated")
    required = (f.alias or name for name, f in model.model_fields.items() if f.is_required())
    return list(dict.fromkeys(header or required))


def _csv_batches(model: type[BaseModel], rows: Rows, simulated: bool, labels: Row) -> Iterator[str]:
    for start in range(0, max(len(rows), 1), _CSV_BATCH_ROWS):
        batch = to_jsonable_python(rows[start : start + _CSV_BATCH_ROWS])
        text = io.StringIO()
        writer = csv.writer(text)
        if start == 0:
            header = _csv_header(model, batch, simulated)
            added = {name: csv_cell(value) for name, value in labels.items() if name not in header}
            writer.writerow(map(csv_cell, [*header, *added]))
        batch = [row | {"simulated": True} for row in batch] if simulated else batch
        cells = ([csv_cell(row.get(name)) for name in header] for row in batch)
        writer.writerows([*row, *added.values()] for row in cells)
        yield text.getvalue()


def csv_cell(value: Any) -> Any:
    """Keep text from running as a formula in a spreadsheet; numbers stay numbers."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    if isinstance(value, bool | list | dict):
        return to_json(value).decode()
    return None if value != value else value


async def _page(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=MAX_LIMIT, description="Rows on a page of JSON.")] = 1000,
    offset: Annotated[int, Query(ge=0, description="Rows of JSON to skip.")] = 0,
    format: Annotated[Literal["json", "csv"], Query(description="CSV holds all rows.")] = "json",
) -> Page:
    return Page(request, limit, offset, format)


Paging = Annotated[Page, Depends(_page)]


def interval_end(example: float) -> Any:
    """Describe a reply's `x_lower` or `x_upper`."""
    return Field(description="One end of the 95% interval.", examples=[example])
