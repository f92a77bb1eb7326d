"""Jobs, and the bytes that they work on."""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
)

from app.store.tables import Instant, metadata

jobs = Table(
    "jobs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("key", Text, nullable=False, unique=True),
    Column("kind", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("options", JSON, nullable=False),
    Column("scheduled", Boolean, nullable=False),
    Column("status", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("created_at", Instant, nullable=False),
    Column("due_at", Instant, nullable=False),
    Column("started_at", Instant),
    Column("finished_at", Instant),
    Column("worker", Text),
    Column("token", Text),
    Column("releases", JSON),
    Column("progress", JSON),
    Column("result", JSON),
    Column("error", Text),
    Index(None, "status", "kind"),
    # Else SQLite would give a deleted job's id to a new one.
    sqlite_autoincrement=True,
)

# In parts, so that neither a database's limit on a value nor the API's memory bounds the size.
job_inputs = Table(
    "job_inputs",
    metadata,
    Column("job_id", ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("part", Integer, primary_key=True),
    Column("bytes", LargeBinary, nullable=False),
)
