"""The heat page: the outlook and this summer's toll, then what the studies of past summers show."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

from app.errors import ParameterError
from app.pages.blocks import Block, Form, Notice, Section
from app.pages.context import Context, refusal
from app.pages.sections import choices, outlook
from app.pages.sections.attribution import attribution_section
from app.pages.sections.heat_curves import curves_section, heat_so_far
from app.pages.sections.summer import heatwaves_section
from app.pages.sections.tolls import tolls_table
from app.pages.sections.weekly import Weekly, counted_as, counted_notice
from app.results.run import RunDetail
from app.results.selection import resolve_areas


def heat_page(context: Context) -> list[Block]:
    api, name = context.api, context.query.get("area")
    summer, curves, all_year = map(api.run, ("summer", "heat", "attribution"))
    form: list[Block] = []
    if study := curves or summer or all_year:
        ages = [choices.age_field(context, summer)] if summer else []
        form = [Form([choices.area_field(context, study), *ages])]
    try:
        areas = resolve_areas([name] if name else [], context.geography)
    except ParameterError as error:
        return [*form, refusal(context, error)]
    area = areas[0] if len(areas) == 1 else None
    blocks = outlook.outlook_blocks(context, area, always_chart=True)
    if run := api.run("weekly"):
        blocks += _within(context, run, area, lambda c: _this_summer(Weekly(c, run, _area(c))))
    return [
        *form,
        *blocks,
        *_within(context, summer, area, heatwaves_section),
        *_within(context, curves, area, curves_section),
        *_within(context, all_year, area, attribution_section),
    ]


def _this_summer(weekly: Weekly) -> list[Block]:
    """The tolls begin with the heat deaths so far."""
    return [*tolls_table(weekly)] or heat_so_far(weekly)


def _area(context: Context) -> str | None:
    """Return the chosen area's code; None for the country, or a sum of several."""
    area = context.query.get("area")
    return area if area in context.geography.areas else None


def _within(
    context: Context,
    run: RunDetail | None,
    area: str | None,
    draw: Callable[[Context], list[Block]],
) -> list[Block]:
    """Draw a run's section for the chosen area, or for the larger one that the run counts."""
    if run is None or area is None:
        return draw(context)
    if (counted := counted_as(context, run, area)) is None:
        lacking = context.say("These results do not cover {area}.", area=context.name(area))
        return [Notice(lacking, tone="plain")]
    inner = copy(context)
    inner.query = {**context.query, "area": counted}
    blocks = draw(inner)
    context.status = inner.status
    notice = counted_notice(context, area, counted)
    match blocks:
        case [Section() as section]:
            return [replace(section, blocks=[*notice, *section.blocks])]
    return [*notice, *blocks]
