"""The pandemic study."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "decompositions",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("axis", sa.Text, primary_key=True),
        sa.Column("strata", sa.JSON, nullable=False),
        sa.Column("blob", sa.LargeBinary, nullable=False),
    )
