"""Choose the age band, level and grain of the deaths that a heat study uses.

A baseline chooses by the years before its target. A heat study has none, and looks only at summers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from app import wording
from app.errors import ParameterError, UserError
from app.geography.profile import home
from app.geography.tree import LEVELS, Level
from app.inputs.bands import extent
from app.inputs.cube import Cube, Grid
from app.inputs.layout import Layout
from app.inputs.snapshot import Snapshot
from app.studies.heat_curves.options import HeatOptions
from models.periods import SUMMER_PERIODS, Grain, Periods
from models.strata import AgeBand, Strata
from workers.loading.grid import can_give, check_request
from workers.loading.strata import NEARLY_ALL, Years

_DEFAULT_AGE = AgeBand(65)
_ENOUGH_OF_DEFAULT_AGE = 0.5
"""The default age is used if it has this share of the summers that the best-covered age has."""


@dataclass(frozen=True)
class _Candidate:
    """The deaths of one age band, at one level and grain."""

    deaths: Cube
    level: Level
    summers: float
    """How many summers have deaths; a partial summer counts as a fraction."""
    summer_deaths: float
    """All summer deaths over the days in one summer, so that daily and weekly grids compare."""


def choose_deaths(snapshot: Snapshot, options: HeatOptions) -> tuple[Cube, list[str]]:
    """Return the deaths to study, as whole years of a single stratum, and notes on the choice.

    The grid is the finest that holds nearly all of the summer deaths that any grid holds.
    """
    layouts = snapshot.layouts("deaths")
    check_request(snapshot, layouts, options.stored_level, options.grain)
    layouts = [t for t in layouts if can_give(t, options.stored_level, options.grain)]
    years = _years(snapshot, layouts, options)
    by_people = [
        found
        for people in age_choices(layouts, options.age)
        if (found := list(_candidates(snapshot, layouts, people, years, options)))
    ]
    if not by_people:
        cause = f"there are no deaths in June to August of {wording.span_label(*years)}"
        if options.age:
            raise ParameterError("age", f"{cause} at {options.age}; choose another, or import them")
        raise ParameterError("years", f"{cause}; choose others, or import them")
    summers = [max(one.summers for one in found) for found in by_people]
    enough = max(summers) * (NEARLY_ALL if options.years else _ENOUGH_OF_DEFAULT_AGE)
    chosen = next(i for i, count in enumerate(summers) if count >= enough)
    found = by_people[chosen]
    most = max(one.summer_deaths for one in found)
    best = next(one for one in found if one.summer_deaths >= NEARLY_ALL * most)

    notes = []
    if chosen:
        age = by_people[0][0].deaths.grid.strata.ages[0]
        notes.append(f"Too few summers have deaths at {age} to choose it; `--age {age}` does.")
    if best is not found[0]:
        level, grain = found[0].level, found[0].deaths.grid.periods.grain
        notes.append(
            f"There are {wording.GRAIN_ADJECTIVE[grain]} deaths by {wording.level_noun(level)}, "
            "but they cover fewer summers or areas. To use them, give "
            f"`--level {home().level_name(level)} --grain {grain}`."
        )
    return best.deaths, notes


def _years(snapshot: Snapshot, layouts: Sequence[Layout], options: HeatOptions) -> Years:
    """Return the first and last of the requested years that have both deaths and temperature."""
    temperature = snapshot.layouts("temp_c")
    if not temperature:
        raise UserError("a heat study needs temperature: `excesswatch import` it, or `fetch` it")
    spans = [
        (min(t.span.first for t in tables).year, max(t.span.last_day for t in tables).year)
        for tables in (layouts, temperature)
    ]
    firsts, lasts = zip(*spans, options.year_span or spans[0], strict=True)
    if max(firsts) > min(lasts):
        deaths, temp_c = (wording.span_label(*span) for span in spans)
        cause = f"there are deaths for {deaths} and temperature for {temp_c}"
        if options.years:
            raise ParameterError("years", f"{cause}; choose summers with both, or import more")
        raise UserError(f"{cause}: a heat study needs both, so import more")
    return max(firsts), min(lasts)


def age_choices(layouts: Sequence[Layout], asked: str | None) -> list[Strata]:
    """Return the age bands that the study could use, each as one stratum, the preferred first."""
    wholes = [extent(*(t.strata for t in layouts)), *(extent(t.strata) for t in layouts)]
    age = AgeBand.parse(asked) if asked else _DEFAULT_AGE
    people = []
    if any(age.parts(layout.strata.ages) for layout in layouts):
        people = [Strata((age,), whole.sexes) for whole in wholes]
    elif asked and (age,) not in (whole.ages for whole in wholes):
        finest = max((layout.strata for layout in layouts), key=lambda strata: len(strata.ages))
        known = ", ".join(map(str, finest.ages))
        allowed = (
            f"use a union of {known}" if finest.ages[1:] else f"leave it out, for {known} ages"
        )
        raise ParameterError("age", f"the deaths cannot be cut to {age}; {allowed}")
    if not (asked and people):
        people += [Strata(whole.ages[-1:], whole.sexes) for whole in wholes]
    return [p for p in dict.fromkeys(people) if not asked or p.ages == (age,)]


def _candidates(
    snapshot: Snapshot,
    layouts: Sequence[Layout],
    people: Strata,
    years: Years,
    options: HeatOptions,
) -> Iterator[_Candidate]:
    """Yield the deaths of `people` at each level and grain that has any, the finest first."""
    layouts = [t for t in layouts if t.span.first.year <= years[1]]
    layouts = [t for t in layouts if t.span.last_day.year >= years[0]]
    levels = {options.stored_level or layout.level for layout in layouts}
    grains = {options.grain or layout.grain for layout in layouts}
    for level, grain in product(sorted(levels, key=LEVELS.index, reverse=True), sorted(grains)):
        if tables := [layout for layout in layouts if can_give(layout, level, grain)]:
            deaths = snapshot.cube(
                "deaths", covering_grid(snapshot, tables, people, years, level, grain)
            )
            in_summer, periods = deaths.values[deaths.grid.periods.in_summer], SUMMER_PERIODS[grain]
            if known := np.isfinite(in_summer).any(axis=(1, 2)).sum():
                days = periods * deaths.grid.periods.days
                yield _Candidate(deaths, level, known / periods, np.nansum(in_summer) / days)


def covering_grid(
    snapshot: Snapshot,
    layouts: Sequence[Layout],
    people: Strata,
    years: Years,
    level: Level,
    grain: Grain,
) -> Grid:
    """Return the grid of the areas at `level` that these tables cover, wholly or in part."""
    geography = snapshot.geography
    counted = {area for layout in layouts for area in layout.areas if geography.leaves(area)}
    areas = sorted({geography.ancestor(area, level) or area for area in counted})
    leaves = frozenset().union(*map(geography.leaves, counted))
    is_whole = all(geography.leaves(area) <= leaves for area in areas)
    return Grid(Periods.of_years(grain, *years), tuple(areas), people, None if is_whole else leaves)
