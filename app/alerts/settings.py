"""The settings of alerts and their delivery."""

from pydantic import Field

from app.settings import EnvironmentSettings


class AlertSettings(EnvironmentSettings):
    webhook_allow_private: bool = Field(
        False, description="Whether webhooks may go to private and loopback addresses."
    )
    webhook_timeout_seconds: float = Field(
        15, ge=1, le=60, description="How long one request may take, from lookup to reply."
    )
    alert_sender: str = Field(
        "excesswatch",
        pattern=r"^[\w.@:/-]{1,200}$",
        description="Who signs CAP messages and the Atom feed: a domain or an address of yours.",
    )
