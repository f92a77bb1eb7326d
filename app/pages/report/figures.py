"""The numbers behind a report as CSV and Excel files, unrounded and with the API's column names."""

import csv
import io
from collections.abc import Mapping, Sequence

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font

from app.http.tables import csv_cell
from app.pages.blocks import Block, Figure, TableBlock, walk
from app.pages.context import Context
from app.results.estimate import FIGURES
from app.results.rows import Row

Figures = Mapping[str, Sequence[Row]]
# Columns stay where they were first released: in the order of these figures, wherever the report
# now has them, and before the fields that those figures have gained since.
_RELEASED = (
    *("weekly_", "ages", "areas", "outlook", "heat_so_far", "alerts"),
    *("cumulative", "influenza", "fso_method", "revised_"),
)
_GAINED = {*list(FIGURES)[list(FIGURES).index("z_score") :], "rate_note", "ili"}


def collect(context: Context, blocks: Sequence[Block], simulated: bool) -> Figures:
    """Each row also gets the API path that it came from."""
    shown = (block for block in walk(blocks) if isinstance(block, Figure | TableBlock))
    return {
        name: [
            row
            | ({"area_name": context.name(row["area"])} if row.get("area") else {})
            | ({"simulated": True} if simulated else {})
            | {"api": f"/{reply.path}"}
            for row in reply.rows
        ]
        for block in shown
        for name, reply in block.data.items()
    }


def _header(figures: Figures) -> list[str]:
    released = [rows for start in _RELEASED for n, rows in figures.items() if n.startswith(start)]
    first = (name for rows in released for row in rows for name in row if name not in _GAINED)
    every = (name for rows in figures.values() for row in rows for name in row)
    return list(dict.fromkeys([*first, *every]))


def to_csv(figures: Figures) -> bytes:
    """One long table, whose column `figure` tells its parts apart."""
    rows = [{"figure": name} | row for name, part in figures.items() for row in part]
    text, header = io.StringIO(), ["figure", *_header(figures)]
    csv.writer(text).writerows([header, *([csv_cell(r.get(n)) for n in header] for r in rows)])
    return text.getvalue().encode()


def to_xlsx(figures: Figures) -> bytes:
    book = Workbook(write_only=True)
    for name, rows in figures.items():
        sheet, header = book.create_sheet(name), _header({name: rows})
        sheet.freeze_panes = "A2"
        sheet.sheet_format.defaultColWidth = 18
        sheet.append([_cell(sheet, column, Font(bold=True)) for column in header])
        for row in rows:
            sheet.append([_cell(sheet, row.get(column)) for column in header])
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _cell(sheet: object, value: object, font: Font | None = None) -> object:
    if not isinstance(value, str):
        return csv_cell(value) if isinstance(value, list | dict) else value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", value))
    # openpyxl takes text that starts with = for a formula.
    cell.data_type = "s"
    if font:
        cell.font = font
    return cell
