"""Deaths over time and by age, an area beside the country, and the FSO method beside ours."""

from collections.abc import Sequence
from dataclasses import replace

from app.geography.profile import home
from app.language.translator import UNKNOWN, Translator
from app.pages.blocks import Beside, Block, Cell, Figure, Section, TableBlock, Text
from app.pages.charts.deaths import deaths_chart, monitor_chart
from app.pages.charts.series import cases_chart, comparison_chart
from app.pages.client import ApiReply
from app.pages.context import Context
from app.pages.sections import rows as show
from app.pages.sections.rates import with_z_scores
from app.pages.sections.weekly import CHARTED_WEEKS, RECENT_WEEKS, Weekly
from app.results.rows import Row
from app.results.run import RunDetail


def deaths_figure(weekly: Weekly, age: str | None = None) -> list[Figure]:
    """The chart of all ages is the main one: it also has the temperature and the forecast."""
    context, say, reply = weekly.context, weekly.context.say, weekly.series(age)
    if not (rows := show.whole_weeks(reply.rows)):
        return []
    data, ahead = {f"weekly_{age or 'all'}": reply}, list[Row]()
    if not age:
        if weather := temperature(context, weekly.run, weekly.area, rows):
            rows, data["temperature"] = with_temperature(rows, weather), weather
        # A forecast belongs only to the run's newest week.
        if not weekly.until and (forecast := context.api.table_if_any("forecast", **weekly.scope)):
            data["forecast"] = replace(forecast, label=say("Forecast"))
            ahead = [row for row in forecast.rows if row["from"] > rows[-1]["to"]]
    title = " · ".join([say("Deaths per week"), *([say.age(age)] if age else [])])
    span = say.days(rows[0]["from"], rows[-1]["to"])
    tooltips = [*period_tooltips(say, rows), *(_forecast_tooltip(say, row) for row in ahead)]
    chart = deaths_chart(say, rows, tooltips, 230 if age else 300, ahead)
    return [Figure(title, f"{weekly.place} · {span}", chart, data, period_numbers(say, rows))]


def temperature(
    context: Context, run: RunDetail, area: str | None, rows: Sequence[Row]
) -> ApiReply | None:
    """Return the temperature in the rows' days or weeks, if they are those of one whole area."""
    if area is None:
        lineages = [context.geography.lineage(code) for code in run.areas]
        area = next((up for up in lineages[0] if all(up in line for line in lineages)), None)
    step = "day" if "date" in rows[0] else "week"
    span = {"from": rows[0]["from"], "to": rows[-1]["to"]}
    reply = context.api.table_if_any("temperature", area=area, **span, by=step) if area else None
    return reply and replace(reply, label=context.say("Temperature"))


def with_temperature(rows: Sequence[Row], weather: ApiReply) -> list[Row]:
    temps_c = {row["from"]: row["temp_c"] for row in weather.rows}
    return [row | {"temp_c": temps_c.get(row["from"])} for row in rows]


def period_tooltips(say: Translator, rows: Sequence[Row]) -> list[str]:
    def more(row: Row) -> str:
        z = "" if row["z_score"] is None else f"z = {say.number(row['z_score'], 1)}"
        warmth = "" if row.get("temp_c") is None else say.celsius(row["temp_c"])
        return " · ".join(filter(None, (z, warmth)))

    pairs = zip(show.tooltips(say, rows), rows, strict=True)
    return [f"{tooltip}\n{more(row)}".strip() for tooltip, row in pairs]


def period_numbers(say: Translator, rows: Sequence[Row]) -> TableBlock:
    """Return a chart's numbers, newest first."""
    table, rows = show.period_table(say, rows), rows[::-1]
    if "temp_c" in rows[0]:
        cells = [[*own, say.celsius(r["temp_c"])] for own, r in zip(table.rows, rows, strict=True)]
        table = replace(table, columns=[*table.columns, say("Temperature")], rows=cells)
    return with_z_scores(say, table, rows)


def _forecast_tooltip(say: Translator, row: Row) -> str:
    deaths, interval = say.estimate(row, "deaths")
    return say(
        "{period}: {deaths} deaths forecast ({interval}), {expected} expected",
        period=say.days(row["from"], row["to"]),
        deaths=deaths,
        interval=interval,
        expected=show.expected(say, row),
    )


def beside_country_figure(weekly: Weekly) -> list[Figure]:
    """An area's excess in percent, week by week, beside that of all the run's areas."""
    context, say = weekly.context, weekly.context.say
    own, whole = weekly.series(), weekly.country.series()
    rows, others = show.whole_weeks(own.rows), show.whole_weeks(whole.rows)
    if not rows or len(weekly.areas) == len(weekly.run.areas):
        return []
    names = context.place(weekly.run.areas, weekly.area), context.place(weekly.run.areas)
    tooltips, numbers = [], []
    for pair in zip(rows, others, strict=True):
        cells = [Cell(*say.estimate(r, "relative_excess", signed=True, percent=True)) for r in pair]
        lines = (f"{n}: {c.text} ({c.note or UNKNOWN})" for n, c in zip(names, cells, strict=True))
        tooltips.append("\n".join([weekly.span(pair[0]), *lines]))
        numbers.append([show.period(say, pair[0]), *cells])
    figure = Figure(
        say("{area} beside {country}", area=names[0], country=names[1]),
        f"{say('Excess in %')} · {say.days(rows[0]['from'], rows[-1]['to'])}",
        comparison_chart(say, rows, others, names, tooltips),
        {"weekly_all": own, "weekly_country": replace(whole, label=names[1])},
        TableBlock("", [say("Week"), *names], numbers[::-1]),
        name="beside-country",
    )
    return [figure]


def ages_section(weekly: Weekly) -> list[Block]:
    say = weekly.context.say
    blocks: list[Block] = [Beside([f for a in weekly.broad_ages for f in deaths_figure(weekly, a)])]
    if recent := weekly.excess_if_any(by="age", **weekly.last_weeks(RECENT_WEEKS)):
        title = say("Last four weeks ({span})", span=weekly.span(recent.rows[0]))
        blocks.append(with_z_scores(say, show.age_table(say, title, recent), recent.rows[::-1]))
    return [Section(say("By age"), blocks)] if weekly.broad_ages else []


def influenza_section(weekly: Weekly) -> list[Block]:
    context, say = weekly.context, weekly.context.say
    reply = context.api.table_if_any("influenza", **weekly.last_weeks(CHARTED_WEEKS))
    known = (n for n in ("cases", "ili") if reply and any(r[n] is not None for r in reply.rows))
    if not reply or not (name := next(known, None)):
        return []
    rows, title = reply.rows, say("Confirmed influenza cases per week")
    note = say("For context only: expected deaths do not use these cases.")
    if name == "ili":
        title, note = say("Consultations for influenza-like illness per 100,000 people"), ""
    numbers = [[show.period(say, row), Cell(say.number(row[name]))] for row in rows[::-1]]
    figure = Figure(
        title,
        f"{context.name(home().root)} · {say.days(rows[0]['from'], rows[-1]['to'])}",
        cases_chart(say, rows, name, 170),
        {"influenza": reply},
        TableBlock("", [say("Week"), title], numbers),
        note,
    )
    return [Section(say("Influenza"), [figure])]


def monitor_section(weekly: Weekly) -> list[Block]:
    if not home().shows_fso_method:
        return []
    say, api = weekly.context.say, weekly.context.api
    title = say("The FSO’s method beside ours")
    window = weekly.last_weeks(CHARTED_WEEKS)
    reply = api.table_if_any("fso-monitor", age="65+", **window, **weekly.scope)
    ours = weekly.excess_if_any(age="65+", **window)
    if not reply or not ours or not show.whole_weeks(ours.rows):
        lacking = say("The FSO’s method needs several earlier years of deaths, split at age 65.")
        return [] if weekly.area else [Section(title, [Text(lacking)])]
    introduction = say(
        "The Federal Statistical Office (FSO) declares an excess only in weeks above a range that "
        "allows for chance alone. Our range also allows for ordinary influenza and weather, so "
        "where deaths are many it is usually wider. Both are computed here, from the same deaths."
    )
    our_weeks = show.whole_weeks(ours.rows)
    table = _comparison(say, reply.rows, our_weeks)
    chart = monitor_chart(say, reply.rows, our_weeks, 240)
    subtitle = f"{weekly.place} · {say.days(reply.rows[0]['from'], reply.rows[-1]['to'])}"
    caption = f"{say('Deaths per week')} · {say.age('65+')}"
    figure = Figure(caption, subtitle, chart, {"fso_method": reply}, table)
    heading = f"{say.age('65+')} · {say('Last four weeks')}"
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
