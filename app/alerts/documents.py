"""Write alerts as XML: one in the Common Alerting Protocol (CAP 1.2), many as an Atom feed."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time
from typing import NamedTuple
from uuid import NAMESPACE_URL, uuid5
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sqlalchemy import Connection

from app import clock
from app.alerts.alert import COMPUTED, FAULT_KINDS, AlertDetail, end_of, labelled
from app.alerts.digest import imprint, marked, word_alerts
from app.geography.profile import home
from app.language.translator import Translator
from app.results.reports import Language

CAP_TYPE, ATOM_TYPE = "application/cap+xml", "application/atom+xml"
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_EVENTS = {
    "heat": (("Met", "Health"), "Heat"),
    "excess": (("Health",), "Excess deaths"),
    **dict.fromkeys(FAULT_KINDS, (("Other",), "Monitoring fault")),
}
_SEVERITY = {2: "Moderate", 3: "Severe", 4: "Extreme"}


def _add(parent: Element, **children: object) -> None:
    """Append a child element for each value that is not None, in the order given."""
    for tag, value in children.items():
        if isinstance(value, datetime):
            value = _timestamp(value)
        if value is not None:
            SubElement(parent, tag).text = _NOT_XML.sub("\ufffd", str(value))


def _timestamp(moment: datetime) -> str:
    """Format a time for CAP, which allows neither "Z" nor fractions of a second."""
    return moment.astimezone(clock.time_zone()).isoformat(timespec="seconds")


def _document(root: Element) -> bytes:
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True)


class AlertText(NamedTuple):
    """The parts of a CAP message or an Atom entry that people read."""

    language: str
    event: str
    headline: str
    description: str
    area_name: str | None
    instruction: str | None = None


def alert_texts(
    db: Connection, alerts: Sequence[AlertDetail], language: Language | None
) -> list[AlertText]:
    """Without a language, return the alerts' own English text."""
    if language is None:
        return [
            AlertText(
                "en-GB",
                _EVENTS[a.kind][1],
                labelled(a.headline, a.simulated),
                a.description,
                a.area_name,
            )
            for a in alerts
        ]
    say = Translator(language)
    worded = word_alerts(db, say, [alert.row() for alert in alerts])
    return [
        AlertText(
            "en-GB" if language == "en" else f"{language}-{home().code}",
            words.title,
            marked(say, words.headline, alert.simulated),
            " ".join(filter(None, [words.meaning, words.details, imprint(say, [alert.row()])])),
            words.area_name,
            " ".join(words.advice) or None,
        )
        for alert, words in zip(alerts, worded, strict=True)
    ]


def cap_message(alert: AlertDetail, text: AlertText, sender: str, url: str) -> bytes:
    """Return an alert's newest revision as a CAP message that references all earlier ones."""
    *earlier, newest = alert.history
    references = (f"{sender},{r.identifier},{_timestamp(r.at)}" for r in earlier)
    kind = "Cancel" if alert.status == "cancelled" else "Update" if earlier else "Alert"
    is_fault = alert.kind in FAULT_KINDS
    root = Element("alert", xmlns="urn:oasis:names:tc:emergency:cap:1.2")
    _add(
        root,
        identifier=newest.identifier,
        sender=sender,
        sent=newest.at,
        status="Exercise" if alert.simulated else "System" if is_fault else "Actual",
        msgType=kind,
        scope="Public",
        note=labelled(COMPUTED, alert.simulated),
        references=" ".join(references) or None,
    )
    _add_info(SubElement(root, "info"), alert, text, url)
    return _document(root)


def _add_info(info: Element, alert: AlertDetail, text: AlertText, url: str) -> None:
    categories, _ = _EVENTS[alert.kind]
    without_level = "Minor" if alert.kind in FAULT_KINDS else "Moderate"
    _add(info, language=text.language)
    for category in categories:
        _add(info, category=category)
    _add(
        info,
        event=text.event,
        responseType="AllClear" if alert.status == "ended" and not alert.still_open else None,
        urgency=_urgency(alert),
        severity=_SEVERITY.get(alert.level or 0, without_level),
        certainty=_certainty(alert),
        onset=_start_of(alert.start),
        expires=alert.expires_at if alert.is_open else alert.updated_at,
        senderName="excesswatch",
        headline=text.headline,
        description=text.description,
        instruction=text.instruction,
        web=url,
    )
    ends = alert.end and _timestamp(end_of(alert.end))
    for name, value in (("rule", alert.rule), ("level", alert.level), ("eventEndingTime", ends)):
        if value:
            _add(SubElement(info, "parameter"), valueName=name, value=value)
    if alert.area:
        area = SubElement(info, "area")
        _add(area, areaDesc=text.area_name)
        _add(SubElement(area, "geocode"), valueName="area", value=alert.area)


def _start_of(day: date) -> datetime:
    return datetime.combine(day, time(), clock.time_zone())


def _urgency(alert: AlertDetail) -> str:
    if not alert.is_open or alert.kind == "excess":
        return "Unknown" if alert.status == "expired" or alert.merged_into else "Past"
    return "Future" if _start_of(alert.start) > alert.updated_at else "Immediate"


def _certainty(alert: AlertDetail) -> str:
    if alert.status == "expired":
        return "Unknown"
    if alert.status == "cancelled" and not alert.merged_into:
        return "Unlikely"
    return "Likely" if alert.kind == "heat" and alert.status != "ended" else "Observed"


def atom_feed(
    alerts: Sequence[AlertDetail], texts: Sequence[AlertText], sender: str, url: str, cap_url: str
) -> bytes:
    """Return an Atom feed with one entry per alert.

    `url` is the address of the feed, and `cap_url` that of a CAP message, with `{id}` in it.
    """
    root = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    updated = max((alert.updated_at for alert in alerts), default=clock.now())
    # Not the URL, which changes with the host and the query that a reader happens to use.
    feed_id = uuid5(NAMESPACE_URL, f"excesswatch:{sender}").urn
    _add(root, id=feed_id, title="excesswatch alerts", subtitle=COMPUTED, updated=updated)
    _add(SubElement(root, "author"), name=sender)
    SubElement(root, "link", rel="self", href=url)
    for alert, text in zip(alerts, texts, strict=True):
        entry = SubElement(root, "entry")
        _add(
            entry,
            id=f"urn:uuid:{alert.uid}",
            title=text.headline,
            published=alert.issued_at,
            updated=alert.updated_at,
            summary=" ".join(filter(None, [text.description, text.instruction])),
        )
        SubElement(entry, "category", term=alert.kind)
        SubElement(entry, "link", type=CAP_TYPE, href=cap_url.replace("{id}", str(alert.id)))
    return _document(root)
