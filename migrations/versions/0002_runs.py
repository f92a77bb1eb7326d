"""Runs and their results, and API keys."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("simulated", sa.Boolean, nullable=False),
        sa.Column("as_of", sa.Date),
        sa.Column("observed_to", sa.Date),
        sa.Column("latest_week", sa.Date),
        sa.Column("has_draws", sa.Boolean, nullable=False),
        sa.Column("version", sa.Text, nullable=False),
        sa.Column("releases", sa.JSON, nullable=False),
        sa.Column("options", sa.JSON, nullable=False),
        sa.Column("notes", sa.JSON, nullable=False),
        sa.Column("diagnostics", sa.JSON, nullable=False),
        sa.Column("grid", sa.JSON, nullable=False),
    )
    op.create_table(
        "estimates",
        sa.Column("run_id", sa.Integer, primary_key=True),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("age", sa.Text, primary_key=True),
        sa.Column("sex", sa.Text, primary_key=True),
        sa.Column("first_day", sa.Date, primary_key=True),
        sa.Column("period", sa.Text, primary_key=True),
        sa.Column("last_day", sa.Date, nullable=False),
        sa.Column("observed", sa.Integer),
        sa.Column("projected", sa.Double),
        sa.Column("projected_lower", sa.Integer),
        sa.Column("projected_upper", sa.Integer),
        sa.Column("expected", sa.Double),
        sa.Column("expected_lower", sa.Integer),
        sa.Column("expected_upper", sa.Integer),
        sa.Column("excess", sa.Double),
        sa.Column("excess_lower", sa.Integer),
        sa.Column("excess_upper", sa.Integer),
        sa.Column("relative_excess", sa.Double),
        sa.Column("relative_excess_lower", sa.Double),
        sa.Column("relative_excess_upper", sa.Double),
        sa.Column("p_excess", sa.Double),
        sa.Column("covid_deaths", sa.Integer),
        sa.Column("complete", sa.Boolean, nullable=False),
        sa.Column("unknown_cells", sa.Integer, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "scores",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("target", sa.Text, nullable=False),
        sa.Column("year", sa.Integer, nullable=False),
        sa.Column("model", sa.Text, nullable=False),
        sa.Column("age", sa.Text, nullable=False),
        sa.Column("sex", sa.Text, nullable=False),
        sa.Column("weight", sa.Double),
        sa.Column("bias", sa.Double),
        sa.Column("mse", sa.Double),
        sa.Column("coverage", sa.Double),
        sa.Column("interval_score", sa.Double),
    )
    op.create_table(
        "draws",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("year", sa.Integer, primary_key=True),
        sa.Column("blob", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "api_keys",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("scope", sa.Text, nullable=False),
        sa.Column("sha256", sa.String(64), nullable=False, unique=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("revoked_at", sa.DateTime(timezone=True)),
    )
