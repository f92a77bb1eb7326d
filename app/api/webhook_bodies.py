"""What the routes of subscriptions take and give."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from app.alerts.alert import HeatRuleName
from app.alerts.webhooks import ONE_OR_MANY, Format, Interests, Topic
from app.results.reports import Language

DeliveryStatus = Literal["pending", "delivered", "failed", "superseded", "expired"]


class NewWebhook(Interests):
    url: str = Field(
        max_length=2000,
        description="A web address, or a mail address as in `mailto:office@example.org`.",
        examples=["https://example.org/hook"],
    )
    format: Format | None = Field(
        None, description="By default `json`, unless the address is plainly for mail or a chat."
    )
    lang: Language | None = Field(
        None, description="For a mail or a chat. It adds what a level means, and common advice."
    )
    digest: bool | None = Field(
        None, description="One message for each evaluation, worst first. By default only for mail."
    )


class WebhookEdit(BaseModel):
    """The fields of a new subscription, with the same limits. Those left out stay as they are."""

    model_config = ConfigDict(extra="forbid")

    url: str | None = Field(None, max_length=2000)
    format: Format | None = None
    kind: Annotated[list[Topic] | None, ONE_OR_MANY] = None
    rule: Annotated[list[HeatRuleName] | None, ONE_OR_MANY] = None
    area: Annotated[list[str] | None, ONE_OR_MANY] = Field(None, examples=[["ZH"]])
    level: int | None = Field(None, examples=[3])
    temp_c: float | None = None
    duration_days: int | None = None
    lang: Language | None = None
    digest: bool | None = None


class WebhookRow(Interests):
    id: int = Field(examples=[2])
    url: str = Field(
        description="Without the parts that may be secret.", examples=["https://example.org/hook"]
    )
    format: Format
    created_at: datetime
    disabled_at: datetime | None = Field(description="A test event that arrives enables it again.")
    disabled_reason: Literal["gone", "unreachable"] | None
    lang: Language | None
    digest: bool


class CreatedWebhook(WebhookRow):
    secret: str = Field(description="Verifies the signatures. It is shown only now.")


class Rotation(BaseModel):
    secret: str = Field(description="The new secret. It is shown only now.")
    old_secret_until: datetime = Field(description="Until then events carry both signatures.")


class Attempt(BaseModel):
    number: int
    at: datetime
    status: int | None = Field(description="Of the receiver's reply.", examples=[200])
    error: str | None = Field(
        description="Why there was no reply, or why a mail was refused.", examples=[None]
    )


class Delivery(BaseModel):
    id: str = Field(description="The `webhook-id` header, the same on every attempt.")
    type: str = Field(examples=["alert.issued"])
    alert_id: int | None
    revision: int | None
    status: DeliveryStatus = Field(
        description="`superseded`: a newer event of the same alert took its place."
    )
    created_at: datetime
    next_attempt_at: datetime | None
    attempts: list[Attempt]
