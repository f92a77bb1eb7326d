"""The alerts page, and the overview's table of open alerts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import get_args

from app.alerts.alert import OPEN, Status
from app.alerts.wording import AlertWords, caveat, word_alert, worst_first
from app.language.translator import UNKNOWN
from app.pages.blocks import Beside, Block, Bullets, Cell, Links, Section, TableBlock, Text
from app.pages.client import ApiReply
from app.pages.context import Context, missing
from app.results.rows import Row
from models.strata import AgeBand

_MAX_CLOSED, _UNFOLDED, _MAX_NAMED = 100, 30, 12
_CLOSED = [status for status in get_args(Status) if status not in OPEN]


def open_alerts(context: Context, area: str | None = None) -> ApiReply:
    """With `area`, those of the areas within and around it too."""
    return context.api.table("alerts", status=OPEN, area=area)


def alert_link(context: Context, row: Row) -> str | None:
    """Return the page of an alert's area, at the alert's days or, for open heat, its outlook."""
    if not row["area"]:
        return None
    if row["kind"] == "heat" and row["status"] in OPEN:
        return f"{context.area_link(row['area'])}#heat"
    return context.area_link(row["area"], from_=row["start"], to=row["end"])


def _words(context: Context, row: Row) -> AlertWords:
    study = context.api.run("heat") if row["heat_deaths"] is not None else None
    name = row["area"] and context.name(row["area"])
    return word_alert(context.say, row, name, study.ages if study else ())


def _title(context: Context, alerts: Sequence[Row]) -> Cell:
    """Return one title, with its dates, for alerts of the same rule and level."""
    start, ends = min(row["start"] for row in alerts), [row["end"] for row in alerts]
    words = _words(context, alerts[0] | {"start": start, "end": max(ends) if all(ends) else None})
    return Cell(words.title, words.period)


def _widest(ages: Sequence[str]) -> list[str]:
    """Leave out 80+ beside 65+."""
    bands = list(map(AgeBand.parse, ages))
    return [
        str(band)
        for band in bands
        if not any(b != band and b.start <= band.start and band.stop <= b.stop for b in bands)
    ]


def _table(context: Context, reply: ApiReply, rows: Sequence[Row]) -> TableBlock:
    say, is_over = context.say, rows[0]["status"] not in OPEN

    def cells(row: Row) -> list[Cell]:
        area = context.name(row["area"]) if row["area"] else UNKNOWN
        words = _words(context, row)
        if is_over:
            last = Cell(words.state, say.moment(row["updated_at"]))
        else:
            last = Cell(words.figure or row["subject"] or UNKNOWN, " · ".join(words.notes))
        return [
            _title(context, [row]),
            Cell(
                area, ", ".join(map(say.age, _widest(row["ages"]))), href=alert_link(context, row)
            ),
            last,
        ]

    heading = context.level_words(row["area"] for row in rows).heading
    columns = [say("Alert"), heading, say("State") if is_over else say("Details")]
    title, table = "" if is_over else say("Open alerts"), list(map(cells, rows))
    note = "" if is_over else f"{caveat(say)} {say('Ranges are 95% intervals.')}"
    return TableBlock(title, columns, table, {"alerts": reply}, note, 3, _UNFOLDED)


def _repeats(rows: Sequence[Row]) -> list[Row]:
    """Return the heat alerts without a level, of areas that also have one with a level."""
    warned = {row["area"] for row in rows if row["level"]}
    return [r for r in rows if r["kind"] == "heat" and not r["level"] and r["area"] in warned]


def grouped(context: Context, rows: Sequence[Row]) -> list[list[Cell]]:
    """A title and the places for each rule and level, since one heatwave alerts every area."""
    say, repeats = context.say, _repeats(rows)

    def cells(group: list[Row]) -> list[Cell]:
        alerts = [row for row in group if row not in repeats] or group
        others = len(group) - len(alerts)
        note = say("Also {count} of those above", count=others) if others else ""
        names = [context.name(row["area"]) if row["area"] else row["subject"] for row in alerts]
        listed = say.list([name for name in dict.fromkeys(names) if name], _MAX_NAMED)
        hrefs = (alert_link(context, row) for row in alerts if len(alerts) <= _UNFOLDED)
        links = {name: href for name, href in zip(names, hrefs, strict=False) if href}
        return [_title(context, group), Cell(listed or UNKNOWN, note, links=links)]

    groups = groupby(sorted(rows, key=worst_first), lambda row: (row["rule"], row["level"]))
    return [cells(list(alerts)) for _, alerts in groups]


def open_alerts_block(context: Context, area: str | None = None) -> TableBlock | Bullets:
    """An area has few alerts, so each gets its figures; the country's are grouped."""
    say, reply = context.say, open_alerts(context, area)
    title = say("Open alerts")
    if not reply.rows:
        return Bullets(title, [say("No alert is open.")])
    if area:
        wider = context.geography.lineage(area)[1:]
        own_first = sorted(reply.rows, key=lambda row: (row["area"] in wider, worst_first(row)))
        table = _table(context, reply, own_first)
        return replace(table, note=caveat(say))
    columns, rows = [say("Alert"), say("Concerns")], grouped(context, reply.rows)
    return TableBlock(title, columns, rows, {"alerts": reply}, caveat(say), 2)


def _explained(context: Context, rows: Sequence[Row]) -> Beside:
    say, worded = context.say, [_words(context, row) for row in rows]
    meanings = dict.fromkeys(
        words.meaning if row["level"] else f"{words.title}: {words.meaning}"
        for row, words in zip(rows, worded, strict=True)
    )
    advice = dict.fromkeys(text for words in worded for text in words.advice)
    lists = {say("What the alerts mean"): meanings, say("What is commonly advised"): advice}
    return Beside([Bullets(title, list(items)) for title, items in lists.items() if items])


def advice_section(context: Context, area: str) -> list[Block]:
    rows = sorted(open_alerts(context, area).rows, key=worst_first)
    title = context.say("Meaning of the alerts, and advice")
    return [Section(title, [_explained(context, rows)], unfolded=0)] if rows else []


def alerts_page(context: Context) -> list[Block]:
    say, current = context.say, open_alerts(context)
    closed = context.api.table("alerts", limit=_MAX_CLOSED, status=_CLOSED)
    blocks: list[Block] = [Text(say("No alert is open."))]
    if current.rows:
        repeats = _repeats(current.rows)
        rows = sorted(current.rows, key=lambda row: (row in repeats, worst_first(row)))
        table = _table(context, current, rows)
        unfolded = min(len(rows) - len(repeats), _UNFOLDED)
        blocks = [replace(table, unfolded=unfolded), _explained(context, rows)]
    elif not closed.rows:
        return [*blocks, missing(context, "excesswatch alert")]
    if closed.rows:
        table = replace(_table(context, closed, closed.rows), unfolded=_MAX_NAMED)
        blocks.append(Section(say("Earlier alerts"), [table]))
    links = {
        say("Atom feed"): "v1/alerts/atom",
        say("Subscriptions"): context.link("subscriptions"),
    }
    return [Links(links), *blocks]
