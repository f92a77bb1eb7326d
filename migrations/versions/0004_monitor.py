"""The FSO method's results."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "monitors",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("first_year", sa.Integer, nullable=False),
        sa.Column("last_year", sa.Integer, nullable=False),
        sa.Column("partial_areas", sa.JSON, nullable=False),
        sa.Column("refusal", sa.Text),
    )
    figures = ("projected", "expected", "lower", "upper", "excess")
    op.create_table(
        "monitor_weeks",
        sa.Column("run_id", sa.Integer, primary_key=True),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("first_day", sa.Date, primary_key=True),
        sa.Column("age", sa.Text, primary_key=True),
        sa.Column("observed", sa.Integer),
        *(sa.Column(name, sa.Double) for name in figures),
        sqlite_with_rowid=False,
    )
