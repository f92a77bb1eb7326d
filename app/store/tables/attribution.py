"""The results of attribution studies; `app.studies.attribution.results` says what a blob holds."""

from sqlalchemy import Column, ForeignKey, LargeBinary, Table, Text

from app.store.tables import metadata

attribution_draws = Table(
    "attribution_draws",
    metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("age", Text, primary_key=True),
    Column("area", Text, primary_key=True),
    Column("period", Text, primary_key=True),
    Column("blob", LargeBinary, nullable=False),
)
