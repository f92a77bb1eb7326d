"""Hand a mail to the SMTP server."""

import re
import smtplib
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage

from app.alerts.mail.settings import MailSettings
from app.errors import UserError

_TIMEOUT_SECONDS = 30
_PORTS = {"starttls": 587, "tls": 465, "none": 25}
# Codes of RFC 3463 and 7505. A bare 550 may as well mean that our own login may not relay.
_NO_SUCH_MAILBOX = re.compile(rb"5\.1\.(1|2|6|10)\b")


class MailError(UserError):
    """A mail was not sent, and can be tried again."""

    status = 502


class UnknownMailboxError(MailError):
    """The server says that the recipient does not exist."""


@contextmanager
def connect(settings: MailSettings) -> Iterator[smtplib.SMTP]:
    security, trust = settings.smtp_security, ssl.create_default_context()
    host, port = settings.smtp_host or "", settings.smtp_port or _PORTS[security]
    server = (
        smtplib.SMTP_SSL(host, port, timeout=_TIMEOUT_SECONDS, context=trust)
        if security == "tls"
        else smtplib.SMTP(host, port, timeout=_TIMEOUT_SECONDS)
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
    """Send a mail to the one address in its `To`, whatever its other headers say."""
    address = str(message["To"])
    failure = f"{settings.smtp_host} did not take the mail to {address}"
    try:
        with connect(settings) as server:
            server.send_message(message, to_addrs=[address])
    except UnicodeError:
        raise MailError("the SMTP host, user and password must be ASCII") from None
    except smtplib.SMTPRecipientsRefused as error:
        refusal = error.recipients[address]
        kind = UnknownMailboxError if _NO_SUCH_MAILBOX.match(refusal[1]) else MailError
        raise kind(f"{failure}: {refusal}") from None
    except OSError as error:
        raise MailError(f"{failure}: {error}") from None
