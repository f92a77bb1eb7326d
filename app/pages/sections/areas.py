"""Maps and tables of areas."""

from bisect import bisect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from app.geography.profile import home
from app.geography.shapes import outlines
from app.inputs.areas import load_boundaries, load_geography, place_files
from app.language.translator import Translator
from app.pages.blocks import Beside, Block, Cell, Figure, Section, TableBlock
from app.pages.charts.maps import Outlines, Patch, boundary_map, project, tile_map
from app.pages.charts.series import interval_side
from app.pages.client import ApiReply
from app.pages.context import Context
from app.pages.marks import DIVERGING, INK, NO_DATA, WARM, Drawing, LegendKey
from app.pages.sections.rows import excess_table
from app.pages.sections.weekly import RECENT_WEEKS, Weekly
from app.results.rows import Row
from app.store.database import Database

_MAX_LISTED, _UNFOLDED = 30, 8
_EXCESS_BREAKS = (-0.3, -0.15, -0.05, 0.05, 0.15, 0.3, 0.6)
_EXCESS_COLOURS = (*DIVERGING, WARM[-1])
_MAX_SHAPELESS = 0.1
"""Boundaries and deaths are seldom of the same year, so a few merged areas may lack a shape."""


@lru_cache(maxsize=8)
def _outlines(database: Database, areas: frozenset[str], _releases: object) -> Outlines | None:
    with database.read() as db:
        known = load_boundaries(db)
        # Without tiles to fall back on, an area that has no shape takes those of its parts.
        found = known if home().tiles else outlines(areas, known, load_geography(db))
    shapes = {area: shape for area, shape in found.items() if shape and area in areas}
    return project(shapes) if len(shapes) >= (1 - _MAX_SHAPELESS) * len(areas) else None


def draw_map(
    context: Context, patches: Mapping[str, Patch], keys: Sequence[LegendKey]
) -> tuple[Drawing | None, str]:
    """Return a map and its note. There is none of areas that have neither boundaries nor tiles."""
    with context.database.read() as db:
        releases = place_files(db)
    say, no_data = context.say, context.say("No data")
    drawn = _outlines(context.database, frozenset(patches), releases) if releases else None
    if not drawn:
        return tile_map(patches, keys, no_data), _tile_note(say, patches)
    if any(patch.fill == NO_DATA for patch in patches.values()):
        keys = [*keys, LegendKey(no_data, "box", NO_DATA)]
    notes = []
    if left_out := [context.name(area) for area in patches if area not in drawn]:
        notes.append(say("Not on the map: {areas}.", areas=say.list(left_out, most=6)))
    if any(release.source == "gisco" for release in releases):
        notes.append(say("© EuroGeographics for the administrative boundaries (Eurostat, GISCO)."))
    return boundary_map(patches, drawn, keys), " ".join(notes)


def _tile_note(say: Translator, areas: Iterable[str]) -> str:
    tiles, built_in = home().tiles, home().geography.areas
    if tiles is None:
        return ""
    parents = {built_in[code].parent for code in tiles.layout.split() if code in built_in}
    return say.given(tiles.note if parents.isdisjoint(areas) else tiles.note_for_parents)


def class_keys(say: Translator, breaks: Sequence[str], colours: Sequence[str]) -> list[LegendKey]:
    inner = map(say.between, breaks, breaks[1:])
    labels = [f"< {breaks[0]}", *inner, f"≥ {breaks[-1]}"]
    return [LegendKey(label, "box", colour) for label, colour in zip(labels, colours, strict=True)]


def map_and_table(
    context: Context,
    title: str,
    subtitle: str,
    patches: Mapping[str, Patch],
    keys: Sequence[LegendKey],
    table: TableBlock,
    note: str = "",
) -> list[Block]:
    """The table is the map's text alternative, and stands alone where no map can be drawn."""
    drawing, map_note = draw_map(context, patches, keys)
    table = _shortened(context.say, table)
    if drawing is None:
        return [replace(table, title=f"{title} ({subtitle})")]
    note = f"{map_note} {note}"
    figure = Figure(title, subtitle, drawing, table.data, note=note.strip())
    return [Beside([figure, replace(table, data={})])]


def excess_by_area(context: Context, reply: ApiReply, **link: object) -> list[Block]:
    """A map where one can be drawn, and a table that starts with the clearest excess."""
    say = context.say

    def patch(row: Row) -> Patch:
        name = context.name(row["area"])
        value, interval = say.estimate(row, "relative_excess", signed=True, percent=True)
        if row["relative_excess"] is None:
            return Patch(NO_DATA, value, f"{name}: {say('No data')}")
        fill = _EXCESS_COLOURS[bisect(_EXCESS_BREAKS, row["relative_excess"])]
        short = say.percent(row["relative_excess"], signed=True)
        return Patch(fill, short, f"{name}: {value} ({interval})", framed=interval_side(row) != 0)

    def label(row: Row) -> Cell:
        return Cell(
            context.name(row["area"]), href=context.link("explorer", area=row["area"], **link)
        )

    breaks = [say.percent(edge, signed=True) for edge in _EXCESS_BREAKS]
    keys = [
        *class_keys(say, breaks, _EXCESS_COLOURS),
        LegendKey(say("Outside the expected range"), "frame", INK),
    ]
    rows = sorted(reply.rows, key=lambda r: (-interval_side(r), -(r["relative_excess_lower"] or 0)))
    return map_and_table(
        context,
        say("Deaths against expected deaths"),
        say.days(rows[0]["from"], rows[0]["to"]),
        {row["area"]: patch(row) for row in rows},
        keys,
        excess_table(say, "", say("Area"), rows, label, {"areas": reply}),
        say("Small areas swing widely, and by chance alone one in twenty lies outside its range."),
    )


def _shortened(say: Translator, table: TableBlock) -> TableBlock:
    """Fit a table of areas beside its map."""
    table = replace(table, unfolded=_UNFOLDED)
    if len(table.rows) <= _MAX_LISTED:
        return table
    more = say(
        "The first {count} of {total} rows; the CSV has them all.",
        count=_MAX_LISTED,
        total=say.number(len(table.rows)),
    )
    return replace(table, rows=table.rows[:_MAX_LISTED], note=f"{more} {table.note}".strip())


def recent_by_area(weekly: Weekly) -> ApiReply | None:
    """Return the last four weeks by area; by region where the run's areas are too small."""
    window = weekly.last_weeks(RECENT_WEEKS)
    if home().level(weekly.run.level) == home().small_level:
        regions = weekly.excess_if_any(by="region", **window)
        if regions and len(regions.rows) > 1:
            return replace(regions, rows=[row | {"area": row["region"]} for row in regions.rows])
    return weekly.excess_if_any(by="area", **window) if len(weekly.run.areas) > 1 else None


def areas_section(weekly: Weekly) -> list[Block]:
    if not (reply := recent_by_area(weekly)):
        return []
    title = weekly.context.say("By area, last four weeks")
    return [Section(title, excess_by_area(weekly.context, reply), "areas")]
