"""SMTP with TLS and a login, against a server on loopback with a certificate of its own."""

import ssl

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.handlers import Message
from aiosmtpd.smtp import AuthResult

from app.alerts.digest import trial_letter
from app.alerts.mail.compose import compose
from app.alerts.mail.settings import MailSettings
from app.alerts.mail.smtp import MailError, send
from tests.cluster import free_port
from tests.support import certify


class Inbox(Message, list):
    handle_message = list.append


def check_login(_server, _session, _envelope, _mechanism, given):
    return AuthResult(success=tuple(given) == (b"watch", b"right"), handled=False)


@pytest.mark.filterwarnings("ignore:Session.login_data", "ignore:Requiring AUTH while not")
@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_mail_needs_a_trusted_certificate_and_the_right_password(security, tmp_path, monkeypatch):
    cert, key = certify(tmp_path, "IP:127.0.0.1")
    context, inbox, port = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), Inbox(), free_port()
    context.load_cert_chain(cert, key)
    tls = {"tls_context": context, "require_starttls": True}
    if security == "tls":
        tls = {"ssl_context": context, "auth_require_tls": False}
    server = Controller(
        inbox, "127.0.0.1", port, ready_timeout=120, authenticator=check_login, **tls
    )

    def mail(password):
        place = {"smtp_host": "127.0.0.1", "smtp_port": port, "smtp_security": security}
        settings = MailSettings(smtp_user="watch", smtp_password=password, **place)
        send(settings, compose(trial_letter("en"), "a@example.org", "b@example.org", "key"))

    server.start()
    try:
        with pytest.raises(MailError, match="CERTIFICATE_VERIFY_FAILED"):
            mail("right")
        monkeypatch.setenv("SSL_CERT_FILE", str(cert))
        with pytest.raises(MailError, match="535"):
            mail("wrong")
        mail("right")
    finally:
        server.stop()
    assert [message["X-RcptTo"] for message in inbox] == ["b@example.org"]
