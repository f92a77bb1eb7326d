"""The summer study's results."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "summer_weather",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("first_year", sa.Integer, nullable=False),
        sa.Column("blob", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "wave_risks",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("outcome", sa.Text, primary_key=True),
        sa.Column("adjusted", sa.Boolean, primary_key=True),
        sa.Column("strata", sa.JSON, nullable=False),
        sa.Column("years", sa.JSON, nullable=False),
        sa.Column("converged", sa.Boolean, nullable=False),
        sa.Column("blob", sa.LargeBinary, nullable=False),
    )
