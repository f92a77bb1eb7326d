"""Charts about heat: the forecast by day, excess by heatwave definition, and a heat curve."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import floor

from app.language.translator import Translator
from app.pages.charts.plot import Plot, ticks
from app.pages.charts.series import interval_side
from app.pages.marks import (
    BAND,
    DIVERGING,
    INK,
    LOW,
    NO_DATA,
    PAPER,
    SHADE,
    SPAN,
    WARM,
    Drawing,
    Label,
    LegendKey,
    Path,
    box,
    ink_on,
)
from app.results.rows import Row

GRID_BREAKS = (-0.2, -0.1, -0.03, 0.03, 0.1, 0.2)
# Sizes in pixels: the heading, a row, the column of percentiles, and the line for an area's name.
_HEAD, _ROW, _PERCENTILES, _NAME = 38, 22, 150, 18
LEVEL_COLOURS = dict(zip((None, 1, 2, 3, 4), (NO_DATA, *WARM), strict=False))


def judged_c(row: Row) -> float:
    """Return the temperature from which a day of the outlook has its level."""
    return row["corrected_c" if "corrected_c" in row else "forecast_c"]


def outlook_chart(say: Translator, areas: Mapping[str, Sequence[Row]]) -> Drawing:
    """Draw a strip of forecast days for each area.

    Temperatures are rounded down, so that 24.6 °C never looks like the threshold of 25.
    """
    days = sorted({row["date"] for rows in areas.values() for row in rows})
    drawing, width = Drawing(_HEAD + (_NAME + _ROW) * len(areas)), SPAN / len(days)
    for n, day in enumerate(days):
        middle, minor = width * (n + 0.5), len(days) > 12 and n % 2 == 1
        drawing.labels += [
            Label(middle, 14, say.day(day, "E")[:2], minor=minor),
            Label(middle, 29, str(int(day[-2:])), colour=INK, minor=minor),
        ]
    for position, (name, rows) in enumerate(areas.items()):
        top = _HEAD + (_NAME + _ROW) * position + _NAME - 4
        drawing.labels.append(Label(0, top - 4, name, "start", INK))
        for row in rows:
            left, fill = width * days.index(row["date"]), LEVEL_COLOURS[row["level"]]
            tooltip = f"{name} · {say.day(row['date'])}: {say.celsius(judged_c(row))}"
            cell, is_hot = box(left, top, left + width, top + _ROW), (row["level"] or 0) > 1
            drawing.paths.append(Path(cell, fill, PAPER, tooltip=tooltip, is_tab_stop=is_hot))
            degrees = f"{say.number(floor(judged_c(row)))}°"
            drawing.labels.append(Label(left + width / 2, top + 15, degrees, colour=ink_on(fill)))
    return drawing


def definitions_chart(say: Translator, rows: Sequence[Row], thresholds: Sequence[Row]) -> Drawing:
    """Draw excess by percentile (hottest on top) and duration, with a line below the thresholds."""
    percentiles = sorted({row["percentile"] for row in rows}, reverse=True)
    durations = sorted({row["duration_days"] for row in rows})
    drawing = Drawing(_HEAD + _ROW * len(percentiles) + 4, has_axis=True)
    width = (SPAN - _PERCENTILES) / len(durations)

    def corners(row: Row) -> tuple[float, float, float, float]:
        left = _PERCENTILES + width * durations.index(row["duration_days"])
        top = _HEAD + _ROW * percentiles.index(row["percentile"])
        return left, top, left + width, top + _ROW

    for row in rows:
        left, top, right, bottom = corners(row)
        share = row["relative_excess"]
        fill = NO_DATA if share is None else DIVERGING[bisect(GRID_BREAKS, share)]
        value, interval = say.estimate(row, "relative_excess", signed=True, percent=True)
        tooltip = f"{value} ({interval})" if interval else say("No such days")
        days = f"{say('Days in a row')}: {row['duration_days']}"
        tooltip = f"{say.celsius(row['temp_c'])} · {days}\n{tooltip}"
        drawing.paths.append(Path(box(left, top, right, bottom), fill, PAPER, tooltip=tooltip))
        text, is_clear = say.percent(share, signed=True), interval_side(row, "relative_excess") != 0
        middle = (left + right) / 2
        drawing.labels.append(Label(middle, top + 15, text, colour=ink_on(fill), bold=is_clear))
        if row["duration_days"] == durations[0]:
            drawing.labels.append(Label(0, top + 15, say.celsius(row["temp_c"]), "end", INK))
            drawing.labels.append(Label(left, top + 15, str(row["percentile"]), "end", shift=-8))
        if row["percentile"] == percentiles[0]:
            drawing.labels.append(Label(middle, _HEAD - 7, str(row["duration_days"]), colour=INK))
    drawing.labels += [
        Label((SPAN + _PERCENTILES) / 2, 13, say("Days in a row"), colour=INK, bold=True),
        Label(_PERCENTILES, _HEAD - 7, say("Percentile"), "end", shift=-8),
    ]
    reached = [corners(row) for row in thresholds if row["percentile"] is not None]
    steps = [[(left, y), (right, y)] for left, _, right, y in reached]
    risers = [[a[1], b[0]] for a, b in pairwise(steps) if abs(a[1][0] - b[0][0]) < 1]
    if steps:
        drawing.paths.append(Path([*steps, *risers], stroke=INK, width=3))
        drawing.keys.append(LegendKey(say("Threshold: deadly from here up"), "line", INK))
    return drawing


def curve_chart(
    say: Translator, rows: Sequence[Row], tooltips: Sequence[str], by_lag: bool = False
) -> Drawing:
    xs = [row["lag" if by_lag else "temp_c"] for row in rows]
    middle, lower, upper = (
        [row[f"relative_risk{end}"] - 1 for row in rows] for end in ("", "_lower", "_upper")
    )

    def write(value: float, decimals: int) -> str:
        return say.percent(value, max(decimals - 2, 0), signed=True)

    plot = Plot(xs[0], xs[-1], [0, *lower, *upper], write)
    plot.band(xs, lower, upper, BAND)
    plot.level(0)
    plot.line(xs, middle, LOW)
    for tick in ticks(xs, least_step=1)[0]:
        if xs[0] <= tick <= xs[-1]:
            plot.mark(tick, say("Day {lag}", lag=round(tick)) if by_lag else say.celsius(tick, 0))
    plot.drawing.keys.append(LegendKey(say("Risk of death, with 95% interval"), "line", LOW, BAND))
    if seen := [x for x, row in zip(xs, rows, strict=True) if not row["extrapolated"]]:
        beyond = [(a, b) for a, b in ((xs[0], seen[0]), (seen[-1], xs[-1])) if a < b]
        for left, right in beyond:
            plot.strip(left, right, SHADE)
        if beyond:
            plot.drawing.keys.append(LegendKey(say("Beyond the temperatures seen"), "box", SHADE))
    edges = [xs[0], *((a + b) / 2 for a, b in pairwise(xs)), xs[-1]]
    for (left, right), tooltip in zip(pairwise(edges), tooltips, strict=True):
        plot.strip(left, right, tooltip=tooltip)
    return plot.drawing
