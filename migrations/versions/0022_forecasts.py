"""Keep each weekly run's forecast. Earlier runs have none."""

import sqlalchemy as sa
from alembic import op

revision = "0022"
down_revision = "0021"


def upgrade() -> None:
    op.create_table(
        "forecasts",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("first_day", sa.Date, nullable=False),
        sa.Column("is_replay", sa.Boolean, nullable=False),
    )
    op.create_table(
        "forecast_weeks",
        sa.Column("run_id", sa.Integer, primary_key=True),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("age", sa.Text, primary_key=True),
        sa.Column("sex", sa.Text, primary_key=True),
        sa.Column("horizon", sa.Integer, primary_key=True),
        sa.Column("leaves", sa.Integer, nullable=False),
        *(
            sa.Column(name + end, sa.Integer if end else sa.Double, nullable=False)
            for name in ("deaths", "expected", "excess")
            for end in ("", "_lower", "_upper")
        ),
        sa.Column("p_excess", sa.Double, nullable=False),
        sa.Column("quantiles", sa.JSON, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "forecast_draws",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("blob", sa.LargeBinary, nullable=False),
    )
