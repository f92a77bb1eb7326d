"""Running totals of excess deaths. Intervals do not add up, so each total sums the draws anew."""

from dataclasses import replace

from sqlalchemy import Connection

from app.results.estimate import FIGURES
from app.results.excess import excess_rows, from_draws
from app.results.filters import Filters
from app.results.rows import LazyRows, Row
from app.results.run import Run
from app.results.selection import Group, select


def cumulative_rows(db: Connection, run: Run, filters: Filters) -> LazyRows:
    """The rows of `excess_rows`, each with all the periods before it added in."""
    plain = excess_rows(db, run, filters)
    if not len(plain):
        return plain
    filters = replace(filters, last_day=plain[-1:][0]["to"])
    selection = select(filters, run.frame.grid, run.frame.geography)
    first = selection.periods[0]
    running = [
        Group(
            {**group.columns, "from": first.columns["from"]},
            list(range(first.members[0], group.members[-1] + 1)),
        )
        for group in selection.periods
    ]
    selection = replace(selection, periods=running)

    def make(rows: range) -> list[Row]:
        made = zip(selection.columns(rows), from_draws(db, run, selection, rows), strict=True)
        return [row | dict(zip(FIGURES, figures, strict=True)) for row, figures in made]

    return LazyRows(len(selection), make)
