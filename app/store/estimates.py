"""Summaries of runs, in a plain table."""

from collections.abc import Collection, Iterable
from datetime import date
from typing import Any

from sqlalchemy import Connection, select

from app.results.estimate import FIGURES
from app.results.summaries import Summary
from app.store.database import bulk_insert
from app.store.tables.runs import estimates

_KEY = ("area", "age", "sex", "first_day", "last_day")


def add_estimates(db: Connection, run_id: int, summaries: Iterable[Summary]) -> None:
    columns = ("run_id", "area", "age", "sex", "period", "first_day", "last_day", *FIGURES)
    rows = ((run_id, *row) for summary in summaries for row in summary.rows())
    bulk_insert(db, estimates, columns, rows)


def load_estimates(
    db: Connection,
    run_id: int,
    areas: Collection[str],
    strata: Collection[tuple[str, str]],
    spans: Collection[tuple[date, date]],
) -> dict[tuple[Any, ...], tuple[Any, ...]]:
    """Return the figures stored for these, by area, age, sex, first day and last day."""
    values = (areas, *zip(*strata, strict=True), *zip(*spans, strict=True))
    wanted = (estimates.c[name].in_(set(some)) for name, some in zip(_KEY, values, strict=True))
    query = select(*estimates.c[*_KEY, *FIGURES]).where(estimates.c.run_id == run_id, *wanted)
    return {row[: len(_KEY)]: row[len(_KEY) :] for row in db.execute(query)}
