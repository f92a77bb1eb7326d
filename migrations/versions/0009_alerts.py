"""Alerts, subscriptions and the outbox."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    instant = sa.DateTime(timezone=True)
    op.create_table(
        "alerts",
        sa.Column("id", sa.Integer, primary_key=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("kind", "rule")),
        sa.Column("area", sa.Text),
        sa.Column("level", sa.Integer),
        sa.Column("start", sa.Date, nullable=False),
        sa.Column("end", sa.Date),
        sa.Column("status", sa.Text, nullable=False, index=True),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("updated_at", instant, nullable=False),
        sa.Column("details", sa.JSON, nullable=False),
    )
    moments = ("old_secret_until", "delivered_at", "paused_until", "disabled_at")
    op.create_table(
        "webhooks",
        sa.Column("id", sa.Integer, primary_key=True),
        *(sa.Column(n, sa.Text, nullable=False) for n in ("url", "shown_url", "format", "secret")),
        sa.Column("interests", sa.JSON, nullable=False),
        sa.Column("created_at", instant, nullable=False),
        *(sa.Column(name, instant) for name in moments),
        *(sa.Column(name, sa.Text) for name in ("old_secret", "disabled_reason")),
        sqlite_autoincrement=True,
    )
    webhook = sa.ForeignKey("webhooks.id", ondelete="CASCADE")
    op.create_table(
        "deliveries",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("message_id", sa.Text, nullable=False, unique=True),
        sa.Column("webhook_id", sa.Integer, webhook, nullable=False),
        sa.Column("once", sa.Text),
        sa.Column("type", sa.Text, nullable=False),
        sa.Column("alert_id", sa.Integer, sa.ForeignKey("alerts.id"), index=True),
        sa.Column("revision", sa.Integer),
        sa.Column("body", sa.LargeBinary, nullable=False),
        sa.Column("status", sa.Text, nullable=False, index=True),
        *(sa.Column(name, instant, nullable=False) for name in ("created_at", "due_at")),
        sa.Column("expires_at", instant),
        sa.Column("leased_until", instant, index=True),
        *(sa.Column(name, sa.Integer, nullable=False) for name in ("attempts", "failures")),
        sa.UniqueConstraint("webhook_id", "once"),
    )
    message = sa.ForeignKey("deliveries.message_id", ondelete="CASCADE")
    op.create_table(
        "delivery_attempts",
        sa.Column("message_id", sa.Text, message, primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("at", instant, nullable=False),
        sa.Column("status", sa.Integer),
        sa.Column("error", sa.Text),
    )
