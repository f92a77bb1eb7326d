"""The four tolls of one summer side by side: heat, heatwaves, the heat part and the excess."""

from dataclasses import replace
from datetime import date
from typing import Any

from app.language.translator import UNKNOWN
from app.pages.blocks import Cell, TableBlock
from app.pages.client import ApiReply
from app.pages.sections.parts import is_partial
from app.pages.sections.weekly import Weekly, counted_as
from app.results.run import RunDetail
from models.periods import Periods


def tolls_table(weekly: Weekly) -> list[TableBlock]:
    """The run's newest summer, up to the week shown; nothing if only its excess is known."""
    context, say, run = weekly.context, weekly.context.say, weekly.run
    periods = Periods.spanning(run.grain, run.first_day, weekly.end)
    if not periods.in_summer.any():
        return []
    year = int(periods.years[periods.in_summer][-1])
    summer = periods[periods.summer_slice(year)]
    days = {"from": summer.first, "to": summer.last_day}

    heat = _ask(weekly, run, "heat/burden", **days)
    heat = heat or _ask(weekly, context.api.run("heat"), "heat/burden", **days)
    waves = _ask(weekly, context.api.run("summer"), "heat/waves", adjusted="false")
    # A study has whole summers, which a page of an earlier week could not know.
    if waves and weekly.end >= date(year, 8, 31):
        waves = replace(waves, rows=[row for row in waves.rows if row["year"] == year])
    else:
        waves = None
    parts = _ask(weekly, run, "excess/parts", by="total", **days)
    excess = _ask(weekly, run, "excess", by="total", **days)

    tolls = {
        say("Heat deaths"): (
            say("All days above the safest temperature, against a summer without any heat"),
            _toll(weekly, heat, "heat_deaths"),
        ),
        say("Heatwave deaths"): (
            say("The days of heatwaves, against the other summer days"),
            _toll(weekly, waves, "attributable_deaths"),
        ),
        say("Heat part of the excess"): (
            say("All heat and the three weeks after it, against the heat of a usual summer"),
            _toll(weekly, parts, "heat", signed=True),
        ),
        say("Excess deaths"): (
            say("Deaths of any cause, against expected deaths, which include the usual heat"),
            _toll(weekly, excess, "excess", signed=True),
        ),
    }
    if all(cells[-1].text == UNKNOWN for _, cells in list(tolls.values())[:-1]):
        return []
    replies = {"tolls_heat": heat, "tolls_waves": waves, "tolls_part": parts, "tolls": excess}
    table = TableBlock(
        f"{say('Four tolls of summer {year}', year=year)} · {weekly.place}",
        [say("Toll"), say("Who and when"), say("Deaths")],
        [[Cell(name, meaning), *cells] for name, (meaning, cells) in tolls.items()],
        {
            key: replace(reply, label=name)
            for name, (key, reply) in zip(tolls, replies.items(), strict=True)
            if reply and reply.rows
        },
        say(
            "They answer different questions, so they differ, and must not be added. Every summer "
            "has heat deaths, but only one that is hotter than usual has a heat part above zero. "
            "95% intervals in small print."
        ),
        text_columns=2,
        name="tolls",
    )
    return [table]


def _ask(weekly: Weekly, run: RunDetail | None, route: str, **query: Any) -> ApiReply | None:
    """Return a run's figures for the area shown, unless it lacks the area or a replay lacked it."""
    context, area, as_of = weekly.context, weekly.area, weekly.run.as_of
    if run is None or (area and counted_as(context, run, area) != area):
        return None
    if as_of and run is not weekly.run and run.last_day > as_of:
        return None
    return context.api.table_if_any(route, area=area, run=run.id, **query)


def _toll(weekly: Weekly, reply: ApiReply | None, name: str, signed: bool = False) -> list[Cell]:
    """Return whose deaths a figure counts, since the studies may differ in that, and the figure."""
    context, say = weekly.context, weekly.context.say
    if not reply or not reply.run or not reply.rows or (row := reply.rows[0])[name] is None:
        return [Cell(""), Cell(UNKNOWN, say("not estimated"))]
    run = context.api.run(reply.run["id"]) or weekly.run
    who = [say.age(row["age"]) if row.get("age") else say.age(*run.ages)]
    if (place := context.place(run.areas, weekly.area)) != context.place(
        weekly.run.areas, weekly.area
    ):
        who.append(place)
    when = weekly.span(row) if "from" in row else str(row["year"])
    count, interval = say.estimate(row, name, signed)
    if row.get("unknown_cells") or is_partial(row, name):
        when = f"{when} · {say('with gaps')}"
    return [Cell(" · ".join(who), when), Cell(count, interval)]
