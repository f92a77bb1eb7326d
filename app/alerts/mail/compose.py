"""Lay a letter out as a mail to one person, with a text and an HTML body."""

from email.message import EmailMessage
from email.policy import default
from email.utils import format_datetime, parseaddr
from functools import cache
from hashlib import sha256

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from app import clock
from app.alerts.letter import Letter, Paragraph
from app.language.translator import Translator


def compose(
    letter: Letter, sender: str, address: str, key: str, unsubscribe: str | None = None
) -> EmailMessage:
    """The Message-ID follows from `key` and `address`, so that a mailbox can drop a repeat."""
    # Folding would encode a long List-Unsubscribe, and mail programs would no longer follow it.
    message = EmailMessage(default.clone(refold_source="none"))
    identity = sha256(f"{key} {address}".encode()).hexdigest()[:32]
    message["Message-ID"] = f"<{identity}@{parseaddr(sender)[1].rpartition('@')[2]}>"
    message["Date"] = format_datetime(clock.now())
    message["From"], message["To"] = sender, address
    message["Subject"] = _header_text(letter.subject)
    message["Auto-Submitted"] = "auto-generated"
    if unsubscribe:
        message.set_raw("List-Unsubscribe", f"<{''.join(unsubscribe.split())}>")
        message["List-Unsubscribe-Post"] = "List-Unsubscribe=One-Click"
    say = Translator(letter.language)
    message.set_content(_text(say, letter, unsubscribe), cte="quoted-printable")
    html = _template().render(say=say, letter=letter, unsubscribe=unsubscribe)
    message.add_alternative(html, subtype="html", cte="quoted-printable")
    for file in letter.attachments:
        kind, subtype = file.media_type.split("/")
        charset = {"charset": "utf-8"} if kind == "text" else {}
        message.add_attachment(file.content, kind, subtype, filename=file.name, params=charset)
    return message


def _header_text(text: str) -> str:
    """Make one line. `=?` is parted, since an encoded word could hide a line break."""
    line = "".join(filter(str.isprintable, " ".join(text.split())))
    return line.replace("=?", "= ?")


def _text(say: Translator, letter: Letter, unsubscribe: str | None) -> str:
    def lines(paragraph: Paragraph) -> str:
        underline = "-" * len(paragraph.lead) if paragraph.is_heading else ""
        return "\n".join(filter(None, [paragraph.lead, underline, paragraph.text, paragraph.link]))

    parts = [letter.subject, *map(lines, letter.paragraphs)]
    parts += [*(f"{label}: {url}" for label, url in letter.links.items()), letter.imprint]
    if unsubscribe:
        parts.append(f"{say('Unsubscribe')}: {unsubscribe}")
    return "\n\n".join(filter(None, parts))


@cache
def _template() -> Template:
    loader = PackageLoader(__package__)
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return templates.get_template("mail.html")
