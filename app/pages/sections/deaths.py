"""Deaths over time and by age, the year's total, and the FSO method beside ours."""

from dataclasses import replace

from app.geography.profile import home
from app.language.translator import UNKNOWN, Translator
from app.pages.blocks import Beside, Block, Cell, Figure, Section, TableBlock, Text
from app.pages.charts.series import cases_chart, cumulative_chart, deaths_chart, monitor_chart
from app.pages.client import ApiReply
from app.pages.sections import rows as show
from app.pages.sections.weekly import CHARTED_WEEKS, RECENT_WEEKS, Weekly
from app.results.rows import Row


def deaths_figure(weekly: Weekly, age: str | None = None) -> list[Figure]:
    say, reply = weekly.context.say, weekly.series(age)
    if not (rows := show.whole_weeks(reply.rows)):
        return []
    title = say.age(age) if age else say("Deaths per week")
    span = say.days(rows[0]["from"], rows[-1]["to"])
    subtitle = f"{say('Deaths per week') if age else weekly.place} · {span}"
    chart = deaths_chart(say, rows, show.tooltips(say, rows), 230 if age else 300)
    data = {f"weekly_{age or 'all'}": reply}
    return [Figure(title, subtitle, chart, data, show.period_table(say, rows))]


def ages_section(weekly: Weekly) -> list[Block]:
    say = weekly.context.say
    blocks: list[Block] = [Beside([f for a in weekly.broad_ages for f in deaths_figure(weekly, a)])]
    if recent := weekly.excess_if_any(by="age", **weekly.last_weeks(RECENT_WEEKS)):
        title = say("Last four weeks ({span})", span=weekly.span(recent.rows[0]))
        blocks.append(show.age_table(say, title, recent))
    return [Section(say("By age"), blocks)] if weekly.broad_ages else []


def cumulative_figure(say: Translator, title: str, place: str, reply: ApiReply) -> Figure:
    rows = reply.rows
    start = say.day(rows[0]["from"])
    subtitle = f"{place} · {say('Deaths minus expected deaths, added up from {day}', day=start)}"
    chart = cumulative_chart(say, rows, show.tooltips(say, rows), 240)
    return Figure(title, subtitle, chart, {"cumulative": reply}, show.period_table(say, rows))


def year_section(weekly: Weekly) -> list[Block]:
    say = weekly.context.say
    if not (reply := weekly.excess_if_any(cumulative="true", **weekly.year_so_far)):
        return []
    title = say("Cumulative excess deaths in {year}", year=weekly.year)
    return [Section(say("The year so far"), [cumulative_figure(say, title, weekly.place, reply)])]


def influenza_section(weekly: Weekly) -> list[Block]:
    context, say = weekly.context, weekly.context.say
    reply = context.api.table_if_any("influenza", **weekly.last_weeks(CHARTED_WEEKS))
    if not reply or all(row["cases"] is None for row in reply.rows):
        return []
    rows = reply.rows
    numbers = [[show.period(say, row), Cell(say.number(row["cases"]))] for row in rows[::-1]]
    figure = Figure(
        say("Confirmed influenza cases per week"),
        f"{context.name(home().root)} · {say.days(rows[0]['from'], rows[-1]['to'])}",
        cases_chart(say, rows, 170),
        {"influenza": reply},
        TableBlock("", [say("Week"), say("Influenza cases")], numbers),
        say("For context only: expected deaths do not use these cases."),
    )
    return [Section(say("Influenza"), [figure])]


def monitor_section(weekly: Weekly) -> list[Block]:
    if not home().shows_fso_method:
        return []
    say, api = weekly.context.say, weekly.context.api
    title = say("The FSO’s method beside ours")
    window = weekly.last_weeks(CHARTED_WEEKS)
    reply = api.table_if_any("fso-monitor", age="65+", **window, run=weekly.run.id)
    ours = weekly.excess_if_any(age="65+", **window)
    if not reply or not ours or not show.whole_weeks(ours.rows):
        lacking = say("The FSO’s method needs several earlier years of deaths, split at age 65.")
        return [Section(title, [Text(lacking)])]
    introduction = say(
        "The Federal Statistical Office (FSO) declares an excess only in weeks above a range that "
        "allows for chance alone. Our range also allows for ordinary influenza and weather, so it "
        "is usually wider. Both are computed here, from the same deaths."
    )
    our_weeks = show.whole_weeks(ours.rows)
    table = _comparison(say, reply.rows, our_weeks)
    chart = monitor_chart(say, reply.rows, our_weeks, 240)
    subtitle = f"{say('Deaths per week')} · {say.days(reply.rows[0]['from'], reply.rows[-1]['to'])}"
    figure = Figure(say.age("65+"), subtitle, chart, {"fso_method": reply}, table)
    heading = f"{figure.title} · {say('Last four weeks')}"
    recent = replace(table, title=heading, rows=table.rows[:RECENT_WEEKS])
    return [Section(title, [Text(introduction), figure, recent])]


def _comparison(say: Translator, theirs: list[Row], ours: list[Row]) -> TableBlock:
    our_week = {row["week"]: row for row in ours}
    has_published = any(row["published_expected"] is not None for row in theirs)

    def band(row: Row, prefix: str = "") -> Cell:
        middle, lower, upper = (say.number(row[prefix + n]) for n in ("expected", "lower", "upper"))
        return Cell(middle, "" if lower == UNKNOWN else say.between(lower, upper))

    def cells(row: Row) -> list[Cell]:
        own, declared = our_week[row["week"]], Cell(say("none"))
        if row["excess"] is not None or None in (row["projected"], row["expected"]):
            declared = Cell(say.number(row["excess"], signed=True), tone="high")
        return [
            show.period(say, row),
            Cell(show.expected(say, own), say.estimate(own, "expected")[1]),
            show.excess_cell(say, own),
            band(row),
            declared,
            *([band(row, "published_")] if has_published else []),
        ]

    columns = [
        say("Week"),
        say("Expected, ours"),
        say("Excess, ours"),
        say("Expected, FSO method"),
        say("Excess, FSO method"),
        *([say("Expected, as the FSO published it")] if has_published else []),
    ]
    rows = [cells(row) for row in reversed(theirs) if row["week"] in our_week]
    return TableBlock("", columns, rows)
