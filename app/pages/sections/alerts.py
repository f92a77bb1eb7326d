"""Alerts: those that are open, and the latest that are over."""

from collections.abc import Sequence

from app.alerts.alert import OPEN
from app.pages.blocks import Block, Cell, Links, Section, Table, Text
from app.pages.context import Context
from app.pages.sections.trouble import missing
from app.pages.source import Reply
from app.pages.voice import UNKNOWN, phrase
from app.results.rows import Row

_MOST_CLOSED, _UNFOLDED = 100, 10
_RULES = {
    "meteoswiss": phrase("Heat, level {level}"),
    "learned": phrase("Heat above the study’s threshold"),
    "custom": phrase("Heat above a subscriber’s threshold"),
    "excess": phrase("More deaths than expected"),
    "stale_feed": phrase("A feed is overdue"),
    "failed_run": phrase("A run failed"),
    "failed_webhook": phrase("A webhook is failing"),
}
_OVER = {
    "ended": phrase("Ended"),
    "cancelled": phrase("Cancelled"),
    "expired": phrase("Expired, for want of data"),
}
_KINDS = ("heat", "excess", "feed")


def _open(context: Context) -> Reply:
    return context.source.table("alerts", status=OPEN)


def _figures(context: Context, row: Row) -> Cell:
    say = context.say
    if row["excess"] is not None:
        count, interval = say.estimate(row, "excess", signed=True)
        return Cell(say("{count} excess deaths", count=count), f"{say('All ages')}: {interval}")
    if row["peak_c"] is None:
        return Cell(row["subject"] or UNKNOWN)
    count, interval = say.estimate(row, "heat_deaths")
    toll = interval and f"{say('Heat deaths to expect')}: {count} ({interval})"
    if toll and (study := context.source.run("heat")):
        toll += f" · {say.age(*study.ages)}"
    return Cell(say("Daily mean up to {celsius}", celsius=say.celsius(row["peak_c"])), toll)


def _table(context: Context, reply: Reply, rows: Sequence[Row]) -> Table:
    say, is_over = context.say, rows[0]["status"] not in OPEN

    def cells(row: Row) -> list[Cell]:
        since = say("Since {day}", day=say.day(row["start"]))
        period = say.days(row["start"], row["end"]) if row["end"] else since
        area = context.name(row["area"]) if row["area"] else UNKNOWN
        if is_over:
            last = Cell(say(_OVER[row["status"]]), say.moment(row["updated_at"]))
        else:
            last = _figures(context, row)
        return [
            Cell(say(_RULES[row["rule"]], level=row["level"]), period),
            Cell(area, ", ".join(map(say.age, row["ages"]))),
            last,
        ]

    columns = [say("Alert"), say("Area"), say("State") if is_over else say("Details")]
    note = say("Alerts are computed, and are not official warnings. 95% intervals in small print.")
    table = list(map(cells, rows))
    return Table("", columns, table, {"alerts": reply}, note * (not is_over), 3, _UNFOLDED)


def open_section(context: Context) -> list[Block]:
    say, reply = context.say, _open(context)
    block: Block = Text(say("No alert is open."))
    if reply.rows:
        rows = sorted(reply.rows, key=lambda row: (_KINDS.index(row["kind"]), -(row["level"] or 0)))
        block = _table(context, reply, rows)
    return [Section(say("Open alerts"), [block], "alerts")]


def alerts_page(context: Context) -> list[Block]:
    say = context.say
    closed = context.source.table("alerts", limit=_MOST_CLOSED, status=list(_OVER))
    if not closed.rows and not _open(context).rows:
        return [Text(say("No alert is open.")), missing(context, "excesswatch alert")]
    blocks = open_section(context)
    if closed.rows:
        blocks.append(Section(say("Earlier alerts"), [_table(context, closed, closed.rows)]))
    webhooks = f"{context.link('docs')}#Webhooks"
    links = {say("Atom feed"): "v1/alerts/atom", say("Subscribe by webhook"): webhooks}
    return [*blocks, Links(links)]
