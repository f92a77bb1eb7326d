"""How each feed last fared, and where its next fetch goes on."""

from sqlalchemy import JSON, Column, Date, Table, Text

from app.store.tables import Instant, metadata

feeds = Table(
    "feeds",
    metadata,
    Column("name", Text, primary_key=True),
    Column("attempted_at", Instant),
    Column("succeeded_at", Instant),
    Column("changed_at", Instant),
    Column("data_until", Date),
    Column("error", Text),
    Column("waiting_for", Text),
    Column("memory", JSON, nullable=False),
)
