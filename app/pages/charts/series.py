"""Charts over time."""

from collections.abc import Sequence
from itertools import groupby

from app.pages.charts.marks import BAND, HIGH, INK, LOW, MUTED, PAPER, PENDING, SHADE, Drawing, Key
from app.pages.charts.plot import Plot, Values
from app.pages.source import first_day, last_day
from app.pages.voice import Voice
from app.results.rows import Row

_MOST_TIPS = 160


def column(rows: Sequence[Row], name: str) -> list[float | None]:
    return [row.get(name) for row in rows]


def _edges(row: Row) -> tuple[int, int]:
    return first_day(row).toordinal(), last_day(row).toordinal() + 1


def _middles(rows: Sequence[Row]) -> list[float]:
    return [sum(_edges(row)) / 2 for row in rows]


def _plot(say: Voice, rows: Sequence[Row], values: Values, height: float, signed: bool) -> Plot:
    def write(value: float, decimals: int) -> str:
        return say.number(value, decimals, signed)

    plot = Plot(_edges(rows[0])[0], _edges(rows[-1])[1], values, write, height, least_step=1)
    plot.mark_dates(say)
    return plot


def _finish(say: Voice, plot: Plot, rows: Sequence[Row], tips: Sequence[str]) -> Drawing:
    pending = [row["observed"] is not None and not row.get("complete", True) for row in rows]
    for is_pending, group in groupby(zip(pending, rows, strict=True), key=lambda pair: pair[0]):
        stretch = [row for _, row in group]
        if is_pending:
            plot.strip(_edges(stretch[0])[0], _edges(stretch[-1])[1], SHADE)
    if any(pending):
        plot.drawing.keys.append(Key(say("Registrations still coming in"), "box", SHADE))
    if len(rows) <= _MOST_TIPS:
        for row, tip in zip(rows, tips, strict=False):
            plot.strip(*_edges(row), tip=tip)
    return plot.drawing


def side(row: Row) -> int:
    """Return 1 or -1 where the whole 95% interval of the excess is above or below 0; else 0."""
    if row["excess"] is None:
        return 0
    return (row["excess_lower"] > 0) - (row["excess_upper"] < 0)


def deaths_chart(say: Voice, rows: Sequence[Row], tips: Sequence[str], height: float) -> Drawing:
    """Deaths on the band of what was expected. Where incomplete, they are a dashed estimate."""
    names = ("observed", "projected_upper", "expected_lower", "expected_upper")
    plot = _plot(say, rows, [v for name in names for v in column(rows, name)], height, False)
    xs, keys = _middles(rows), plot.drawing.keys
    plot.band(xs, column(rows, "expected_lower"), column(rows, "expected_upper"), BAND)
    plot.line(xs, column(rows, "expected"), LOW, 1.2)
    pending = [row["observed"] is not None and not row["complete"] for row in rows]
    # The estimate joins on to the complete periods on either side.
    near = [row if any(pending[max(i - 1, 0) : i + 2]) else {} for i, row in enumerate(rows)]
    if not all(pending):
        keys.append(Key(say("Deaths"), "line", INK))
    if any(pending):
        plot.band(xs, column(near, "projected_lower"), column(near, "projected_upper"), PENDING)
        plot.line(xs, column(near, "observed"), MUTED, 1)
        plot.line(xs, column(near, "projected"), INK, 2, dashed=True)
        keys += [
            Key(say("Projected deaths"), "dashed", INK),
            Key(say("Uncertainty of the projection"), "box", PENDING),
            Key(say("Registered so far"), "line", MUTED),
        ]
    plot.line(xs, [row["observed"] if row["complete"] else None for row in rows], INK)
    keys += [Key(say("Expected"), "line", LOW), Key(say("Expected range (95%)"), "box", BAND)]
    above = [(x, row) for x, row in zip(xs, rows, strict=True) if side(row) > 0]
    for x, row in above:
        plot.dot(x, row["projected"], HIGH, PAPER)
    if above:
        keys.append(Key(say("More than expected"), "dot", HIGH))
    return _finish(say, plot, rows, tips)


def excess_chart(say: Voice, rows: Sequence[Row], tips: Sequence[str], height: float) -> Drawing:
    """Each period's excess as a bar, with its interval behind it."""
    ends = [0, *column(rows, "excess_lower"), *column(rows, "excess_upper")]
    plot = _plot(say, rows, ends, height, True)
    looks = {
        1: Key(say("More than expected"), "box", HIGH),
        0: Key(say("Within the expected range"), "box", MUTED),
        -1: Key(say("Fewer than expected"), "box", LOW),
    }
    known = [row for row in rows if row["excess"] is not None]
    for row in known:
        left, right = _edges(row)
        gap = (right - left) * 0.18
        plot.bar(left, right, row["excess_lower"], row["excess_upper"], BAND)
        plot.bar(left + gap, right - gap, 0, row["excess"], looks[side(row)].colour)
    plot.level(0)
    plot.drawing.keys += [key for which, key in looks.items() if which in map(side, known)]
    plot.drawing.keys.append(Key(say("Uncertainty (95% interval)"), "box", BAND))
    return _finish(say, plot, rows, tips)


def cumulative_chart(
    say: Voice, rows: Sequence[Row], tips: Sequence[str], height: float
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
    plot.drawing.keys += [
        Key(say("Excess deaths"), "line", INK),
        Key(say("Uncertainty (95% interval)"), "box", BAND),
    ]
    return _finish(say, plot, steps, tips)


def monitor_chart(say: Voice, rows: Sequence[Row], ours: Sequence[Row], height: float) -> Drawing:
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
        Key(say("Deaths, as the FSO method projects them"), "line", INK),
        Key(say("FSO method’s range (99%)"), "box", PENDING),
        Key(say("Our expected range (95%)"), "dashed", LOW),
    ]
    return plot.drawing
