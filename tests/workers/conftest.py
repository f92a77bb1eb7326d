import socket
from email import message_from_bytes, policy

import pytest
from aiosmtpd.controller import Controller


class Mailbox:
    """It refuses mail to the addresses in `full`, and to those in `rejected` with their reply."""

    def __init__(self):
        self.mails, self.recipients, self.refused = [], [], []
        self.full, self.rejected = set(), {}

    async def handle_RCPT(self, server, session, envelope, address, options):
        envelope.rcpt_tos.append(address)
        return self.rejected.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        mail = message_from_bytes(envelope.content, policy=policy.default)
        if self.full.intersection(envelope.rcpt_tos):
            self.refused.append(mail)
            return "452 mailbox full"
        self.mails.append(mail)
        self.recipients.append(envelope.rcpt_tos)
        return "250 OK"


@pytest.fixture
def mailbox(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    server = Controller(Mailbox(), hostname="127.0.0.1", port=port, ready_timeout=120)
    server.start()
    for name, value in {
        "SMTP_HOST": "127.0.0.1",
        "SMTP_PORT": str(port),
        "SMTP_SECURITY": "none",
        "MAIL_FROM": "Monitoring <reports@example.org>",
        "MAIL_TO": "team@example.org, fr:office@example.org",
    }.items():
        monkeypatch.setenv(f"EXCESSWATCH_{name}", value)
    yield server.handler
    server.stop()
