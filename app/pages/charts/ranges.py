"""Named estimates, one below the other, against a reference line."""

from collections.abc import Sequence
from typing import NamedTuple

from app.pages.charts.marks import (
    HIGH,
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
)
from app.pages.charts.plot import Writer, ticks

_ROW, _LONGEST_NAME = 36, 32


class Range(NamedTuple):
    name: str
    text: str
    value: float
    lower: float
    upper: float


def ranges_chart(ranges: Sequence[Range], reference: float, write: Writer) -> Drawing:
    """Names stand above their line, so that they fit at any width."""
    marks, decimals = ticks([reference, *(end for r in ranges for end in (r.lower, r.upper))])
    bottom = _ROW * len(ranges)
    drawing = Drawing(bottom + 22)

    def x(value: float) -> float:
        return SPAN * (0.06 + 0.88 * (value - marks[0]) / (marks[-1] - marks[0]))

    for position, (name, text, value, lower, upper) in enumerate(ranges):
        y = _ROW * position + 26
        colour = HIGH if lower > reference else LOW if upper < reference else MUTED
        short = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        drawing.paths += [
            Path([[(0, y), (SPAN, y)]], stroke=RULE),
            Path([[(x(reference), y - 7), (x(reference), y + 7)]], stroke=INK, width=1.5),
            Path([[(x(lower), y), (x(upper), y)]], stroke=colour, width=3),
        ]
        drawing.dots.append(Dot(x(value), y, colour, PAPER, 5))
        drawing.labels += [Label(0, y - 11, short, "start", INK), Label(SPAN, y - 11, text, "end")]
    drawing.labels += [
        Label(x(mark), bottom + 16, write(mark, decimals), minor=len(marks) > 5 and n % 2 == 1)
        for n, mark in enumerate(marks)
    ]
    return drawing
