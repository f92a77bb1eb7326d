"""A subscription's language, whether it takes digests, and the token that ends one by mail."""

import sqlalchemy as sa
from alembic import op

revision = "0021"
down_revision = "0020"


def upgrade() -> None:
    op.add_column("webhooks", sa.Column("lang", sa.Text))
    op.add_column(
        "webhooks", sa.Column("digest", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.add_column("webhooks", sa.Column("unsubscribe_token", sa.Text))
