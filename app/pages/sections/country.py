"""The country beside an area, on that area's page and in its report."""

from dataclasses import replace

from app.pages.blocks import Block, Cell, Section
from app.pages.charts.series import interval_side
from app.pages.sections.deaths import beside_country_figure
from app.pages.sections.rows import TONES, period_table, whole_weeks
from app.pages.sections.summary import total_card
from app.pages.sections.weekly import RECENT_WEEKS, Weekly


def country_card(weekly: Weekly) -> dict[str, Cell]:
    context, country = weekly.context, weekly.country
    total = weekly.area and country.excess_if_any(by="total", **weekly.last_weeks(RECENT_WEEKS))
    if not total:
        return {}
    href = context.link("", week=context.query.get("week"))
    title = context.say("{place}, last four weeks", place=country.place)
    return {title: total_card(context.say, total.rows[0], href)}


def country_section(weekly: Weekly) -> list[Block]:
    """The area's last four weeks, each with the country's relative excess."""
    if weekly.area is None:
        return []
    say, window = weekly.context.say, weekly.last_weeks(RECENT_WEEKS)
    own, everywhere = weekly.excess(**window), weekly.country.excess(**window)
    table = period_table(say, whole_weeks(own.rows))
    beside = [
        Cell(*say.estimate(row, "relative_excess", True, True), TONES[interval_side(row)])
        for row in reversed(whole_weeks(everywhere.rows))
    ]
    table = replace(
        table,
        columns=[*table.columns, say("{place}, in %", place=weekly.country.place)],
        rows=[[*row, cell] for row, cell in zip(table.rows, beside, strict=True)],
        data={"last_weeks": own, "country": replace(everywhere, label=weekly.country.place)},
    )
    return [Section(say("The last four weeks, beside the country"), [table])] if beside else []


def year_beside_section(weekly: Weekly) -> list[Block]:
    figures = beside_country_figure(weekly) if weekly.area else []
    title = weekly.context.say("The last twelve months, beside the country")
    return [Section(title, figures)] if figures else []
