"""Deaths on the band of expected deaths, with forecast and temperature; and the FSO method."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise

from app.language.translator import Translator
from app.pages.charts.plot import Plot, ticks
from app.pages.charts.series import (
    column,
    day_span,
    first_pending,
    interval_side,
    middles,
    shade_pending,
    time_plot,
    with_tooltips,
)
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
    TEMPERATURE,
    Drawing,
    LegendKey,
)
from app.results.rows import Row
from models.draws import ENDS

_PANEL = 88
_BOUNDING = (
    *("observed", "projected_upper", "expected_lower", "expected_upper"),
    *("deaths_lower", "deaths_upper"),
)


def _with_gaps(rows: Sequence[Row]) -> list[Row]:
    """Put an empty row between two summers, so that no line joins them."""
    filled = [rows[0]]
    for one, other in pairwise(rows):
        if (after := last_day(one) + timedelta(1)) < first_day(other):
            filled.append({"from": str(after), "to": str(after)})
        filled.append(other)
    return filled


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
    whole, xs, settled = [*rows, *forecast], middles(rows), first_pending(rows)
    values = [value for name in _BOUNDING for value in column(whole, name)]
    plot = time_plot(say, whole, values, height, False)
    keys = plot.drawing.keys
    plot.band(
        middles(whole), column(whole, "expected_lower"), column(whole, "expected_upper"), BAND
    )
    if forecast:
        _fan(plot, rows[-1], forecast)
    plot.line(middles(whole), column(whole, "expected"), LOW, 1.2)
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
    shade_pending(say, plot, rows)
    above = [(x, row) for x, row in zip(xs, rows, strict=True) if interval_side(row) > 0]
    for x, row in above:
        plot.dot(x, row["projected"], HIGH, PAPER)
    if above:
        keys.append(LegendKey(say("More than expected"), "dot", HIGH))
    if forecast:
        keys.append(LegendKey(say("Forecast, with 95% range"), "dashed", FORECAST, FAN))
    if any(temp_c is not None for temp_c in column(rows, "temp_c")):
        plot = _temperature_panel(say, plot.drawing, whole)
    return with_tooltips(plot, [*periods, *forecast], tooltips)


def _fan(plot: Plot, last: Row, forecast: Sequence[Row]) -> None:
    xs = middles([last, *forecast])
    middle, lower, upper = ([last[f"projected{e}"], *column(forecast, f"deaths{e}")] for e in ENDS)
    plot.band(xs, lower, upper, FAN, opacity=0.75)
    plot.line(xs, middle, FORECAST, dashed=True)


def _temperature_panel(say: Translator, drawing: Drawing, rows: Sequence[Row]) -> Plot:
    temps_c, left, right = column(rows, "temp_c"), day_span(rows[0])[0], day_span(rows[-1])[1]
    is_wide = len(ticks(temps_c, least_step=10)[0]) > 3

    def write(value: float, decimals: int) -> str:
        return "" if is_wide and value % 20 else say.celsius(value, decimals)

    panel = Plot(left, right, temps_c, write, _PANEL, least_step=10, below=drawing)
    panel.line(middles(rows), temps_c, TEMPERATURE, 1.5 if len(rows) < 200 else 1)
    drawing.keys.append(LegendKey(say("Mean temperature"), "line", TEMPERATURE))
    return panel


def monitor_chart(
    say: Translator, rows: Sequence[Row], ours: Sequence[Row], height: float
) -> Drawing:
    """The FSO method's band, with the edges of our expected range over it."""
    edges = [column(ours, "expected_lower"), column(ours, "expected_upper")]
    deaths, lower, upper = (column(rows, name) for name in ("projected", "lower", "upper"))
    plot = time_plot(say, rows, [*deaths, *lower, *upper, *edges[0], *edges[1]], height, False)
    xs = middles(rows)
    plot.band(xs, lower, upper, PENDING)
    for edge in edges:
        plot.line(middles(ours), edge, LOW, 1.2, dashed=True)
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
    return with_tooltips(plot, rows, tooltips)
