"""The verdict: the one headline of a page, a report, its mail and its summary on the terminal.

It has a sentence on deaths and, if dangerous heat is ahead, one on heat. Only a signal of the
alert rule is stated as an excess without reservation. The sentence on deaths is the first of:

1. a signal in the newest week, in the whole area or one of its age groups;
2. a signal in the newest week, in a part of the area;
3. a signal in the three weeks before, for which an alert would still be open;
4. deaths above their 95% range: in the week, at the oldest ages, or over four weeks;
5. nothing unusual.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import NamedTuple

from app.alerts.excess import Signal
from app.alerts.weather import HeatSpell
from app.alerts.webhooks import lineage
from app.language.translator import Translator, translatable
from app.pages.blocks import Headline, Tone
from app.pages.charts.series import interval_side, side_labels
from app.pages.client import first_day, last_day
from app.pages.sections import findings
from app.pages.sections.parts import CAUSES, part_estimate
from app.pages.sections.rows import deaths, expected
from app.pages.sections.weekly import RECENT_WEEKS, Weekly
from app.results.rows import Row

_LIKELY = 0.9
"""From this probability of an excess, a week within its range is called high."""
_MAX_NAMED = 3
_MOSTLY, _PARTLY = 0.5, 0.25
"""The least shares of an excess for which a cause is named. Its interval must also exclude 0."""


@dataclass(frozen=True)
class _Finding:
    text: str
    tone: Tone
    about: Signal | None = None
    """The deaths that the text calls high."""
    reservation: str = "{finding}"
    """Ends the sentence, after its cause."""


class _Cause(NamedTuple):
    name: str
    ending: str
    figures: str


def verdict(weekly: Weekly) -> Headline:
    say, row = weekly.context.say, weekly.newest
    if row is None:
        tone: Tone = "warning"
        texts = [say("It is not known whether more people died than expected")]
        details = [say("No recent week has counts for all areas and ages.")]
    else:
        finding = _signalled(weekly, row) or _unsignalled(weekly, row)
        text, details = _explained(weekly, row, finding)
        texts, tone = [text], finding.tone
    if past := findings.worst(findings.heat_during(weekly, weekly.end - timedelta(6), weekly.end)):
        week = weekly.end.isocalendar().week
        text = say("In week {week}, heat reached level {level}", week=week, level=past[0].level)
        details.append(f"{_where(weekly, text, past)}.")
    if ahead := findings.worst(findings.heat_ahead(weekly)):
        # Heat can still be acted on, so it yields only to an excess that is under way.
        is_first = tone != "high" or ahead[0].level > findings.DANGEROUS_LEVEL
        texts.insert(0 if is_first else 1, _heat_ahead(weekly, ahead))
        tone = "high"
    sunday = last_day(row) if row else weekly.end
    scope, days = f"{weekly.place} · {say.week(sunday)}", say.days(sunday - timedelta(6), sunday)
    return Headline(scope, days, texts, details, tone)


def _signalled(weekly: Weekly, row: Row) -> _Finding | None:
    say, found = weekly.context.say, findings.signals(weekly)
    newest = [signal for signal in found if signal.end >= last_day(row)]
    if not (chosen := newest or found):
        return None
    whole = [signal for signal in chosen if findings.is_whole(weekly, signal.area)]
    named = whole[:1] or findings.smallest(weekly, chosen)
    first = named[0]
    text = say("More people died than expected")
    if first.age and len(named) == 1:
        text = say("More people aged {ages} died than expected", ages=first.age)
    if not whole:
        text = _located(weekly, text, [signal.area for signal in named])
    if not newest:
        return _Finding(say("{finding} in recent weeks", finding=text), "warning", first)
    weeks = ((first.end - first.start).days + 1) // 7
    if len(named) == 1 and weeks >= RECENT_WEEKS:
        text = say("{finding}, for four weeks or more", finding=text)
    elif len(named) == 1 and weeks > 1:
        text = say("{finding}, for {count} weeks running", finding=text, count=weeks)
    return _Finding(text, "high", first)


def _unsignalled(weekly: Weekly, row: Row) -> _Finding:
    say, chance = weekly.context.say, translatable("{finding}, but this may be chance")
    week = _week(weekly, row)
    if findings.has_signal_around(weekly):
        chance = translatable("{finding}, as in the wider area")
    if interval_side(row) > 0:
        text = say("More people died than expected")
        # The rule cannot be applied to an old run that has lost its draws.
        if not weekly.run.has_draws:
            return _Finding(text, "high", week)
        return _Finding(text, "warning", week, chance)
    if oldest := _oldest_if_above(weekly, week):
        text = say("More people aged {ages} died than expected", ages=oldest.age)
        return _Finding(text, "warning", oldest, chance)
    month = week._replace(
        start=max(week.end - timedelta(7 * RECENT_WEEKS - 1), weekly.run.first_day)
    )
    if _is_above(weekly, month):
        text = say("More people died than expected over four weeks")
        return _Finding(
            text, "warning", month, translatable("{finding}, though below the alert threshold")
        )
    if interval_side(row) < 0:
        return _Finding(say("Fewer people died than expected"), "low")
    if row["p_excess"] >= _LIKELY:
        return _Finding(say("Deaths were high, but still within the expected range"), "plain")
    return _Finding(say("Deaths were within the expected range"), "plain")


def _week(weekly: Weekly, row: Row) -> Signal:
    return Signal(weekly.area or "", None, first_day(row), last_day(row))


def _oldest_if_above(weekly: Weekly, week: Signal) -> Signal | None:
    oldest = (week._replace(age=age) for age in weekly.broad_ages[:1])
    return next((about for about in oldest if _is_above(weekly, about)), None)


def _total(weekly: Weekly, about: Signal, route: str = "excess") -> Row | None:
    asked = {"area": about.area, "age": about.age, "from": about.start, "to": about.end}
    by = "week" if (about.end - about.start).days < 7 else "total"
    reply = weekly.context.api.table_if_any(route, **asked, by=by, run=weekly.run.id)
    return reply.rows[0] if reply and reply.rows[0]["excess"] is not None else None


def _is_above(weekly: Weekly, about: Signal) -> bool:
    return (row := _total(weekly, about)) is not None and interval_side(row) > 0


def _explained(weekly: Weekly, row: Row, finding: _Finding) -> tuple[str, list[str]]:
    """Return the finding with its cause, and the figures: its own first, and the week's last."""
    say, text, about = weekly.context.say, finding.text, finding.about
    if about is None:
        return text, [_figures(say, row)]
    toll = []
    if cause := _cause(weekly, about):
        text, toll = say(cause.ending, finding=text, cause=cause.name), [cause.figures]
    elif level := findings.level_in_most_of(weekly, about):
        text = say("{finding}, during level {level} heat", finding=text, level=level)
    text = say(finding.reservation, finding=text)
    if not about.area or findings.is_whole(weekly, about.area):
        about = about._replace(area=weekly.area or "")
    week = _week(weekly, row)
    if about == week:
        return text, [" ".join([_figures(say, row), *toll])]
    # The oldest may be above their range while all ages together are not.
    oldest = _oldest_if_above(weekly, week) if interval_side(row) <= 0 else None
    also = _excess(weekly, oldest) if oldest and oldest[:2] != about[:2] else []
    label = say("Week {week}", week=week.end.isocalendar().week)
    if about[:2] != week[:2]:
        label = say("{place} in all, {week}", place=weekly.place, week=say.week(week.end))
    side = side_labels(say)[interval_side(row)]
    state = say("{label}: {state}.", label=label, state=side[0].lower() + side[1:])
    paragraphs = [*_excess(weekly, about), *toll], [state, _figures(say, row), *also]
    return text, [" ".join(sentences) for sentences in paragraphs if sentences]


def _excess(weekly: Weekly, about: Signal) -> list[str]:
    say = weekly.context.say
    if (total := _total(weekly, about)) is None:
        return []
    place = replace(weekly, area=about.area or None).place
    excess, interval = say.estimate(total, "excess", signed=True)
    text = say(
        "{who}, {period}: an excess of {excess} ({relative}), with a 95% interval of {interval}.",
        who=f"{place} ({about.age})" if about.age else place,
        period=weekly.span(total),
        excess=excess,
        relative=say.estimate(total, "relative_excess", signed=True, percent=True)[0],
        interval=interval,
    )
    return [text]


def _cause(weekly: Weekly, about: Signal) -> _Cause | None:
    """Return the largest part of an excess, if it is large and clear enough to name."""
    say, row = weekly.context.say, _total(weekly, about, "excess/parts")
    if row is None or row["excess"] <= 0:
        return None
    name = max(CAUSES, key=lambda part: row[part] if interval_side(row, part) > 0 else 0)
    if interval_side(row, name) <= 0 or row[name] < _PARTLY * row["excess"]:
        return None
    ending = translatable("{finding}, partly linked to {cause}")
    if row[name] > _MOSTLY * row["excess"]:
        ending = translatable("{finding}, mostly linked to {cause}")
    cause, (count, interval) = say(CAUSES[name][1]), part_estimate(say, row, name)
    toll = say(
        "Linked to {cause}: {count} ({interval}).", cause=cause, count=count, interval=interval
    )
    return _Cause(cause, ending, toll)


def _figures(say: Translator, row: Row) -> str:
    counts = {"deaths": deaths(say, row), "expected": expected(say, row)}
    if row["complete"]:
        first = say("There were {deaths} deaths, against {expected} expected.", **counts)
    else:
        first = say(
            "There were about {deaths} deaths ({registered} registered so far), "
            "against {expected} expected.",
            registered=say.number(row["observed"]),
            **counts,
        )
    excess, interval = say.estimate(row, "excess", signed=True)
    second = say(
        "The difference is {excess} ({relative}), with a 95% interval of {interval}.",
        excess=excess,
        relative=say.estimate(row, "relative_excess", signed=True, percent=True)[0],
        interval=interval,
    )
    return f"{first} {second}"


def _heat_ahead(weekly: Weekly, spells: Sequence[HeatSpell]) -> str:
    say, level = weekly.context.say, spells[0].level
    begun = {spell.area for spell in spells if spell.start <= findings.report_day(weekly)}
    if all(spell.area in begun for spell in spells):
        return _where(weekly, say("Level {level} heat is under way", level=level), spells)
    return _where(weekly, say("Level {level} heat is coming", level=level), spells)


def _where(weekly: Weekly, text: str, spells: Sequence[HeatSpell]) -> str:
    """Name the areas of some heat, unless it covers the area that the page is about."""
    geography, area = weekly.context.geography, weekly.area
    areas = list(dict.fromkeys(spell.area for spell in spells))
    if area and not set(areas).isdisjoint(lineage(area, geography)):
        return text
    return _located(weekly, text, areas)


def _located(weekly: Weekly, text: str, areas: Sequence[str]) -> str:
    context = weekly.context
    names = context.say.list([context.name(area) for area in areas], _MAX_NAMED)
    return context.say("{finding} in {areas}", finding=text, areas=names)
