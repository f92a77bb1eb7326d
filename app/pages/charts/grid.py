"""A grid of areas by weeks, each cell coloured like an area on a map."""

from collections.abc import Mapping
from datetime import date

from app.language.translator import Translator
from app.pages.charts.maps import Patch
from app.pages.marks import INK, PAPER, SPAN, Drawing, Label, Path, box

_ROW, _FOOT, _LONGEST_NAME, _LONGEST_CODE = 17, 36, 25, 6


def grid_chart(
    say: Translator, names: Mapping[str, str], cells: Mapping[tuple[str, date], Patch]
) -> Drawing:
    """`cells` are by area and Monday. The keyboard visits the marked ones, and the last week."""
    mondays = sorted({monday for _, monday in cells})
    width, bottom = SPAN / len(mondays), _ROW * len(names)
    drawing = Drawing(bottom + _FOOT, has_axis=True, has_names=True)
    for line, (area, name) in enumerate(names.items()):
        top = _ROW * line
        text, short = _cut(name, _LONGEST_NAME), _cut(area, _LONGEST_CODE)
        drawing.labels.append(Label(0, top + 12.5, text, "end", INK, shift=-6, short=short))
        for place, monday in enumerate(mondays):
            patch = cells[area, monday]
            path = Path(
                box(width * place, top, width * (place + 1), top + _ROW),
                patch.fill,
                PAPER,
                tooltip=patch.tooltip,
                href=patch.href,
                is_tab_stop=patch.is_marked or monday == mondays[-1],
            )
            drawing.paths.append(path)
    for back, monday in enumerate(reversed(mondays)):
        middle, week = SPAN - width * (back + 0.5), str(monday.isocalendar().week)
        drawing.labels.append(Label(middle, bottom + 14, week, size=11, minor=back % 4 != 0))
        if monday.day <= 7:
            month = say.day(monday, "MMM")
            drawing.labels.append(Label(middle, bottom + 30, month, colour=INK))
    drawing.labels.append(Label(0, bottom + 14, say("Week"), "end", size=11, shift=-6))
    return drawing


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"
