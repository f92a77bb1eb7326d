"""Alerts, subscriptions, and the outbox with its log."""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Date,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    UniqueConstraint,
    false,
)

from app.store.tables import Instant, metadata

alerts = Table(
    "alerts",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("rule", Text, nullable=False),
    Column("area", Text),
    Column("level", Integer),
    Column("start", Date, nullable=False),
    Column("end", Date, index=True),
    Column("status", Text, nullable=False, index=True),
    Column("revision", Integer, nullable=False),
    Column("updated_at", Instant, nullable=False),
    Column("details", JSON, nullable=False),  # The other fields of `AlertDetail`.
    Index(None, "updated_at", "id"),
)

webhooks = Table(
    "webhooks",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("url", Text, nullable=False),
    Column("shown_url", Text, nullable=False),
    Column("format", Text, nullable=False),
    Column("interests", JSON, nullable=False),
    Column("secret", Text, nullable=False),
    Column("old_secret", Text),
    Column("old_secret_until", Instant),
    Column("created_at", Instant, nullable=False),
    Column("delivered_at", Instant),
    Column("paused_until", Instant),
    Column("disabled_at", Instant),
    Column("disabled_reason", Text),
    Column("failing_since", Instant),  # The first failed attempt of an outage that goes on.
    Column("failed_at", Instant),
    Column("lang", Text),
    Column("digest", Boolean, nullable=False, server_default=false()),
    Column("unsubscribe_token", Text),  # In the link that ends a subscription by mail.
    # The id of a deleted subscription must never name another.
    sqlite_autoincrement=True,
)

deliveries = Table(
    "deliveries",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("message_id", Text, nullable=False, unique=True),
    Column("webhook_id", ForeignKey("webhooks.id", ondelete="CASCADE"), nullable=False),
    Column("once", Text),  # What a webhook is told only once; null for a test.
    Column("type", Text, nullable=False),
    Column("alert_id", ForeignKey("alerts.id")),
    Column("revision", Integer),
    Column("body", LargeBinary, nullable=False),
    Column("status", Text, nullable=False),
    Column("created_at", Instant, nullable=False),
    Column("due_at", Instant, nullable=False),
    Column("expires_at", Instant),
    Column("leased_until", Instant, index=True),
    Column("attempts", Integer, nullable=False),
    Column("failures", Integer, nullable=False),  # Since it was last queued.
    UniqueConstraint("webhook_id", "once"),
    Index(None, "alert_id", "webhook_id"),
    Index(None, "status", "webhook_id", "id"),
    Index(None, "webhook_id", "id"),
)

attempts = Table(
    "delivery_attempts",
    metadata,
    Column("message_id", ForeignKey("deliveries.message_id", ondelete="CASCADE"), primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("at", Instant, nullable=False),
    Column("status", Integer),
    Column("error", Text),
)
