"""Nothing here looks up a name or opens a connection."""

from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.alerts.addresses import is_public, parse_url, shown_url, usual_format
from app.alerts.dispatch import WAITS_SECONDS, next_wait
from app.alerts.sending import ReceiverReply, parse_retry_after
from app.errors import ParameterError

NOW = datetime(2021, 7, 1, tzinfo=UTC)
INTERNAL = """127.0.0.1 127.8.9.1 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 169.254.0.7 100.64.0.1
224.0.0.1 255.255.255.255 :: ::1 fe80::1 fd00::1 ff02::1 ::ffff:127.0.0.1 ::127.0.0.1
64:ff9b::10.0.0.1 2002:7f00:1::"""


@pytest.mark.parametrize("address", INTERNAL.split())
def test_an_internal_address_is_known_in_any_wrapping(address):
    assert not is_public(address)


def test_other_addresses_are_public():
    assert all(map(is_public, ["11.0.0.1", "2a00::1", "::ffff:11.0.0.1", "64:ff9b::11.0.0.1"]))


@pytest.mark.parametrize(
    "url",
    [
        "",
        "a.test",
        "ftp://a.test",
        "http://",
        "http://a.test:0",
        "http://a..test",
        "http://u:p@a.test",
    ],
)
def test_what_is_no_web_address_is_refused(url):
    with pytest.raises(ParameterError, match="url"):
        parse_url(url)


@pytest.mark.parametrize(
    ("host", "format"),
    [
        ("default0a1b.2c.environment.api.powerplatform.com:443", "teams"),
        ("prod-00.westeurope.logic.azure.com:443", "teams"),
        ("office.webhook.office.com", "teams"),
        ("HOOKS.slack.com", "slack"),
        ("logic.azure.com.a.test", None),
        ("notlogic.azure.com", None),
    ],
)
def test_a_chat_is_known_by_its_host_and_its_path_stays_hidden(host, format):
    url = parse_url(f"https://{host}/workflows/hidden/triggers/manual/paths/invoke?sig=secret")
    assert usual_format(url) == format
    assert ("hidden" in shown_url(url, "json")) == (format is None)


@given(st.sampled_from(["", "http://", "https://["]), st.text(max_size=20))
def test_any_text_is_a_url_or_is_refused(start, rest):
    try:
        assert shown_url(parse_url(start + rest), "json").startswith("http")
    except ParameterError as error:
        assert error.parameter == "url"  # noqa: PT017


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("120", 120),
        ("Thu, 01 Jul 2021 00:05:00 GMT", 300),
        ("9" * 400, 86_400),
        ("Wed, 30 Jun 2021 00:00:00 GMT", None),
        ("soon", None),
        ("-5", None),
    ],
)
def test_retry_after_is_seconds_or_a_date(text, seconds):
    assert parse_retry_after(text, NOW) == (seconds and timedelta(seconds=seconds))


def test_retries_back_off_for_three_days():
    waits = [next_wait(n + 1, ReceiverReply(500)) for n in range(len(WAITS_SECONDS))]
    assert timedelta(days=3) < sum(waits, timedelta()) < timedelta(days=3.5)
    assert next_wait(len(waits) + 1, ReceiverReply(500)) is None
