"""Composing the report's mail, and sending it over SMTP."""

import re
import smtplib
import ssl
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from email.errors import MessageError
from email.headerregistry import Address
from email.message import EmailMessage
from email.policy import default
from email.utils import format_datetime, parseaddr
from hashlib import sha256
from ipaddress import ip_address
from typing import Annotated, Literal
from uuid import uuid4

from pydantic import Field, SecretStr, field_validator

from app import clock
from app.errors import UserError
from app.language.translator import LANGUAGES, Translator
from app.pages.html import render
from app.results.reports import MEDIA_TYPES, Format, Language, Report
from app.settings import CREDENTIAL, EnvironmentSettings, Words

TIMEOUT_SECONDS = 30
ATTACHED: tuple[Format, ...] = ("pdf", "html", "xlsx")
_PORTS = {"starttls": 587, "tls": 465, "none": 25}


class MailError(UserError):
    """The report is kept, and the mail can be tried again."""

    status = 502


def _checked(address: str) -> str:
    with suppress(ValueError, IndexError, MessageError):
        if address.isascii() and Address(addr_spec=address).domain:
            return address
    raise ValueError(f"{address!r} is not an address like team@example.org")


def _recipient(text: str) -> tuple[str, Language]:
    prefix, _, address = text.rpartition(":")
    language = next((code for code in LANGUAGES if code == (prefix.lower() or "en")), None)
    if language is None:
        raise ValueError(f"{prefix!r} is not a language; use {', '.join(LANGUAGES)}")
    return _checked(address.strip()), language


class MailSettings(EnvironmentSettings):
    mail_to: Words = Field(
        (),
        description="Who gets the report, separated by commas; a prefix picks the language, "
        "as in `de:amt@example.org`.",
    )
    mail_from: str | None = Field(None, description="The report's sender.")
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
            _checked(parseaddr(text)[1] if text.isprintable() and "@" in text else text)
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

    def recipients(self) -> dict[str, Language]:
        """Return each address with its language. Refuse mail settings that are incomplete."""
        needed = {"MAIL_TO": self.mail_to, "MAIL_FROM": self.mail_from, "SMTP_HOST": self.smtp_host}
        lacking = [f"EXCESSWATCH_{name}" for name, value in needed.items() if not value]
        if 0 < len(lacking) < len(needed):
            raise UserError(f"to mail the report, also set {' and '.join(lacking)}")
        if self.smtp_user and self.smtp_security == "none":
            raise UserError(
                "EXCESSWATCH_SMTP_SECURITY: `none` would send the password unencrypted; "
                "use starttls or tls"
            )
        return dict(map(_recipient, self.mail_to))


def _headed(sender: str, address: str, subject: str, identity: str) -> EmailMessage:
    message = EmailMessage()
    message["Message-ID"] = f"<{identity}@{parseaddr(sender)[1].rpartition('@')[2]}>"
    message["Date"] = format_datetime(clock.now())
    message["From"], message["To"] = sender, address
    message["Subject"] = " ".join(subject.split())
    message["Auto-Submitted"] = "auto-generated"
    return message


def compose_test(sender: str, address: str) -> EmailMessage:
    message = _headed(sender, address, "Test mail from excesswatch", uuid4().hex)
    message.set_content("This is a test. The weekly report will reach you in the same way.")
    return message


def compose(
    report: Report,
    sender: str,
    address: str,
    language: Language,
    files: Mapping[Format, bytes],
    link: str | None = None,
    unsubscribe: str | None = None,
) -> EmailMessage:
    """Mail programs do not draw inline SVG, so the body is the summary, and the report is attached.

    `link` and `unsubscribe` are absolute URLs.
    """
    say, paragraphs = Translator(language), report.summaries[language]
    # The same on every attempt, so that a mailbox can drop a repeat.
    key = " ".join(filter(None, [f"{report.id} {report.created_at} {address}", report.area]))
    message = _headed(sender, address, paragraphs[0], sha256(key.encode()).hexdigest()[:32])
    if unsubscribe:
        # Folding would encode a long URL, and mail programs would no longer follow it.
        message.policy = default.clone(refold_source="none")
        message.set_raw("List-Unsubscribe", f"<{''.join(unsubscribe.split())}>")
        message["List-Unsubscribe-Post"] = "List-Unsubscribe=One-Click"
    offered = {say("Open the dashboard"): link, say("Unsubscribe"): unsubscribe}
    links = {label: url for label, url in offered.items() if url}
    lines = [*paragraphs, *(f"{label}: {url}" for label, url in links.items())]
    message.set_content("\n\n".join(lines), cte="quoted-printable")
    html = render("report_mail.html", say, paragraphs=paragraphs, links=links)
    message.add_alternative(html, subtype="html", cte="quoted-printable")
    for format, content in files.items():
        kind, subtype = MEDIA_TYPES[format].split("/")
        name = report.file_name(format, language)
        charset = {"charset": "utf-8"} if kind == "text" else {}
        message.add_attachment(content, kind, subtype, filename=name, params=charset)
    return message


@contextmanager
def connect(settings: MailSettings) -> Iterator[smtplib.SMTP]:
    security, trust = settings.smtp_security, ssl.create_default_context()
    host, port = settings.smtp_host or "", settings.smtp_port or _PORTS[security]
    server = (
        smtplib.SMTP_SSL(host, port, timeout=TIMEOUT_SECONDS, context=trust)
        if security == "tls"
        else smtplib.SMTP(host, port, timeout=TIMEOUT_SECONDS)
    )
    with closing(server):
        if security == "starttls":
            server.starttls(context=trust)
        if settings.smtp_user:
            server.login(settings.smtp_user, settings.smtp_password.get_secret_value())
        yield server
        # The server has accepted the mail, so a failure to quit must not cause a resend.
        with suppress(OSError):
            server.quit()


def send(settings: MailSettings, message: EmailMessage) -> None:
    try:
        with connect(settings) as server:
            server.send_message(message)
    except UnicodeError:
        raise MailError("the SMTP host, user and password must be ASCII") from None
    except OSError as error:
        raise MailError(
            f"{settings.smtp_host} did not take the mail to {message['To']}: {error}"
        ) from None
