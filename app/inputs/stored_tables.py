"""The tables inside releases, indexed so that a read finds those it needs without opening all."""

import json
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from hashlib import sha256
from typing import NamedTuple, Self

import numpy as np
from sqlalchemy import ColumnElement, Connection, func, insert, select

from app import clock
from app.inputs.changes import NO_LAG, Entries, Stream, absent_value
from app.inputs.priority import recency
from app.inputs.tidy import Coverage, Measure
from app.store.tables.inputs import IS_ACCEPTED, release_tables, releases
from models.arrays import Floats
from models.periods import Periods

# How long after their period `as_of` sees the deaths of undated history.
HISTORY_DELAY_DAYS = 40


class LogPart(NamedTuple):
    """The part of the change log from which some tables are replayed."""

    stream: Stream
    last_release: int
    days: tuple[int, int]
    last_import: tuple[str, datetime]
    """The last release's hash and time, for caches: a restored database uses ids again."""


@dataclass(frozen=True, eq=False)
class StoredTable(Coverage):
    """One table of one release. `starts` holds only the periods that can be seen."""

    source: str
    release: int
    released: date | None
    """None for undated history."""
    known_on: date
    """The day up to which its values count registrations."""
    recency: int
    log: LogPart
    hides_later_registrations: bool = False

    def registered_by(self, day: date) -> Self:
        """Return a table with registration dates as it stood on `day`."""
        return replace(
            self,
            starts=self.starts[self.starts <= np.datetime64(day)],
            known_on=min(day, self.known_on),
            hides_later_registrations=True,
        )

    def during(self, periods: Periods) -> Self:
        """Return the part of the table that lies in `periods`, which costs less to replay."""
        first, last = np.array([periods.first, periods.last_day], "datetime64[D]")
        days = int(first.astype(int)), int(last.astype(int))
        starts = self.starts[(first <= self.starts) & (self.starts <= last)]
        return replace(self, starts=starts, log=self.log._replace(days=days))

    def dense(self, entries: Entries) -> Floats:
        """Return (period, area, stratum) from this table's entries; NaN where unknown."""
        values = np.full(self.shape, absent_value(self.measure))
        cell, lag_days, value = entries
        seen = cell < values.size
        if not self.has_registration:
            seen &= lag_days == NO_LAG
            values.flat[cell[seen]] = value[seen]
            return values
        if self.hides_later_registrations:
            period = np.where(seen, cell // values[0].size, 0)
            registered = np.where(
                lag_days == NO_LAG,
                self.ends[period] + HISTORY_DELAY_DAYS,
                self.starts[period] + lag_days,
            )
            seen &= (registered <= np.datetime64(self.known_on)) | np.isnan(value)
        return values + np.bincount(cell[seen], value[seen], values.size).reshape(self.shape)


def release_day(released: date | None, imported_at: datetime) -> date:
    """Undated history counts as released on the day of its import."""
    return released or imported_at.astimezone(clock.time_zone()).date()


def index_tables(db: Connection, release: int, source: str, tables: Sequence[Coverage]) -> None:
    """Record a new release's tables. Those that differ only in their periods share a shape."""
    for position, table in enumerate(tables):
        axes = {**table.to_json(), "periods": None, "source": source}
        row = insert(release_tables).values(
            release_id=release,
            position=position,
            measure=table.measure,
            shape=sha256(json.dumps(axes, sort_keys=True).encode()).hexdigest(),
            last_day=table.span.last_day,
        )
        db.execute(row)


def find_tables(db: Connection, *only: ColumnElement[bool]) -> list[StoredTable]:
    """Return the tables that meet conditions on `release_tables` and `releases`."""
    columns = releases.c["id", "source", "released", "imported_at", "sha256", "coverage"]
    query = select(release_tables.c.position, *columns).join_from(release_tables, releases)
    by_stream = defaultdict(list)
    for row in db.execute(query.where(*only)):
        table = Coverage.from_json(row.coverage[row.position])
        by_stream[Stream(table.measure, row.source, table.grain)].append((row, table))
    found = []
    for stream, members in by_stream.items():
        days = np.concatenate([table.starts[[0, -1]] for _, table in members]).astype(np.int64)
        last = max((row for row, _ in members), key=lambda row: row.id)
        span = int(min(days)), int(max(days))
        log = LogPart(stream, last.id, span, (last.sha256, last.imported_at))
        for row, table in members:
            day = release_day(row.released, row.imported_at)
            stored = StoredTable(
                **vars(table),
                source=row.source,
                release=row.id,
                released=row.released,
                known_on=day,
                recency=recency(day, row.id, row.position),
                log=log,
            )
            found.append(stored)
    return found


def is_among(ids: Collection[int]) -> ColumnElement[bool]:
    """Select these releases. A run sees nearly all of them, so the few exceptions are listed."""
    last = max(ids, default=0)
    return (releases.c.id <= last) & releases.c.id.not_in(set(range(1, last)).difference(ids))


class Reach(NamedTuple):
    """How far one measure's data go."""

    last_day: date
    imported_at: datetime
    sources: list[str]


def reach(db: Connection, release_ids: Collection[int] | None = None) -> dict[Measure, Reach]:
    """Return the reach of each measure in these releases, or in all that are accepted."""
    measure, source, last_day = (
        release_tables.c.measure,
        releases.c.source,
        release_tables.c.last_day,
    )
    chosen = IS_ACCEPTED if release_ids is None else is_among(release_ids)
    tables = select().join_from(release_tables, releases).where(chosen)
    ends = db.execute(
        tables.add_columns(measure, source, func.max(last_day)).group_by(measure, source)
    )
    by_measure: dict[Measure, dict[str, date]] = defaultdict(dict)
    for name, of_source, end in ends:
        by_measure[name][of_source] = end
    newest = tables.add_columns(func.max(releases.c.imported_at))
    found = {}
    for name, by_source in by_measure.items():
        end = max(by_source.values())
        imported_at = db.execute(newest.where(measure == name, last_day == end)).scalar_one()
        found[name] = Reach(end, imported_at, list(by_source))
    return found
