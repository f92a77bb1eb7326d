"""The mail server, the sender, and the report's standing recipients."""

import re
from contextlib import suppress
from email.errors import MessageError
from email.headerregistry import Address
from email.utils import parseaddr
from ipaddress import ip_address
from typing import Annotated, Literal, get_args

from pydantic import Field, SecretStr, field_validator

from app.errors import UserError
from app.results.reports import Language
from app.settings import CREDENTIAL, EnvironmentSettings, Words

_LANGUAGES: tuple[Language, ...] = get_args(Language)


def checked_address(address: str) -> str:
    with suppress(ValueError, IndexError, MessageError):
        if address.isascii() and Address(addr_spec=address).domain:
            return address
    raise ValueError(f"{address!r} is not an address like team@example.org")


def _recipient(text: str) -> tuple[str, Language]:
    prefix, _, address = text.rpartition(":")
    language = next((code for code in _LANGUAGES if code == (prefix.lower() or "en")), None)
    if language is None:
        raise ValueError(f"{prefix!r} is not a language; use {', '.join(_LANGUAGES)}")
    return checked_address(address.strip()), language


class MailSettings(EnvironmentSettings):
    mail_to: Words = Field(
        (),
        description="Who gets the report, separated by commas; a prefix picks the language, "
        "as in `de:amt@example.org`.",
    )
    mail_from: str | None = Field(None, description="The sender of all mail.")
    smtp_host: str | None = Field(None, description="The mail server.")
    smtp_port: int | None = Field(
        None, ge=1, le=65535, description="By default 587, 465 or 25, as the security asks."
    )
    smtp_security: Literal["starttls", "tls", "none"] = Field(
        "starttls", description="`starttls`, `tls` or `none`. Certificates are checked."
    )
    smtp_user: Annotated[str, CREDENTIAL] | None = Field(
        None, description="The login, if the server needs one."
    )
    smtp_password: Annotated[SecretStr, CREDENTIAL] = Field(
        SecretStr(""), description="Its password."
    )

    @field_validator("mail_to")
    @classmethod
    def _check_recipients(cls, texts: tuple[str, ...]) -> tuple[str, ...]:
        for text in texts:
            _recipient(text)
        return texts

    @field_validator("mail_from")
    @classmethod
    def _check_sender(cls, text: str | None) -> str | None:
        if text is not None:
            checked_address(parseaddr(text)[1] if text.isprintable() and "@" in text else text)
        return text

    @field_validator("smtp_host")
    @classmethod
    def _check_host(cls, text: str | None) -> str | None:
        if text is None or re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", text):
            return text
        with suppress(ValueError):
            return str(ip_address(text))
        raise ValueError(
            "must be a name like smtp.example.org; a port goes in EXCESSWATCH_SMTP_PORT"
        )

    @property
    def lacking(self) -> list[str]:
        """The variables that must still be set before any mail can be sent."""
        needed = {"MAIL_FROM": self.mail_from, "SMTP_HOST": self.smtp_host}
        return [f"EXCESSWATCH_{name}" for name, value in needed.items() if not value]

    def recipients(self) -> dict[str, Language]:
        """Return who gets the report, with their language. Refuse settings that are incomplete."""
        if self.lacking and (self.mail_to or self.mail_from or self.smtp_host):
            raise UserError(f"to send mail, also set {' and '.join(self.lacking)}")
        if self.smtp_user and self.smtp_security == "none":
            raise UserError(
                "EXCESSWATCH_SMTP_SECURITY: `none` would send the password unencrypted; "
                "use starttls or tls"
            )
        return dict(map(_recipient, self.mail_to))
