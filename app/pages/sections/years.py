"""Years beside each other: weekly deaths, and the excess as it adds up."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import accumulate

from app.language.translator import Translator, rounding
from app.pages.blocks import Block, Cards, Figure, Section, TableBlock
from app.pages.charts.series import cumulative_chart
from app.pages.charts.years import MOST_YEARS, Years, by_year, years_chart
from app.pages.client import ApiReply
from app.pages.sections import rows as show
from app.pages.sections.rates import rate_cards
from app.pages.sections.weekly import Weekly
from app.results.rows import Row


def _weeks(years: Years) -> list[int]:
    return sorted({week for values in years.values() for week in values})


def _tooltips(say: Translator, years: Years, write: Callable[[int, int], str]) -> dict[int, str]:
    def tooltip(week: int) -> str:
        lines = (f"{y}: {write(y, week)}" for y in sorted(years, reverse=True) if week in years[y])
        return "\n".join([f"{say('Week')} {week}", *lines])

    return {week: tooltip(week) for week in _weeks(years)}


def _table(say: Translator, years: Years, write: Callable[[int, int], str]) -> TableBlock:
    order = sorted(years, reverse=True)
    rows = [[str(w), *(write(y, w) if w in years[y] else "" for y in order)] for w in _weeks(years)]
    return TableBlock("", [say("Week"), *map(str, order)], rows)


def overlaid_figure(say: Translator, who: str, reply: ApiReply) -> list[Figure]:
    """Weekly deaths, a line for each year; nothing unless some week comes round twice."""
    rows = [row | {"shown": show.deaths(say, row)} for row in show.whole_weeks(reply.rows)]
    years, shown = by_year(rows, "projected"), by_year(rows, "shown")
    if sum(map(len, years.values())) == len(_weeks(years)):
        return []

    def write(year: int, week: int) -> str:
        return str(shown[year][week])

    figure = Figure(
        say("Deaths per week, year by year"),
        who,
        years_chart(say, years, _tooltips(say, years, write)),
        {"years": reply},
        _table(say, years, write),
    )
    return [figure]


def cumulative_figure(say: Translator, title: str, place: str, reply: ApiReply) -> Figure:
    rows = reply.rows
    start = say.day(rows[0]["from"])
    subtitle = f"{place} · {say('Deaths minus expected deaths, added up from {day}', day=start)}"
    chart = cumulative_chart(say, rows, show.tooltips(say, rows), 260)
    return Figure(title, subtitle, chart, {"cumulative": reply}, show.period_table(say, rows))


def _running_totals(rows: Sequence[Row]) -> Years:
    """Means add up, though intervals do not. A total is unknown from the first unknown week on."""

    def add(total: float | None, value: float | None) -> float | None:
        return None if total is None or value is None else total + value

    return {
        year: dict(zip(weeks, accumulate(weeks.values(), add), strict=True))
        for year, weeks in by_year(rows, "excess").items()
        if 1 in weeks
    }


def year_section(weekly: Weekly) -> list[Block]:
    """This year's cumulative excess, over that of the run's earlier years."""
    say, year = weekly.context.say, weekly.year
    if not (reply := weekly.excess_if_any(cumulative="true", **weekly.year_so_far)):
        return []
    title = say("Cumulative excess deaths in {year}", year=year)
    figure = cumulative_figure(say, title, weekly.place, reply)
    window = {"from": f"{year - MOST_YEARS + 1}-W01", "to": str(_last_day_before(year))}
    before = weekly.excess_if_any(**window)
    if before and (earlier := _running_totals(before.rows)):
        years, own = {**earlier, **by_year(reply.rows, "excess")}, by_year(reply.rows, "week")[year]
        rows = dict(zip(own, reply.rows, strict=True))

        def write(of_year: int, week: int) -> str:
            if of_year < year:
                decimals = min(rounding(rows.get(week, reply.rows[-1]), "excess"), 0)
                return say.number(years[of_year][week], decimals, signed=True)
            value, interval = say.estimate(rows[week], "excess", signed=True)
            return f"{value} ({interval})" if interval else value

        ends = by_year(reply.rows, "excess_lower"), by_year(reply.rows, "excess_upper")
        figure = replace(
            figure,
            drawing=years_chart(say, years, _tooltips(say, years, write), ends),
            data={**figure.data, "earlier_years": replace(before, label=say("Earlier years"))},
            numbers=_table(say, years, write),
            note=say("Thin lines are earlier years, each against its own expected deaths."),
        )
    total = reply.rows[-1]
    rates = [] if total["rate"] is None else [Cards(rate_cards(say, total))]
    return [Section(say("The year so far"), [figure, *rates])]


def _last_day_before(year: int) -> date:
    return date.fromisocalendar(year, 1, 1) - timedelta(1)
