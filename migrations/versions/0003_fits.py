"""The cache of fits."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "fits",
        sa.Column("key", sa.String(64), nullable=False),
        sa.Column("posterior", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_fits"),
    )
    op.create_table(
        "fit_uses",
        sa.Column("key", sa.String(64), nullable=False),
        sa.Column("used_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_fit_uses"),
    )
