"""The explorer page: excess deaths for any area, age, sex and period.

The page's URL holds the reader's choice, in the same parameters as /v1/excess.
"""

from typing import Any

from app.language.translator import translatable
from app.pages.blocks import Beside, Block, Cards, Cell, Figure, Form, FormField, Section, Text
from app.pages.charts.deaths import deaths_chart
from app.pages.charts.series import excess_chart
from app.pages.client import ApiReply, RefusalError, first_day, last_day
from app.pages.context import Context, refusal
from app.pages.sections import choices
from app.pages.sections import rows as show
from app.pages.sections.areas import excess_by_area, rates_by_area
from app.pages.sections.deaths import period_numbers, period_tooltips, temperature, with_temperature
from app.pages.sections.overview import no_run
from app.pages.sections.rates import rate_cards, with_z_scores
from app.pages.sections.summary import run_warnings, total_card
from app.pages.sections.years import cumulative_figure, overlaid_figure
from app.results.rows import Row
from app.results.run import RunDetail
from models.draws import ENDS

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
        *_over_time(context, run, series, asked, who),
        *_splits(context, asked, who),
    ]


def _totals(context: Context, asked: dict[str, Any], who: str) -> list[Block]:
    say = context.say
    if not (total := context.api.table_if_any("excess", **asked | {"by": "total"})):
        return []
    row = total.rows[0]
    late = "" if row["complete"] else say("{count} registered", count=say.number(row["observed"]))
    spread = say("95% range: {interval}", interval=say.estimate(row, "expected")[1])
    z = "" if row["z_score"] is None else f"{say('z-score')}: {say.number(row['z_score'], 1)}"
    cards = {
        say("Deaths"): Cell(show.deaths(say, row), late),
        say("Expected"): Cell(show.expected(say, row), spread),
        say("Excess"): total_card(say, row),
        say("Probability of an excess"): Cell(say.probability(row["p_excess"]), z),
    }
    scope = f"{who} · {say.days(row['from'], row['to'])}"
    return [Text(scope), Cards(cards), Cards(rate_cards(say, row))]


def _over_time(
    context: Context, run: RunDetail, series: ApiReply, asked: dict[str, Any], who: str
) -> list[Block]:
    say, step, data = context.say, asked["by"], {"series": series}
    rows = (show.whole_weeks(series.rows) or series.rows) if step == "week" else series.rows
    subtitle = (
        f"{who} · {say.days(rows[0]['from'], rows[-1]['to'])} · {say('Step')}: {say(_STEPS[step])}"
    )
    chart = excess_chart(say, rows, period_tooltips(say, rows), 240)
    bars = Figure(
        say("Excess deaths"), subtitle, chart, data, period_numbers(say, rows), name="excess"
    )
    if len(rows) < _LEAST_FOR_A_LINE or step not in ("day", "week", "month"):
        return [bars]
    title, data = say("Deaths"), dict(data)
    if step == "month":
        title, rows = say("Deaths per week, averaged over each month"), list(map(_per_week, rows))
    elif weather := temperature(context, run, asked["area"] or None, rows):
        rows, data["temperature"] = with_temperature(rows, weather), weather
    chart = deaths_chart(say, rows, period_tooltips(say, rows), 300)
    line = Figure(title, subtitle, chart, data, period_numbers(say, rows), name="deaths")
    small = overlaid_figure(say, who, series) if step == "week" else []
    if running := context.api.table_if_any("excess", **asked, cumulative="true"):
        small.append(cumulative_figure(say, say("Cumulative excess deaths"), who, running))
    # Only the bars have a month's own total.
    return [line, *([bars] if step == "month" else []), Beside(small)]


def _per_week(row: Row) -> Row:
    """Months have four or five weeks, so their totals would zigzag where nothing changes."""
    weeks = ((last_day(row) - first_day(row)).days + 1) / 7
    counts = ["observed", *(n + end for n in ("projected", "expected", "excess") for end in ENDS)]
    return row | {name: row[name] / weeks for name in counts if row[name] is not None}


def _splits(context: Context, asked: dict[str, Any], who: str) -> list[Block]:
    say, api, blocks = context.say, context.api, list[Block]()
    ages = api.table_if_any("excess", **asked | {"by": "age"})
    if ages and len(ages.rows) > 1:
        table = with_z_scores(say, show.age_table(say, "", ages), ages.rows[::-1])
        blocks.append(Section(say("By age"), [table]))
    areas = api.table_if_any("excess", **asked | {"by": "area"})
    if areas and len(areas.rows) > 1:
        kept = {name: context.query.get(name) for name in ("age", "sex", "run")}
        shown = excess_by_area(context, areas, who, **kept)
        if any(row["rate"] is not None for row in areas.rows):
            shown.append(rates_by_area(context, areas, **kept))
        blocks.append(Section(context.level_words(row["area"] for row in areas.rows).by, shown))
    return blocks
