"""Store a run's forecast, and read its rows back from the kept sums or else from the draws."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import chain
from typing import Self

from sqlalchemy import Connection, delete, insert, select

from app.errors import NotFoundError
from app.forecast.figures import FIGURES, add_up, count_leaves, figures
from app.results import selection
from app.results.estimate import stratum_labels
from app.results.excess import DrawsGoneError
from app.results.filters import Filters
from app.results.frame import Frame
from app.results.rows import Row
from app.results.run import Run
from app.results.selection import Selection
from app.results.summaries import kept_strata
from app.results.tally import Tally, decode, encode
from app.store.tables.forecast import forecast_draws, forecast_weeks, forecasts
from app.store.tables.runs import runs
from models.forecast import HORIZONS
from models.periods import Periods


@dataclass(frozen=True)
class FinishedForecast:
    """A forecast that is summed and encoded, so that the publishing transaction only writes."""

    first_day: date
    is_replay: bool
    sums: list[Row]
    blobs: dict[str, bytes]

    @classmethod
    def of(cls, frame: Frame, first_day: date, is_replay: bool, tallies: Iterable[Tally]) -> Self:
        """`tallies` are those of the grid's areas, in their order."""
        sums, blobs, leaves = [], {}, count_leaves(frame)
        weeks = [[week] for week in range(HORIZONS)]
        for area, tally in _with_larger_areas(frame, tallies):
            blobs[area] = encode(tally)
            strata = kept_strata(frame.grid.strata, frame.geography.level(area))
            by_week = figures(tally, weeks, [group.members for group in strata.values()])
            sums += [
                row | {"area": area, "age": age, "sex": sex, "horizon": h, "leaves": leaves[area]}
                for h, rows in enumerate(by_week, 1)
                for (age, sex), row in zip(strata, rows, strict=True)
            ]
        return cls(first_day, is_replay, sums, blobs)

    def save(self, db: Connection, run_id: int) -> None:
        """Write it, and drop the draws of earlier forecasts whose runs have lost theirs."""
        head = {"first_day": self.first_day, "is_replay": self.is_replay}
        db.execute(insert(forecasts).values(run_id=run_id), head)
        db.execute(insert(forecast_weeks).values(run_id=run_id), self.sums)
        blobs = [{"area": area, "blob": blob} for area, blob in self.blobs.items()]
        db.execute(insert(forecast_draws).values(run_id=run_id), blobs)
        pruned = select(runs.c.id).where(~runs.c.has_draws)
        db.execute(delete(forecast_draws).where(forecast_draws.c.run_id.in_(pruned)))


def _with_larger_areas(frame: Frame, tallies: Iterable[Tally]) -> Iterator[tuple[str, Tally]]:
    larger: dict[str, Tally] = {}
    for area, tally in zip(frame.grid.areas, tallies, strict=True):
        yield area, tally
        for holder in frame.geography.lineage(area)[1:]:
            larger[holder] = add_up([larger.get(holder, {}), tally])
    yield from larger.items()


def select_forecast(db: Connection, run: Run, filters: Filters) -> Selection:
    """Group the cells of the run's forecast. Raise NotFoundError if it has none."""
    first_day = db.scalar(select(forecasts.c.first_day).filter_by(run_id=run.detail.id))
    if first_day is None:
        raise NotFoundError(
            f"run {run.detail.id} has no forecast: studies make none, and nor did earlier "
            "versions. `excesswatch run` makes one"
        )
    grid = replace(run.frame.grid, periods=Periods("week", first_day, HORIZONS))
    return selection.select(filters, grid, run.frame.geography)


def forecast_rows(db: Connection, run: Run, chosen: Selection) -> list[Row]:
    """Return the rows of /v1/forecast, each with its `quantiles` too."""
    if not len(chosen):
        return []
    by_area = []
    for group in chosen.areas:
        nodes = run.frame.cover(group.members)
        by_area.append(_kept(db, run, nodes, chosen) or _from_draws(db, run, nodes, chosen))
    found = chain.from_iterable(area[w] for w in range(len(chosen.periods)) for area in by_area)
    horizons = [g.members[0] + 1 if len(g.members) == 1 else None for g in chosen.periods]
    every = range(len(chosen))
    return [
        row | {"horizon": horizons[week]} | values
        for row, week, values in zip(
            chosen.columns(every), chosen.positions(every)[0], found, strict=True
        )
    ]


def _kept(db: Connection, run: Run, nodes: list[str], chosen: Selection) -> list[list[Row]] | None:
    """Return None unless every sum is stored."""
    if len(nodes) > 1 or any(len(week.members) > 1 for week in chosen.periods):
        return None
    rows = db.execute(select(forecast_weeks).filter_by(run_id=run.detail.id, area=nodes[0]))
    stored = {
        (row.horizon - 1, row.age, row.sex): {n: getattr(row, n) for n in (*FIGURES, "quantiles")}
        for row in rows
    }
    labels = [stratum_labels(run.frame.grid.strata, group.members) for group in chosen.strata]
    try:
        return [[stored[week.members[0], *label] for label in labels] for week in chosen.periods]
    except KeyError:
        return None


def _from_draws(db: Connection, run: Run, nodes: list[str], chosen: Selection) -> list[list[Row]]:
    if not run.detail.has_draws:
        raise DrawsGoneError(
            f"this sum needs the draws of run {run.detail.id}, which are no longer kept. Still "
            "there: single weeks of single areas, for the ages that /v1/excess keeps"
        )
    stored = forecast_draws.c
    query = select(stored.blob).where(stored.run_id == run.detail.id, stored.area.in_(nodes))
    weeks, strata = ([group.members for group in axis] for axis in (chosen.periods, chosen.strata))
    return figures(add_up(map(decode, db.scalars(query.order_by(stored.area)))), weeks, strata)
