"""The weekly excess as stacked bars of its parts. It takes rows of /v1/excess/parts."""

from collections.abc import Mapping, Sequence

from app.language.translator import Translator
from app.pages.charts.series import column, day_span, middles, time_plot, with_tooltips
from app.pages.marks import HIGH, INK, NO_DATA, TEMPERATURE, Drawing, LegendKey, Path, box
from app.results.rows import Row

# Neighbours also differ in lightness, so that they stay apart in grey print.
_COLOURS = {
    "heat": HIGH,
    "cold": "#6fa8dc",
    "influenza": "#4b2e83",
    "covid": TEMPERATURE,
    "unexplained": NO_DATA,
}


def parts_chart(
    say: Translator, rows: Sequence[Row], names: Mapping[str, str], tooltips: Sequence[str]
) -> Drawing:
    """Parts above zero are stacked upwards and the others downwards; the line is their sum."""
    bars: dict[str, list[tuple[Row, float, float]]] = {part: [] for part in names}
    for row in rows:
        reached = {True: 0.0, False: 0.0}
        for part in (part for part in names if row[part] is not None):
            start = reached[row[part] > 0]
            reached[row[part] > 0] += row[part]
            bars[part].append((row, start, start + row[part]))
    plot = time_plot(say, rows, [0, *(end for own in bars.values() for *_, end in own)], 260, True)
    for part, own in bars.items():
        shapes = []
        for row, start, end in own:
            left, right = day_span(row)
            shapes += box(plot.x(left + 0.6), plot.y(start), plot.x(right - 0.6), plot.y(end))
        if shapes:
            plot.drawing.paths.append(Path(shapes, _COLOURS[part]))
            plot.drawing.keys.append(LegendKey(names[part], "box", _COLOURS[part]))
    plot.level(0)
    plot.line(middles(rows), column(rows, "excess"), INK, 1.4)
    plot.drawing.keys.append(LegendKey(say("Excess deaths"), "line", INK))
    return with_tooltips(plot, rows, tooltips)
