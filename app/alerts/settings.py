"""The settings of alerts and their delivery."""

import re

from pydantic import Field, SecretStr, field_validator

from app.settings import EnvironmentSettings


class AlertSettings(EnvironmentSettings):
    webhook_allow_private: bool = Field(
        False, description="Whether webhooks may go to private and loopback addresses."
    )
    webhook_timeout_seconds: float = Field(
        15, ge=1, le=60, description="How long one request may take, from lookup to reply."
    )
    webhook_proxy: SecretStr | None = Field(
        None, description="The proxy that webhooks go through: `http://user:password@host:port`."
    )
    alert_sender: str = Field(
        "excesswatch",
        description="Who signs CAP messages and the Atom feed: a domain or an address of yours.",
    )
    public_url: str | None = Field(
        None, description="Where readers reach the service, for the links in mail and chats."
    )

    @field_validator("public_url")
    @classmethod
    def _is_service_url(cls, text: str | None) -> str | None:
        if text is None or re.fullmatch(r"(?a)https?://[\w.:\[\]-]{1,200}[\w./~%-]{0,200}", text):
            return text and text.rstrip("/")
        raise ValueError("must be the service's address, like https://mortality.example.org")

    @field_validator("alert_sender")
    @classmethod
    def _is_cap_sender(cls, text: str) -> str:
        if not re.fullmatch(r"[\w.@:/-]{1,200}", text):
            raise ValueError("must be a domain or an address without spaces, like example.org")
        return text

    @field_validator("webhook_proxy")
    @classmethod
    def _is_proxy_url(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret is None:
            return None
        import httpx  # Slow to load, and every command checks these settings.

        try:
            url = httpx.URL(secret.get_secret_value())
            has_host = url.raw_host.decode().encode("idna") and b"%" not in url.raw_host
            has_port = url.port is None or 0 < url.port < 2**16
            if url.scheme in ("http", "https") and has_host and has_port and url.raw_path == b"/":
                return secret
        except (httpx.InvalidURL, ValueError):
            pass  # The error's text might quote the password.
        raise ValueError("not the address of a proxy; use one like http://proxy.example.org:3128")
