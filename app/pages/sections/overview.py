"""The overview page, and the report, which adds what a reader without the dashboard needs."""

from app.pages.blocks import Block, Cards, Notice
from app.pages.context import Context
from app.pages.sections import deaths, summary
from app.pages.sections.areas import areas_section
from app.pages.sections.revisions import revisions_section
from app.pages.sections.weekly import Weekly


def no_run(context: Context) -> list[Block]:
    say = context.say
    text = say("There are no results yet. Download the public data, or import your own, and run:")
    demo = say("Or look around with simulated data:")
    return [
        Notice(text, "excesswatch fetch && excesswatch run", "plain"),
        Notice(demo, "excesswatch demo", "plain"),
    ]


def weekly_blocks(weekly: Weekly) -> list[Block]:
    return [
        summary.headline(weekly),
        *summary.caveats(weekly),
        Cards(summary.death_cards(weekly)),
        *deaths.deaths_figure(weekly),
        *deaths.ages_section(weekly),
        *areas_section(weekly),
        *deaths.year_section(weekly),
        *deaths.monitor_section(weekly),
        *revisions_section(weekly),
    ]


def overview_page(context: Context) -> list[Block]:
    run = context.source.run("weekly")
    return weekly_blocks(Weekly(context, run)) if run else no_run(context)


def report_blocks(weekly: Weekly) -> list[Block]:
    return weekly_blocks(weekly)
