"""Releases, their raw files, and what each of them changed."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    String,
    Table,
    Text,
    UniqueConstraint,
    select,
)

from app.store.tables import Instant, metadata

raw_files = Table(
    "raw_files",
    metadata,
    Column("sha256", String(64), primary_key=True),
    Column("zstd", LargeBinary, nullable=False),
)

releases = Table(
    "releases",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("sha256", ForeignKey("raw_files.sha256"), nullable=False, index=True),
    Column("released", Date),  # Null for undated history.
    Column("imported_at", Instant, nullable=False),
    Column("simulated", Boolean, nullable=False),
    Column("notes", JSON, nullable=False),
    Column("coverage", JSON, nullable=False),
    Column("options", JSON, nullable=False),
    Column("status", Text, nullable=False, index=True),
    Column("doubts", JSON, nullable=False),
    Column("decisions", JSON, nullable=False),
)

IS_ACCEPTED = releases.c.status == "accepted"
ACCEPTED_IDS = select(releases.c.id).where(IS_ACCEPTED)
"""The ids of the releases that are neither held nor withdrawn, as a subquery."""

# An index of `releases.coverage`.
release_tables = Table(
    "release_tables",
    metadata,
    Column("release_id", ForeignKey("releases.id"), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("measure", Text, nullable=False),
    Column("shape", String(64), nullable=False, index=True),  # A hash of all but its periods.
    Column("last_day", Date, nullable=False),
    Index(None, "measure", "last_day"),
)

# Derived from the accepted releases, to read today's values quickly.
merged_tables = Table(
    "merged_tables",
    metadata,
    Column("shape", String(64), primary_key=True),
    Column("measure", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("coverage", JSON, nullable=False),
    Column("recency", BigInteger, nullable=False),
    Column("zstd", LargeBinary, nullable=False),
)

series = Table(
    "series",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("measure", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("grain", Text, nullable=False),
    Column("area", Text, nullable=False),
    Column("age", Text, nullable=False),
    Column("sex", Text, nullable=False),
    UniqueConstraint("measure", "source", "grain", "area", "age", "sex"),
)

# No foreign keys: checking two for each row would take most of a bulk load's time.
observations = Table(
    "observations",
    metadata,
    Column("series_id", Integer, primary_key=True),
    Column("day", Integer, primary_key=True),  # The period's first day, counted from 1970-01-01.
    Column("lag_days", Integer, primary_key=True),  # From `day` to registration; -1 if not given.
    Column("release_id", Integer, primary_key=True),
    Column("value", Double),
    sqlite_with_rowid=False,
)

areas = Table(
    "areas",
    metadata,
    Column("release_id", ForeignKey("releases.id"), primary_key=True),
    Column("code", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("parent", Text),
    Column("language", Text),
    Column("aliases", JSON, nullable=False),
    Column("covariates", JSON, nullable=False),
)

borders = Table(
    "borders",
    metadata,
    Column("release_id", ForeignKey("releases.id"), primary_key=True),
    Column("area", Text, primary_key=True),
    Column("neighbour", Text, primary_key=True),
)


boundaries = Table(
    "boundaries",
    metadata,
    Column("release_id", ForeignKey("releases.id"), primary_key=True),
    Column("area", Text, primary_key=True),  # An areas file may list it only later, or never.
    Column("touches", JSON, nullable=False),
    Column("geometry", JSON, nullable=False),
)
