"""Each weekly run's forecast. Its common sums are kept for good, its draws as long as the run's."""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Integer,
    LargeBinary,
    Table,
    Text,
)

from app.store.tables import metadata

forecasts = Table(
    "forecasts",
    metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("first_day", Date, nullable=False),  # The Monday of the first week forecast.
    Column("is_replay", Boolean, nullable=False),  # Whether it was made for a day in the past.
)

forecast_weeks = Table(
    "forecast_weeks",
    metadata,
    # No foreign key: checking it for each row would slow the bulk load.
    Column("run_id", Integer, primary_key=True),
    Column("area", Text, primary_key=True),
    Column("age", Text, primary_key=True),
    Column("sex", Text, primary_key=True),
    Column("horizon", Integer, primary_key=True),
    # How many of the smallest areas the sum holds. Another run may cover more of the same area.
    Column("leaves", Integer, nullable=False),
    Column("deaths", Double, nullable=False),
    Column("deaths_lower", Integer, nullable=False),
    Column("deaths_upper", Integer, nullable=False),
    Column("expected", Double, nullable=False),
    Column("expected_lower", Integer, nullable=False),
    Column("expected_upper", Integer, nullable=False),
    Column("excess", Double, nullable=False),
    Column("excess_lower", Integer, nullable=False),
    Column("excess_upper", Integer, nullable=False),
    Column("p_excess", Double, nullable=False),
    Column("quantiles", JSON, nullable=False),
    sqlite_with_rowid=False,
)

forecast_draws = Table(
    "forecast_draws",
    metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("area", Text, primary_key=True),
    Column("blob", LargeBinary, nullable=False),
)
