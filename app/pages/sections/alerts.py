"""The alerts page, and the overview's section of open alerts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import get_args

from app.alerts.alert import OPEN, LevelRuleName
from app.geography.profile import home
from app.language.translator import UNKNOWN, Translator, translatable
from app.pages.blocks import Block, Cell, Links, Section, TableBlock, Text
from app.pages.client import ApiReply
from app.pages.context import Context, missing
from app.results.rows import Row

_MAX_CLOSED, _UNFOLDED, _MAX_NAMED = 100, 30, 12
_RULES = {
    "excess": translatable("More deaths than expected"),
    **dict.fromkeys(get_args(LevelRuleName), translatable("Heat, level {level}")),
    "stale_feed": translatable("A feed is overdue"),
    "failed_run": translatable("A run failed"),
    "failed_webhook": translatable("A webhook is failing"),
    "failed_job": translatable("A job keeps failing"),
    "learned": translatable("Heat above the study’s threshold"),
    "custom": translatable("Heat above a subscriber’s threshold"),
}
"""In the order in which they are listed."""
_OVER = {
    "ended": translatable("Ended"),
    "cancelled": translatable("Cancelled"),
    "expired": translatable("Expired, for want of data"),
}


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


def _urgency(row: Row) -> tuple[float, ...]:
    return list(_RULES).index(row["rule"]), -(row["level"] or 0), -(row["peak_c"] or 0)


def _title(say: Translator, alerts: Sequence[Row]) -> Cell:
    """Return one title, with its dates, for alerts of the same rule and level."""
    start, ends = min(row["start"] for row in alerts), [row["end"] for row in alerts]
    period = say.days(start, max(ends)) if all(ends) else say("Since {day}", day=say.day(start))
    return Cell(say(_RULES[alerts[0]["rule"]], level=alerts[0]["level"]), period)


def _caveat(say: Translator) -> str:
    caveat = say("Alerts are computed, and are not official warnings.")
    if home().heat.temp_c:
        return caveat
    return f"{caveat} {say('Heat levels come from each area’s own percentiles.')}"


def _figures(context: Context, row: Row) -> Cell:
    say = context.say
    if row["excess"] is not None:
        count, interval = say.estimate(row, "excess", signed=True)
        return Cell(say("{count} excess deaths", count=count), f"{say('All ages')}: {interval}")
    if row["peak_c"] is None:
        return Cell(row["subject"] or UNKNOWN)
    count, interval = say.estimate(row, "heat_deaths", finest=int((row["heat_deaths"] or 0) < 10))
    toll = interval and f"{say('Heat deaths to expect')}: {count} ({interval})"
    if toll and (study := context.api.run("heat")):
        toll += f" · {say.age(*study.ages)}"
    notes = [toll] if toll else []
    if row["extrapolated"]:
        notes.append(say("Extrapolated: hotter than the heat study has seen"))
    if row["below_threshold"]:
        notes.append(say("Just below the threshold now; kept until it is clearly cooler"))
    peak = say("Daily mean up to {celsius}", celsius=say.celsius(row["peak_c"]))
    return Cell(peak, " · ".join(notes))


def _table(context: Context, reply: ApiReply, rows: Sequence[Row]) -> TableBlock:
    say, is_over = context.say, rows[0]["status"] not in OPEN

    def cells(row: Row) -> list[Cell]:
        area = context.name(row["area"]) if row["area"] else UNKNOWN
        if is_over:
            state = say("Joined another alert") if row["merged_into"] else say(_OVER[row["status"]])
            last = Cell(state, say.moment(row["updated_at"]))
        else:
            last = _figures(context, row)
        return [
            _title(say, [row]),
            Cell(area, ", ".join(map(say.age, row["ages"])), href=alert_link(context, row)),
            last,
        ]

    heading = context.level_words(row["area"] for row in rows).heading
    columns = [say("Alert"), heading, say("State") if is_over else say("Details")]
    title, table = "" if is_over else say("Open alerts"), list(map(cells, rows))
    note = "" if is_over else f"{_caveat(say)} {say('Ranges are 95% intervals.')}"
    return TableBlock(title, columns, table, {"alerts": reply}, note, 3, _UNFOLDED)


def grouped(context: Context, rows: Sequence[Row]) -> list[list[Cell]]:
    """A title and the places for each rule and level, since one heatwave alerts every area."""
    say = context.say

    def cells(alerts: list[Row]) -> list[Cell]:
        names = [context.name(row["area"]) if row["area"] else row["subject"] for row in alerts]
        listed = say.list([name for name in dict.fromkeys(names) if name], _MAX_NAMED)
        hrefs = (alert_link(context, row) for row in alerts if len(alerts) <= _UNFOLDED)
        links = {name: href for name, href in zip(names, hrefs, strict=False) if href}
        return [_title(say, alerts), Cell(listed or UNKNOWN, links=links)]

    groups = groupby(sorted(rows, key=_urgency), lambda row: (row["rule"], row["level"]))
    return [cells(list(alerts)) for _, alerts in groups]


def open_section(context: Context, area: str | None = None) -> list[Block]:
    say, reply = context.say, open_alerts(context, area)
    title = say("Open alerts")
    if not reply.rows:
        return [Text(say("No alert is open."))]
    if area:
        table = replace(_table(context, reply, sorted(reply.rows, key=_urgency)), title="")
        return [Section(title, [table], "alerts")]
    columns, rows = [say("Alert"), say("Concerns")], grouped(context, reply.rows)
    table = TableBlock("", columns, rows, {"alerts": reply}, _caveat(say), 2)
    return [Section(title, [table, Links({say("Details"): context.link("alerts")})], "alerts")]


def alerts_page(context: Context) -> list[Block]:
    say, current = context.say, open_alerts(context)
    closed = context.api.table("alerts", limit=_MAX_CLOSED, status=list(_OVER))
    blocks: list[Block] = [Text(say("No alert is open."))]
    if current.rows:
        blocks = [_table(context, current, sorted(current.rows, key=_urgency))]
    elif not closed.rows:
        return [*blocks, missing(context, "excesswatch alert")]
    if closed.rows:
        blocks.append(Section(say("Earlier alerts"), [_table(context, closed, closed.rows)]))
    webhooks = f"{context.link('docs')}#Webhooks"
    links = {say("Atom feed"): "v1/alerts/atom", say("Subscribe by webhook"): webhooks}
    return [*blocks, Links(links)]
