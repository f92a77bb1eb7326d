"""Put sections together into the overview and the report."""

from app.errors import ParameterError
from app.pages.blocks import Block, Cards, Links, Notice, Section
from app.pages.context import Context, refusal
from app.pages.sections import country, deaths, findings, outlook, summary
from app.pages.sections.alerts import open_section
from app.pages.sections.areas import areas_section
from app.pages.sections.changes import changes
from app.pages.sections.forecast import forecast_section
from app.pages.sections.heat_curves import heat_so_far
from app.pages.sections.parts import parts_section
from app.pages.sections.provenance import data_warnings, provenance_section, revisions_section
from app.pages.sections.tolls import tolls_table
from app.pages.sections.verdict import verdict
from app.pages.sections.weekly import Weekly
from app.pages.sections.years import year_section

_MAX_LINKED = 40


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

    Only the live run gets today's forecast, alerts and feeds.
    """
    context, is_live, area = weekly.context, weekly.is_live, weekly.asked
    ahead = outlook.outlook_blocks(context, area) if is_live else []
    heat = Section(
        context.say("Heat"), [*ahead, *heat_so_far(weekly), *tolls_table(weekly)], "heat"
    )
    is_hot = is_live and bool(findings.worst(findings.heat_ahead(weekly)))
    return [
        verdict(weekly),
        *summary.caveats(weekly),
        *(data_warnings(context) if is_live else []),
        Cards(
            summary.death_cards(weekly)
            | country.country_card(weekly)
            | (outlook.heat_card(context, area) if is_live else {})
        ),
        changes(weekly),
        *(open_section(context, area) if is_live else []),
        *([heat] if is_hot else []),
        *deaths.deaths_figure(weekly),
        *parts_section(weekly),
        *forecast_section(weekly),
        *country.country_section(weekly),
        *areas_section(weekly),
        *([] if is_hot else [heat]),
        *deaths.ages_section(weekly),
        *year_section(weekly),
        *deaths.influenza_section(weekly),
        *deaths.monitor_section(weekly),
        *revisions_section(weekly),
        *provenance_section(weekly),
    ]


def overview_page(context: Context) -> list[Block]:
    if not (run := context.api.run("weekly")):
        # Heat is forecast, and warned of, without any model.
        heat = outlook.outlook_blocks(context) if outlook.forecast(context) else []
        return [*no_run(context), *heat]
    try:
        weekly = Weekly.chosen(context, run, None, context.query.get("week"))
    except ParameterError as error:
        return [refusal(context, error)]
    blocks = report_blocks(weekly)
    if 1 < len(run.areas) <= _MAX_LINKED:
        named = sorted((context.name(area), context.area_link(area)) for area in run.areas)
        cards = next(n for n, block in enumerate(blocks) if isinstance(block, Cards))
        blocks.insert(cards + 1, Links(dict(named)))
    return blocks
