"""Lay a letter out as a message for Slack or Teams, in which users' text stays text."""

import json
import re
from html import escape
from typing import Any

from pydantic_core import to_json

from app.alerts.alert import labelled
from app.alerts.letter import Letter, Paragraph
from app.alerts.outbox import REPORT, TEST
from app.alerts.webhooks import Format

_MAX_TEXT = 2900  # Slack accepts 3,000 characters in a section.


def chat_message(letter: Letter, format: Format) -> bytes:
    return to_json(_slack(letter) if format == "slack" else _teams(letter))


def plain_chat_message(body: bytes, format: Format) -> bytes:
    """Return an event's own English text, for a chat that has chosen no language."""
    event = json.loads(body)
    if "data" not in event:
        return body  # Earlier versions queued the finished message.
    title, text = _title_and_text(event["type"], event["data"])
    return chat_message(Letter("en", title, [Paragraph(text=text)]), format)


def _title_and_text(type: str, data: dict[str, Any]) -> tuple[str, str]:
    if type == TEST:
        return "Test event from excesswatch", data["description"]
    if type == REPORT:
        return labelled("The weekly report is out", data["simulated"]), data["headline"]
    headline = f"Update: {data['headline']}" if type == "alert.updated" else data["headline"]
    return labelled(headline, data["simulated"]), data["description"]


def _paragraphs(letter: Letter) -> list[Paragraph]:
    every = [Paragraph(letter.subject), *letter.paragraphs, Paragraph(text=letter.imprint)]
    return [paragraph for paragraph in every if paragraph.lead or paragraph.text]


def _slack(letter: Letter) -> dict[str, Any]:
    # Paragraphs share a section up to the next heading, since Slack accepts only 50 blocks.
    sections: list[str] = []
    for paragraph in _paragraphs(letter):
        lines = "\n".join(filter(None, [paragraph.lead, paragraph.text]))
        # Escaped and plain, so that an area's name cannot become a link or a mention.
        text = escape(lines, quote=False)[:_MAX_TEXT]
        if len(sections) < 2 or paragraph.is_heading or len(sections[-1] + text) > _MAX_TEXT:
            sections.append(text)
        else:
            sections[-1] += f"\n\n{text}"
    texts = [{"type": "plain_text", "text": text, "emoji": False} for text in sections]
    for label, url in letter.links.items():
        link = f"<{escape(url, quote=False)}|{escape(label, quote=False)}>"
        texts.append({"type": "mrkdwn", "text": link, "verbatim": True})
    blocks = [{"type": "section", "text": text} for text in texts]
    return {"text": "\n".join(sections[:2]), "mrkdwn": False, "blocks": blocks}


def _teams(letter: Letter) -> dict[str, Any]:
    blocks = []
    for paragraph in _paragraphs(letter):
        if paragraph.lead:
            size = {"size": "Medium"} if paragraph.is_heading else {}
            blocks.append(_teams_text(paragraph.lead, weight="Bolder", **size))
        blocks += map(_teams_text, paragraph.text.splitlines())
    card: dict[str, Any] = {"type": "AdaptiveCard", "version": "1.2", "body": blocks}
    if letter.links:
        card["actions"] = [
            {"type": "Action.OpenUrl", "title": label, "url": url}
            for label, url in letter.links.items()
        ]
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return {"type": "message", "attachments": [attachment]}


def _teams_text(text: str, **style: str) -> dict[str, Any]:
    # Unlike a TextBlock, a TextRun reads no Markdown. Braces are parted against {{DATE(...)}}.
    run = {"type": "TextRun", "text": re.sub(r"\{(?=\{)", "{ ", text[:_MAX_TEXT]), **style}
    return {"type": "RichTextBlock", "inlines": [run]}
