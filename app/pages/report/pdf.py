"""Lay out a report's blocks on A4 pages, as a PDF."""

import logging
from collections.abc import Sequence
from importlib.metadata import distribution
from itertools import takewhile
from threading import Lock
from typing import Literal

from fpdf import FPDF, FontFace
from fpdf.enums import CellBordersLayout as Border

from app.pages.blocks import (
    Beside,
    Block,
    Bullets,
    Cards,
    Cell,
    Figure,
    Headline,
    Notice,
    Section,
    TableBlock,
    Text,
    Tone,
    walk,
)
from app.pages.marks import HIGH, INK, LOW, MUTED, RULE, SHADE
from app.pages.report import paint
from app.pages.report.paint import FONT, POINTS_PER_PIXEL, set_font

_MARGIN, _GAP, _LEADING = 54, 22, 1.4
_HEADING, _FEW_ROWS = 38, 160
_LONGEST_LINE = 55
"""In characters; a longer cell is wrapped."""
_BODY, _SMALL, _TITLE = 11.5, 9.5, 12.5
_TONES: dict[Tone, str] = {"plain": INK, "high": HIGH, "low": LOW, "warning": INK}
_WARNING, _CAUTION, _SIMULATED = "#fff4dc", "#e08a1e", "#ffd98a"

# Subsetting a font logs a line for each of its tables.
logging.getLogger("fontTools").setLevel(logging.WARNING)
# fontTools fills global tables on first use, and two threads at once corrupt them for good.
_SUBSETTING = Lock()


class _ReportPdf(FPDF):
    """A PDF that is written from top to bottom. With `dry`, a method only measures the height."""

    def __init__(self, title: str, imprint: str, banner: str | None, language: str) -> None:
        super().__init__(unit=POINTS_PER_PIXEL, format="A4")
        self._running, self._imprint, self._banner = title, imprint, banner
        fonts = distribution("matplotlib").locate_file("matplotlib/mpl-data/fonts/ttf")
        self.add_font(FONT, "", str(fonts / "DejaVuSans.ttf"))
        self.add_font(FONT, "B", str(fonts / "DejaVuSans-Bold.ttf"))
        # Else `{nb}` in an area's name would turn into the number of pages.
        self.alias_nb_pages("")
        self.set_title(f"{banner} {title}" if banner else title)
        self.set_lang(language)
        self.set_margins(_MARGIN, 40)
        self.set_auto_page_break(False, 62)
        self.c_margin = 0
        self.add_page()

    def header(self) -> None:
        self.lines(f"excesswatch · {self._running}", _SMALL + 1, MUTED, bold=True)
        self.y += 6
        if self._banner:
            self.panel(self._banner, _SIMULATED, bold=True)
        self.y += 6

    def footer(self) -> None:
        self.y = self.h - 50
        self.lines(str(self.page_no()), 8.5, MUTED, align="R")
        self.y = self.h - 50
        self.lines(self._imprint, 8.5, MUTED, width=self.epw - 30)

    def lines(
        self,
        text: str,
        size: float = _BODY,
        colour: str = INK,
        bold: bool = False,
        left: float = _MARGIN,
        width: float | None = None,
        align: Literal["L", "R"] = "L",
        dry: bool = False,
    ) -> float:
        if not text:
            return 0
        set_font(self, size, colour, bold)
        width, step = width or self.epw - (left - _MARGIN), size * _LEADING
        wrapped: Sequence[str] = [text]
        if self.get_string_width(text) > width:
            found = self.multi_cell(width, step, text, align="L", dry_run=True, output="LINES")
            wrapped = found if isinstance(found, list) else wrapped
        for line in () if dry else wrapped:
            indent = width - self.get_string_width(line) if align == "R" else 0
            self.text(left + indent, self.y + size * 1.05, line)
            self.y += step
        return step * len(wrapped)

    def make_room(self, height: float) -> None:
        """Start a new page if this much no longer fits."""
        if self.y + height > self.page_break_trigger:
            self.add_page()

    def shade(self, left: float, top: float, width: float, height: float, colour: str) -> None:
        with self.local_context(fill_color=colour):
            self.rect(left, top, width, height, style="F")

    def paragraph(self, text: str, size: float = _BODY, colour: str = INK) -> None:
        self.make_room(self.lines(text, size, dry=True))
        self.lines(text, size, colour)
        self.y += 8

    def panel(self, text: str, colour: str, bold: bool = False) -> None:
        inside = _MARGIN + 10, self.epw - 20
        height = self.lines(text, _BODY, INK, bold, *inside, dry=True) + 10
        self.make_room(height)
        self.shade(_MARGIN, self.y, self.epw, height, colour)
        self.y += 5
        self.lines(text, _BODY, INK, bold, *inside)
        self.y += 12

    def show(self, block: Block) -> None:
        match block:
            case Headline():
                self.headline(block)
            case Section():
                self.section(block)
            case Text():
                self.paragraph(block.text, *((_SMALL, MUTED) if block.small else ()))
            case Notice():
                self.panel(block.text, _WARNING if block.tone == "warning" else SHADE)
            case Bullets():
                self.make_room(60)
                self.lines(block.title, _TITLE, bold=True)
                for item in block.items:
                    self.paragraph(f"• {item.replace('`', '')}", _SMALL + 0.5)
                    self.y -= 6
                self.y += 10
            case Cards() if block.cards:
                self.cards(block)
            case TableBlock():
                self.table_block(block)
            case Figure():
                self.figures([block])
            case Beside():
                figures = [part for part in block.blocks if isinstance(part, Figure)]
                for start in range(0, len(figures), 2):
                    self.figures(figures[start : start + 2])
                for part in block.blocks:
                    if not isinstance(part, Figure):
                        self.show(part)

    def headline(self, block: Headline) -> None:
        top, left = self.y, _MARGIN + 16
        self.lines(f"{block.scope} ({block.days})", _BODY, MUTED, left=left)
        for position, text in enumerate(block.sentences, start=1):
            stop = "." if position < len(block.sentences) else ""
            self.lines(text + stop, 19 if position == 1 else 15, bold=True, left=left)
        for text in block.details:
            self.y += 3
            self.lines(text, left=left)
        bar = _CAUTION if block.tone == "warning" else _TONES[block.tone]
        self.shade(_MARGIN, top, 5, self.y - top, bar)
        self.y += 12

    def opening_height(self, block: Section) -> float:
        """A heading keeps its introduction and its first charts, or a few rows, with it."""
        texts = list(takewhile(lambda part: isinstance(part, Text), block.blocks))
        height = sum(self.lines(t.text, dry=True) + 8 for t in texts if isinstance(t, Text))
        first = walk(block.blocks[len(texts) : len(texts) + 1])
        figures = [part for part in first if isinstance(part, Figure)][:2]
        return height + (self.figures_height(figures, flat=True) if figures else _FEW_ROWS)

    def section(self, block: Section) -> None:
        self.make_room(_HEADING + self.opening_height(block))
        self.shade(_MARGIN, self.y + 2, self.epw, 0.7, RULE)
        self.y += 10
        self.start_section(block.title)
        self.lines(block.title, 16, bold=True)
        self.y += 4
        for part in block.blocks:
            self.show(part)

    def cards(self, block: Cards) -> None:
        width = (self.epw + 8) / len(block.cards) - 8
        head = max(
            self.lines(t, _SMALL, bold=True, width=width - 16, dry=True) for t in block.cards
        )

        def card(title: str, cell: Cell, left: float, dry: bool) -> float:
            place = left + 8, width - 16
            used = self.lines(title, _SMALL, MUTED, True, *place, dry=dry)
            self.y += 0 if dry else head - used
            return (
                head
                + self.lines(cell.text, 14, _TONES[cell.tone], True, *place, dry=dry)
                + self.lines(cell.note, _SMALL, MUTED, False, *place, dry=dry)
            )

        height = max(card(*item, 0, True) for item in block.cards.items()) + 14
        self.make_room(height)
        top = self.y
        for position, item in enumerate(block.cards.items()):
            left, self.y = _MARGIN + position * (width + 8), top + 7
            self.shade(left, top, width, height, SHADE)
            card(*item, left, False)
        self.y = top + height + 14

    def figure(self, block: Figure, left: float, width: float, flat: bool, dry: bool) -> float:
        above = self.lines(block.title, _TITLE, INK, True, left, width, dry=dry)
        above += self.lines(block.subtitle, _SMALL, MUTED, False, left, width, dry=dry)
        chart = paint.height(self, block.drawing, width, flat) + 8
        if not dry:
            paint.paint(self, block.drawing, left, self.y + 4, width, flat)
            self.y += chart
        return above + chart + self.lines(block.note, _SMALL, MUTED, False, left, width, dry=dry)

    def figures_height(self, figures: Sequence[Figure], flat: bool) -> float:
        width = (self.epw + _GAP) / len(figures) - _GAP
        return max(self.figure(block, 0, width, flat, dry=True) for block in figures)

    def figures(self, figures: Sequence[Figure]) -> None:
        width = (self.epw + _GAP) / len(figures) - _GAP
        self.make_room(self.figures_height(figures, flat=True))
        top = self.y
        flat = top + self.figures_height(figures, flat=False) > self.page_break_trigger
        for position, block in enumerate(figures):
            self.y = top
            self.figure(block, _MARGIN + position * (width + _GAP), width, flat, dry=False)
        self.y = top + self.figures_height(figures, flat) + 12

    def table_block(self, block: TableBlock) -> None:
        """Write a table. A cell has one font, so the notes in small print form a row below."""
        is_text = [column < block.text_columns for column in range(len(block.columns))]
        self.make_room(min(50 + 28 * len(block.rows), _FEW_ROWS))
        self.lines(block.title, _TITLE, bold=True)
        set_font(self, 10)
        self.set_draw_color(RULE)
        self.set_auto_page_break(True, self.b_margin)
        with self.table(
            # The empty last column spans both rows of a pair, which keeps them on one page.
            col_widths=[*_column_widths(block), 0.01],
            text_align=[*("L" if text else "R" for text in is_text), "L"],
            v_align="T",
            line_height=12,
            padding=(1, 2),
            borders_layout="NONE",
            headings_style=FontFace(emphasis="B", color=MUTED),
        ) as table:
            heading = table.row()
            for title in (*block.columns, ""):
                heading.cell(title, border=Border.BOTTOM)
            for cells in block.cells:
                has_notes = any(cell.note for cell in cells)
                row = table.row()
                for cell in cells:
                    font = FontFace(
                        emphasis="" if cell.tone == "plain" else "B", color=_TONES[cell.tone]
                    )
                    # A long name runs on beside the notes, and so keeps them under their numbers.
                    rows = 2 if has_notes and not cell.note else 1
                    border = Border.NONE if cell.note else Border.BOTTOM
                    row.cell(cell.text, style=font, border=border, rowspan=rows)
                row.cell(rowspan=2 if has_notes else 1)
                if has_notes:
                    notes = table.row(style=FontFace(size_pt=8 * POINTS_PER_PIXEL, color=MUTED))
                    for note in filter(None, (cell.note for cell in cells)):
                        notes.cell(note, border=Border.BOTTOM)
        self.set_auto_page_break(False, self.b_margin)
        self.y += 4
        self.paragraph(block.note, _SMALL, MUTED)


def _column_widths(block: TableBlock) -> list[float]:
    """Share the width by the longest text of each column; a heading may take two lines."""

    def width(column: int, title: str) -> float:
        texts = (max(len(row[column].text), 0.8 * len(row[column].note)) for row in block.cells)
        return min(max(len(title) / 1.6, *map(len, title.split()), *texts, 0), _LONGEST_LINE) + 5

    return [width(column, title) for column, title in enumerate(block.columns)]


def to_pdf(
    blocks: Sequence[Block], title: str, imprint: str, banner: str | None, language: str
) -> bytes:
    """`banner` stands at the top of every page, and `imprint` at the foot."""
    pdf = _ReportPdf(title, imprint, banner, language)
    for block in blocks:
        pdf.show(block)
    with _SUBSETTING:
        return bytes(pdf.output())
