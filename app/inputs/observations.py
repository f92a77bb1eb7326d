"""Write and read the changes that releases make to their series."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, and_, select

from app.inputs.changes import ChangeLog, SeriesKey, Stream, series_keys
from app.inputs.tidy import Coverage, TidyTable
from app.store.database import bulk_insert
from app.store.tables.inputs import observations, series

if TYPE_CHECKING:
    import pandas as pd

_BATCH_ROWS = 200_000
_COPY_HEADER, _COPY_END = b"PGCOPY\n\xff\r\n\0" + bytes(8), b"\xff\xff"


def _of_stream(stream: Stream) -> ColumnElement[bool]:
    return and_(*(series.c[column] == value for column, value in stream._asdict().items()))


def _series_ids(db: Connection, stream: Stream) -> dict[SeriesKey, int]:
    query = select(series.c.area, series.c.age, series.c.sex, series.c.id).where(_of_stream(stream))
    return {(area, age, sex): number for area, age, sex, number in db.execute(query)}


def load_changes(
    db: Connection, stream: Stream, last_release: int, days: tuple[int, int] | None = None
) -> ChangeLog:
    """Return a stream's changes up to a release, for all days or from one day to another."""
    query = select(observations).where(
        observations.c.series_id.in_(select(series.c.id).where(_of_stream(stream))),
        observations.c.release_id <= last_release,
    )
    if days is not None:
        query = query.where(observations.c.day.between(*days))
    batches = [np.empty((0, len(observations.c)))]
    with db.execute(query) as result:
        # NumPy reads the driver's plain tuples many times faster than SQLAlchemy's rows.
        while batch := result.cursor.fetchmany(_BATCH_ROWS):
            batches.append(np.array(batch, dtype=np.float64))
    *keys, value = np.concatenate(batches).T
    series_id, day, lag_days, release = (key.astype(np.int64) for key in keys)
    order = np.lexsort((release, day))
    columns = (column[order] for column in (series_id, day, lag_days, release, value))
    return ChangeLog(_series_ids(db, stream), *columns)


def add_changes(
    db: Connection, release: int, stream: Stream, tables: Sequence[TidyTable]
) -> ChangeLog:
    """Store what a release's tables change in a stream, and return the log of their days.

    The caller holds the lock on releases.
    """
    keys = {key for table in tables for key in series_keys(Coverage.of(table))}
    new_series = [(*stream, *key) for key in sorted(keys - _series_ids(db, stream).keys())]
    bulk_insert(db, series, (*Stream._fields, "area", "age", "sex"), new_series)

    days = np.concatenate([table.starts for table in tables]).astype(np.int64)
    log = load_changes(db, stream, release, (int(days.min()), int(days.max())))
    changes = log.changes(tables, release).assign(release_id=release)[observations.c.keys()]
    for start in range(0, len(changes), _BATCH_ROWS):
        batch = changes[start : start + _BATCH_ROWS]
        if db.dialect.name == "postgresql":
            is_known = batch["value"].notna()
            _copy(db, batch[is_known])
            batch = batch[~is_known]
        *key, values = (column.tolist() for _, column in batch.items())
        known = [value if value == value else None for value in values]
        bulk_insert(db, observations, observations.c.keys(), zip(*key, known, strict=True))
    return log.extended(changes, release)


def _copy(db: Connection, rows: "pd.DataFrame") -> None:
    """Send rows without nulls in PostgreSQL's binary format, which NumPy writes all at once."""
    layout = [("fields", ">i2")]
    for name in rows:
        layout += [(f"{name} bytes", ">i4"), (name, ">f8" if name == "value" else ">i4")]
    records = np.empty(len(rows), layout)
    records["fields"] = len(rows.columns)
    for name, column in rows.items():
        records[f"{name} bytes"], records[name] = records[name].itemsize, column.to_numpy()
    driver: Any = db.connection.driver_connection
    statement = f"COPY {observations.name} ({', '.join(rows)}) FROM STDIN (FORMAT binary)"
    with driver.cursor() as cursor, cursor.copy(statement) as copy:
        copy.write(_COPY_HEADER + records.tobytes() + _COPY_END)
