"""The explorer page: excess deaths for any area, age, sex and period.

The page's URL holds the reader's choice, in the same parameters as /v1/excess.
"""

from typing import Any

from app.language.translator import translatable
from app.pages.blocks import Block, Cards, Cell, Figure, Form, FormField, Section, Text
from app.pages.charts.series import deaths_chart, excess_chart
from app.pages.client import ApiReply, RefusalError
from app.pages.context import Context, refusal
from app.pages.sections import choices
from app.pages.sections import rows as show
from app.pages.sections.areas import excess_by_area
from app.pages.sections.deaths import cumulative_figure
from app.pages.sections.overview import no_run
from app.pages.sections.summary import run_warnings, total_card

_RUNS = {
    "weekly": translatable("Weekly monitoring"),
    "summer": translatable("Summer study"),
    "pandemic": translatable("Pandemic study"),
}
_STEPS = {
    "week": translatable("Week"),
    "month": translatable("Month"),
    "year": translatable("Year"),
    "day": translatable("Day"),
}
_LEAST_FOR_A_LINE, _MAX_ROWS = 4, 1100


def explorer_page(context: Context) -> list[Block]:
    say, api, query = context.say, context.api, context.query
    kinds = {kind: say(label) for kind, label in _RUNS.items() if api.run(kind)}
    if not kinds:
        return no_run(context)
    name = query.get("run", next(iter(kinds)))
    run = api.run(name) or api.run(next(iter(kinds)))
    assert run, "its kind has one"
    steps = {by: say(label) for by, label in _STEPS.items() if by != "day" or run.grain == "day"}
    people = [f(context, run) for f in (choices.area_field, choices.age_field, choices.sex_field)]
    fields = [
        *people,
        FormField("from", say("From"), query.get("from", ""), hint=f"{run.last_day.year - 1}-W23"),
        FormField("to", say("To"), query.get("to", ""), hint=f"{run.last_day.year - 1}-08-31"),
        choices.select(context, "by", say("Step"), steps),
        choices.select(context, "run", say("Results"), kinds),
    ]
    asked = choices.values(fields)
    try:
        if asked["by"] not in _STEPS:
            raise RefusalError(f"by: use {', '.join(steps)}", 422)
        series = api.table("excess", limit=_MAX_ROWS + 1, **asked)
        if not 0 < len(series.rows) <= _MAX_ROWS:
            raise RefusalError(say("Choose another period, or a longer step."), 422)
    except RefusalError as error:
        return [Form(fields), refusal(context, error)]
    who = choices.chosen(context, run, *people)
    return [
        Form(fields),
        *run_warnings(context, run),
        *_totals(context, asked, who),
        *_over_time(context, series, asked, who),
        *_splits(context, asked),
    ]


def _totals(context: Context, asked: dict[str, Any], who: str) -> list[Block]:
    say = context.say
    if not (total := context.api.table_if_any("excess", **asked | {"by": "total"})):
        return []
    row = total.rows[0]
    late = "" if row["complete"] else say("{count} registered", count=say.number(row["observed"]))
    spread = say("95% range: {interval}", interval=say.estimate(row, "expected")[1])
    cards = {
        say("Deaths"): Cell(show.deaths(say, row), late),
        say("Expected"): Cell(show.expected(say, row), spread),
        say("Excess"): total_card(say, row),
        say("Probability of an excess"): Cell(say.probability(row["p_excess"])),
    }
    return [Text(f"{who} · {say.days(row['from'], row['to'])}"), Cards(cards)]


def _over_time(context: Context, series: ApiReply, asked: dict[str, Any], who: str) -> list[Block]:
    say, rows = context.say, series.rows
    rows = (show.whole_weeks(rows) or rows) if asked["by"] == "week" else rows
    tooltips, numbers, data = (
        show.tooltips(say, rows),
        show.period_table(say, rows),
        {"series": series},
    )
    subtitle = f"{who} · {say('Step')}: {say(_STEPS[asked['by']])}"
    bars = Figure(
        say("Excess deaths"), subtitle, excess_chart(say, rows, tooltips, 240), data, numbers
    )
    if len(rows) < _LEAST_FOR_A_LINE or asked["by"] == "year":
        return [bars]
    chart = deaths_chart(say, rows, tooltips, 300)
    blocks: list[Block] = [Figure(say("Deaths"), subtitle, chart, data, numbers), bars]
    if running := context.api.table_if_any("excess", **asked, cumulative="true"):
        blocks.append(cumulative_figure(say, say("Cumulative excess deaths"), who, running))
    return blocks


def _splits(context: Context, asked: dict[str, Any]) -> list[Block]:
    say, api, blocks = context.say, context.api, list[Block]()
    ages = api.table_if_any("excess", **asked | {"by": "age"})
    if ages and len(ages.rows) > 1:
        blocks.append(Section(say("By age"), [show.age_table(say, "", ages)]))
    areas = api.table_if_any("excess", **asked | {"by": "area"})
    if areas and len(areas.rows) > 1:
        kept = {name: value for name, value in context.query.items() if name != "area"}
        blocks.append(Section(say("By area"), excess_by_area(context, areas, **kept)))
    return blocks
