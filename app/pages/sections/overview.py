"""Put sections together into the overview and the report."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from app.errors import ParameterError
from app.geography.profile import home
from app.pages.blocks import Beside, Block, Cards, Links, Notice, Section
from app.pages.client import address
from app.pages.context import Context, area_path, refusal
from app.pages.sections import country, deaths, findings, outlook, summary
from app.pages.sections.alerts import advice_section, open_alerts_block
from app.pages.sections.areas import area_menu, areas_section, grid_section
from app.pages.sections.changes import changes
from app.pages.sections.forecast import forecast_section
from app.pages.sections.heat_curves import heat_so_far
from app.pages.sections.parts import parts_section
from app.pages.sections.provenance import data_warnings, provenance_section, revisions_section
from app.pages.sections.tolls import tolls_table
from app.pages.sections.verdict import verdict
from app.pages.sections.weekly import Weekly
from app.pages.sections.years import year_section
from models.periods import week_label

_WEEK = timedelta(weeks=1)


def no_run(context: Context) -> list[Block]:
    say = context.say
    text = say("There are no results yet. Download the public data, or import your own, and run:")
    demo = say("Or look around with simulated data:")
    return [
        Notice(text, "excesswatch fetch && excesswatch run", "plain"),
        Notice(demo, "excesswatch demo", "plain"),
    ]


def report_blocks(weekly: Weekly) -> list[Block]:
    """Return the whole report, for the country or an area: what to act on, why, then the detail.

    A page folds the detail away. Only the live run gets today's forecast, alerts and feeds.
    """
    context, is_live, area = weekly.context, weekly.is_live, weekly.asked
    heat_card = outlook.heat_card(context, area) if is_live else {}
    is_warm = any(card.tone != "plain" for card in heat_card.values())
    is_hot = is_live and bool(findings.worst(findings.heat_ahead(weekly)))
    heat = _heat_section(weekly, is_warm or is_hot)
    return [
        verdict(weekly),
        *summary.caveats(weekly),
        *(data_warnings(context) if is_live else []),
        Cards(summary.death_cards(weekly) | country.country_card(weekly) | heat_card),
        Beside([changes(weekly), *([open_alerts_block(context, area)] if is_live else [])]),
        *deaths.deaths_figure(weekly),
        *_folded(forecast_section(weekly), unfolded=1),
        *(advice_section(context, area) if is_live and area else []),
        *(heat if is_hot else []),
        *parts_section(weekly),
        *country.country_section(weekly),
        *areas_section(weekly),
        *([] if is_hot else heat),
        *_folded(
            [
                *grid_section(weekly),
                *country.year_beside_section(weekly),
                *deaths.ages_section(weekly),
                *year_section(weekly),
                *deaths.influenza_section(weekly),
                *deaths.monitor_section(weekly),
                *revisions_section(weekly),
                *provenance_section(weekly),
            ]
        ),
    ]


def _folded(blocks: Sequence[Block], unfolded: int = 0) -> list[Block]:
    return [replace(b, unfolded=unfolded) if isinstance(b, Section) else b for b in blocks]


def _heat_section(weekly: Weekly, is_open: bool) -> list[Block]:
    ahead = outlook.outlook_blocks(weekly.context, weekly.asked) if weekly.is_live else []
    tolls = [replace(table, unfolded=0) if is_open else table for table in tolls_table(weekly)]
    blocks = [*ahead, *heat_so_far(weekly), *tolls]
    section = Section(weekly.context.say("Heat"), blocks, "heat", None if is_open else 0)
    return [section] if blocks else []


def toolbar(weekly: Weekly) -> Links:
    """Lead to the other areas, the weeks before and after, and the report as a file."""
    context, say, run = weekly.context, weekly.context.say, weekly.run
    page = area_path(weekly.asked) if weekly.asked else ""
    before, after = weekly.end - _WEEK, weekly.end + _WEEK
    newest = replace(weekly, until=None).end
    links = {}
    if before >= run.first_day + timedelta(6):
        links[f"← {say('Week before')}"] = context.link(page, week=week_label(before))
    if weekly.until:
        if after < newest:
            links[f"{say('Week after')} →"] = context.link(page, week=week_label(after))
        links[say("Newest week")] = context.link(page)
    week = weekly.until and week_label(weekly.until)
    report = {"area": weekly.asked or home().root, "week": week, "lang": say.language}
    links[say("This report as PDF")] = address(
        f"{context.root}v1/reports/latest", **report, format="pdf"
    )
    if weekly.asked:
        links[say("Heat in {area}", area=context.name(weekly.asked))] = context.link(
            "heat", area=weekly.asked
        )
    return Links(links, area_menu(context, run))


def overview_page(context: Context) -> list[Block]:
    if not (run := context.api.run("weekly")):
        # Heat is forecast, and warned of, without any model.
        heat = outlook.outlook_blocks(context) if outlook.forecast(context) else []
        return [*no_run(context), *heat]
    try:
        weekly = Weekly.chosen(context, run, None, context.query.get("week"))
    except ParameterError as error:
        return [refusal(context, error)]
    return [toolbar(weekly), *report_blocks(weekly)]
