"""What charts over time share, and those of excess deaths and influenza. They take API rows."""

from collections.abc import Sequence

from app.language.translator import Translator
from app.pages.charts.plot import Plot, Values
from app.pages.client import first_day, last_day
from app.pages.marks import (
    BAND,
    HIGH,
    INK,
    LOW,
    SHADE,
    Drawing,
    LegendKey,
)
from app.results.rows import Row

_MAX_TAB_STOPS = 160
_VISIBLY_INCOMPLETE = 0.03
"""Charts mark a period as incomplete above this share of late deaths. The API's `complete` is
stricter, and would mark half a year."""


def column(rows: Sequence[Row], name: str) -> list[float | None]:
    return [row.get(name) for row in rows]


def interval_side(row: Row, name: str = "excess", level: float = 0) -> int:
    """Return 1 or -1 where the whole 95% interval is above or below `level`; else 0."""
    if row.get(name) is None:
        return 0
    return (row[f"{name}_lower"] > level) - (row[f"{name}_upper"] < level)


def day_span(row: Row) -> tuple[int, int]:
    return first_day(row).toordinal(), last_day(row).toordinal() + 1


def middles(rows: Sequence[Row]) -> list[float]:
    return [sum(day_span(row)) / 2 for row in rows]


def first_pending(rows: Sequence[Row]) -> int:
    """Return from which row on the counts are visibly incomplete; past the end if none is."""
    for position, row in enumerate(rows):
        is_open = row.get("observed") is not None and not row["complete"]
        if is_open and row["projected"] > (1 + _VISIBLY_INCOMPLETE) * row["observed"]:
            return position
    return len(rows)


def time_plot(
    say: Translator, rows: Sequence[Row], values: Values, height: float, signed: bool
) -> Plot:
    def write(value: float, decimals: int) -> str:
        return say.number(value, decimals, signed)

    plot = Plot(day_span(rows[0])[0], day_span(rows[-1])[1], values, write, height, least_step=1)
    plot.mark_dates(say)
    return plot


def shade_pending(say: Translator, plot: Plot, rows: Sequence[Row]) -> None:
    if pending := [row for row in rows[first_pending(rows) :] if row.get("observed") is not None]:
        plot.strip(day_span(pending[0])[0], day_span(pending[-1])[1], SHADE)
        plot.drawing.keys.append(LegendKey(say("Over 3% not yet registered"), "box", SHADE))


def with_tooltips(plot: Plot, rows: Sequence[Row], tooltips: Sequence[str]) -> Drawing:
    """In a long series, the keyboard visits only the periods with more deaths than expected."""
    for row, tooltip in zip(rows, tooltips, strict=True):
        is_tab_stop = len(rows) <= _MAX_TAB_STOPS or (
            "excess_lower" in row and interval_side(row) > 0
        )
        plot.strip(*day_span(row), tooltip=tooltip, is_tab_stop=is_tab_stop)
    return plot.drawing


def comparison_chart(
    say: Translator,
    rows: Sequence[Row],
    others: Sequence[Row],
    names: tuple[str, str],
    tooltips: Sequence[str],
) -> Drawing:
    """An area's relative excess on its expected range, and that of a larger area over it."""
    own, compared = column(rows, "relative_excess"), column(others, "relative_excess")
    lower, upper = (
        [row[end] / row["expected"] - 1 if row["expected"] else None for row in rows]
        for end in ("expected_lower", "expected_upper")
    )

    def write(value: float, decimals: int) -> str:
        return say.percent(value, max(decimals - 2, 0), signed=True)

    left, right = day_span(rows[0])[0], day_span(rows[-1])[1]
    plot = Plot(left, right, [*lower, *upper, *own, *compared], write, 250)
    plot.mark_dates(say)
    plot.band(middles(rows), lower, upper, BAND)
    plot.level(0)
    plot.line(middles(rows), own, INK)
    plot.line(middles(others), compared, HIGH, 1.6)
    plot.drawing.keys += [
        LegendKey(names[0], "line", INK),
        LegendKey(say("Expected range of {area}", area=names[0]), "box", BAND),
        LegendKey(names[1], "line", HIGH),
    ]
    return with_tooltips(plot, rows, tooltips)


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
    plot = time_plot(say, rows, ends, height, True)
    colours, keys = {1: HIGH, 0: "#8792a0", -1: LOW}, plot.drawing.keys
    known = [row for row in rows if row["excess"] is not None]
    for row in known:
        left, right = day_span(row)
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
        plot.line(middles(rows), confirmed, INK)
        keys.append(LegendKey(say("Confirmed COVID-19 deaths"), "line", INK))
    shade_pending(say, plot, rows)
    return with_tooltips(plot, rows, tooltips)


def cumulative_chart(
    say: Translator, rows: Sequence[Row], tooltips: Sequence[str], height: float
) -> Drawing:
    """`rows` all start on the same day; each is drawn where it ends."""
    starts = [rows[0]["from"], *(row["to"] for row in rows[:-1])]
    steps = [row | {"from": start} for row, start in zip(rows, starts, strict=True)]
    xs = [day_span(rows[0])[0], *(day_span(row)[1] for row in rows)]
    middle, lower, upper = ([0, *column(rows, f"excess{e}")] for e in ("", "_lower", "_upper"))
    plot = time_plot(say, steps, [*lower, *upper], height, True)
    plot.band(xs, lower, upper, BAND)
    plot.level(0)
    plot.line(xs, middle, INK)
    plot.drawing.keys.append(LegendKey(say("Excess deaths, with 95% interval"), "line", INK, BAND))
    return with_tooltips(plot, steps, tooltips)


def cases_chart(say: Translator, rows: Sequence[Row], name: str, height: float) -> Drawing:
    cases = column(rows, name)
    plot = time_plot(say, rows, [0, *cases], height, False)
    plot.line(middles(rows), cases, LOW)
    tooltips = [f"{say.days(r['from'], r['to'])}: {say.number(r[name])}" for r in rows]
    return with_tooltips(plot, rows, tooltips)
