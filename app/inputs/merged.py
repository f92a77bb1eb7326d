"""Keep the accepted tables of one shape merged, so that today's values cost one read.

Years of daily weather are thousands of releases that each still win a few cells. A merged table
holds each cell's winning value and where it came from. It is derived from the releases alone:
deleting it loses nothing but time, and a read of a past day does not use it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import zstandard
from sqlalchemy import ColumnElement, Connection, delete, func, insert, select

from app.inputs.changes import ChangeLog, Stream, positions
from app.inputs.observations import load_changes
from app.inputs.priority import RECENCIES
from app.inputs.stored_tables import StoredTable, find_tables
from app.inputs.tidy import COUNTS, Coverage
from app.store.tables.inputs import IS_ACCEPTED, merged_tables, release_tables, releases
from models.arrays import Floats, Ints

IS_UNMERGED = release_tables.c.shape.not_in(select(merged_tables.c.shape))


@dataclass(frozen=True)
class MergedCells:
    """Each cell's value and recency, unpacked on first use. Both are (period, area, stratum)."""

    shape: tuple[int, int, int]
    zstd: bytes

    @cached_property
    def arrays(self) -> tuple[Floats, Ints]:
        both = np.frombuffer(zstandard.decompress(self.zstd), "<i8").reshape(2, *self.shape)
        return both[0].view("<f8"), both[1]


@dataclass(frozen=True, eq=False)
class MergedTable(Coverage):
    source: str
    recency: int
    """That of its most recent member."""
    cells: MergedCells


AnyTable = StoredTable | MergedTable
_Logs = Mapping[Stream, ChangeLog]


def load_merged(db: Connection, wanted: ColumnElement[bool]) -> list[MergedTable]:
    found = []
    for row in db.execute(select(merged_tables).where(wanted)):
        table = Coverage.from_json(row.coverage)
        cells = MergedCells(table.shape, row.zstd)
        found.append(
            MergedTable(**vars(table), source=row.source, recency=row.recency, cells=cells)
        )
    return found


def update_merged(db: Connection, release: int, is_accepted: bool, logs: _Logs) -> None:
    """Follow a release's new status. The caller holds the lock on releases.

    `logs` are those of the release's own days that the caller has loaded already.
    """
    shapes = select(release_tables.c.shape).where(release_tables.c.release_id == release)
    for shape in db.scalars(shapes.distinct()).all():
        # What a withdrawn release hid is not in the merged table, which must be made anew.
        _merge(db, shape, release if is_accepted else None, logs)


def merge_all(db: Connection) -> None:
    """Make the merged tables that are missing, as after an upgrade."""
    shapes = select(release_tables.c.shape).where(IS_UNMERGED).group_by(release_tables.c.shape)
    for shape in db.scalars(shapes.having(func.count() > 1)).all():
        _merge(db, shape, None, {})


def _merge(db: Connection, shape: str, new_release: int | None, logs: _Logs) -> None:
    """Add a release to a shape's merged table, or else merge all the shape's accepted tables."""
    before = load_merged(db, merged_tables.c.shape == shape) if new_release else []
    db.execute(delete(merged_tables).where(merged_tables.c.shape == shape))
    chosen = releases.c.id == new_release if before else IS_ACCEPTED
    tables = find_tables(db, release_tables.c.shape == shape, chosen)
    tables.sort(key=lambda table: table.recency)
    members: list[AnyTable] = [*before, *tables]
    if len(members) < 2:
        return

    first = members[0]
    starts = np.unique(np.concatenate([member.starts for member in members]))
    whole = Coverage(
        first.measure, first.grain, starts, first.areas, first.strata, first.has_registration
    )
    values, recency = np.full(whole.shape, np.nan), np.full(whole.shape, RECENCIES - 1)
    for merged in before:
        rows = positions(merged.starts, starts)
        values[rows], recency[rows] = merged.cells.arrays
    part = tables[0].log
    if before and logs:
        log = logs[part.stream]
    else:
        log = load_changes(db, part.stream, part.last_release, part.days)
    for table in tables:
        rows = positions(table.starts, starts)
        if (wins := table.recency < recency[rows]).any():
            own = table.dense(log.replay(table, table.release))
            # A blank count withdraws an older one; a gap in any other measure leaves it.
            wins &= (table.measure in COUNTS) | ~np.isnan(own)
            values[rows] = np.where(wins, own, values[rows])
            recency[rows] = np.where(wins, table.recency, recency[rows])
    row = insert(merged_tables).values(
        shape=shape,
        measure=whole.measure,
        source=first.source,
        coverage=whole.to_json(),
        recency=min(member.recency for member in members),
        zstd=zstandard.compress(values.astype("<f8").tobytes() + recency.astype("<i8").tobytes()),
    )
    db.execute(row)
