"""The cache of fits. Emptying it loses nothing but time."""

from sqlalchemy import Column, LargeBinary, String, Table

from app.store.tables import Instant, metadata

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
