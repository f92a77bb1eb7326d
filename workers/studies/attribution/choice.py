"""Choose the years, level, grain and age bands of the deaths that an attribution study uses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from app import wording
from app.errors import ParameterError, UserError
from app.geography.profile import home
from app.geography.tree import LEVELS, Geography
from app.inputs.bands import extent, recut
from app.inputs.cube import Cube
from app.inputs.layout import Layout
from app.inputs.snapshot import Snapshot
from app.options import span_of
from app.studies.attribution.options import AttributionOptions
from models.strata import Strata
from workers.loading.grid import can_give, check_request
from workers.loading.strata import NEARLY_ALL, Years
from workers.studies.heat_curves.choice import age_choices, covering_grid

_MAX_AREAS = 150
"""A finer level is used only on request: its areas would take their curves from the rest anyway."""
_AGE_EDGES = ((65, 60, 70), (80, 85, 75))
"""The first of each that the deaths allow. Curves in more and smaller bands would be noise."""


def choose_deaths(snapshot: Snapshot, options: AttributionOptions) -> tuple[Cube, list[str]]:
    """Return whole years of deaths by age band, and notes on the choice.

    The grid is the finest that holds nearly all of the deaths that any grid holds.
    """
    layouts = snapshot.layouts("deaths")
    check_request(snapshot, layouts, options.stored_level, options.grain)
    layouts = [t for t in layouts if can_give(t, options.stored_level, options.grain)]
    years = _years(snapshot, layouts, options)
    layouts = [t for t in layouts if t.span.first.year <= years[1]]
    layouts = [t for t in layouts if t.span.last_day.year >= years[0]]
    wholes = list(dict.fromkeys(extent(layout.strata) for layout in layouts))
    found = [
        cube
        for people in (age_choices(layouts, options.age) if options.age and layouts else wholes)
        for cube in _candidates(snapshot, layouts, people, years, options)
        if _total(cube)
    ]
    if not found:
        cause = f"there are no such deaths in {wording.span_label(*years)}"
        raise ParameterError("age" if options.age else "years", f"{cause}; choose others")
    full = [cube for cube in found if _total(cube) >= NEARLY_ALL * max(map(_total, found))]
    fitting = (cube for cube in full if len(cube.grid.areas) <= _MAX_AREAS)
    best = next(fitting, full[-1])

    notes, finest = [], found[0].grid
    if (finest.areas, finest.periods) != (best.grid.areas, best.grid.periods):
        level, grain = snapshot.geography.level(finest.areas[0]), finest.periods.grain
        notes.append(
            f"There are {wording.GRAIN_ADJECTIVE[grain]} deaths by {wording.level_noun(level)}, "
            "but they cover fewer years or are too small to fit. To use them, give "
            f"`--level {home().level_name(level)} --grain {grain}`."
        )
    return best if options.age else _by_age(snapshot, best), notes


def _total(deaths: Cube) -> float:
    return float(np.nansum(deaths.values))


def _years(snapshot: Snapshot, layouts: Sequence[Layout], options: AttributionOptions) -> Years:
    """Return the first and last of the requested years that have both deaths and temperature."""
    temperature = snapshot.layouts("temp_c")
    if not temperature:
        raise UserError("attribution needs temperature: `excesswatch import` it, or `fetch` it")
    spans = [
        (min(t.span.years[0] for t in tables), max(t.span.years[-1] for t in tables))
        for tables in (layouts, temperature)
    ]
    firsts, lasts = zip(*spans, span_of(options.years) or spans[0], strict=True)
    if max(firsts) > min(lasts):
        deaths, temp_c = (wording.span_label(*span) for span in spans)
        cause = f"there are deaths for {deaths} and temperature for {temp_c}"
        if options.years:
            raise ParameterError("years", f"{cause}; choose years with both, or import more")
        raise UserError(f"{cause}: attribution needs both, so import more")
    return int(max(firsts)), int(min(lasts))


def _candidates(
    snapshot: Snapshot,
    layouts: Sequence[Layout],
    people: Strata,
    years: Years,
    options: AttributionOptions,
) -> Iterator[Cube]:
    """Yield the deaths of `people` at each level and grain, the finest first."""
    levels = {options.stored_level or layout.level for layout in layouts}
    if not options.level and max(len(layout.areas) for layout in layouts) > _MAX_AREAS:
        levels.update(LEVELS[: max(map(LEVELS.index, levels))])
    grains = {options.grain or layout.grain for layout in layouts}
    for level, grain in product(sorted(levels, key=LEVELS.index, reverse=True), sorted(grains)):
        if tables := [layout for layout in layouts if can_give(layout, level, grain)]:
            others = [layout for layout in layouts if can_give(layout, None, grain)]
            tables += _undivided(snapshot.geography, others, tables)
            grid = covering_grid(snapshot, tables, people, years, level, grain)
            yield snapshot.cube("deaths", grid)


def _undivided(
    geography: Geography, layouts: Sequence[Layout], finer: Sequence[Layout]
) -> list[Layout]:
    """Return the tables of larger areas that `finer` lacks, like an island among provinces."""
    held = {up for layout in finer for area in layout.areas for up in geography.lineage(area)}
    return [
        layout
        for layout in layouts
        if held.isdisjoint(layout.areas)
        and all(geography.areas[a].parent in held for a in layout.areas)
    ]


def _by_age(snapshot: Snapshot, deaths: Cube) -> Cube:
    """Cut the deaths into up to three age bands, if that loses next to none of them."""
    whole, edges, enough = deaths.grid.strata, list[int](), NEARLY_ALL * _total(deaths)
    for choices in _AGE_EDGES:
        for edge in choices:
            strata = replace(whole, ages=recut(whole.ages, [*edges, edge]))
            cut = snapshot.cube("deaths", replace(deaths.grid, strata=strata))
            if np.nansum(cut.values.sum(axis=2)) >= enough:
                deaths, edges = cut, [*edges, edge]
                break
    return deaths
