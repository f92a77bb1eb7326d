"""The imported data as it is now, or as it was known on one day."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property, lru_cache
from itertools import groupby
from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from sqlalchemy import ColumnElement, Connection, exists, or_, select

from app.errors import NotFoundError
from app.geography.tree import Geography
from app.inputs.areas import load_geography
from app.inputs.changes import ChangeLog, Entries
from app.inputs.cube import Cube, Grid
from app.inputs.layout import Layout, visible_layouts
from app.inputs.merged import IS_UNMERGED, AnyTable, MergedTable, load_merged
from app.inputs.observations import load_changes
from app.inputs.priority import RECENCIES, origin
from app.inputs.resolve import Layer, Request, Resolver
from app.inputs.stored_tables import LogPart, StoredTable, find_tables, is_among
from app.inputs.tidy import Measure
from app.settings import Settings
from app.store.database import Database
from app.store.tables.inputs import IS_ACCEPTED, merged_tables, release_tables, releases
from models.arrays import Dates, Floats
from models.strata import Strata

_CACHED_LOGS = 8
_CACHED_MEASURES = 12
_CACHED_TABLES = 16


class DataVersion(NamedTuple):
    """Names the set of accepted releases in a few values, since releases are never deleted."""

    last_release: int
    last_import: tuple[str, datetime] | None
    """Its hash and time, because a restored database uses ids again."""
    unused: tuple[int, ...]
    """The releases that are held or withdrawn."""
    simulated: bool


def data_version(db: Connection) -> DataVersion:
    newest = select(*releases.c["id", "sha256", "imported_at", "simulated"])
    last = db.execute(newest.order_by(releases.c.id.desc()).limit(1)).first()
    if last is None:
        return DataVersion(0, None, (), False)
    unused = db.scalars(select(releases.c.id).where(releases.c.status.in_(("held", "withdrawn"))))
    return DataVersion(
        last.id, (last.sha256, last.imported_at), tuple(sorted(unused)), last.simulated
    )


@lru_cache(maxsize=_CACHED_LOGS)
def _change_log(database: Database, part: LogPart) -> ChangeLog:
    """Later releases leave a part as it is, so it stays cached while other measures come in."""
    with database.read() as db:
        return load_changes(db, part.stream, part.last_release, part.days)


@cached(LRUCache(_CACHED_MEASURES), key=lambda db, *key: (db.engine, *key), lock=Lock())
def _current_tables(db: Connection, measure: Measure, _version: DataVersion) -> list[AnyTable]:
    unmerged = find_tables(db, release_tables.c.measure == measure, IS_ACCEPTED, IS_UNMERGED)
    return [*load_merged(db, merged_tables.c.measure == measure), *unmerged]


@dataclass(eq=False)
class Snapshot:
    """A fixed set of releases: later imports do not show. It holds no connection open."""

    database: Database
    version: DataVersion
    geography: Geography
    source_rank: Sequence[str]
    as_of: date | None
    chosen: Collection[int] | None
    """The releases to read, if not those that were accepted in `version`."""
    _layouts: dict[Measure, list[Layout]] = field(default_factory=dict)
    _entries: LRUCache[StoredTable, Entries] = field(
        default_factory=lambda: LRUCache(_CACHED_TABLES)
    )

    @property
    def simulated(self) -> bool:
        return self.version.simulated

    @cached_property
    def release_ids(self) -> tuple[int, ...]:
        with self.database.read() as db:
            return tuple(db.scalars(select(releases.c.id).where(self._is_seen).order_by("id")))

    def layouts(self, measure: Measure, source: str | None = None) -> list[Layout]:
        """Return the tables that can be seen, the one that wins first."""
        if measure not in self._layouts:
            with self.database.read() as db:
                # Merged tables follow every import, so they serve only while there has been none.
                if self.as_of is None and self.chosen is None and data_version(db) == self.version:
                    tables = _current_tables(db, measure, self.version)
                else:
                    tables = [*find_tables(db, release_tables.c.measure == measure, self._is_seen)]
            self._layouts[measure] = self._visible(tables, self.as_of)
        return [layout for layout in self._layouts[measure] if source in (None, layout.source)]

    def as_released(self, measure: Measure, since: date = date.min) -> list[StoredTable]:
        """Return each release's own tables that reach `since`, unmerged; the winner first."""
        conditions = release_tables.c.measure == measure, release_tables.c.last_day >= since
        with self.database.read() as db:
            tables = find_tables(db, *conditions, self._is_seen)
        seen = (layout.table for layout in self._visible(tables, self.as_of))
        return [table for table in seen if isinstance(table, StoredTable)]

    def values(self, layout: Layout) -> Floats:
        """Return one table's values, (period, area, stratum)."""
        return self._read(layout).values

    def cube(self, measure: Measure, grid: Grid, source: str | None = None) -> Cube:
        """Return the winning values. Counts are summed up; other measures must match the grid."""
        layouts = self.layouts(measure, source)
        values, rank = self._resolve(layouts, _request(grid))
        release, known_on = origin(rank)
        if self.as_of:
            # Tables with registration dates count only what had been registered by that day.
            cut = [layout.table.recency for layout in layouts if layout.has_registration]
            is_later = np.isin(rank % RECENCIES, cut) & (known_on > np.datetime64(self.as_of))
            known_on[is_later] = self.as_of
        return Cube(grid, values, release.astype(np.int32), known_on)

    def population(
        self, areas: Sequence[str], strata: Strata, footprint: frozenset[str] | None = None
    ) -> tuple[Dates, Floats]:
        """Return the days on which anyone was counted, and (day, area, stratum)."""
        layouts = self.layouts("population")
        days = np.unique(
            np.concatenate([np.empty(0, "datetime64[D]"), *(t.starts for t in layouts)])
        )
        return days, self._resolve(layouts, Request("day", days, areas, strata, footprint)).values

    def vintages(self, measure: Measure, grid: Grid, source: str) -> Iterator[tuple[date, Floats]]:
        """Yield what one source said about the grid on each of its release dates, oldest first.

        Each array stands alone, NaN outside what that day's releases cover. Where the source has
        registration dates, yield instead what had been registered, once in each period.
        """
        tables = [t for t in self.as_released(measure, grid.periods.first) if t.source == source]
        if registered := [table for table in tables if table.has_registration]:
            yield from self._as_registered(registered, grid)
            return
        dated = sorted((t.during(grid.periods) for t in tables if t.released), key=_known_on)
        for day, same_day in groupby(dated, key=_known_on):
            yield day, self._resolve(self._visible(same_day), _request(grid)).values

    def _as_registered(
        self, tables: list[StoredTable], grid: Grid
    ) -> Iterator[tuple[date, Floats]]:
        """Count back from the last day known, so that past delays match the present ones."""
        last_known, step = max(map(_known_on, tables)), grid.periods.days
        last_change = max(map(self._last_registration, tables))
        for back in reversed(range(0, (last_known - grid.periods.first).days + 1, step)):
            day = last_known - timedelta(back)
            yield day, self._registered_by(day, tables, grid)
            if day >= last_change:
                return

    def _registered_by(self, day: date, tables: list[StoredTable], grid: Grid) -> Floats:
        """Resolve the tables as they stood on `day`, replaying each whole one only once."""
        whole: dict[AnyTable, StoredTable] = {table.registered_by(day): table for table in tables}

        def read(layout: Layout) -> Layer:
            table = whole[layout.table]
            values = table.registered_by(day).dense(self._replay(table))
            return Layer(values, np.broadcast_to(layout.best_rank, values.shape))

        return Resolver(self._visible(whole), read, self.geography, _request(grid)).resolve().values

    def _last_registration(self, table: StoredTable) -> date:
        cell, lag_days, _ = self._replay(table)
        days = table.starts[np.unravel_index(cell, table.shape)[0]] + lag_days
        return np.append(days, table.ends[-1]).max().item()

    @property
    def _is_seen(self) -> ColumnElement[bool]:
        """A release dated after `as_of` is hidden whole, unless it holds only areas and borders."""
        version = self.version
        accepted = (releases.c.id <= version.last_release) & releases.c.id.not_in(version.unused)
        seen = accepted if self.chosen is None else is_among(self.chosen)
        if self.as_of is None:
            return seen
        tables = release_tables.alias()
        has_tables = exists().where(tables.c.release_id == releases.c.id)
        released = releases.c.released
        return seen & or_(released.is_(None), released <= self.as_of, ~has_tables)

    def _visible(self, tables: Iterable[AnyTable], as_of: date | None = None) -> list[Layout]:
        return visible_layouts(tables, self.geography, self.source_rank, as_of)

    def _resolve(self, layouts: Sequence[Layout], request: Request) -> Layer:
        return Resolver(layouts, self._read, self.geography, request).resolve()

    def _read(self, layout: Layout) -> Layer:
        table = layout.table
        if isinstance(table, MergedTable):
            values, recency = table.cells.arrays
            return Layer(values, layout.standing + recency)
        values = table.dense(self._replay(table))
        return Layer(values, np.broadcast_to(layout.best_rank, values.shape))

    def _replay(self, table: StoredTable) -> Entries:
        if table not in self._entries:
            log = _change_log(self.database, table.log)
            self._entries[table] = log.replay(table, table.release)
        return self._entries[table]


def _known_on(table: StoredTable) -> date:
    return table.known_on


def _request(grid: Grid) -> Request:
    periods = grid.periods
    return Request(periods.grain, periods.starts, grid.areas, grid.strata, grid.footprint)


def open_snapshot(
    database: Database,
    settings: Settings,
    as_of: date | None = None,
    releases: Sequence[int] | None = None,
) -> Snapshot:
    """Fix the data as it is now, or as it was known `as_of`.

    The data are all accepted releases, or else `releases`, even if they were withdrawn since.
    """
    with database.read() as db:
        version, geography = data_version(db), load_geography(db, releases)
    snapshot = Snapshot(database, version, geography, settings.source_rank, as_of, releases)
    if releases and (unknown := set(releases) - {*replace(snapshot, as_of=None).release_ids}):
        raise NotFoundError(f"there is no release {min(unknown)}: see /v1/imports")
    return snapshot
