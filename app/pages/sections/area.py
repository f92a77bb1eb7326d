"""An area's page: its report, after the figure of the tile, row or alert that led there."""

from typing import Any

from app.errors import ParameterError
from app.pages.blocks import Block, Cards, Notice, Section, Text
from app.pages.client import RefusalError
from app.pages.context import Context, refusal
from app.pages.sections import outlook
from app.pages.sections.alerts import open_alerts_block
from app.pages.sections.heat_curves import heat_study_cards
from app.pages.sections.overview import no_run, report_blocks, toolbar
from app.pages.sections.summary import total_card
from app.pages.sections.weekly import RECENT_WEEKS, Weekly, counted_as
from app.results.filters import parse_ages, parse_sex

_CHOICES = ("from", "to", "age", "sex", "run")


def area_page(context: Context, code: str) -> list[Block]:
    say, run, week = context.say, context.api.run("weekly"), context.query.get("week")
    if not run or not counted_as(context, run, code):
        lacking = say("The weekly run has no deaths for {area}.", area=context.name(code))
        return [
            *([Notice(lacking)] if run else no_run(context)),
            *_chosen(context, code),
            open_alerts_block(context, code),
            Section(say("Heat"), outlook.outlook_blocks(context, code), "heat"),
        ]
    try:
        weekly = Weekly.chosen(context, run, code, week)
    except ParameterError as error:
        return [refusal(context, error)]
    headline, *blocks = report_blocks(weekly)
    chosen = _chosen(context, weekly.area or code)
    # The first card has the last four weeks, which is the period of the overview's links.
    last_weeks = weekly.excess_if_any(by="total", **weekly.last_weeks(RECENT_WEEKS))
    if last_weeks and _asked(context) == {end: last_weeks.rows[0][end] for end in ("from", "to")}:
        chosen = []
    return [toolbar(weekly), headline, *chosen, *blocks]


def _asked(context: Context) -> dict[str, Any]:
    return {name: context.query[name] for name in _CHOICES if name in context.query}


def _chosen(context: Context, area: str) -> list[Block]:
    say, asked = context.say, _asked(context)
    if not asked:
        return []
    try:
        if (study := context.api.run(asked.get("run", ""))) and study.kind == "heat":
            return [heat_study_cards(context, study, area)]
        reply = context.api.table("excess", area=area, by="total", **asked)
    except RefusalError as error:
        return [refusal(context, error)]
    if not reply.rows:
        return [Text(say("There are no deaths for the chosen period yet."))]
    row, sex = reply.rows[0], parse_sex(asked.get("sex", "all"))
    ages = [say.age(str(age)) for age in parse_ages([asked.get("age", "all")])]
    who = [context.name(area), *ages, *([say.sex(sex)] if sex in ("F", "M") else [])]
    title = f"{say('Excess deaths')}: {' · '.join(who)} · {say.days(row['from'], row['to'])}"
    return [Cards({title: total_card(say, row, context.link("explorer", area=area, **asked))})]
