"""Deaths and influenza as they were published, with no model involved.

Imported tables differ in their areas, ages and grain, so a request for deaths is answered from
whichever tables can tell its groups apart.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import product

import numpy as np

from app.errors import ParameterError
from app.geography.tree import LEVELS, Geography
from app.inputs.bands import can_cut, edges_of, extent, recut
from app.inputs.cube import Cube, Grid
from app.inputs.layout import Layout
from app.inputs.snapshot import Snapshot
from app.results.filters import Filters
from app.results.rows import LazyRows, Row, plain
from app.results.selection import (
    Group,
    Selection,
    group_areas,
    group_periods,
    group_strata,
    resolve_areas,
)
from app.wording import listed
from models.periods import Grain, Periods, week_label
from models.strata import ALL, SEXES, Strata


@dataclass(frozen=True)
class _Answer:
    """One way to answer a request: deaths at one level and age banding, and their groups."""

    cube: Cube
    areas: list[Group]
    strata: list[Group]


def published_deaths(snapshot: Snapshot, filters: Filters) -> LazyRows | list[Row]:
    geography = snapshot.geography
    wanted = resolve_areas(filters.areas, geography)
    layouts = _detailed_enough(snapshot.layouts("deaths"), filters)
    if not layouts:
        return []
    footprint = frozenset().union(*map(geography.leaves, {a for t in layouts for a in t.areas}))
    grain = _grain(layouts, filters, wanted, geography)
    periods = _periods(snapshot.layouts("deaths"), filters, grain)
    answers = [
        _Answer(
            snapshot.cube("deaths", Grid(periods, areas, strata, footprint)),
            groups,
            group_strata(Filters(by=filters.by), strata),
        )
        for areas, groups in _area_choices(layouts, filters, footprint, geography)
        for strata in _strata_choices(layouts, filters)
    ]
    best = max(answers, key=lambda answer: _preference(answer, wanted, geography))
    in_time = group_periods(_bounded(filters, best.cube), periods)
    return Selection(in_time, best.areas, best.strata).counts(observed=best.cube.values)


def _detailed_enough(layouts: Sequence[Layout], filters: Filters) -> Sequence[Layout]:
    """Keep the tables that can tell apart the ages, the sex and the days that are asked for."""
    if "day" in filters.by:
        # If there are only weekly tables, keep them: grouping them by day gives the right error.
        layouts = [layout for layout in layouts if layout.grain == "day"] or layouts
    edges = edges_of(recut(filters.ages))
    able = [
        layout
        for layout in layouts
        if all(can_cut(layout.strata.ages, edge) for edge in edges)
        and filters.sex in (ALL, *layout.strata.sexes)
    ]
    counted = recut(age for layout in able for age in layout.strata.ages)
    if layouts and not (able and all(any(c.contains(a) for c in counted) for a in filters.ages)):
        # This raises the more exact error, which lists the bands that there are.
        group_strata(filters, max((layout.strata for layout in layouts), key=len))
        raise ParameterError("age", "no imported deaths have these ages for this sex")
    return able


def _grain(
    layouts: Sequence[Layout], filters: Filters, wanted: Sequence[str], geography: Geography
) -> Grain:
    """Count in days unless some of the deaths asked for are known only by week."""
    first, last = filters.first_day or date.min, filters.last_day or date.max
    grains = {
        layout.grain
        for layout in layouts
        if first <= layout.span.last_day and layout.span.first <= last
        if not wanted or any(up in wanted for a in layout.areas for up in geography.lineage(a))
    }
    return "week" if "week" in (grains or {layout.grain for layout in layouts}) else "day"


def _periods(layouts: Sequence[Layout], filters: Filters, grain: Grain) -> Periods:
    """Return the years that have deaths, whole as in a run, cut to `from` and `to`."""
    first, last = min(t.span.first for t in layouts), max(t.span.last_day for t in layouts)
    years = Periods.spanning(grain, first, last).years
    whole = Periods.of_years(grain, int(years[0]), int(years[-1]))
    if "week" in filters.by:
        whole = Periods.spanning("week", whole.first, whole.last_day)
    first = min(max(whole.first, filters.first_day or date.min), whole.last_day + timedelta(1))
    last = max(min(whole.last_day, filters.last_day or date.max), whole.first - timedelta(1))
    return Periods.spanning(grain, first, last)


def _bounded(filters: Filters, cube: Cube) -> Filters:
    """Default `from` and `to` to the span with deaths. A week covered in part shows as unknown."""
    periods = cube.grid.periods
    covered = periods.starts[cube.release.sum(axis=(1, 2)) > 0].tolist()
    if not covered:
        return filters
    grain = "week" if "week" in filters.by and "day" not in filters.by else periods.grain
    span = Periods.spanning(grain, covered[0], covered[-1])
    return replace(
        filters,
        first_day=filters.first_day or span.first,
        last_day=filters.last_day or span.last_day,
    )


def _area_choices(
    layouts: Sequence[Layout], filters: Filters, footprint: frozenset[str], geography: Geography
) -> Iterator[tuple[tuple[str, ...], list[Group]]]:
    """Yield the areas to sum at each level that can answer, the coarsest first."""
    finest = max(LEVELS.index(layout.level) for layout in layouts)
    answered = False
    for level in LEVELS[: finest + 1]:
        areas = sorted({geography.ancestor(leaf, level) or leaf for leaf in footprint})
        try:
            groups = group_areas(filters, areas, geography)
        except ParameterError:
            if level == LEVELS[finest] and not answered:
                raise
            continue
        chosen = tuple(areas[member] for group in groups for member in group.members)
        regrouped = group_areas(Filters(by=filters.by), chosen, geography)
        yield chosen, [_with_missing(group, chosen, footprint, geography) for group in regrouped]
        answered = True
        if "area" not in filters.by:
            return  # The coarsest level can draw on the most tables.


def _with_missing(
    group: Group, areas: Sequence[str], footprint: frozenset[str], geography: Geography
) -> Group:
    missing = set()
    for member in group.members:
        for leaf in geography.leaves(areas[member]) - footprint:
            holder = geography.ancestor(leaf, "canton") or leaf
            missing.add(holder if footprint.isdisjoint(geography.leaves(holder)) else leaf)
    if not missing:
        return group
    return replace(group, columns={**group.columns, "missing_areas": listed(missing)})


def _strata_choices(layouts: Sequence[Layout], filters: Filters) -> list[Strata]:
    """Return each way to split the people asked for: no finer than `by` needs."""
    whole = extent(*(layout.strata for layout in layouts))
    ages = recut(filters.ages or whole.ages)
    sexes = whole.sexes if filters.sex == ALL else (filters.sex,)
    if "sex" in filters.by and ALL in sexes and any(ALL not in t.strata.sexes for t in layouts):
        sexes = SEXES
    if "age" not in filters.by:
        return [Strata(ages, sexes)]
    bandings = list(dict.fromkeys(layout.strata.ages for layout in layouts))
    edges = edges_of(age for banding in bandings for age in banding)
    own = [{edge for edge in edges if can_cut(banding, edge)} for banding in bandings]
    shared = [one & other for one in own for other in own] + [edges.intersection(*own)]
    return list(dict.fromkeys(Strata(recut(ages, cuts), sexes) for cuts in shared))


def _preference(
    answer: _Answer, wanted: Sequence[str], geography: Geography
) -> tuple[bool, int, int, int]:
    """Prefer the split asked for, then the most periods known, then the most detail."""
    known, grid = np.isfinite(answer.cube.values), answer.cube.grid
    depth = max(len(geography.lineage(area)) for area in grid.areas)
    as_asked = [
        len(grid.strata.ages) > 1,
        len(grid.areas) > 1,
        all(len(geography.lineage(area)) <= depth for area in wanted),
    ]
    return bool(known.any()), sum(as_asked), int(known.all(axis=(1, 2)).sum()), known.size * depth


def weekly_influenza(
    snapshot: Snapshot, areas: Sequence[str], first: date, last: date
) -> list[Row]:
    """Return cases and consultations for each area and each week that touches these days."""
    spans = [t.span for t in snapshot.layouts("influenza_cases") + snapshot.layouts("ili")]
    if not spans:
        return []
    first = max(first, min(span.first for span in spans))
    last = min(last, max(span.last_day for span in spans))
    if last < first:
        return []
    grid = Grid(Periods.spanning("week", first, last), tuple(areas), Strata())
    cases = plain(snapshot.cube("influenza_cases", grid).values.ravel(), whole=True)
    rates = plain(snapshot.cube("ili", grid).values.ravel())
    cells = product(grid.periods.starts.tolist(), areas)
    return [
        {
            "week": week_label(monday),
            "area": area,
            "from": monday,
            "to": monday + timedelta(days=6),
            "cases": count,
            "ili": rate,
        }
        for (monday, area), count, rate in zip(cells, cases, rates, strict=True)
    ]
