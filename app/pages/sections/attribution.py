"""The attribution study: deaths due to cold, heat and influenza, and the all-year curves."""

from typing import Any

from app.language.translator import Translator
from app.pages.blocks import Beside, Block, Cards, Cell, Figure, Section, TableBlock, Text
from app.pages.charts.heat import curve_chart
from app.pages.client import ApiReply, RefusalError
from app.pages.context import Context, missing, refusal
from app.pages.sections import choices
from app.pages.sections.rows import interval_note
from app.pages.sections.summary import run_warnings
from app.pages.sections.summer import added_risk
from app.results.rows import Row
from app.results.run import RunDetail


def attribution_section(context: Context) -> list[Block]:
    run, command = context.api.run("attribution"), "excesswatch study attribution"
    try:
        blocks = _study(context, run) if run else [missing(context, command)]
    except RefusalError as error:
        blocks = [refusal(context, error)]
    return [Section(context.say("Cold, heat and influenza, all year"), blocks, "attribution")]


def _study(context: Context, run: RunDetail) -> list[Block]:
    say, api, field = context.say, context.api, choices.area_field(context, run)
    scope: dict[str, Any] = {"area": field.value, "run": run.id}
    total = api.table("attribution", **scope).rows[0]
    span = say.days(total["from"], total["to"])
    who = f"{choices.chosen(context, run, field)} · {say.age(*run.ages)} · {span}"
    curve = api.table("attribution/curves", **scope)
    lags = api.table("attribution/curves", by="lag", percentile=99, **scope)
    by_temperature = _figure(
        say,
        say("Added risk of death over three weeks, by temperature"),
        who,
        curve,
        say("Against the safest temperature."),
        by_lag=False,
    )
    title = say("Added risk in the days after {heat}", heat=say.celsius(lags.rows[0]["temp_c"]))
    by_lag = _figure(say, title, who, lags, _brought_forward(say, total), by_lag=True)
    blocks = [
        *run_warnings(context, run),
        Text(
            say(
                "These deaths are a model’s estimate. Every year has some, so they are not excess "
                "deaths. Most cold deaths fall on cool days, not on the coldest."
            )
        ),
        Text(who, small=True),
        Cards(_cards(say, total)),
        Beside([by_temperature, by_lag]),
    ]
    tables = []
    if run.options["periods"]:
        periods = api.table("attribution/curves", by="period", percentile=[1, 99], **scope)
        tables.append(_by_period(say, periods))
    if total["influenza_deaths"] is not None:
        tables.append(_by_season(say, api.table("attribution", by="season", **scope)))
    return [*blocks, Beside(tables)] if tables[1:] else [*blocks, *tables]


def _cards(say: Translator, total: Row) -> dict[str, Cell]:
    def card(name: str) -> Cell:
        share, interval = say.estimate(total, f"{name}_fraction", percent=True)
        return Cell(say("{share} of deaths", share=share), interval_note(say, interval))

    cards = {say("Deaths due to cold"): card("cold"), say("Deaths due to heat"): card("heat")}
    if total["influenza_fraction"] is not None:
        cards[say("Deaths due to influenza")] = card("influenza")
    safest, interval = say.estimate(total, "mmt_c", finest=1)
    note = interval_note(say, interval)
    if total["mmt_bound"]:
        note = say("At the edge of the range searched; it may lie beyond.")
    return cards | {say("Safest temperature"): Cell(f"{safest}\u00a0°C", note)}


def _risk(say: Translator, row: Row) -> Cell:
    return Cell(*say.estimate(added_risk(row), "risk", signed=True, percent=True))


def _figure(
    say: Translator, title: str, who: str, reply: ApiReply, note: str, by_lag: bool
) -> Figure:
    def label(row: Row) -> str:
        return say("Day {lag}", lag=row["lag"]) if by_lag else say.celsius(row["temp_c"])

    cells = [[Cell(label(row)), _risk(say, row)] for row in reply.rows]
    tooltips = [f"{place.text}: {risk.text} ({risk.note})" for place, risk in cells]
    columns = [say("Days later") if by_lag else say("Temperature"), say("Added risk of death")]
    drawing, name = curve_chart(say, reply.rows, tooltips, by_lag), "lags" if by_lag else "all_year"
    return Figure(title, who, drawing, {name: reply}, TableBlock("", columns, cells), note)


def _brought_forward(say: Translator, total: Row) -> str:
    if total["brought_forward"] is None or total["brought_forward_lower"] <= 0:
        return say("There is no clear sign that heat only brings deaths forward by days.")
    share, interval = say.estimate(total, "brought_forward", percent=True)
    return say(
        "{share} ({interval}) of the deaths that heat causes at once would have come within three "
        "weeks anyway. They are not counted.",
        share=share,
        interval=interval,
    )


def _by_period(say: Translator, reply: ApiReply) -> TableBlock:
    rows = reply.rows
    cells = [
        [Cell(cold["period"]), _risk(say, cold), _risk(say, hot)]
        for cold, hot in zip(rows[::2], rows[1::2], strict=True)
    ]
    at = (say("At {temperature}", temperature=say.celsius(row["temp_c"])) for row in rows[:2])
    note = say("A risk that clearly falls from period to period suggests that people have adapted.")
    title = say("Added risk of death, by period")
    return TableBlock(title, [say("Period"), *at], cells, {"periods": reply}, note)


def _by_season(say: Translator, reply: ApiReply) -> TableBlock:
    cells = [
        [
            Cell(row["season"], say.days(row["from"], row["to"])),
            Cell(*say.estimate(row, "influenza_deaths")),
            Cell(say.percent(row["influenza_coverage"])),
        ]
        for row in reversed(reply.rows)
        if row["influenza_deaths"] is not None
    ]
    columns = [say("Season"), say("Deaths due to influenza"), say("Covered")]
    note = say("Covered: the share of all deaths that fell in weeks with usable influenza data.")
    title = say("Influenza deaths by season")
    return TableBlock(title, columns, cells, {"seasons": reply}, note, unfolded=4)
