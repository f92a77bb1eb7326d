"""Check subscribers' addresses, and keep requests away from private and loopback addresses.

Error messages never include a URL's path or query, which may hold a secret.
"""

import re
import socket
from concurrent.futures import ThreadPoolExecutor
from ipaddress import IPv4Address, IPv6Address, IPv6Network, ip_address

import httpx

from app.alerts.mail.settings import MailSettings
from app.alerts.settings import AlertSettings
from app.alerts.webhooks import MAILTO, Format
from app.errors import ParameterError

_NAT64 = IPv6Network("64:ff9b::/96")
_GLOBAL_UNICAST = IPv6Network("2000::/3")
_CHAT_HOSTS: dict[str, Format] = {
    ".hooks.slack.com": "slack",
    ".api.powerplatform.com": "teams",  # Workflows
    ".logic.azure.com": "teams",  # Workflows made before late 2025
    ".webhook.office.com": "teams",  # Office 365 connectors
}
# One plain address: no name, quotes, commas or line breaks, and none of mailto's `?` and `%`.
_MAILBOX = re.compile(r"(?a)[\w+'&=-]+(\.[\w+'&=-]+)*@[a-zA-Z0-9-]+(\.[a-zA-Z0-9-]+)*")
_LONGEST_MAILBOX = 254


def is_mail(text: str) -> bool:
    return text.lower().startswith(MAILTO) or ("@" in text and "/" not in text)


def parse_mailto(text: str) -> str:
    """Return the `mailto:` URL of an address, which may be given with or without that prefix."""
    address = re.sub(f"(?i)^{MAILTO}", "", text)
    if len(address) > _LONGEST_MAILBOX or not _MAILBOX.fullmatch(address):
        raise ParameterError("url", "not one mail address; use one like office@example.org")
    if lacking := lacking_for_mail():
        raise ParameterError("url", lacking)
    return MAILTO + address


def lacking_for_mail() -> str | None:
    """Say which settings subscriptions by mail still need; None if they have all."""
    names = MailSettings().lacking
    if not AlertSettings().public_url:
        names.append("EXCESSWATCH_PUBLIC_URL")  # For the link to unsubscribe.
    return f"mail is not set up; set {', '.join(names)}" if names else None


def parse_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        host = url.raw_host.decode("ascii")
        # The resolver would refuse an empty or an overlong label with a UnicodeError.
        is_valid = bool(url.host and host.encode("idna")) and "%" not in host
    except (httpx.InvalidURL, ValueError):
        is_valid = False
    if not is_valid or url.scheme not in ("http", "https") or not 0 < port_of(url) < 2**16:
        raise ParameterError("url", "not a web address; use one like https://example.org/hook")
    if url.userinfo:
        raise ParameterError("url", "takes no user or password; verify the signature instead")
    return url


def port_of(url: httpx.URL) -> int:
    return {"http": 80, "https": 443}[url.scheme] if url.port is None else url.port


def usual_format(url: httpx.URL) -> Format | None:
    """Return `mail`, `slack` or `teams` if the address is plainly for one of them."""
    if url.scheme == "mailto":
        return "mail"
    return next((f for end, f in _CHAT_HOSTS.items() if f".{url.host}".endswith(end)), None)


def shown_url(url: httpx.URL, format: Format) -> str:
    """Return the URL for listings: without its query, and for a chat also without its path."""
    if url.scheme == "mailto":
        return str(url)
    if format != "json" or usual_format(url):
        return f"{url.scheme}://{url.netloc.decode()}/…"
    shown = str(url.copy_with(query=None, fragment=None))
    return f"{shown}?…" if url.query else shown


def is_public(address: str) -> bool:
    """Return whether an IP address is public. IPv4 wrapped in IPv6 is judged as IPv4."""
    ip = ip_address(address)
    if isinstance(ip, IPv6Address):
        inner = IPv4Address(ip.packed[-4:]) if ip in _NAT64 else ip.ipv4_mapped or ip.sixtofour
        if inner is None and ip not in _GLOBAL_UNICAST:
            return False
        ip = inner or ip
    return ip.is_global and not ip.is_multicast


def look_up(host: str, port: int) -> list[str]:
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(entry[4][0]) for entry in found))


def resolve(url: httpx.URL, allow_private: bool, timeout_seconds: float) -> list[str]:
    """Look up a URL's host, and return the addresses to connect to.

    Raises ParameterError if any is private and that is not allowed, and OSError if there is none.
    """
    # The system's resolver has no timeout, so it runs in a thread that can be abandoned.
    thread = ThreadPoolExecutor(1)
    lookup = thread.submit(look_up, url.raw_host.decode("ascii"), port_of(url))
    thread.shutdown(wait=False)
    addresses = lookup.result(timeout_seconds)
    if not (allow_private or all(map(is_public, addresses))):
        raise ParameterError(
            "url",
            f"{url.host} is a private or loopback address; use a public one, "
            "or set EXCESSWATCH_WEBHOOK_ALLOW_PRIVATE=true",
        )
    return addresses
