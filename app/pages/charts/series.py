"""Charts over time, drawn from API rows: deaths, excess, influenza cases and the FSO method."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise

from app.language.translator import Translator
from app.pages.charts.plot import Plot, Values, ticks
from app.pages.client import first_day, last_day
from app.pages.marks import (
    BAND,
    FAN,
    FORECAST,
    HIGH,
    INK,
    LOW,
    MUTED,
    PAPER,
    PENDING,
    RULE,
    SHADE,
    TEMPERATURE,
    Drawing,
    LegendKey,
)
from app.results.rows import Row
from models.draws import ENDS

_MAX_TAB_STOPS = 160
_PANEL = 88
_VISIBLY_INCOMPLETE = 0.01
"""Charts mark a period as incomplete above this share of late deaths. The API's `complete` is
stricter, and would mark half a year."""


def column(rows: Sequence[Row], name: str) -> list[float | None]:
    return [row.get(name) for row in rows]


def interval_side(row: Row, name: str = "excess", level: float = 0) -> int:
    """Return 1 or -1 where the whole 95% interval is above or below `level`; else 0."""
    if row.get(name) is None:
        return 0
    return (row[f"{name}_lower"] > level) - (row[f"{name}_upper"] < level)


def _edges(row: Row) -> tuple[int, int]:
    return first_day(row).toordinal(), last_day(row).toordinal() + 1


def _middles(rows: Sequence[Row]) -> list[float]:
    return [sum(_edges(row)) / 2 for row in rows]


def _with_gaps(rows: Sequence[Row]) -> list[Row]:
    """Put an empty row between two summers, so that no line joins them."""
    filled = [rows[0]]
    for one, other in pairwise(rows):
        if (after := last_day(one) + timedelta(1)) < first_day(other):
            filled.append({"from": str(after), "to": str(after)})
        filled.append(other)
    return filled


def _first_pending(rows: Sequence[Row]) -> int:
    """Return from which row on the counts are visibly incomplete; past the end if none is."""
    for position, row in enumerate(rows):
        is_open = row.get("observed") is not None and not row["complete"]
        if is_open and row["projected"] > (1 + _VISIBLY_INCOMPLETE) * row["observed"]:
            return position
    return len(rows)


def _plot(
    say: Translator, rows: Sequence[Row], values: Values, height: float, signed: bool
) -> Plot:
    def write(value: float, decimals: int) -> str:
        return say.number(value, decimals, signed)

    plot = Plot(_edges(rows[0])[0], _edges(rows[-1])[1], values, write, height, least_step=1)
    plot.mark_dates(say)
    return plot


def _shade_pending(say: Translator, plot: Plot, rows: Sequence[Row]) -> None:
    if pending := [row for row in rows[_first_pending(rows) :] if row.get("observed") is not None]:
        plot.strip(_edges(pending[0])[0], _edges(pending[-1])[1], SHADE)
        plot.drawing.keys.append(LegendKey(say("Over 1% not yet registered"), "box", SHADE))


def _with_tooltips(plot: Plot, rows: Sequence[Row], tooltips: Sequence[str]) -> Drawing:
    """In a long series, the keyboard visits only the periods with more deaths than expected."""
    for row, tooltip in zip(rows, tooltips, strict=True):
        is_tab_stop = len(rows) <= _MAX_TAB_STOPS or (
            "excess_lower" in row and interval_side(row) > 0
        )
        plot.strip(*_edges(row), tooltip=tooltip, is_tab_stop=is_tab_stop)
    return plot.drawing


def deaths_chart(
    say: Translator,
    periods: Sequence[Row],
    tooltips: Sequence[str],
    height: float,
    forecast: Sequence[Row] = (),
) -> Drawing:
    """Deaths on the band of what was expected. Where incomplete, they are a dashed estimate.

    The `forecast` fans out from the last period, and has the last tooltips. Periods with a
    `temp_c` get a panel of it below.
    """
    rows = _with_gaps(periods)
    whole, xs, settled = [*rows, *forecast], _middles(rows), _first_pending(rows)
    names = "observed projected_upper expected_lower expected_upper deaths_lower deaths_upper"
    plot = _plot(say, whole, [v for n in names.split() for v in column(whole, n)], height, False)
    keys, lower, upper = plot.drawing.keys, *(column(whole, f"expected{e}") for e in ENDS[1:])
    plot.band(_middles(whole), lower, upper, BAND)
    plot.line(_middles(whole), column(whole, "expected"), LOW, 1.2)
    if forecast:
        _fan(plot, rows[-1], forecast)
    if settled > 0:
        keys.append(LegendKey(say("Deaths"), "line", INK))
    keys.append(LegendKey(say("Expected, with 95% range"), "line", LOW, BAND))
    if settled < len(rows):
        # The estimate joins on to the last settled period.
        start = max(settled - 1, 0)
        ends, tail = xs[start:], rows[start:]
        plot.band(ends, column(tail, "projected_lower"), column(tail, "projected_upper"), PENDING)
        plot.line(ends, column(tail, "observed"), MUTED, 1)
        plot.line(ends, column(tail, "projected"), INK, 1.6, dashed=True)
        keys.append(LegendKey(say("Projected deaths"), "dashed", INK, PENDING))
        keys.append(LegendKey(say("Registered so far"), "line", MUTED))
    plot.line(xs[:settled], column(rows[:settled], "projected"), INK, 2 if len(rows) < 200 else 1)
    _shade_pending(say, plot, rows)
    above = [(x, row) for x, row in zip(xs, rows, strict=True) if interval_side(row) > 0]
    for x, row in above:
        plot.dot(x, row["projected"], HIGH, PAPER)
    if above:
        keys.append(LegendKey(say("More than expected"), "dot", HIGH))
    if forecast:
        keys.append(LegendKey(say("Forecast, with 95% range"), "dashed", FORECAST, FAN))
    if any(temp_c is not None for temp_c in column(rows, "temp_c")):
        plot = _temperature_panel(say, plot.drawing, whole)
    return _with_tooltips(plot, [*periods, *forecast], tooltips)


def _fan(plot: Plot, last: Row, forecast: Sequence[Row]) -> None:
    xs = _middles([last, *forecast])
    middle, lower, upper = ([last[f"projected{e}"], *column(forecast, f"deaths{e}")] for e in ENDS)
    plot.band(xs, lower, upper, FAN, opacity=0.75)
    plot.line(xs, middle, FORECAST, dashed=True)


def _temperature_panel(say: Translator, drawing: Drawing, rows: Sequence[Row]) -> Plot:
    temps_c, left, right = column(rows, "temp_c"), _edges(rows[0])[0], _edges(rows[-1])[1]
    is_wide = len(ticks(temps_c, least_step=10)[0]) > 3

    def write(value: float, decimals: int) -> str:
        return "" if is_wide and value % 20 else say.celsius(value, decimals)

    panel = Plot(left, right, temps_c, write, _PANEL, least_step=10, below=drawing)
    panel.line(_middles(rows), temps_c, TEMPERATURE, 1.5 if len(rows) < 200 else 1)
    drawing.keys.append(LegendKey(say("Mean temperature"), "line", TEMPERATURE))
    return panel


def comparison_chart(
    say: Translator,
    rows: Sequence[Row],
    others: Sequence[Row],
    names: tuple[str, str],
    tooltips: Sequence[str],
) -> Drawing:
    """An area's relative excess with its interval, and that of a larger area over it."""
    middle, lower, upper = (column(rows, f"relative_excess{end}") for end in ENDS)
    compared = column(others, "relative_excess")

    def write(value: float, decimals: int) -> str:
        return say.percent(value, max(decimals - 2, 0), signed=True)

    plot = Plot(_edges(rows[0])[0], _edges(rows[-1])[1], [0, *lower, *upper, *compared], write, 250)
    plot.mark_dates(say)
    plot.band(_middles(rows), lower, upper, RULE)
    plot.level(0)
    plot.line(_middles(others), compared, LOW, 1.6)
    plot.line(_middles(rows), middle, INK)
    plot.drawing.keys += [
        LegendKey(say("{area}, with 95% interval", area=names[0]), "line", INK, RULE),
        LegendKey(names[1], "line", LOW),
    ]
    return _with_tooltips(plot, rows, tooltips)


def side_labels(say: Translator) -> dict[int, str]:
    """Return the words for each result of `interval_side`."""
    return {
        1: say("More than expected"),
        0: say("Within the expected range"),
        -1: say("Fewer than expected"),
    }


def excess_chart(
    say: Translator,
    rows: Sequence[Row],
    tooltips: Sequence[str],
    height: float,
    covid: bool = False,
) -> Drawing:
    """Each period's excess as a bar, with its interval behind it."""
    confirmed = column(rows, "covid_deaths") if covid else []
    ends = [0, *column(rows, "excess_lower"), *column(rows, "excess_upper"), *confirmed]
    plot = _plot(say, rows, ends, height, True)
    colours, keys = {1: HIGH, 0: "#8792a0", -1: LOW}, plot.drawing.keys
    known = [row for row in rows if row["excess"] is not None]
    for row in known:
        left, right = _edges(row)
        gap = (right - left) * 0.16
        plot.bar(left, right, row["excess_lower"], row["excess_upper"], BAND)
        plot.bar(left + gap, right - gap, 0, row["excess"], colours[interval_side(row)])
    plot.level(0)
    shown = set(map(interval_side, known))
    keys += [
        LegendKey(text, "box", colours[s]) for s, text in side_labels(say).items() if s in shown
    ]
    keys.append(LegendKey(say("95% interval"), "box", BAND))
    if any(confirmed):
        plot.line(_middles(rows), confirmed, INK)
        keys.append(LegendKey(say("Confirmed COVID-19 deaths"), "line", INK))
    _shade_pending(say, plot, rows)
    return _with_tooltips(plot, rows, tooltips)


def cumulative_chart(
    say: Translator, rows: Sequence[Row], tooltips: Sequence[str], height: float
) -> Drawing:
    """`rows` all start on the same day; each is drawn where it ends."""
    starts = [rows[0]["from"], *(row["to"] for row in rows[:-1])]
    steps = [row | {"from": start} for row, start in zip(rows, starts, strict=True)]
    xs = [_edges(rows[0])[0], *(_edges(row)[1] for row in rows)]
    middle, lower, upper = ([0, *column(rows, f"excess{e}")] for e in ("", "_lower", "_upper"))
    plot = _plot(say, steps, [*lower, *upper], height, True)
    plot.band(xs, lower, upper, BAND)
    plot.level(0)
    plot.line(xs, middle, INK)
    plot.drawing.keys.append(LegendKey(say("Excess deaths, with 95% interval"), "line", INK, BAND))
    return _with_tooltips(plot, steps, tooltips)


def cases_chart(say: Translator, rows: Sequence[Row], height: float) -> Drawing:
    cases = column(rows, "cases")
    plot = _plot(say, rows, [0, *cases], height, False)
    plot.line(_middles(rows), cases, LOW)
    tooltips = [f"{say.days(r['from'], r['to'])}: {say.number(r['cases'])}" for r in rows]
    return _with_tooltips(plot, rows, tooltips)


def monitor_chart(
    say: Translator, rows: Sequence[Row], ours: Sequence[Row], height: float
) -> Drawing:
    """The FSO method's band, with the edges of our expected range over it."""
    edges = [column(ours, "expected_lower"), column(ours, "expected_upper")]
    deaths, lower, upper = (column(rows, name) for name in ("projected", "lower", "upper"))
    plot = _plot(say, rows, [*deaths, *lower, *upper, *edges[0], *edges[1]], height, False)
    xs = _middles(rows)
    plot.band(xs, lower, upper, PENDING)
    for edge in edges:
        plot.line(_middles(ours), edge, LOW, 1.2, dashed=True)
    plot.line(xs, deaths, INK)
    plot.drawing.keys += [
        LegendKey(say("Deaths, as the FSO method projects them"), "line", INK),
        LegendKey(say("FSO method’s range (99%)"), "box", PENDING),
        LegendKey(say("Our expected range (95%)"), "dashed", LOW),
    ]
    tooltips = [
        f"{say.days(row['from'], row['to'])}: {say.number(row['projected'])}\n"
        f"{say('FSO method’s range (99%)')}: {say.between(say.number(low), say.number(high))}"
        for row, low, high in zip(rows, lower, upper, strict=True)
    ]
    return _with_tooltips(plot, rows, tooltips)
