"""A pandemic study's decompositions."""

from sqlalchemy import JSON, Column, ForeignKey, LargeBinary, Table, Text

from app.store.tables import metadata

decompositions = Table(
    "decompositions",
    metadata,
    Column("run_id", ForeignKey("runs.id"), primary_key=True),
    Column("axis", Text, primary_key=True),  # total, phase, area, age or sex.
    Column("strata", JSON, nullable=False),  # The bands or sexes that it tells apart.
    Column("blob", LargeBinary, nullable=False),
)
