"""The state of the feeds."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    moments = ("attempted_at", "succeeded_at", "changed_at")
    op.create_table(
        "feeds",
        sa.Column("name", sa.Text, primary_key=True),
        *(sa.Column(name, sa.DateTime(timezone=True)) for name in moments),
        sa.Column("data_until", sa.Date),
        sa.Column("error", sa.Text),
        sa.Column("waiting_for", sa.Text),
        sa.Column("memory", sa.JSON, nullable=False),
    )
