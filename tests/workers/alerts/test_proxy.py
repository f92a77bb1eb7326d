"""Webhooks through a proxy. The proxy and the receivers all listen on loopback."""

import ssl
from base64 import b64encode

import pytest

from app.alerts import sending
from app.alerts.settings import AlertSettings
from app.errors import UserError
from tests.receivers import Receiver
from tests.support import certify


@pytest.fixture
def proxy(monkeypatch):
    with Receiver() as proxy:
        monkeypatch.setenv("EXCESSWATCH_WEBHOOK_PROXY", f"http://127.0.0.1:{proxy.server_port}")
        yield proxy


@pytest.fixture
def secure_receiver(tmp_path, monkeypatch):
    """A receiver with a trusted certificate for the name `hooks.test`."""
    cert, key = certify(tmp_path, "DNS:hooks.test")
    trusting = ssl.create_default_context(cafile=cert)
    monkeypatch.setattr(sending, "_tls", lambda: trusting)
    context, receiver = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), Receiver()
    context.load_cert_chain(cert, key)
    receiver.socket = context.wrap_socket(receiver.socket, server_side=True)
    with receiver:
        yield receiver


def attempt(service, webhook=1):
    """Send a test event, and return the receiver's status or else the error."""
    service.api.post(f"/v1/webhooks/{webhook}/test")
    service.deliver()
    (first,) = service.rows(f"webhooks/{webhook}/deliveries")[0]["attempts"]
    return first["status"] or first["error"]


def test_the_proxy_is_given_the_checked_address_and_never_the_name(
    service, names, proxy, receiver, monkeypatch
):
    address = f"http://me:p%40ss@127.0.0.1:{proxy.server_port}"
    monkeypatch.setenv("EXCESSWATCH_WEBHOOK_PROXY", address)
    names["hooks.test"], port = ["::1", "127.0.0.1"], receiver.server_port
    secret = service.subscribe(f"http://hooks.test:{port}/hook?a=1")["secret"]
    assert attempt(service) == 200
    assert [(r.path, r.headers["host"], r.status) for r in proxy.requests] == [
        (f"[::1]:{port}", f"[::1]:{port}", 403),
        (f"127.0.0.1:{port}", f"127.0.0.1:{port}", 200),
    ]
    login = proxy.requests[1].headers["proxy-authorization"]
    assert login == f"Basic {b64encode(b'me:p@ss').decode()}"
    (request,) = receiver.requests
    assert (request.path, request.headers["host"]) == ("/hook?a=1", f"hooks.test:{port}")
    assert "proxy-authorization" not in request.headers
    request.verify(secret)


def test_the_guard_holds_and_does_not_apply_to_the_proxy_itself(
    service, names, proxy, receiver, monkeypatch
):
    monkeypatch.delenv("EXCESSWATCH_WEBHOOK_ALLOW_PRIVATE")
    assert service.api.post("/v1/webhooks", json={"url": receiver.url}).status_code == 422
    service.subscribe(f"http://later.test:{receiver.server_port}")
    assert "could not be looked up" in attempt(service)
    names["later.test"] = ["127.0.0.1"]
    assert "private or loopback" in attempt(service)
    assert proxy.requests == receiver.requests == []
    # The receiver passes for public just once, so a check of the proxy's address would fail.
    verdicts = iter([True, False])
    monkeypatch.setattr("app.alerts.addresses.is_public", lambda _: next(verdicts))
    assert (attempt(service), len(proxy.requests)) == (200, 1)


@pytest.mark.parametrize("tunnels", [0, 2])
def test_the_certificate_must_fit_the_name_with_or_without_a_proxy(
    service, names, proxy, secure_receiver, monkeypatch, tunnels
):
    if not tunnels:
        monkeypatch.delenv("EXCESSWATCH_WEBHOOK_PROXY")
    for name in ("hooks.test", "other.test"):
        names[name] = ["127.0.0.1"]
        service.subscribe(f"https://{name}:{secure_receiver.server_port}")
    assert attempt(service, 1) == 200
    assert "certificate is not valid" in attempt(service, 2)
    assert (len(secure_receiver.requests), len(proxy.requests)) == (1, tunnels)


def test_a_proxy_that_refuses_or_is_down_is_named_and_not_bypassed(service, proxy, receiver):
    service.subscribe(receiver.url)
    proxy.replies.append((410, {}))
    assert attempt(service) == "the proxy answered 410; see EXCESSWATCH_WEBHOOK_PROXY"
    proxy.answer = lambda _request: 1 / 0
    assert "no connection could be made through the proxy" in attempt(service)
    assert (receiver.requests, service.rows("webhooks")[0]["disabled_at"]) == ([], None)


@pytest.mark.parametrize(
    "text", ["a.test:3128", "socks5://a.test", "http://me:hidden@", "http://me:hidden@a.test:x"]
)
def test_a_malformed_proxy_is_refused_without_its_password(monkeypatch, text):
    monkeypatch.setenv("EXCESSWATCH_WEBHOOK_PROXY", text)
    with pytest.raises(UserError, match="EXCESSWATCH_WEBHOOK_PROXY") as refusal:
        AlertSettings()
    assert "hidden" not in str(refusal.value)
