"""The weekly run's summary on the terminal."""

from collections.abc import Callable
from contextlib import suppress

from sqlalchemy import Connection

from app.errors import NotFoundError
from app.forecast.queries import forecast_rows, select_forecast
from app.parts.queries import PARTS, load_layout
from app.parts.rows import parts_rows
from app.results.estimate import stratum_labels
from app.results.excess import excess_rows
from app.results.filters import Filters
from app.results.rows import LazyRows, Row
from app.results.run import Run
from app.results.summaries import BROAD_AGES
from app.wording import period_label
from models.strata import AgeBand
from workers.terminal.console import results
from workers.terminal.findings import (
    EXCESS_HEADINGS,
    excess_cells,
    print_footnotes,
    print_heading,
    table,
)


def print_summary(db: Connection, run: Run) -> None:
    """Print each year, the newest week, their parts and the forecast, for all ages and 65+."""
    rows = _headline_rows(db, run, excess_rows)
    print_heading(run, "deaths")
    shown = table(["Period", "Age"], EXCESS_HEADINGS)
    for row in rows:
        shown.add_row(_period(run, row), row["age"], *excess_cells(row))
    results.print(shown)
    print_footnotes(rows)
    if run.detail.has_draws and load_layout(db, run.detail.id).bands:
        _print_parts(db, run)
    with suppress(NotFoundError):
        _print_forecast(db, run)


def _print_parts(db: Connection, run: Run) -> None:
    rows = _headline_rows(db, run, parts_rows)
    if all(row[part] is None for row in rows for part in PARTS):
        return
    shown = table(["Linked to", "Age"], ["Heat", "Cold", "Influenza", "COVID-19", "Unexplained"])
    for row in rows:
        cells = (_part_cell(row, part) for part in (*PARTS, "unexplained"))
        shown.add_row(_period(run, row), row["age"], *cells)
    results.print()
    results.print(shown)
    results.print("- No data. ~ Data for only some of the sum. Intervals: /v1/excess/parts.")


def _part_cell(row: Row, part: str) -> str:
    if row[part] is None:
        return "-"
    mark = "~" if part in (row["partial"] or "") else ""
    return f"{mark}{row[part]:+z,.0f}"


def _print_forecast(db: Connection, run: Run) -> None:
    rows = [
        row | {"age": label}
        for label, ages in _shown_ages(run).items()
        for row in forecast_rows(db, run, select_forecast(db, run, Filters(ages=ages)))
    ]
    shown = table(["Forecast", "Age"], ["Deaths", "95% interval", "Expected", "Excess"])
    for row in sorted(rows, key=lambda row: row["from"]):
        interval = f"{row['deaths_lower']:,} to {row['deaths_upper']:,}"
        figures = f"{row['deaths']:,.0f}", interval, f"{row['expected']:,.0f}"
        shown.add_row(row["week"], row["age"], *figures, f"{row['excess']:+z,.0f}")
    results.print()
    results.print(shown)


def _shown_ages(run: Run) -> dict[str, tuple[AgeBand, ...]]:
    strata = run.frame.grid.strata
    everyone, _ = stratum_labels(strata, range(len(strata)))
    return {everyone: ()} | {str(age): (age,) for age in BROAD_AGES[-1:] if age.parts(strata.ages)}


def _headline_rows(
    db: Connection, run: Run, route: Callable[[Connection, Run, Filters], LazyRows]
) -> list[Row]:
    rows = []
    for word, shown in (("year", slice(None)), ("week", slice(-1, None))):
        found = [
            row | {"age": label}
            for label, ages in _shown_ages(run).items()
            for row in route(db, run, Filters(ages=ages, by=(word,)))[shown]
        ]
        rows += sorted(found, key=lambda row: row["from"])
    return rows


def _period(run: Run, row: Row) -> str:
    """Name the end of a year or week that is not over."""
    periods = run.frame.grid.periods
    if "week" in row:
        name, is_whole = row["week"], row["to"].weekday() == 6
    else:
        name = str(row["year"])
        is_whole = row["to"] == periods[periods.year_slice(row["year"], row["year"])].last_day
    return name if is_whole else f"{name} to {period_label(periods.grain, row['to'])[5:]}"
