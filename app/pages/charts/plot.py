"""The frame that line, band and bar charts share: axes with round ticks, and marks on them.

An unknown value leaves a gap in a line. The dot chart of coverage is here too.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, timedelta
from itertools import groupby
from math import ceil, floor, log10

from app.language.translator import Translator
from app.pages.marks import (
    INK,
    LOW,
    MUTED,
    PAPER,
    RULE,
    SPAN,
    Dot,
    Drawing,
    Label,
    Path,
    box,
)

Values = Sequence[float | None]
Writer = Callable[[float, int], str]
"""Formats a tick: it takes the value and the number of decimals."""
_TOP, _BOTTOM = 10, 38
_MAX_DATE_LABELS = 14
_OVERHANG = 0.05
"""A value may lie this share of a step beyond the last tick before another tick is added."""


def ticks(values: Iterable[float | None], least_step: float = 0) -> tuple[list[float], int]:
    """Return about five round values that enclose `values`, and the decimals that they need."""
    known = [value for value in values if value is not None] or [0]
    low, high = min(known), max(known)
    rough = max((high - low) / 6, least_step) or 1
    power = floor(log10(rough))
    step = next(m * 10.0**power for m in (1, 2, 5, 10) if m * 10.0**power >= rough)
    first = floor(low / step + _OVERHANG)
    steps = range(first, max(ceil(high / step - _OVERHANG), first + 1) + 1)
    return [n * step for n in steps], max(0, -floor(log10(step)))


class Plot:
    def __init__(
        self,
        left: float,
        right: float,
        values: Iterable[float | None],
        write: Writer,
        height: float = 280,
        least_step: float = 0,
        below: Drawing | None = None,
    ) -> None:
        """A plot `below` a drawing becomes a panel of it, and shares its horizontal axis."""
        self.drawing = below or Drawing(0, has_axis=True)
        self._left, self._right, self._top = left, right, self.drawing.height + _TOP
        self.drawing.height += height
        self._floor = self.drawing.height - (_TOP if below else _BOTTOM)
        self._ticks, decimals = ticks(values, least_step)
        rules = [[(0.0, self.y(tick)), (SPAN, self.y(tick))] for tick in self._ticks]
        self.drawing.paths.append(Path(rules, stroke=RULE))
        self.drawing.labels += [
            Label(0, self.y(tick) + 4, write(tick, decimals), "end", shift=-6)
            for tick in self._ticks
        ]

    def x(self, value: float) -> float:
        return SPAN * (value - self._left) / (self._right - self._left or 1)

    def y(self, value: float) -> float:
        low, high = self._ticks[0], self._ticks[-1]
        return self._floor - (self._floor - self._top) * (value - low) / (high - low)

    def line(
        self, xs: Sequence[float], ys: Values, colour: str, width: float = 2, dashed: bool = False
    ) -> None:
        parts = [[(self.x(x), self.y(y)) for x, y in part] for part in _stretches(xs, ys)]
        self.drawing.paths.append(Path(parts, stroke=colour, width=width, dashed=dashed))
        self.drawing.dots += [Dot(*part[0], colour, colour, 2) for part in parts if len(part) == 1]

    def band(
        self, xs: Sequence[float], lower: Values, upper: Values, colour: str, opacity: float = 1
    ) -> None:
        parts = [
            [(self.x(x), self.y(y)) for x, y in (*below, *reversed(above))]
            for below, above in zip(_stretches(xs, lower), _stretches(xs, upper), strict=True)
        ]
        self.drawing.paths.append(Path(parts, fill=colour, opacity=opacity))

    def dot(self, x: float, y: float, fill: str, stroke: str) -> None:
        self.drawing.dots.append(Dot(self.x(x), self.y(y), fill, stroke))

    def bar(self, left: float, right: float, low: float, high: float, colour: str) -> None:
        shape = box(self.x(left), self.y(high), self.x(right), self.y(low))
        self.drawing.paths.append(Path(shape, fill=colour))

    def level(self, y: float) -> None:
        self.line([self._left, self._right], [y, y], INK, 1)

    def strip(
        self,
        left: float,
        right: float,
        fill: str | None = None,
        tooltip: str = "",
        is_tab_stop: bool = True,
    ) -> None:
        """Add a vertical strip: behind everything if it is filled, in front if it is a tooltip."""
        shape = box(self.x(left), _TOP, self.x(right), self._floor)
        strip = Path(shape, fill, tooltip=tooltip, is_tab_stop=is_tab_stop)
        self.drawing.paths.insert(0 if fill else len(self.drawing.paths), strip)

    def mark(self, x: float, text: str, below: str = "", minor: bool = False) -> None:
        """Label a place on the horizontal axis."""
        at = self.x(x)
        self.drawing.paths.append(Path([[(at, self._floor), (at, self._floor + 4)]], stroke=MUTED))
        self.drawing.labels.append(Label(at, self._floor + 18, text, minor=minor))
        if below:
            self.drawing.labels.append(Label(at, self._floor + 33, below, bold=True))

    def mark_dates(self, say: Translator, until: float = 0, with_years: bool = True) -> None:
        """Label an axis of ordinal days. Minor labels are hidden where the chart is narrow."""
        first, last = (
            date.fromordinal(ceil(self._left)),
            date.fromordinal(floor(until or self._right)),
        )
        days = [first + timedelta(n) for n in range((last - first).days + 1)]
        if len(days) < 100:
            chosen = days if len(days) <= 12 else [day for day in days if day.weekday() == 0]
            skeleton, every = "MMMd", 1 if len(chosen) < 5 else 2 if len(chosen) < 9 else 3
            major = chosen[::every]
            chosen = major if every == 3 else chosen
        else:
            need = len(days) / 30.5 / _MAX_DATE_LABELS
            step = next((n for n in (1, 3, 6) if n >= need), 12 * ceil(need / 12))
            every = step * (3 if step == 1 and len(days) > 200 else 2)
            skeleton, starts = "y" if step >= 12 else "MMM", [d for d in days if d.day == 1]
            chosen = [d for d in starts if (12 * d.year + d.month - 1) % step == 0]
            major = [d for d in chosen if (12 * d.year + d.month - 1) % every == 0]
        year = None
        for day in chosen:
            is_new = with_years and day in major and day.year != year and skeleton != "y"
            year = day.year if is_new else year
            self.mark(
                day.toordinal(),
                say.day(day, skeleton),
                str(year) if is_new else "",
                day not in major,
            )


def _stretches(xs: Sequence[float], ys: Values) -> list[list[tuple[float, float]]]:
    runs = groupby(zip(xs, ys, strict=True), key=lambda point: point[1] is not None)
    return [[(x, y) for x, y in points if y is not None] for known, points in runs if known]


_ROW = 32


def shares_chart(say: Translator, shares: Mapping[str, float], reference: float) -> Drawing:
    """Draw each share as a dot beside a reference mark. Names stand above, to fit any width."""
    marks, _ = ticks([reference - 0.1, 1, *shares.values()], least_step=0.05)
    bottom = _ROW * len(shares)
    drawing = Drawing(bottom + 22)

    def x(value: float) -> float:
        return SPAN * (0.06 + 0.88 * (value - marks[0]) / (marks[-1] - marks[0]))

    for position, (name, share) in enumerate(shares.items()):
        y = _ROW * position + 24
        drawing.paths += [
            Path([[(0, y), (SPAN, y)]], stroke=RULE),
            Path(box(0, y - 22, SPAN, y + 10), tooltip=f"{name}: {say.percent(share)}"),
            Path([[(x(reference), y - 7), (x(reference), y + 7)]], stroke=INK, width=1.5),
        ]
        drawing.dots.append(Dot(x(share), y, LOW, PAPER, 5))
        drawing.labels.append(Label(0, y - 9, name, "start", INK))
    drawing.labels += [Label(x(mark), bottom + 16, say.percent(mark)) for mark in marks]
    return drawing
