"""The shapes of areas."""

from sqlalchemy import JSON, Column, ForeignKey, Table, Text

from app.store.tables import metadata

boundaries = Table(
    "boundaries",
    metadata,
    Column("release_id", ForeignKey("releases.id"), primary_key=True),
    Column("area", Text, primary_key=True),  # An areas file may list it only later, or never.
    Column("touches", JSON, nullable=False),
    Column("geometry", JSON, nullable=False),
)
