"""Queries that tell the schedule whether new data have come since its last run or evaluation."""

from datetime import datetime

from sqlalchemy import Connection, func, select

from app.inputs.snapshot import data_version
from app.store.tables.inputs import ACCEPTED_IDS, release_tables, releases
from app.store.tables.runs import runs


def newest_release(db: Connection) -> int | None:
    return db.scalar(ACCEPTED_IDS.order_by(releases.c.id.desc()).limit(1))


def releases_of_recent_deaths(db: Connection, since: datetime, until: datetime) -> set[int]:
    """Return the accepted releases of this span that hold deaths from its first day or later."""
    recent = ACCEPTED_IDS.join(release_tables).where(
        release_tables.c.measure == "deaths",
        release_tables.c.last_day >= since.date(),
        releases.c.imported_at.between(since, until),
    )
    return set(db.scalars(recent))


def state_of_data(db: Connection) -> str:
    """Changes with each release that is added, confirmed or withdrawn, and with each run."""
    version = data_version(db)
    return f"{version.last_release}:{sum(version.unused)}:{db.scalar(select(func.max(runs.c.id)))}"
