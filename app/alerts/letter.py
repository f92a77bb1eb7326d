"""A message for people, before it is laid out as a mail or for a chat. All its text is plain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from app.results.reports import Language


@dataclass(frozen=True)
class Paragraph:
    lead: str = ""
    """A first line in bold."""
    text: str = ""
    link: str | None = None
    """Where `lead` points in a mail."""
    is_heading: bool = False


@dataclass(frozen=True)
class Attachment:
    name: str
    media_type: str
    content: bytes


@dataclass(frozen=True)
class Letter:
    language: Language
    subject: str
    paragraphs: Sequence[Paragraph]
    links: Mapping[str, str] = field(default_factory=dict)
    """Absolute URLs by label."""
    imprint: str = ""
    attachments: Sequence[Attachment] = ()
    """Only a mail carries them."""
