"""Releases and their values."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "raw_files",
        sa.Column("sha256", sa.String(64), primary_key=True),
        sa.Column("zstd", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "releases",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("sha256", sa.String(64), sa.ForeignKey("raw_files.sha256"), nullable=False),
        sa.Column("released", sa.Date),
        sa.Column("imported_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("simulated", sa.Boolean, nullable=False),
        sa.Column("notes", sa.JSON, nullable=False),
        sa.Column("coverage", sa.JSON, nullable=False),
        sa.Column("options", sa.JSON, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("doubts", sa.JSON, nullable=False),
        sa.Column("decisions", sa.JSON, nullable=False),
    )
    op.create_index("ix_releases_sha256", "releases", ["sha256"])
    op.create_table(
        "series",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("measure", sa.Text, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("grain", sa.Text, nullable=False),
        sa.Column("area", sa.Text, nullable=False),
        sa.Column("age", sa.Text, nullable=False),
        sa.Column("sex", sa.Text, nullable=False),
        sa.UniqueConstraint("measure", "source", "grain", "area", "age", "sex"),
    )
    op.create_table(
        "observations",
        sa.Column("series_id", sa.Integer, primary_key=True),
        sa.Column("day", sa.Integer, primary_key=True),
        sa.Column("lag_days", sa.Integer, primary_key=True),
        sa.Column("release_id", sa.Integer, primary_key=True),
        sa.Column("value", sa.Double),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "areas",
        sa.Column("release_id", sa.Integer, sa.ForeignKey("releases.id"), primary_key=True),
        sa.Column("code", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("parent", sa.Text),
        sa.Column("language", sa.Text),
        sa.Column("aliases", sa.JSON, nullable=False),
        sa.Column("covariates", sa.JSON, nullable=False),
    )
    op.create_table(
        "borders",
        sa.Column("release_id", sa.Integer, sa.ForeignKey("releases.id"), primary_key=True),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("neighbour", sa.Text, primary_key=True),
    )
