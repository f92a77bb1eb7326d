"""The shapes, labels and colours that a chart is made of, for both the SVG and the PDF.

`y` is in pixels from the top. `x` runs from 0 to `SPAN` over whatever width there is, so a chart
stretches while its text and lines keep their size. A map has a `width`, and scales as a whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

SPAN = 1000.0
_MAX_SPOTS = 1100
Point = tuple[float, float]

# Blue against orange stays apart in every common colour blindness; shapes repeat what colours mean.
INK, MUTED, RULE, PAPER = "#1b2430", "#566170", "#dde2e8", "#ffffff"
HIGH, LOW, BAND, PENDING, SHADE = "#b8420a", "#1f63a8", "#cfe0f1", "#f3c98b", "#f1f2f4"
NO_DATA = "#c9ced6"
FORECAST, FAN, TEMPERATURE = "#5b3f9e", "#c4b5e6", "#27786e"
DIVERGING = ("#1f63a8", "#8fbbdf", "#d8e7f4", "#f4f2ee", "#fde0b8", "#f2a55a", "#b8420a")
WARM = ("#f4f2ee", "#fde0b8", "#f2a55a", "#b8420a", "#6b2005")
_DARK = {DIVERGING[0], *WARM[-2:]}


def ink_on(fill: str) -> str:
    return PAPER if fill in _DARK else INK


@dataclass(frozen=True)
class Path:
    parts: Sequence[Sequence[Point]]
    fill: str | None = None
    """A path with a fill is closed."""
    stroke: str | None = None
    width: float = 1
    dashed: bool = False
    tooltip: str = ""
    """Shown on hover and focus. A path with nothing but a tooltip is not painted."""
    href: str | None = None
    """Where a path with a tooltip leads."""
    is_tab_stop: bool = True
    """False where a chart has too many tooltips for the keyboard to visit them all."""
    opacity: float = 1

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """Left, top, right and bottom."""
        xs, ys = zip(*(point for part in self.parts for point in part), strict=True)
        return min(xs), min(ys), max(xs), max(ys)

    @property
    def svg(self) -> str:
        end = "Z" if self.fill or self.tooltip else ""
        return "".join(
            "M" + " ".join(f"{round(x, 1):g},{round(y, 1):g}" for x, y in part) + end
            for part in self.parts
        )


def box(left: float, top: float, right: float, bottom: float) -> list[list[Point]]:
    return [[(left, top), (right, top), (right, bottom), (left, bottom)]]


@dataclass(frozen=True)
class Dot:
    x: float
    y: float
    fill: str
    stroke: str
    radius: float = 3


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    """The height of the text's baseline."""
    text: str
    anchor: Literal["start", "middle", "end"] = "middle"
    colour: str = MUTED
    size: float = 12
    bold: bool = False
    shift: float = 0
    """Pixels to the right, whatever the width."""
    minor: bool = False
    """Left out where the chart is narrow."""
    short: str = ""
    """Stands in for the text where the chart is narrow."""


@dataclass(frozen=True)
class LegendKey:
    """One entry of a legend."""

    label: str
    shape: Literal["line", "dashed", "box", "frame", "dot"]
    colour: str
    band: str | None = None
    """The colour of the interval behind a line."""


def swatch(key: LegendKey) -> tuple[list[Path], list[Dot]]:
    """Return the marks that stand before a key's label, in a box of 20 by 12 pixels."""
    if key.shape == "dot":
        return [], [Dot(10, 6, key.colour, key.colour, 3.2)]
    if key.shape == "box":
        return [Path(box(2, 0.5, 18, 11.5), key.colour, NO_DATA, 0.6)], []
    if key.shape == "frame":
        return [Path(box(3, 1, 17, 11), PAPER, key.colour, 2)], []
    line = Path([[(1, 6), (19, 6)]], None, key.colour, 2, key.shape == "dashed")
    return [Path(box(1, 0, 19, 12), key.band), line], []


@dataclass
class Drawing:
    height: float
    width: float | None = None
    has_axis: bool = False
    """Whether it needs a gutter on the left for the labels of a vertical axis."""
    paths: list[Path] = field(default_factory=list)
    dots: list[Dot] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    keys: list[LegendKey] = field(default_factory=list)
    has_names: bool = False
    """Whether that gutter must hold names, or on a narrow chart their `short` forms."""

    @property
    def spots(self) -> list[Path]:
        """The paths that show values on hover and focus; none if they would bloat the page."""
        spots = [path for path in self.paths if path.tooltip and path.parts]
        return spots if len(spots) <= _MAX_SPOTS else []
