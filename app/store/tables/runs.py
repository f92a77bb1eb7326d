"""Runs, with their summaries, scores and joint draws, and the cache of fits."""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Integer,
    LargeBinary,
    String,
    Table,
    Text,
)

from app.store.tables import Instant, metadata

runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("created_at", Instant, nullable=False),
    Column("simulated", Boolean, nullable=False),
    Column("as_of", Date),  # Null for a live run.
    Column("observed_to", Date),  # The end of the last period with deaths.
    Column("latest_week", Date),  # The Monday of that day's week.
    Column("has_draws", Boolean, nullable=False),
    Column("version", Text, nullable=False),
    Column("releases", JSON, nullable=False),
    Column("options", JSON, nullable=False),
    Column("notes", JSON, nullable=False),
    Column("diagnostics", JSON, nullable=False),
    Column("grid", JSON, nullable=False),
    Column("sensitivity", JSON, nullable=False, server_default="[]"),
)

estimates = Table(
    "estimates",
    metadata,
    # No foreign key: checking it for each row would slow the bulk load.
    Column("run_id", Integer, primary_key=True),
    Column("area", Text, primary_key=True),
    Column("age", Text, primary_key=True),
    Column("sex", Text, primary_key=True),
    Column("first_day", Date, primary_key=True),
    Column("period", Text, primary_key=True),  # Like 2022-W29, or 2022.
    Column("last_day", Date, nullable=False),
    Column("observed", Integer),
    Column("projected", Double),
    Column("projected_lower", Integer),
    Column("projected_upper", Integer),
    Column("expected", Double),
    Column("expected_lower", Integer),
    Column("expected_upper", Integer),
    Column("excess", Double),
    Column("excess_lower", Integer),
    Column("excess_upper", Integer),
    Column("relative_excess", Double),
    Column("relative_excess_lower", Double),
    Column("relative_excess_upper", Double),
    Column("p_excess", Double),
    Column("covid_deaths", Integer),
    Column("complete", Boolean, nullable=False),
    Column("unknown_cells", Integer, nullable=False),
    Column("z_score", Double),
    Column("rate", Double),
    Column("excess_rate", Double),
    Column("excess_rate_lower", Double),
    Column("excess_rate_upper", Double),
    Column("standardised_rate", Double),
    Column("standardised_excess_rate", Double),
    Column("standardised_excess_rate_lower", Double),
    Column("standardised_excess_rate_upper", Double),
    Column("population", Double),
    sqlite_with_rowid=False,
)

scores = Table(
    "scores",
    metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("target", Text, nullable=False),
    Column("year", Integer, nullable=False),
    Column("model", Text, nullable=False),
    Column("age", Text, nullable=False),
    Column("sex", Text, nullable=False),
    Column("weight", Double),
    Column("bias", Double),
    Column("mse", Double),
    Column("coverage", Double),
    Column("interval_score", Double),
)

draws = Table(
    "draws",
    metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("area", Text, primary_key=True),
    Column("year", Integer, primary_key=True),
    Column("blob", LargeBinary, nullable=False),
)


# Emptying the cache of fits loses nothing but time.
fits = Table(
    "fits",
    metadata,
    Column("key", String(64), primary_key=True),
    Column("posterior", LargeBinary, nullable=False),
)

# Apart from the draws, because SQLite rewrites a whole row to change one column.
fit_uses = Table(
    "fit_uses",
    metadata,
    Column("key", String(64), primary_key=True),
    Column("used_at", Instant, nullable=False),
)
