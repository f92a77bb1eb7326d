"""Maps and tables of areas."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import Any

from app.geography.profile import home
from app.geography.shapes import outlines
from app.inputs.areas import load_boundaries, load_geography, place_files
from app.language.translator import Translator
from app.pages.blocks import Beside, Block, Cell, Figure, Links, Section, TableBlock
from app.pages.charts.grid import grid_chart
from app.pages.charts.maps import Outlines, Patch, boundary_map, project, tile_map
from app.pages.charts.series import interval_side
from app.pages.client import ApiReply, first_day
from app.pages.context import Context
from app.pages.marks import NO_DATA, Drawing, LegendKey
from app.pages.sections.evidence import evidence_keys, evidence_patch
from app.pages.sections.rates import is_standardised, rates_table, with_z_scores
from app.pages.sections.rows import excess_table, whole_weeks
from app.pages.sections.weekly import RECENT_WEEKS, Weekly
from app.results.rows import Row
from app.results.run import RunDetail
from app.store.database import Database
from app.wording import slug
from models.periods import week_label

_MAX_LISTED, _UNFOLDED, _MAX_IN_MENU = 30, 8, 120
_SUMMER_WEEKS = (22, 35)
_GRID_WEEKS, _MAX_GRID_ROWS = 26, 40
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


def _name_cell(context: Context, area: str, link: Mapping[str, Any]) -> Cell:
    return Cell(context.name(area), href=context.area_link(area, **link))


def excess_by_area(context: Context, reply: ApiReply, who: str, **link: Any) -> list[Block]:
    """A map where one can be drawn, and a table that starts with the clearest excess.

    `link` holds the `age`, `sex` and `run` of the rows, and `who` says them in words.
    """
    say = context.say
    rows = sorted(reply.rows, key=_clearest_first)
    link |= {"from": rows[0]["from"], "to": rows[0]["to"]}
    heading = context.level_words(row["area"] for row in rows).heading

    def label(row: Row) -> Cell:
        return _name_cell(context, row["area"], link)

    def patch(row: Row) -> Patch:
        return evidence_patch(say, row, label(row).text, label(row).href)

    table = excess_table(say, "", heading, rows, label, {"areas": reply}, is_brief=True)
    return map_and_table(
        context,
        say("Deaths against expected deaths"),
        f"{who} · {say.days(link['from'], link['to'])}",
        {row["area"]: patch(row) for row in rows},
        evidence_keys(say),
        with_z_scores(say, table, rows),
        _chance_note(say),
    )


def _clearest_first(row: Row) -> tuple[float, ...]:
    return (
        row["excess"] is None,
        -interval_side(row),
        -(row["z_score"] or 0),
        -(row["p_excess"] or 0),
    )


def _chance_note(say: Translator) -> str:
    return say(
        "Colour shows how strong the evidence is, and not how large the excess. By chance alone, "
        "up to one in twenty lies outside its range."
    )


def rates_by_area(context: Context, reply: ApiReply, **link: Any) -> TableBlock:
    """List the areas' rates, the highest excess first; standardised if it can be."""
    say, first = context.say, reply.rows[0]
    name = "standardised_excess_rate" if is_standardised(reply.rows) else "excess_rate"
    rows = sorted(reply.rows, key=lambda row: (row[name] is None, -(row[name] or 0)))
    heading = context.level_words(row["area"] for row in rows).heading
    link |= {"from": first["from"], "to": first["to"]}
    table = rates_table(
        say, heading, replace(reply, rows=rows), lambda row: _name_cell(context, row["area"], link)
    )
    note = say("A small area can come first by chance: read its interval.")
    return _shortened(say, replace(table, note=f"{note} {table.note}"))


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
    return replace(table, most=_MAX_LISTED, note=f"{more} {table.note}".strip())


def _by_area(weekly: Weekly, weeks: int, by: str = "", most: int | None = None) -> ApiReply | None:
    """Return the last weeks by area; by region where the areas are too small, or over `most`."""
    window, count = weekly.last_weeks(weeks), len(weekly.areas)
    are_too_many = most is not None and count > most
    if are_too_many or home().level(weekly.run.level) == home().small_level:
        regions = weekly.excess_if_any(by=f"{by}region", **window)
        if regions and 1 < len({row["region"] for row in regions.rows}) <= (most or count):
            return replace(regions, rows=[row | {"area": row["region"]} for row in regions.rows])
    return None if count < 2 or are_too_many else weekly.excess_if_any(by=f"{by}area", **window)


def recent_by_area(weekly: Weekly) -> ApiReply | None:
    return _by_area(weekly, RECENT_WEEKS)


def grid_section(weekly: Weekly) -> list[Block]:
    """The last half year by area and week. Neighbours stand together, so that a wave is a block."""
    context, say = weekly.context, weekly.context.say
    reply = _by_area(weekly, _GRID_WEEKS, "week,", _MAX_GRID_ROWS)
    if not reply or not (rows := whole_weeks(reply.rows)):
        return []
    areas = sorted({row["area"] for row in rows}, key=lambda a: context.geography.lineage(a)[::-1])
    names = {area: context.name(area) for area in areas}

    def patch(row: Row) -> Patch:
        href = context.area_link(row["area"], **{"from": row["week"], "to": row["week"]})
        return evidence_patch(say, row, f"{names[row['area']]} · {row['week']}", href)

    drawing = grid_chart(say, names, {(row["area"], first_day(row)): patch(row) for row in rows})
    drawing.keys += evidence_keys(say)
    if any(row["excess"] is None for row in rows):
        drawing.keys.append(LegendKey(say("No data"), "box", NO_DATA))
    above = [row for row in rows[::-1] if interval_side(row) > 0]
    numbers = excess_table(
        say, "", say("More than expected"), above, lambda r: Cell(names[r["area"]], r["week"]), {}
    )
    figure = Figure(
        say("Deaths against expected deaths"),
        f"{weekly.place} · {say.days(rows[0]['from'], rows[-1]['to'])}",
        drawing,
        {"areas_by_week": reply},
        with_z_scores(say, numbers, above) if above else None,
        say("Single cells are often chance. Look for weeks in a row, or neighbours in one week."),
    )
    return [Section(say("Week by week, in each area"), [figure], "grid")]


def _summer_link(weekly: Weekly, recent: ApiReply) -> list[Links]:
    """Lead to the areas' rates in the newest summer of the run: June to August, so far."""
    context, say = weekly.context, weekly.context.say
    year = weekly.year - (weekly.end.isocalendar().week < _SUMMER_WEEKS[0])
    first, last = (date.fromisocalendar(year, week, 7) for week in _SUMMER_WEEKS)
    if first < weekly.run.first_day or all(row["rate"] is None for row in recent.rows):
        return []
    text = say("Compare the excess per 100,000 in the summer of {year}", year=year)
    if is_standardised(recent.rows):
        text = say("Compare the standardised excess in the summer of {year}", year=year)
    span = {"from": week_label(first), "to": week_label(min(last, weekly.end))}
    return [Links({text: f"{context.link('explorer', area=weekly.area, **span)}#table-rates"})]


def area_menu(context: Context, run: RunDetail) -> dict[str, dict[str, str]]:
    """Return a menu of the run's areas, or of those that hold them if they are too many."""
    lineages = [context.geography.lineage(area) for area in run.areas]
    levels = ({line[up] for line in lineages} for up in range(min(map(len, lineages))))
    areas = next((level for level in levels if len(level) <= _MAX_IN_MENU), set())
    named = sorted(
        ((context.name(a), context.area_link(a)) for a in areas), key=lambda n: slug(n[0])
    )
    return {context.level_words(areas).by: dict(named)} if len(areas) > 1 else {}


def areas_section(weekly: Weekly) -> list[Block]:
    if not (reply := recent_by_area(weekly)):
        return []
    context = weekly.context
    who = f"{weekly.place} · {context.say('Last four weeks')}"
    blocks = [*excess_by_area(context, reply, who), *_summer_link(weekly, reply)]
    return [Section(context.level_words(row["area"] for row in reply.rows).by, blocks, "areas")]
