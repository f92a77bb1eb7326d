"""Paint a chart into a PDF. The unit is the pixel, as on the screen."""

from collections.abc import Iterator, Sequence

from fpdf import FPDF
from fpdf.enums import PathPaintRule

from app.pages.marks import INK, SPAN, Dot, Drawing, Label, LegendKey, Path, swatch

POINTS_PER_PIXEL = 0.75
FONT = "DejaVu"
_GUTTER, _NAME_GUTTER, _RIGHT_GUTTER, _NARROW = 46, 135, 10, 500
_KEY_SIZE, _KEY_LINE, _SWATCH = 9.5, 15, 22
_TEXT_SCALE = 0.82
"""DejaVu is wider than the fonts of screens."""
_SQUASH = 0.85
"""Charts are a little flatter on paper, so that a page holds three."""
_LEAST_SQUASH = 0.68
"""A chart over time may be this flat, if it then fits on the page."""
_MAP_WIDTH = 300


def set_font(pdf: FPDF, pixels: float, colour: str = INK, bold: bool = False) -> None:
    pdf.set_font(FONT, "B" if bold else "", pixels * POINTS_PER_PIXEL)
    pdf.set_text_color(colour)


def _gutter(drawing: Drawing) -> float:
    return _NAME_GUTTER if drawing.has_names else _GUTTER if drawing.has_axis else 0


def _scales(drawing: Drawing, width: float, flat: bool) -> tuple[float, float]:
    if drawing.width:
        return (min(width, _MAP_WIDTH) / drawing.width,) * 2
    down = _LEAST_SQUASH if flat and drawing.has_axis and not drawing.has_names else _SQUASH
    return (width - _gutter(drawing) - (_RIGHT_GUTTER if drawing.has_axis else 0)) / SPAN, down


def height(pdf: FPDF, drawing: Drawing, width: float, flat: bool) -> float:
    """Return the height that a chart and its legend take at this width."""
    lines = max((line + 1 for _, line, _ in _legend_places(pdf, drawing.keys, width)), default=0)
    return drawing.height * _scales(drawing, width, flat)[1] + 4 + lines * _KEY_LINE


def paint(pdf: FPDF, drawing: Drawing, left: float, top: float, width: float, flat: bool) -> None:
    across, down = _scales(drawing, width, flat)
    origin = left + _gutter(drawing)
    for path in drawing.paths:
        _path(pdf, path, origin, top, across, down)
    for dot in drawing.dots:
        _dot(pdf, dot, origin + dot.x * across, top + dot.y * down)
    for label in drawing.labels:
        if not label.minor or width > _NARROW:
            _label(pdf, label, origin + label.x * across, top + label.y * down)
    below = top + drawing.height * down + 6
    for x, line, key in _legend_places(pdf, drawing.keys, width):
        _key(pdf, key, left + x, below + line * _KEY_LINE)


def _path(
    pdf: FPDF, path: Path, left: float, top: float, across: float = 1, down: float = 1
) -> None:
    if not path.parts or not (path.fill or path.stroke):
        return
    with pdf.new_path() as painted:
        style = painted.style
        style.auto_close = False
        style.stroke_join_style = "round"
        style.stroke_width = path.width * 0.8
        style.stroke_dash_pattern = (4, 3) if path.dashed else ()
        style.fill_color, style.stroke_color = path.fill, path.stroke if path.width else None
        if path.opacity < 1:
            style.fill_opacity = path.opacity
        style.intersection_rule = "evenodd"
        style.paint_rule = PathPaintRule.AUTO
        for part in path.parts:
            (x, y), *rest = ((left + x * across, top + y * down) for x, y in part)
            painted.move_to(x, y)
            for x, y in rest:
                painted.line_to(x, y)
            if path.fill:
                painted.close()


def _dot(pdf: FPDF, dot: Dot, x: float, y: float) -> None:
    with pdf.local_context(fill_color=dot.fill, draw_color=dot.stroke, line_width=0.6):
        pdf.circle(x, y, dot.radius * 0.9, style="DF")


def _label(pdf: FPDF, label: Label, x: float, y: float) -> None:
    set_font(pdf, label.size * _TEXT_SCALE, label.colour, label.bold)
    share = {"start": 0, "middle": 0.5, "end": 1}[label.anchor]
    pdf.text(x + label.shift - share * pdf.get_string_width(label.text), y, label.text)


def _legend_places(
    pdf: FPDF, keys: Sequence[LegendKey], width: float
) -> Iterator[tuple[float, int, LegendKey]]:
    x, line = 0.0, 0
    for key in keys:
        set_font(pdf, _KEY_SIZE)
        needed = _SWATCH + pdf.get_string_width(key.label)
        if x and x + needed > width:
            x, line = 0, line + 1
        yield x, line, key
        x += needed + 12


def _key(pdf: FPDF, key: LegendKey, x: float, y: float) -> None:
    paths, dots = swatch(key)
    for path in paths:
        _path(pdf, path, x, y, 0.9, _SQUASH)
    for dot in dots:
        _dot(pdf, dot, x + 0.9 * dot.x, y + _SQUASH * dot.y)
    set_font(pdf, _KEY_SIZE)
    pdf.text(x + _SWATCH, y + 8.5, key.label)
