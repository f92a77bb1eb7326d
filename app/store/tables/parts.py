"""The parts of each weekly run's excess; `app.parts.queries` says what they hold."""

from sqlalchemy import JSON, Column, ForeignKey, Integer, LargeBinary, Table, Text

from app.store.tables import metadata

part_layouts = Table(
    "part_layouts",
    metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("bands", JSON, nullable=False),
    Column("reasons", JSON, nullable=False),
)

part_draws = Table(
    "part_draws",
    metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("area", Text, primary_key=True),
    Column("year", Integer, primary_key=True),
    Column("blob", LargeBinary, nullable=False),
)
