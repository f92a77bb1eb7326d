"""An event as the body of a request: JSON, or a message for Slack or Teams."""

from dataclasses import dataclass
from datetime import datetime
from html import escape
from typing import Any

from pydantic_core import to_json

from app.alerts.subscription import Format

SIMULATED = "SIMULATED DATA. "
_MAX_TEXT = 2900
"""Slack takes 3,000 characters in a section."""


@dataclass(frozen=True)
class Event:
    type: str
    at: datetime
    data: dict[str, Any]
    title: str
    text: str


def render(event: Event, format: Format) -> bytes:
    if format == "json":
        return to_json({"type": event.type, "timestamp": event.at, "data": event.data})
    parts = [part[:_MAX_TEXT] for part in (event.title, event.text) if part]
    return to_json(_slack(parts) if format == "slack" else _teams(parts))


def _slack(parts: list[str]) -> dict[str, Any]:
    # Escaped and plain, so that an area's name cannot become a link or a mention.
    safe = [escape(part, quote=False)[:_MAX_TEXT] for part in parts]
    return {
        "text": "\n".join(safe),
        "mrkdwn": False,
        "blocks": [
            {"type": "section", "text": {"type": "plain_text", "text": part, "emoji": False}}
            for part in safe
        ],
    }


def _teams(parts: list[str]) -> dict[str, Any]:
    # A TextBlock reads Markdown, in which a link takes "](".
    blocks = [{"type": "TextBlock", "text": p.replace("](", "] ("), "wrap": True} for p in parts]
    blocks[0]["weight"] = "Bolder"
    card = {"type": "AdaptiveCard", "version": "1.2", "body": blocks}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return {"type": "message", "attachments": [attachment]}
