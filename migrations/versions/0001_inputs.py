"""Releases and their values."""

revision = "0001"
down_revision = None


def upgrade() -> None:
    pass
