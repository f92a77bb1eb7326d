"""Heat curves and boundaries."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def _run_id() -> sa.Column[int]:
    return sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True)


def upgrade() -> None:
    ends = ("", "_lower", "_upper")
    op.create_table(
        "boundaries",
        sa.Column("release_id", sa.Integer, sa.ForeignKey("releases.id"), primary_key=True),
        sa.Column("area", sa.Text, primary_key=True),
        *(sa.Column(name, sa.JSON, nullable=False) for name in ("touches", "geometry")),
    )
    op.create_table(
        "heat_runs",
        _run_id(),
        *(sa.Column(name, sa.JSON, nullable=False) for name in ("grid", "spline")),
    )
    estimates = ("mmt_c", "mmp", "heat_deaths", "heat_rate", "heat_fraction")
    op.create_table(
        "heat_burden",
        sa.Column("run_id", sa.Integer, primary_key=True),
        sa.Column("area", sa.Text, primary_key=True),
        *(sa.Column(name, sa.Date, primary_key=True) for name in ("first_day", "last_day")),
        sa.Column("observed", sa.Integer),
        *(sa.Column(name + end, sa.Double) for name in estimates for end in ends),
        sa.Column("p_above_average", sa.Double),
        sa.Column("unknown_cells", sa.Integer, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "heat_modifiers",
        _run_id(),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("propagate", sa.Boolean, nullable=False),
        sa.Column("modifier", sa.Text, nullable=False),
        *(sa.Column(name, sa.Text) for name in ("category", "reference")),
        sa.Column("per", sa.Double),
        *(sa.Column(f"effect{end}", sa.Double, nullable=False) for end in ends),
        sa.Column("p_positive", sa.Double, nullable=False),
    )
    op.create_table(
        "heat_draws",
        _run_id(),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("blob", sa.LargeBinary, nullable=False),
    )
