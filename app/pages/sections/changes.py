"""What is new since last week's report: the week, revisions, signals of excess and heat alerts."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from app import clock
from app.alerts.alert import OPEN
from app.alerts.excess import Signal
from app.language.translator import translatable
from app.pages.blocks import Bullets
from app.pages.client import last_day
from app.pages.sections import findings
from app.pages.sections.alerts import grouped
from app.pages.sections.weekly import Weekly
from app.results.rows import Row

_WEEK = timedelta(weeks=1)
_MAX_NAMED = 6


def changes(weekly: Weekly) -> Bullets:
    """Compare with last week's run or, without one, with this run a week earlier."""
    say = weekly.context.say
    before = weekly.earlier or replace(weekly, until=weekly.end - _WEEK)
    is_comparable = before.end >= before.run.first_day + timedelta(6)
    news = _signals(weekly, before) if is_comparable else []
    news += _heat_alerts(weekly) if weekly.is_live else []
    items = [*news, *(_figures(weekly, before) if is_comparable else [])]
    if not news and weekly.run.has_draws:
        items.append(say("The alert rules find nothing new."))
    return Bullets(say("What changed since last week"), items)


def _signals(weekly: Weekly, before: Weekly) -> list[str]:
    if not (weekly.run.has_draws and before.run.has_draws):
        return []
    say = weekly.context.say
    now, then = findings.signals(weekly), findings.signals(before)
    known, newest = {s.area for s in then}, {s.area for s in now if s.end == weekly.end}
    began = [s for s in now if s.area not in known and s.end > before.end - 3 * _WEEK]
    counted = weekly.newest and last_day(weekly.newest) == weekly.end
    ended = [s for s in then if s.end == before.end and s.area not in newest and counted]

    began_text = translatable("Deaths are newly above the alert threshold: {areas}.")
    ended_text = translatable("Deaths are back below the alert threshold: {areas}.")
    return [
        *(say(began_text, areas=names) for names in _names(weekly, began)),
        *(say(ended_text, areas=names) for names in _names(weekly, ended)),
    ]


def _names(weekly: Weekly, signals: Sequence[Signal]) -> list[str]:
    """Name the area as a whole and its parts apart, each with the age group if there is one."""
    context = weekly.context
    whole = [signal for signal in signals if findings.is_whole(weekly, signal.area)]
    parts = findings.smallest(weekly, [signal for signal in signals if signal not in whole])
    groups = [(weekly.place, s) for s in whole[:1]], [(context.name(s.area), s) for s in parts]
    return [
        context.say.list([f"{name} ({s.age})" if s.age else name for name, s in group], _MAX_NAMED)
        for group in groups
        if group
    ]


def _heat_alerts(weekly: Weekly) -> list[str]:
    context, say, since = weekly.context, weekly.context.say, clock.now() - _WEEK
    ended_after = (since - 2 * _WEEK).date()
    rows = context.api.table("alerts", kind="heat", area=weekly.asked, from_=ended_after).rows
    changed = [row for row in rows if datetime.fromisoformat(row["updated_at"]) > since]
    items = []
    if news := [row for row in changed if row["status"] in OPEN]:
        title, places = grouped(context, news)[0]
        text = translatable("New or updated: {alert} ({areas}).")
        if (count := len({row["area"] for row in news})) > 1:
            text = translatable(
                "Areas with a new or updated heat alert: {count}. "
                "The most urgent: {alert} ({areas})."
            )
        items.append(say(text, count=count, alert=title.text, areas=places.text))
    still_open = {row["area"] for row in rows if row["status"] in OPEN}
    over = {row["area"] for row in changed if row["status"] in ("ended", "cancelled")} - still_open
    if over:
        names = say.list(sorted(map(context.name, over)), _MAX_NAMED)
        items.append(say("Heat alerts are over: {areas}.", areas=names))
    return items


def _figures(weekly: Weekly, before: Weekly) -> list[str]:
    say, newest, told = weekly.context.say, weekly.newest, before.newest
    revised = next((r for r in weekly.series().rows if told and r["to"] == told["to"]), None)
    if not (newest and told and revised) or revised["excess"] is None or newest == revised:
        return []

    def excess(row: Row) -> str:
        return say.estimate(row, "excess", signed=True)[0]

    items = [
        say(
            "The excess is {excess} in {week}, after {before} in {earlier}.",
            excess=excess(newest),
            week=say.week(last_day(newest)),
            before=excess(revised),
            earlier=say.week(last_day(revised)),
        )
    ]
    if excess(told) != excess(revised):
        text = say(
            "Newer counts have revised the excess in {week} from {then} to {now}.",
            week=say.week(last_day(revised)),
            then=excess(told),
            now=excess(revised),
        )
        items.append(text)
    return items
