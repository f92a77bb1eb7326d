"""What the alert rules find in the area and week of a page: signals of excess, and spells of heat.

The rules are applied afresh, so they also answer for a past week, and before any alert is stored.
"""

from collections.abc import Sequence
from datetime import date, timedelta

from app.alerts.excess import PUBLISHED_AFTER, Signal, recent_signals
from app.alerts.weather import HeatSpell, Weather, heat_spells
from app.alerts.webhooks import overlaps
from app.inputs.snapshot import open_snapshot
from app.pages.charts.heat import judged_c
from app.pages.sections.alerts import open_alerts
from app.pages.sections.outlook import forecast
from app.pages.sections.weekly import Weekly
from app.results.runs import find_run

DANGEROUS_LEVEL = 3
"""Level 2 is a single hot day, which most summer weeks have somewhere."""


def members(weekly: Weekly, area: str) -> set[str]:
    """Return the run's areas that lie in `area`."""
    geography = weekly.context.geography
    return {own for own in weekly.run.areas if area in geography.lineage(own)}


def is_whole(weekly: Weekly, area: str) -> bool:
    return area == weekly.area or members(weekly, area) == set(weekly.areas)


def signals(weekly: Weekly) -> list[Signal]:
    """Return the last four weeks' signals in the area shown and its parts, the newest first.

    A live page adds the open alerts that are kept although their signal has faded.
    """
    context, found = weekly.context, list[Signal]()
    if weekly.run.has_draws:
        with context.database.read() as db:
            found += recent_signals(db, find_run(db, weekly.run.id), weekly.end)
    known = {signal.area for signal in found}
    for row in open_alerts(context).rows if weekly.is_live else ():
        if row["kind"] == "excess" and row["area"] not in known:
            days = map(date.fromisoformat, (row["start"], row["end"]))
            found.append(Signal(row["area"], None, *days))
    shown = set(weekly.areas)
    inside = [signal for signal in found if set() < members(weekly, signal.area) <= shown]
    return sorted(inside, key=lambda s: (s.end, s.age is None, s.end - s.start), reverse=True)


def has_signal_around(weekly: Weekly) -> bool:
    """Whether the area lies in one with a signal this week, which makes chance unlikely."""
    around = weekly.context.geography.lineage(weekly.area)[1:] if weekly.area else []
    return any(s.area in around and s.end >= weekly.end for s in signals(weekly.country))


def smallest(weekly: Weekly, found: Sequence[Signal]) -> list[Signal]:
    """Leave out each area that holds another of these, since that one says more."""
    lineage = weekly.context.geography.lineage
    holders = {up for signal in found for up in lineage(signal.area)[1:]}
    return [signal for signal in found if signal.area not in holders]


def report_day(weekly: Weekly) -> date:
    """Return the day on which the week's report is, or would have been, written."""
    today = weekly.context.today
    return today if weekly.is_live else weekly.run.as_of or min(weekly.end + PUBLISHED_AFTER, today)


def _spells(weekly: Weekly) -> list[HeatSpell]:
    context, as_of, area = weekly.context, weekly.run.as_of, weekly.asked or weekly.area
    snapshot = open_snapshot(context.database, context.api.app.state.settings, as_of)
    # A replay has that day's forecast. Otherwise, later days would be hindsight.
    spells = heat_spells(Weather(snapshot, weekly.end), date.max if as_of else report_day(weekly))
    return [s for s in spells if not area or overlaps(s.area, [area], context.geography)]


def heat_during(weekly: Weekly, start: date, end: date) -> list[HeatSpell]:
    return [spell for spell in _spells(weekly) if spell.start <= end and spell.end >= start]


def heat_ahead(weekly: Weekly) -> list[HeatSpell]:
    """Return the spells that are under way or forecast on the day of the report."""
    context, area = weekly.context, weekly.asked or weekly.area
    if not weekly.is_live:
        # The day itself is not measured until it is over.
        return [s for s in _spells(weekly) if s.end >= report_day(weekly) - timedelta(1)]
    reply = forecast(context, area)
    rows = sorted(reply.rows, key=judged_c, reverse=True) if reply else []
    days = [(row["area"], row["level"], row["date"], row["date"]) for row in rows]
    covered = {row["area"] for row in rows if row["level"]}
    days += [
        (row["area"], row["level"], row["start"], row["end"])
        for row in open_alerts(context, area).rows
        if row["level"] and row["area"] not in covered and row["end"] >= str(context.today)
    ]
    return [
        HeatSpell(area, level, date.fromisoformat(start), date.fromisoformat(end))
        for area, level, start, end in days
        if (level or 1) > 1
    ]


def worst(spells: Sequence[HeatSpell]) -> list[HeatSpell]:
    """Return the spells of the highest level, if that is dangerous."""
    level = max([DANGEROUS_LEVEL, *(spell.level for spell in spells)])
    return [spell for spell in spells if spell.level == level]


def level_in_most_of(weekly: Weekly, about: Signal) -> int | None:
    """Return the dangerous level, if any, that heat reached in half of an area in these weeks."""
    geography, spells = weekly.context.geography, heat_during(weekly, about.start, about.end)
    areas = members(weekly, about.area) or weekly.areas
    leaves = {leaf for own in areas for leaf in geography.leaves(own)}
    for level in (4, DANGEROUS_LEVEL):
        hot = {leaf for s in spells if s.level >= level for leaf in geography.leaves(s.area)}
        if hot and 2 * len(hot & leaves) >= len(leaves):
            return level
    return None
