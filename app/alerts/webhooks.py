"""Subscriptions: which alerts each wants, and how they are stored.

A subscription by mail is a webhook whose URL is `mailto:`, so all share one outbox.
Nothing here returns a stored URL or secret. Only `dispatch.py` reads them, to send a request.
"""

import secrets
from base64 import b64encode
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from sqlalchemy import Connection, delete, insert, select, update

from app import clock
from app.alerts.alert import DEFAULT_KINDS, AlertContent, HeatRuleName, Kind, home_rules
from app.alerts.episodes import MAX_DURATION_DAYS, HeatRule, HeatThreshold
from app.alerts.outbox import lock_outbox, repeat_open_alerts, resume
from app.errors import NotFoundError
from app.geography.profile import home
from app.geography.tree import Geography
from app.results.reports import Language
from app.store.tables.alerts import webhooks

ROTATION_OVERLAP = timedelta(hours=24)
MAILTO = "mailto:"
Format = Literal["json", "slack", "teams", "mail"]
Topic = Literal[Kind, "report"]
ONE_OR_MANY = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


class Interests(BaseModel):
    model_config = ConfigDict(extra="forbid")

    kind: Annotated[list[Topic], ONE_OR_MANY] = Field(
        [*DEFAULT_KINDS, "report"],
        min_length=1,
        max_length=10,
        description="By default all but `service`.",
    )
    rule: Annotated[list[HeatRuleName], ONE_OR_MANY] = Field(
        [],
        max_length=10,
        description="The heat rules. By default the country's levels, or `custom` with `temp_c`.",
    )
    area: Annotated[list[str], ONE_OR_MANY] = Field(
        [],
        max_length=3000,
        description="Codes or names; by default all. Areas within or around them count too.",
        examples=[["ZH"]],
    )
    level: int = Field(2, ge=2, le=4, description="The lowest heat level to hear of.")
    temp_c: float | None = Field(
        None, ge=10, le=45, description="Your own rule: a daily mean of at least this."
    )
    duration_days: int | None = Field(
        None, ge=1, le=MAX_DURATION_DAYS, description="For so many days running; 1 by default."
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.temp_c is None:
            if "custom" in self.rule or self.duration_days:
                raise ValueError("a rule of your own needs temp_c")
            self.rule = home_rules(self.rule) or [home().heat.rule]
        else:
            self.rule = list(dict.fromkeys([*home_rules(self.rule), "custom"]))
            self.temp_c, self.duration_days = round(self.temp_c, 2), self.duration_days or 1
        return self

    @property
    def own_rule(self) -> HeatRule | None:
        """The subscriber's own heat rule, if they gave a temperature."""
        if self.temp_c is None:
            return None
        return HeatRule("custom", (HeatThreshold(self.temp_c, self.duration_days or 1),))

    def edited(self, changes: Mapping[str, Any]) -> "Interests":
        """Return these filters with some replaced. None restores a default."""
        fields = self.model_dump()
        if changes.get("temp_c", self.temp_c) is None:
            fields |= {"rule": [r for r in self.rule if r != "custom"], "duration_days": None}
        elif changes.get("rule") and "custom" not in changes["rule"] and "temp_c" not in changes:
            fields |= {"temp_c": None, "duration_days": None}
        return Interests(**{k: v for k, v in (fields | dict(changes)).items() if v is not None})

    def covers(self, area: str | None, geography: Geography) -> bool:
        return area is None or not self.area or overlaps(area, self.area, geography)

    def wants(self, alert: AlertContent, geography: Geography) -> bool:
        """Return whether an alert passes the subscriber's filters."""
        if alert.kind not in self.kind or not self.covers(alert.area, geography):
            return False
        if alert.rule == "custom":
            return self.own_rule is not None and alert.subject == self.own_rule.subject
        if alert.kind == "heat":
            return alert.rule in self.rule and (alert.level or self.level) >= self.level
        return True


def lineage(area: str, geography: Geography) -> tuple[str, ...]:
    """Return an area and those around it, even if the file that defined it was withdrawn."""
    return geography.lineage(area) if area in geography.areas else (area,)


def overlaps(area: str, others: Iterable[str], geography: Geography) -> bool:
    """Return whether the area equals, contains or lies within one of the others."""
    around = lineage(area, geography)
    return any(other in around or area in lineage(other, geography) for other in others)


@dataclass(frozen=True)
class Webhook:
    id: int
    shown_url: str
    """The URL without its secret parts."""
    format: Format
    interests: Interests
    created_at: datetime
    disabled_at: datetime | None
    disabled_reason: Literal["gone", "unreachable"] | None
    lang: Language | None
    """None for JSON, and for a chat that gets the events' own English text."""
    digest: bool


def _new_secret() -> str:
    return f"whsec_{b64encode(secrets.token_bytes(32)).decode()}"


def _new_token(url: str) -> str | None:
    return secrets.token_hex(16) if url.startswith(MAILTO) else None


def add_webhook(
    db: Connection,
    url: str,
    shown_url: str,
    format: Format,
    interests: Interests,
    lang: Language | None = None,
    digest: bool = False,
) -> tuple[int, str]:
    """Store a subscription, and return its id and its signing secret."""
    secret = _new_secret()
    row = insert(webhooks).values(
        url=url,
        shown_url=shown_url,
        format=format,
        interests=interests.model_dump(include=set(Interests.model_fields)),
        secret=secret,
        created_at=clock.now(),
        lang=lang,
        digest=digest,
        unsubscribe_token=_new_token(url),
    )
    return db.execute(row.returning(webhooks.c.id)).scalar_one(), secret


def edit_webhook(db: Connection, webhook: Webhook) -> None:
    """Store a subscription's shown address, filters and kind of message."""
    edited = {name: getattr(webhook, name) for name in ("shown_url", "format", "lang", "digest")}
    edit = update(webhooks).where(webhooks.c.id == webhook.id)
    db.execute(edit.values(**edited, interests=webhook.interests.model_dump()))


def move_webhook(db: Connection, webhook_id: int, url: str) -> None:
    """Give a webhook another address, which is sent what the old one missed and what is open."""
    lock_outbox(db)
    move = update(webhooks).where(webhooks.c.id == webhook_id, webhooks.c.url != url)
    if db.execute(move.values(url=url, unsubscribe_token=_new_token(url))).rowcount:
        resume(db, webhook_id)
        repeat_open_alerts(db, webhook_id)


def list_webhooks(db: Connection) -> list[Webhook]:
    query = select(*(webhooks.c[field.name] for field in fields(Webhook))).order_by(webhooks.c.id)
    stored = (Webhook(**row._asdict()) for row in db.execute(query))
    return [replace(w, interests=Interests.model_validate(w.interests)) for w in stored]


def find_webhook(db: Connection, webhook_id: int) -> Webhook:
    for webhook in list_webhooks(db):
        if webhook.id == webhook_id:
            return webhook
    raise NotFoundError(f"there is no webhook {webhook_id}: see /v1/webhooks")


def find_by_token(db: Connection, token: str) -> Webhook | None:
    """Return the subscription that an unsubscribe link belongs to."""
    query = select(webhooks.c.id).where(webhooks.c.unsubscribe_token == token)
    webhook_id = db.scalar(query) if token.isalnum() else None
    return find_webhook(db, webhook_id) if webhook_id else None


def delete_webhook(db: Connection, webhook_id: int) -> None:
    lock_outbox(db)
    db.execute(delete(webhooks).where(webhooks.c.id == find_webhook(db, webhook_id).id))


def rotate_secret(db: Connection, webhook_id: int) -> tuple[str, datetime]:
    """Replace the secret. Return the new one, and until when the old one also signs."""
    lock_outbox(db)
    secret, until = _new_secret(), clock.now() + ROTATION_OVERLAP
    rotate = update(webhooks).where(webhooks.c.id == find_webhook(db, webhook_id).id)
    db.execute(rotate.values(secret=secret, old_secret=webhooks.c.secret, old_secret_until=until))
    return secret, until
