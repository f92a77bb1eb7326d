"""The links by which a page sorts its tables and offers its charts as files, without script.

`?sort=areas.3.desc` sorts the table named `areas` by its column 3, counted from 0, and
`?download=areas.png` returns that chart in place of the page.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from fastapi import Response

from app.errors import ParameterError
from app.pages.blocks import Block, Figure, TableBlock, walk
from app.pages.client import address
from app.pages.context import Context
from app.pages.dashboard.sorting import can_sort, sorted_by
from app.pages.sections.provenance import source_line
from app.wording import slug

_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
_MAX_NAME = 150


class Heading(NamedTuple):
    """A column's link, and `ascending` or `descending` if the table is sorted by it."""

    href: str | None
    order: str | None


class Controls:
    def __init__(self, context: Context, blocks: Sequence[Block]) -> None:
        self._context = context
        self._figures: dict[str, Figure] = {}
        self._names: dict[int, str] = {}
        # Names do not depend on the language, and hardly on what else the page holds.
        taken = Counter[str]()
        for block in walk(blocks):
            if isinstance(block, Figure | TableBlock):
                name = slug(block.name or next(iter(block.data), "table"))
                taken[name] += 1
                name += f"-{taken[name]}" if taken[name] > 1 else ""
                self._names[id(block)] = name
                if isinstance(block, Figure):
                    self._figures[name] = block

    def name(self, block: Figure | TableBlock) -> str:
        return self._names[id(block)]

    def _link(self, **changes: str) -> str:
        return address("", **{**self._context.query, **changes, "lang": self._context.lang})

    def sort(self, name: str, table: TableBlock) -> tuple[TableBlock, list[Heading]]:
        """Return the table in the order that the reader chose, and its headings."""
        say, asked, headings = self._context.say, self._context.query.get("sort"), []
        for column in range(len(table.columns)):
            if not can_sort(say, table, column):
                headings.append(Heading(None, None))
                continue
            choices = {"ascending": f"{name}.{column}.asc", "descending": f"{name}.{column}.desc"}
            order = next((order for order, choice in choices.items() if choice == asked), None)
            if order:
                table = sorted_by(say, table, column, order == "descending")
            goes_up = order == "descending" if order else column < table.text_columns
            link = self._link(sort=choices["ascending" if goes_up else "descending"])
            headings.append(Heading(f"{link}#table-{name}", order))
        return table, headings

    def is_sorted(self, block: Block) -> bool:
        """Whether the reader has just sorted a table in this block, which must then be open."""
        name = self._context.query.get("sort", "").partition(".")[0]
        return any(self._names.get(id(inner)) == name for inner in walk([block]))

    def file_links(self, figure: Figure) -> dict[str, str]:
        name = self.name(figure)
        return {end.upper(): self._link(download=f"{name}.{end}", sort="") for end in _MEDIA_TYPES}

    def file(self, asked: str, simulated: bool) -> Response:
        """Return the chart that `asked` names, such as `areas.png`."""
        name, _, ending = asked.rpartition(".")
        if name not in self._figures or ending not in _MEDIA_TYPES:
            names = ", ".join(self._figures) or "none"
            raise ParameterError("download", f"use NAME.svg or NAME.png; this page has {names}")
        # Only a download needs Matplotlib, which is slow to load.
        from app.pages.charts.image import to_image

        figure, say = self._figures[name], self._context.say
        runs = [reply.run["id"] for reply in figure.data.values() if reply.run]
        source = source_line(self._context, runs[0] if runs else None, simulated)
        banner = say("Simulated data: none of these deaths or temperatures is real.")
        content = to_image(figure, source, banner if simulated else "", ending)
        stem = slug(f"{'simulated' if simulated else ''} {figure.title} {figure.subtitle}")
        headers = {
            "Content-Disposition": f'attachment; filename="{stem[:_MAX_NAME]}.{ending}"',
            "Cache-Control": "private, no-cache",
        }
        return Response(content, headers=headers, media_type=_MEDIA_TYPES[ending])
