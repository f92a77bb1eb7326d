"""Paint a chart as an SVG or PNG file that stands alone: with its title, legend and source."""

import io
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from threading import Lock

import matplotlib
from matplotlib.figure import Figure as Canvas
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from app.pages.blocks import Figure
from app.pages.marks import HIGH, INK, MUTED, SPAN, Dot, Drawing, Label, LegendKey, Path, swatch

# Sizes in pixels. At 72 dpi a pixel is a point, and the PNG has twice as many.
_WIDTH, _MAP_WIDTH, _MARGIN, _DPI = 900, 560, 28, 72
_GUTTER, _NAME_GUTTER, _SWATCH, _SMALL = 54, 170, 26, 11.5
_ALIGN = {"start": "left", "middle": "center", "end": "right"}
# Matplotlib's fonts and settings are not safe between threads.
_PAINTING = Lock()


def _width_of(text: str, size: float, bold: bool = False) -> float:
    font = FontProperties(size=size, weight="bold" if bold else "normal")
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


class _Sheet:
    """A canvas that is filled from the top."""

    def __init__(self, width: float) -> None:
        self.canvas, self.width, self.y = Canvas(dpi=_DPI), width, _MARGIN - 8.0
        self.axes = self.canvas.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()

    def paragraph(self, text: str, size: float, colour: str, bold: bool = False) -> None:
        lines: list[str] = []
        for word in filter(None, text.split(" ")):
            if lines and _width_of(f"{lines[-1]} {word}", size, bold) <= self.width:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
        for line in lines:
            self.y += 1.45 * size
            self.label(Label(0, 0, line, "start", colour, size, bold), 0, self.y)

    def label(self, label: Label, x: float, y: float) -> None:
        weight = "bold" if label.bold else "normal"
        style = {"color": label.colour, "size": label.size, "weight": weight}
        self.axes.text(x + label.shift, y, label.text, style, ha=_ALIGN[label.anchor])

    def shapes(self, paths: Sequence[Path], dots: Sequence[Dot], place: Affine2D) -> None:
        for path in paths:
            end = slice(0, 1 if path.fill else 0)
            parts = [Outline([*p, *p[end]], closed=bool(path.fill)) for p in path.parts if p[1:]]
            if parts and (path.fill or path.stroke):
                patch = PathPatch(
                    Outline.make_compound_path(*parts).transformed(place),
                    facecolor=path.fill or "none",
                    edgecolor=path.stroke or "none",
                    linewidth=path.width,
                    linestyle=(0, (2.5, 2)) if path.dashed else "solid",
                    alpha=path.opacity if path.opacity < 1 else None,
                    joinstyle="round",
                )
                self.axes.add_artist(patch)
        for dot in dots:
            x, y = place.transform((dot.x, dot.y))
            self.axes.add_artist(Circle((x, y), dot.radius, fc=dot.fill, ec=dot.stroke))

    def chart(self, drawing: Drawing) -> None:
        left = _NAME_GUTTER if drawing.has_names else _GUTTER if drawing.has_axis else 0
        across = (self.width - left) / (drawing.width or SPAN)
        down = across if drawing.width else 1
        place = Affine2D().scale(across, down).translate(left, self.y + 16)
        self.shapes(drawing.paths, drawing.dots, place)
        for label in drawing.labels:
            scaled = replace(label, size=0.92 * label.size * down)
            self.label(scaled, *place.transform((label.x, label.y)))
        self.y += drawing.height * down + 26

    def legend(self, keys: Sequence[LegendKey]) -> None:
        x = 0.0
        text = partial(Label, 0, 0, anchor="start", colour=INK, size=_SMALL)
        for key in keys:
            needed = _SWATCH + _width_of(key.label, _SMALL)
            if x and x + needed > self.width:
                x, self.y = 0, self.y + 20
            self.shapes(*swatch(key), Affine2D().translate(x, self.y))
            self.label(text(key.label), x + _SWATCH, self.y + 10)
            x += needed + 18
        self.y += 20 if keys else 0

    def file(self, ending: str, title: str) -> bytes:
        height, file = self.y + _MARGIN - 6, io.BytesIO()
        self.canvas.set_size_inches((self.width + 2 * _MARGIN) / _DPI, height / _DPI)
        self.axes.set(xlim=(-_MARGIN, self.width + _MARGIN), ylim=(height, 0))
        self.canvas.savefig(file, format=ending, dpi=2 * _DPI, metadata={"Title": title})
        return file.getvalue()


def to_image(figure: Figure, source: str, banner: str, ending: str) -> bytes:
    """`ending` is `svg` or `png`. In an SVG the text stays text."""
    with _PAINTING, matplotlib.rc_context({"svg.fonttype": "none", "text.parse_math": False}):
        sheet = _Sheet(_MAP_WIDTH if figure.drawing.width else _WIDTH)
        sheet.paragraph(figure.title, 18, INK, bold=True)
        sheet.paragraph(figure.subtitle, 13, MUTED)
        sheet.paragraph(banner, 13, HIGH, bold=True)
        sheet.chart(figure.drawing)
        sheet.legend(figure.drawing.keys)
        sheet.paragraph(figure.note, _SMALL, MUTED)
        sheet.y += 6
        sheet.paragraph(source, _SMALL - 1, MUTED)
        return sheet.file(ending, figure.title)
