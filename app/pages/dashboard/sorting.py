"""Sort a table by one of its columns, as the reader sees it."""

import re
from dataclasses import replace

from app.language.translator import Translator
from app.pages.blocks import Cell, TableBlock
from app.wording import slug

_FEWEST_ROWS, _FEWEST_FOR_REMARKS = 4, 8
_SORTS_AS_TEXT = re.compile(r"\D*|\d{4}(-W\d\d|/\d{4})?")


def can_sort(say: Translator, table: TableBlock, column: int) -> bool:
    """Numbers, names, years and weeks can be sorted. Dates and ages would come out of order."""
    texts = [_text(row[column]) for row in table.rows]
    if len(texts) < _FEWEST_ROWS or len(set(texts)) == 1:
        return False
    if column < table.text_columns:
        is_useful = column == 0 or len(texts) >= _FEWEST_FOR_REMARKS
        return is_useful and all(map(_SORTS_AS_TEXT.fullmatch, texts))
    return any(say.read_number(text) is not None for text in texts)


def sorted_by(say: Translator, table: TableBlock, column: int, descending: bool) -> TableBlock:
    """Rows without a number come last, whichever the direction."""

    def key(text: str) -> tuple[bool, str | float]:
        if column < table.text_columns:
            return True, slug(text).lower() or text
        number = say.read_number(text)
        return (number is None) != descending, number or 0

    rows = sorted(table.rows, key=lambda row: key(_text(row[column])), reverse=descending)
    return replace(table, rows=rows)


def _text(cell: str | Cell) -> str:
    return cell if isinstance(cell, str) else cell.text
