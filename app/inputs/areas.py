"""Load the tree of areas and their shapes: the built-in ones, extended by imported files."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import Any

from cachetools import LRUCache, cached
from sqlalchemy import Column, Connection, Select, func, or_, select, union

from app import wording
from app.geography import nuts
from app.geography.profile import home
from app.geography.tree import Area, Geography, Geometry, Recoding
from app.inputs.stored_tables import release_day
from app.store.tables.inputs import (
    ACCEPTED_IDS,
    areas,
    borders,
    boundaries,
    observations,
    releases,
    series,
)

_CACHED_GEOGRAPHIES = 4
# Three years to train on and two to estimate, less the last week.
_DAYS_FOR_A_BASELINE = 5 * 364 - 7


def load_boundaries(db: Connection) -> dict[str, Geometry]:
    """Return the newest shape of each known area that has one."""
    listed = db.scalars(select(areas.c.code).where(areas.c.release_id.in_(ACCEPTED_IDS)))
    known = {*home().geography.areas, *listed}
    shapes = _newest(db, boundaries.c.geometry, ACCEPTED_IDS)
    return {area: geometry for area, geometry in shapes.items() if area in known}


def _touching(db: Connection, release_ids: list[int]) -> list[tuple[str, str]]:
    """Return the pairs of shapes that touch, for `Geography.touching`."""
    touches = _newest(db, boundaries.c.touches, release_ids)
    return [(area, other) for area, others in touches.items() for other in others]


def _newest(
    db: Connection, column: Column[Any], release_ids: list[int] | Select[Any]
) -> dict[str, Any]:
    dates = releases.c["released", "imported_at", "id"]
    query = select(boundaries.c.area, column, *dates).join_from(boundaries, releases)
    found = db.execute(query.where(boundaries.c.release_id.in_(release_ids)))
    rows = sorted(found, key=lambda r: (release_day(r.released, r.imported_at), r.id))
    return {row.area: row[1] for row in rows}


def load_geography(db: Connection, chosen: Collection[int] | None = None) -> Geography:
    """Return the built-in areas with those imported; or as they were for the `chosen` releases."""
    files = place_files(db)
    if chosen is not None:
        last = max(chosen, default=0)
        found = [f for f in files if f.id in chosen or (f.status == "accepted" and f.id <= last)]
    else:
        found = [file for file in files if file.status == "accepted"]
    return _geography(db, tuple(found)) if found else home().geography


def place_files(db: Connection) -> tuple[Any, ...]:
    """Return the releases that hold areas, borders or boundaries; fit for the key of a cache."""
    ids = union(*(select(table.c.release_id) for table in (areas, borders, boundaries)))
    files = select(*releases.c["id", "released", "imported_at", "sha256", "status", "source"])
    return tuple(db.execute(files.where(releases.c.id.in_(ids)).order_by(releases.c.id)))


@cached(LRUCache(_CACHED_GEOGRAPHIES), key=lambda db, files: (db.engine.url, files), lock=Lock())
def _geography(db: Connection, files: tuple[Any, ...]) -> Geography:
    day = {file.id: release_day(file.released, file.imported_at) for file in files}
    area_rows, border_rows = (
        db.execute(select(table).where(table.c.release_id.in_(day))).all()
        for table in (areas, borders)
    )
    merged = dict(home().geography.areas)
    for row in sorted(area_rows, key=lambda row: (day[row.release_id], row.release_id, row.code)):
        area = Area(
            row.code, row.name, row.parent, row.language, tuple(row.aliases), row.covariates
        )
        merged[area.code] = _revised(merged.get(area.code, area), area)
    given = [(row.area, row.neighbour) for row in border_rows]
    tree = home().geography.extended(merged.values(), given).touching(_touching(db, list(day)))
    return nuts.with_recodings(tree, partial(_uses_new_codes, db, list(day)))


def _uses_new_codes(db: Connection, release_ids: list[int], recoding: Recoding) -> bool:
    """Keep to the old codes until the new have more deaths' history, or enough for a baseline."""

    def days_of_deaths(codes: tuple[str, ...]) -> int:
        within = or_(*(series.c.area.startswith(code) for code in codes))
        query = select(func.max(observations.c.day) - func.min(observations.c.day) + 1).where(
            observations.c.series_id.in_(
                select(series.c.id).where(series.c.measure == "deaths", within)
            ),
            observations.c.release_id.in_(release_ids),
            observations.c.value.is_not(None),
        )
        return db.scalar(query) or 0

    return days_of_deaths(recoding.new) >= min(days_of_deaths(recoding.old), _DAYS_FOR_A_BASELINE)


def tree_notes(geography: Geography, areas: Collection[str], last_year: int) -> list[str]:
    """Say where revised NUTS codes were joined, and if nothing shows that `areas` are all."""
    notes, root = [], home().root
    for recoding in geography.recodings:
        old, new = ", ".join(recoding.old), ", ".join(recoding.new)
        notes.append(
            f"NUTS {recoding.year} replaced {old} by {new}. {recoding.old[0][:-1]} and {root} are "
            "summed from whichever set is complete at the time, and are unknown where neither is. "
            f"Single areas are given under the {'new' if recoding.uses_new else 'old'} codes."
        )
    paired = {recoding.old for recoding in geography.recodings}
    notes += [
        f"NUTS {year} replaced {', '.join(old)} by {', '.join(new)}. Where deaths under the old "
        f"codes end, {root} is unknown until those under the new codes are imported."
        for year, old, new, _ in home().revisions
        if old not in paired and old[0] in geography.areas and year <= last_year
    ]
    coded = [area for area in geography.areas.values() if nuts.is_code(area.code)]
    named = [area for area in coded if area.name != area.code]
    revised = {code for recoding in home().revisions for code in recoding.old + recoding.new}
    divided = {area.parent for area in named}
    # A code that GISCO lacks beside those that it has is mistyped, or of another revision.
    strays = {a.code for a in coded if a.name == a.code and a.parent in divided} - revised
    if strays := strays - divided:
        notes.append(
            f"Warning: the imported list of areas lacks {wording.listed(strays)}. If these codes "
            f"are from another revision of NUTS, sums for {root} may count some places twice: give "
            "the old and new codes as `recodings` in the country's profile."
        )
    if any(map(nuts.is_code, areas)) and not named:
        notes.append(
            f"{root} stands for the areas in the imported files, which may not be all of "
            f"{home().name}. Import GISCO's NUTS boundaries to have any that are lacking named."
        )
    return notes


def _revised(old: Area, new: Area) -> Area:
    """Keep what the newer file does not say. A built-in area takes covariates only."""
    covariates = {**old.covariates, **new.covariates}
    if old.code in home().geography.areas:
        return replace(old, covariates=covariates)
    name = old.name if new.name == new.code else new.name
    aliases = tuple(dict.fromkeys((*old.aliases, *new.aliases)))
    parent, language = new.parent or old.parent, new.language or old.language
    return Area(old.code, name, parent, language, aliases, covariates)
