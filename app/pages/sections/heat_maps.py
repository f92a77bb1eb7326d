"""The heat study by area: maps of heat deaths, of the safest temperature, and of exceedance."""

from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, floor
from typing import NamedTuple

from app.language.translator import UNKNOWN, Translator
from app.pages.blocks import Beside, Block, Cell, Figure, TableBlock
from app.pages.charts.maps import Patch
from app.pages.client import ApiReply
from app.pages.context import Context
from app.pages.marks import DIVERGING, NO_DATA, SHADE, WARM, LegendKey
from app.pages.sections.areas import class_keys, draw_map, map_and_table
from app.pages.sections.rows import interval_note
from app.results.rows import Row

_FRACTION_BREAKS = (0.01, 0.02, 0.04, 0.08)
_PROBABILITY_BREAKS = (0.05, 0.2, 0.8, 0.95)
_PROBABILITY_COLOURS = (*DIVERGING[1:4], *DIVERGING[-2:])
_TEMPERATURE_COLOURS = ("#d3ebe6", "#a5d5cc", "#74bbb0", "#4aa396")


class _Caption(NamedTuple):
    name: str
    title: str
    subtitle: str
    note: str


@dataclass(frozen=True)
class _Scale:
    """How one column of /v1/heat/burden is coloured and written on a map."""

    column: str
    breaks: Sequence[float]
    colours: Sequence[str]
    short: Callable[[Row], str]
    full: Callable[[Row], Cell]
    unknown: LegendKey | None = None
    """For the areas where the column is null, if that does not mean that they lack data."""

    def patch(self, context: Context, row: Row) -> Patch:
        value, cell = row[self.column], self.full(row)
        blank = self.unknown.colour if self.unknown else NO_DATA
        fill = blank if value is None else self.colours[bisect(self.breaks, value)]
        tooltip = f"{context.name(row['area'])}: {cell.text}\n{cell.note}".strip()
        return Patch(fill, self.short(row), tooltip, row["href"])


def burden_cells(say: Translator, row: Row) -> list[Cell]:
    share = say.estimate(row, "heat_fraction", percent=True)
    return [Cell(*say.estimate(row, "heat_deaths")), Cell(*share)]


def burden_columns(say: Translator) -> list[str]:
    return [say("Heat deaths"), say("Share of summer deaths")]


def safest_cell(say: Translator, row: Row) -> Cell:
    """An interval that reaches a bound of the search is open on that side, and is shown so."""
    if row["mmt_bound"] is None:
        safest, interval = say.estimate(row, "mmt_c", finest=1)
        return Cell(f"{safest}\u00a0°C", interval_note(say, interval))
    limits = {
        "lower": say("{temperature} or lower", temperature=say.celsius(row["mmt_c_upper"])),
        "upper": say("{temperature} or higher", temperature=say.celsius(row["mmt_c_lower"])),
        "both": say("Not determined"),
    }
    return Cell(limits[row["mmt_bound"]])


def heat_maps(context: Context, reply: ApiReply, subtitle: str) -> list[Block]:
    """`reply` is the study's burden by area."""
    run = reply.run and reply.run["id"]
    rows = [row | {"href": context.area_link(row["area"], run=run)} for row in reply.rows]
    reply = replace(reply, rows=rows)
    smaller = [_safest_map(context, reply, subtitle), _exceedance_map(context, reply, subtitle)]
    return [*_burden_map(context, reply, subtitle), Beside(smaller)]


def _name(context: Context, row: Row) -> Cell:
    return Cell(context.name(row["area"]), href=row["href"])


def _heading(context: Context, reply: ApiReply) -> str:
    return context.level_words(row["area"] for row in reply.rows).heading


def _burden_map(context: Context, reply: ApiReply, subtitle: str) -> list[Block]:
    say = context.say

    def share(row: Row) -> Cell:
        cell = burden_cells(say, row)[1]
        return replace(cell, note=interval_note(say, cell.note))

    scale = _Scale("heat_fraction", _FRACTION_BREAKS, WARM, lambda row: share(row).text, share)
    rows = sorted(reply.rows, key=lambda row: -(row["heat_fraction"] or 0))
    cells = [
        [_name(context, row), *burden_cells(say, row), Cell(*say.estimate(row, "heat_rate"))]
        for row in rows
    ]
    columns = [_heading(context, reply), *burden_columns(say), say("Per 100,000 people and summer")]
    return map_and_table(
        context,
        say("Share of summer deaths due to heat"),
        subtitle,
        {row["area"]: scale.patch(context, row) for row in rows},
        class_keys(say, list(map(say.percent, scale.breaks)), scale.colours),
        TableBlock("", columns, cells, {"heat_areas": reply}),
    )


def _safest_map(context: Context, reply: ApiReply, subtitle: str) -> Figure | TableBlock:
    """An area of which only a limit is known has no colour: a limit would look like a level."""
    say = context.say
    rows = [row | {"known_c": None if row["mmt_bound"] else row["mmt_c"]} for row in reply.rows]
    known = [row["known_c"] for row in rows if row["known_c"] is not None] or [rows[0]["mmt_c"]]
    step = ceil((max(known) - floor(min(known))) / len(_TEMPERATURE_COLOURS)) or 1
    breaks = [floor(min(known)) + step * n for n in range(1, len(_TEMPERATURE_COLOURS))]

    def short(row: Row) -> str:
        return {
            None: say.number(row["mmt_c"], 1),
            "lower": f"≤{say.number(row['mmt_c_upper'], 1)}",
            "upper": f"≥{say.number(row['mmt_c_lower'], 1)}",
        }.get(row["mmt_bound"], UNKNOWN)

    limit = LegendKey(say("Only a limit is known"), "box", SHADE)
    scale = _Scale("known_c", breaks, _TEMPERATURE_COLOURS, short, partial(safest_cell, say), limit)
    note = say(
        "The minimum mortality temperature (MMT), in °C. Where it lies at the edge of the range "
        "searched, only a limit is known."
    )
    caption = _Caption("mmt", say("Safest summer temperature"), subtitle, note)
    edges = [say.celsius(edge, 0) for edge in breaks]
    return _small_map(context, replace(reply, rows=rows), scale, edges, caption)


def _exceedance_map(context: Context, reply: ApiReply, subtitle: str) -> Figure | TableBlock:
    say = context.say

    def write(row: Row) -> str:
        return say.probability(row["p_above_average"])

    scale = _Scale(
        "p_above_average",
        _PROBABILITY_BREAKS,
        _PROBABILITY_COLOURS,
        write,
        lambda r: Cell(write(r)),
    )
    title = say("Probability of more heat deaths than average")
    note = say(
        "The exceedance probability, against all areas together. Between 20% and 80%, the data do "
        "not set an area apart."
    )
    caption = _Caption("exceedance", title, subtitle, note)
    return _small_map(context, reply, scale, list(map(say.percent, scale.breaks)), caption)


def _small_map(
    context: Context, reply: ApiReply, scale: _Scale, edges: Sequence[str], caption: _Caption
) -> Figure | TableBlock:
    """Return a map with its numbers; or the numbers alone, where no map can be drawn."""
    rows = sorted(reply.rows, key=lambda row: -(row[scale.column] or 0))
    cells = [[_name(context, row), scale.full(row)] for row in rows]
    table = TableBlock("", [_heading(context, reply), caption.title], cells)
    patches = {row["area"]: scale.patch(context, row) for row in rows}
    has_values = any(row[scale.column] is not None for row in rows)
    keys = class_keys(context.say, edges, scale.colours) if has_values else []
    if scale.unknown and any(row[scale.column] is None for row in rows):
        keys.append(scale.unknown)
    drawing, note = draw_map(context, patches, keys)
    if drawing is None:
        return replace(table, note=caption.note, unfolded=8)
    note = f"{caption.note} {note}".strip()
    return Figure(caption.title, caption.subtitle, drawing, {caption.name: reply}, table, note)
