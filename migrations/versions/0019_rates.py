"""The z-score, rates and population of each stored summary. They stay null in earlier runs."""

import sqlalchemy as sa
from alembic import op

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    for name in (
        "z_score",
        "rate",
        "excess_rate",
        "excess_rate_lower",
        "excess_rate_upper",
        "standardised_rate",
        "standardised_excess_rate",
        "standardised_excess_rate_lower",
        "standardised_excess_rate_upper",
        "population",
    ):
        op.add_column("estimates", sa.Column(name, sa.Double))
