"""Write one alert, or all those of an evaluation, as a letter in the subscriber's language."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from urllib.parse import quote, urlencode

from sqlalchemy import Connection

from app.alerts.alert import FAULT_KINDS, OPEN
from app.alerts.letter import Letter, Paragraph
from app.alerts.queries import find_alert
from app.alerts.settings import AlertSettings
from app.alerts.wording import AlertWords, caveat, word_alert, worst_first
from app.geography.tree import Geography
from app.inputs.areas import load_geography
from app.language.translator import Translator
from app.results.reports import Language
from app.results.rows import Row
from app.studies.heat_curves.queries import newest_study

_MOST_NAMED = 30


def page_url(path: str, language: Language, **query: str) -> str | None:
    """Return the address of one of the service's pages, if the settings say where it is."""
    root = AlertSettings().public_url
    return root and f"{root}/{quote(path)}?{urlencode(query | {'lang': language})}"


def area_links(say: Translator, geography: Geography, area: str | None) -> dict[str, str]:
    """Return the link to an area's page, or without an area to the overview."""
    url = page_url(f"areas/{area}" if area else "", say.language)
    name = say.area(area, geography) if area else say.country()
    return {say("Open the page for {area}", area=name): url} if url else {}


def word_alerts(db: Connection, say: Translator, alerts: Sequence[Row]) -> list[AlertWords]:
    """Word alerts with what the store knows: names, the study's ages, and what is still open."""
    geography, study = load_geography(db), newest_study(db)

    def word(alert: Row) -> AlertWords:
        name = alert["area"] and say.area(alert["area"], geography)
        return word_alert(say, alert, name, study.detail.ages if study else ())

    def with_context(alert: Row) -> AlertWords:
        words = word(alert)
        if alert.get("still_open"):
            other = word(find_alert(db, alert["still_open"][0]).row())
            also = say("Still in force: {alert}", alert=replace(other, state="").headline)
            return replace(words, still_in_force=also)
        if alert["kind"] in FAULT_KINDS and alert["status"] in OPEN:
            return replace(words, notes=[say.stored(alert["description"]).removesuffix(".")])
        return words

    return list(map(with_context, alerts))


def marked(say: Translator, text: str, simulated: bool) -> str:
    """Mark text that rests on made-up data, so that nobody acts on it."""
    return f"{say('Simulated data').upper()} · {text}" if simulated else text


def alerts_letter(
    db: Connection, language: Language, alerts: Sequence[Row], most_detailed: int
) -> Letter:
    """List the alerts worst first. Under a heading, those after `most_detailed` are only named."""
    say, alerts = Translator(language), sorted(alerts, key=worst_first)
    worded = word_alerts(db, say, alerts)
    first, subject = worded[0], worded[0].headline
    if worded[1:]:
        subject = say("{headline} (and {count} more)", headline=subject, count=len(worded) - 1)
        paragraphs = list(_grouped(say, list(zip(alerts, worded, strict=True)), most_detailed))
    else:
        paragraphs = [Paragraph(text=text) for text in (first.meaning, first.details) if text]
    if advice := dict.fromkeys(text for words in worded for text in words.advice):
        paragraphs.append(Paragraph(say("What is commonly advised"), is_heading=True))
        paragraphs += [Paragraph(text=text) for text in advice]
    links = {}
    if not worded[1:] and (url := _area_url(alerts[0], language)):
        links[say("Open the page for {area}", area=first.area_name)] = url
    elif url := page_url("alerts", language):
        links[say("See all alerts")] = url
    subject = marked(say, subject, any(alert["simulated"] for alert in alerts))
    return Letter(language, subject, paragraphs, links, imprint(say, alerts))


def _grouped(
    say: Translator, alerts: Sequence[tuple[Row, AlertWords]], most_detailed: int
) -> Iterator[Paragraph]:
    def heading(pair: tuple[Row, AlertWords]) -> tuple[str, str]:
        alert, words = pair
        is_open = alert["status"] in OPEN
        return (words.title, words.meaning) if is_open else (say("Closed alerts"), "")

    for (title, meaning), pairs in groupby(alerts, heading):
        yield Paragraph(title, is_heading=True)
        if meaning:
            yield Paragraph(text=meaning)
        entries = [_entry(alert, words, say.language) for alert, words in pairs]
        yield from entries[:most_detailed]
        if rest := [entry.lead for entry in entries[most_detailed:]]:
            if unnamed := len(rest[_MOST_NAMED:]):
                rest[_MOST_NAMED:] = [say("{count} more", count=unnamed)]
            yield Paragraph(say("Also"), "\n".join(rest))


def _entry(alert: Row, words: AlertWords, language: Language) -> Paragraph:
    link = _area_url(alert, language)
    if alert["status"] not in OPEN:
        return Paragraph(words.headline, words.meaning, link)
    lead = " – ".join(filter(None, [words.state, words.where_and_when]))
    return Paragraph(lead, words.details, link)


def _area_url(alert: Row, language: Language) -> str | None:
    """An excess alert's link keeps its weeks, so that the page repeats its figure."""
    period = {"from": alert["start"], "to": alert["end"]} if alert["kind"] == "excess" else {}
    return page_url(f"areas/{alert['area']}", language, **period) if alert["area"] else None


def imprint(say: Translator, alerts: Sequence[Row]) -> str:
    has_ranges = any(a["heat_deaths"] is not None or a["excess"] is not None for a in alerts)
    parts = [say("Ranges are 95% intervals.") if has_ranges else "", caveat(say)]
    if say.language != "en":
        parts.append(say("This text was translated by machine."))
    return " ".join(filter(None, parts))


def trial_letter(language: Language) -> Letter:
    say = Translator(language)
    text = say("This is a test. Nothing has happened. Real messages will reach you the same way.")
    return Letter(language, say("Test message from excesswatch"), [Paragraph(text=text)])
