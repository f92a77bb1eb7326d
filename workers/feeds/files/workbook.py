"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from datetime import datetime, time
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from app.errors import InputError
from workers.feeds.files.delimited import MAX_COLUMNS
from workers.feeds.files.sheet import Sheet, quoted
from workers.feeds.files.trim import HEADER_SEARCH_ROWS, Body, HeaderScore, trim

_MAX_CELLS = 20_000_000
_Rows = dict[int, list[str]]
"""The rows that are not blank, by number."""


def read_workbook(file: str, raw: bytes, score: HeaderScore) -> Sheet | None:
    """Return the table of the one worksheet that has a header; None if none has."""
    found = []
    for title, rows in _worksheets(file, raw).items():
        scores = {number: score(rows[number]) for number in list(rows)[:HEADER_SEARCH_ROWS]}
        if any(scores.values()):
            header_line = max(scores, key=scores.__getitem__)
            found.append((scores[header_line], title, rows, header_line))
    # One known word, as on a sheet that explains the columns, does not make a second table.
    found = [sheet for sheet in found if sheet[0] > 1] or found[:1]
    if len(found) > 1:
        titles = ", ".join(quoted(title) for _, title, _, _ in found)
        raise InputError(file, f"the sheets {titles} each hold a table; save one to a file")
    if not found:
        return None
    _, _, rows, header_line = found[0]
    lines = np.array([number for number in rows if number > header_line], dtype=np.int64)
    width = max(map(len, rows.values()))
    if width > MAX_COLUMNS or width * len(lines) > _MAX_CELLS:
        raise _too_large(file)
    padded = [rows[line] + [""] * (width - len(rows[line])) for line in lines]
    cells = pd.DataFrame(padded, columns=range(width)).astype("category")
    return trim(file, rows[header_line], header_line, Body(cells, lines))


def _too_large(file: str) -> InputError:
    return InputError(file, f"the workbook has more than {_MAX_CELLS:,} cells; save it as CSV")


def _worksheets(file: str, raw: bytes) -> dict[str, _Rows]:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(BytesIO(raw), read_only=True, data_only=True)
            return {sheet.title: dict(_rows(file, sheet)) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file.
        raise InputError(file, f"this is not a readable Excel workbook ({error})") from None


def _rows(file: str, worksheet: Any) -> Iterator[tuple[int, list[str]]]:
    # Some programs declare a smaller range than they fill.
    worksheet.reset_dimensions()
    cells = 0
    for number, row in enumerate(worksheet.iter_rows(values_only=True), 1):
        if (cells := cells + len(row) + 1) > _MAX_CELLS:
            raise _too_large(file)
        if any(texts := list(map(_text, row))):
            yield number, texts


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, float):
        # Excel itself keeps 15 digits, so that a sum such as 2.9999999999999996 is 3.
        return f"{value:.15g}"
    return "" if value is None else str(value)
