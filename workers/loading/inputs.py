"""Load what a run needs from the store as arrays, with notes on what was found and missing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from app import wording
from app.geography.profile import home
from app.geography.tree import LEVELS, Geography, Level
from app.inputs.areas import tree_notes
from app.inputs.bands import can_cut, edges_of, extent, recut
from app.inputs.cube import Cube, Grid
from app.inputs.holidays import area_holidays
from app.inputs.population import Population, finest_counts, whole_counts
from app.inputs.releases import releases_by_id
from app.inputs.snapshot import Snapshot
from app.inputs.temperature import area_temperature
from app.options import CommonOptions
from app.settings import Settings
from models.arrays import Floats
from models.periods import Grain
from models.strata import ALL, AgeBand, Strata
from workers.loading.grid import Choice, choose

# Joint draws of each result: enough for 25 to lie beyond either end of a 95% interval.
DRAWS = 1000


@dataclass(frozen=True)
class RunInputs:
    """Deaths and their covariates, all on one grid."""

    years: tuple[int, int]
    """The first and last target year."""
    level: Level
    grid: Grid
    """Whole years, from up to 20 before the first target year to the end of the last."""
    deaths: Cube
    population: Population | None
    temperature: Floats | None
    """(period, area) in degrees Celsius; NaN where unknown."""
    holidays: Floats
    """(period, area): the share of the period's days."""
    neighbours: list[tuple[int, int]]
    """Pairs of positions in `grid.areas`."""
    languages: list[str | None]
    covid: list[Cube]
    """On the grid's periods and areas, once for each split that the data have, coarsest first."""
    notes: list[str]


def load_inputs(
    snapshot: Snapshot,
    years: tuple[int, int] | None = None,
    level: Level | None = None,
    grain: Grain | None = None,
    bands: tuple[AgeBand, ...] = (),
) -> RunInputs:
    """Whatever is not given is chosen; a request that the data cannot meet raises UserError."""
    choice = choose(snapshot, years, level, grain, bands)
    grid, geography = choice.grid, snapshot.geography
    deaths = snapshot.cube("deaths", grid)
    population = finest_counts(snapshot, grid)
    temperature = area_temperature(snapshot, grid.periods, grid.areas, grid.footprint)
    covid = _covid(snapshot, grid)
    notes = [
        *_death_notes(choice, deaths),
        *_set_aside(snapshot, deaths),
        *choice.notes,
        *_strata_notes(snapshot, grid, has_own_bands=bool(bands)),
        *area_notes(snapshot, choice),
        _population_note(snapshot, population),
        *_uncut_population(snapshot, grid, population, bands),
        *temperature.notes,
    ]
    if temperature.values is not None:
        notes += _temperature_gaps(temperature.values, deaths)
    if snapshot.layouts("covid_deaths") and not covid:
        notes.append("The COVID-19 deaths are not used: they do not fit these periods and areas.")
    return RunInputs(
        years=choice.years,
        level=choice.level,
        grid=grid,
        deaths=deaths,
        population=population,
        temperature=temperature.values,
        holidays=area_holidays(snapshot, grid),
        neighbours=geography.neighbours(grid.areas),
        languages=[geography.language(area) for area in grid.areas],
        covid=covid,
        notes=notes,
    )


def _covid(snapshot: Snapshot, grid: Grid) -> list[Cube]:
    """Return COVID-19 deaths in total, by age, by sex and by both, as far as the files allow."""
    whole = extent(grid.strata)
    edges = edges_of(grid.strata.ages)
    own_edges = (
        {edge for edge in edges if can_cut(layout.strata.ages, edge)}
        for layout in snapshot.layouts("covid_deaths")
    )
    bandings = sorted({recut(whole.ages, own) for own in own_edges}, key=lambda a: (-len(a), a))
    cubes: dict[Strata, Cube] = {}
    for sexes in (whole.sexes, grid.strata.sexes):
        for choices in ([whole.ages], bandings):
            for ages in choices:
                cube = snapshot.cube("covid_deaths", replace(grid, strata=Strata(ages, sexes)))
                if np.isfinite(cube.values).all(axis=2).any():
                    cubes[cube.grid.strata] = cube
                    break
    return list(cubes.values())


def _death_notes(choice: Choice, deaths: Cube) -> list[str]:
    grid, periods = choice.grid, choice.grid.periods
    known = np.isfinite(deaths.values)
    first, last = np.flatnonzero(known.any(axis=(1, 2)))[[0, -1]]
    labels = periods.labels
    notes = [
        f"Deaths: {wording.GRAIN_ADJECTIVE[periods.grain]}, {labels[first]} to {labels[last]}; "
        f"{wording.areas_label(grid.areas, choice.level)}; {wording.strata_label(grid.strata)}."
    ]
    start = periods.year_slice(*choice.years).start
    gaps = start + np.flatnonzero(~known[start : last + 1].all(axis=(1, 2)))
    if len(gaps):
        notes.append(
            f"Some deaths are unknown in {wording.counted(len(gaps), periods.grain)}: "
            f"{wording.listed(labels[gap] for gap in gaps)}."
        )
    return notes


def _set_aside(snapshot: Snapshot, deaths: Cube) -> list[str]:
    """Repeat what the imports said of deaths that no week or area has."""
    with snapshot.database.read() as db:
        used = releases_by_id(db, np.unique(deaths.release).tolist())
    return [
        f"Release {number}: {note}"
        for number, release in used.items()
        for note in release.notes
        if "of unknown week" in note or "of unknown region" in note
    ]


def _strata_notes(snapshot: Snapshot, grid: Grid, has_own_bands: bool) -> list[str]:
    """Note where some file splits deaths by age or sex, but the run cannot."""
    offered = [layout.strata for layout in snapshot.layouts("deaths")]
    unsplit = {
        "age": len(grid.strata.ages) == 1 and any(len(s.ages) > 1 for s in offered),
        "sex": ALL in grid.strata.sexes and any(ALL not in s.sexes for s in offered),
    }
    return [
        f"There is no split by {axis}: deaths and population do not both have one in these years."
        for axis, is_lost in unsplit.items()
        if is_lost and not (axis == "age" and has_own_bands)
    ]


def area_notes(snapshot: Snapshot, choice: Choice) -> list[str]:
    """Name each country of which the run covers only a part, and each that it leaves out."""
    geography, grid = snapshot.geography, choice.grid
    counted = grid.footprint or frozenset().union(*map(geography.leaves, grid.areas))
    layouts = snapshot.layouts("deaths")
    countries = {geography.lineage(area)[-1] for layout in layouts for area in layout.areas}
    absent = {country for country in countries if counted.isdisjoint(geography.leaves(country))}
    notes = [
        _part_note(geography, country, counted)
        for country in sorted(countries - absent)
        if not geography.leaves(country) <= counted
    ]
    if absent:
        notes.append(f"Left out, as their deaths do not cover this run: {wording.listed(absent)}.")
    return notes + tree_notes(geography, grid.areas, choice.years[1])


def _part_note(geography: Geography, country: str, counted: frozenset[str]) -> str:
    """Say which areas of the third level are covered, or finer ones if any is covered in part."""
    for level in LEVELS[LEVELS.index("canton") :]:
        units = {geography.ancestor(leaf, level) or leaf for leaf in geography.leaves(country)}
        lacking = {unit for unit in units if not geography.leaves(unit) <= counted}
        if all(counted.isdisjoint(geography.leaves(unit)) for unit in lacking):
            break
    present = units - lacking
    which = f"no {wording.listed(lacking)}"
    if len(present) < len(lacking):
        which = f"only {wording.listed(present)}"
    finest = max(map(geography.level, units), key=LEVELS.index)
    total = wording.counted(len(units), wording.level_noun(finest))
    return f"{country} stands for {len(present):,} of {total}: {which}."


def _population_note(snapshot: Snapshot, population: Population | None) -> str:
    if population is not None:
        first, last = population.dates[[0, -1]]
        counts = wording.counted(len(population.dates), "count")
        return f"Population: {counts}, {wording.span_label(first, last)}."
    if snapshot.layouts("population"):
        return "No population covers all these areas and ages: counts are modelled, not rates."
    return "No population was imported: counts are modelled, not rates."


def _uncut_population(
    snapshot: Snapshot, grid: Grid, population: Population | None, bands: Sequence[AgeBand]
) -> list[str]:
    """Warn where the user's bands cost the run its population."""
    if (
        bands
        and population is None
        and len(whole_counts(snapshot, grid, extent(grid.strata)).dates)
    ):
        return ["Warning: the population cannot be cut into these age bands, so it is not used."]
    return []


def _temperature_gaps(temperature: Floats, deaths: Cube) -> list[str]:
    periods = deaths.grid.periods
    lacking = (np.isnan(temperature) & np.isfinite(deaths.values).any(axis=2)).any(axis=1)
    if not lacking.any():
        return []
    first, last = (
        wording.period_label(periods.grain, d.item()) for d in periods.starts[lacking][[0, -1]]
    )
    return [
        f"Temperature is missing in {wording.counted(int(lacking.sum()), periods.grain)} "
        f"with deaths, within {wording.span_label(first, last)}."
    ]


def years_label(years: Sequence[int]) -> str:
    return "-".join(map(str, sorted({years[0], years[-1]})))


def recorded_options(
    options: CommonOptions, inputs: RunInputs, settings: Settings, **chosen: Any
) -> dict[str, Any]:
    """Return the options to store with a run: those given, those chosen, and relevant settings."""
    chosen |= {"level": home().level_name(inputs.level), "grain": inputs.grid.periods.grain}
    relevant = to_jsonable_python(
        {"source_rank": settings.source_rank, "shock_periods": settings.shocks}
    )
    return options.model_dump(mode="json") | chosen | relevant
