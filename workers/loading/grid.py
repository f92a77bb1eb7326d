"""Choose the grid of a run: its years, level, grain and strata.

Imported files differ in how finely they split deaths. A run takes the finest split that loses no
deaths, has a population, and has enough earlier years to train on.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import compress

import numpy as np

from app import wording
from app.errors import ParameterError, UserError
from app.geography.profile import home
from app.geography.tree import LEVELS, Geography, Level
from app.inputs.bands import extent
from app.inputs.cube import Grid
from app.inputs.layout import Layout
from app.inputs.population import whole_counts
from app.inputs.snapshot import Snapshot
from models.baseline.history import MAX_TRAINING_YEARS, MIN_TRAINING_YEARS
from models.periods import Grain, Periods
from models.strata import AgeBand, Strata
from workers.loading.strata import (
    MIN_POPULATION_COUNTS,
    NEARLY_ALL,
    Years,
    can_train,
    check_bands,
    known_cells,
    split_grid,
)

# A baseline trains on ten years, and the years that validate it need ten of their own.
HISTORY_YEARS = 2 * MAX_TRAINING_YEARS
_GRAINS: tuple[Grain, ...] = ("day", "week")


@dataclass(frozen=True)
class Choice:
    """The chosen grid, with notes that tell the user why a finer one was passed over."""

    years: Years
    level: Level
    grid: Grid
    notes: list[str]


@dataclass(frozen=True)
class _Candidate:
    """A level and grain that has deaths in the target years, and enough years before them."""

    level: Level
    grid: Grid
    leaves: frozenset[str]
    last_day: date
    target_days: int
    target_deaths: float
    population_counts: int


def choose(
    snapshot: Snapshot,
    years: Years | None,
    level: Level | None,
    grain: Grain | None,
    bands: tuple[AgeBand, ...] = (),
) -> Choice:
    """Choose whatever is None. Raise UserError if the data cannot meet the request."""
    layouts = snapshot.layouts("deaths")
    check_request(snapshot, layouts, level, grain)
    usable = [layout for layout in layouts if can_give(layout, level, grain)]
    with_deaths = _years_with_deaths(snapshot, usable, grain)
    if years is not None:
        _check_years(years, with_deaths)
    options = [years] if years else list(_default_years(with_deaths))
    for target in options:
        for people in _extents(usable, target, bands):
            if candidates := _CandidateFinder(snapshot, target, people).candidates(
                usable, level, grain
            ):
                best, notes = _pick(snapshot.geography, candidates)
                if target != options[0]:
                    notes.append(
                        f"The run is for {wording.span_label(*target)}: too few years of deaths "
                        f"precede {wording.span_label(*options[0])}."
                    )
                if bands:
                    notes += _cost_of_bands(snapshot, best, target, level, grain)
                grid = split_grid(snapshot, best.grid, target, choose_ages=not bands)
                return Choice(target, best.level, grid, notes)
    remedy = "import earlier years, or choose later years" if years else "import earlier years"
    if level or grain:
        remedy += ", or leave out --level and --grain"
    if bands:
        remedy += ", or choose age bands that the earlier years have too"
    raise UserError(
        f"a baseline for {wording.span_label(*options[0])} needs deaths of the same areas in at "
        f"least {MIN_TRAINING_YEARS} earlier years, and there are deaths for "
        f"{_years_label(with_deaths)}: {remedy}"
    )


def holders(geography: Geography, areas: Iterable[str], level: Level) -> tuple[str, ...]:
    """Return the areas at `level` that contain any of `areas`, sorted."""
    return tuple(sorted(set(filter(None, (geography.ancestor(a, level) for a in set(areas))))))


def can_give(layout: Layout, level: Level | None, grain: Grain | None) -> bool:
    """Return whether a table of this layout can be summed to `level` and `grain`."""
    fine_enough = level is None or LEVELS.index(layout.level) >= LEVELS.index(level)
    return fine_enough and (grain != "day" or layout.grain == "day")


def check_request(
    snapshot: Snapshot, layouts: Sequence[Layout], level: Level | None, grain: Grain | None
) -> None:
    """Raise UserError unless some imported deaths are as fine as `level` and `grain`."""
    if not layouts and snapshot.as_of:
        raise UserError(
            f"no deaths were known on {snapshot.as_of}: import some, or try a later day"
        )
    if not layouts:
        raise UserError("there are no deaths yet: `excesswatch import` a file, or `fetch` them")
    if not any(can_give(layout, None, grain) for layout in layouts):
        raise ParameterError("grain", "deaths are known only by week: use week, or import days")
    if not any(can_give(layout, level, grain) for layout in layouts):
        finest = max((t.level for t in layouts if can_give(t, None, grain)), key=LEVELS.index)
        known, wanted = map(home().level_name, (finest, level or finest))
        raise ParameterError(
            "level", f"deaths are known only by {known}: use that, or import them by {wanted}"
        )


def _check_years(years: Years, with_deaths: Sequence[int]) -> None:
    first, last = years
    if not any(first <= year <= last for year in with_deaths) or last > with_deaths[-1] + 1:
        lacking = last if first <= with_deaths[-1] < last else wording.span_label(first, last)
        raise ParameterError(
            "years",
            f"there are no deaths for {lacking}, only for {_years_label(with_deaths)}: "
            "choose among those, or import more",
        )


def _years_label(years: Sequence[int]) -> str:
    runs = np.split(np.array(years), np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(wording.span_label(run[0], run[-1]) for run in runs)


def _years_with_deaths(
    snapshot: Snapshot, layouts: Sequence[Layout], grain: Grain | None
) -> list[int]:
    years: set[int] = set()
    for layout in layouts:
        span = Periods.spanning(grain or layout.grain, layout.span.first, layout.span.last_day)
        of_period = span.years[span.index(layout.starts)]
        if not years.issuperset(of_period.tolist()):
            years.update(of_period[np.isfinite(snapshot.values(layout)).any(axis=(1, 2))].tolist())
    if not years:
        raise UserError("every imported count of deaths is blank: import a file with counts")
    return sorted(years)


def _default_years(with_deaths: Sequence[int]) -> Iterator[Years]:
    """Yield target years to try in turn: the last two with deaths, then the last alone.

    Earlier years follow, in case the newest deaths are a stray file with no history behind it.
    """
    for last in with_deaths[:-4:-1]:
        if last - 1 in with_deaths:
            yield last - 1, last
        yield last, last


def _extents(layouts: Sequence[Layout], years: Years, bands: tuple[AgeBand, ...]) -> list[Strata]:
    """Return the ranges of ages and sexes to try: that of all files together, then each file's."""
    touching = [t.strata for t in layouts if _touches(t, years)]
    if touching and bands:
        check_bands(touching, bands, years)
        return [Strata(bands, extent(*touching).sexes)]
    return list(dict.fromkeys([extent(*touching), *map(extent, touching)])) if touching else []


def _cost_of_bands(
    snapshot: Snapshot, best: _Candidate, years: Years, level: Level | None, grain: Grain | None
) -> list[str]:
    """Say so if the run would have been finer or more recent without the user's bands."""
    layouts = [t for t in snapshot.layouts("deaths") if can_give(t, level, grain)]
    finder = _CandidateFinder(snapshot, years, extent(best.grid.strata))
    free, _ = _pick(snapshot.geography, finder.candidates(layouts, level, grain) or [best])
    notes = []
    if _ends_sooner(best, free):
        notes.append(
            f"Warning: deaths in these age bands end on {best.last_day}; without them, the run "
            f"would reach {free.last_day}."
        )
    if LEVELS.index(free.level) > LEVELS.index(best.level):
        notes.append(f"The deaths by {wording.level_noun(free.level)} lack these age bands.")
    return notes


def _touches(layout: Layout, years: Years) -> bool:
    return any(
        target.first <= layout.span.last_day and layout.span.first <= target.last_day
        for target in (Periods.of_years(grain, *years) for grain in _GRAINS)
    )


@dataclass(frozen=True)
class _CandidateFinder:
    snapshot: Snapshot
    years: Years
    people: Strata

    def candidates(
        self, layouts: Sequence[Layout], level: Level | None, grain: Grain | None
    ) -> list[_Candidate]:
        """Return the grids that can be run, finest first, less any areas that cannot train."""
        found, geography = [], self.snapshot.geography
        for each_grain in [grain] if grain else _GRAINS:
            periods = Periods.of_years(each_grain, self.years[0] - HISTORY_YEARS, self.years[1])
            leaves: frozenset[str] = frozenset()
            for each_level in reversed(LEVELS[LEVELS.index(level or "country") :]):
                tables = [t for t in layouts if can_give(t, each_level, each_grain)]
                areas = holders(geography, (a for t in tables for a in t.areas), each_level)
                leaves |= self._trainable_leaves(Grid(periods, areas, self.people))
                if leaves and level in (None, each_level):
                    found.append(self._candidate(each_level, periods, leaves))
        return sorted(found, key=lambda candidate: -LEVELS.index(candidate.level))

    def _trainable_leaves(self, grid: Grid) -> set[str]:
        known = known_cells(self.snapshot.cube("deaths", grid).values)
        areas = compress(grid.areas, can_train(known, grid.periods, self.years))
        return {leaf for area in areas for leaf in self.snapshot.geography.leaves(area)}

    def _candidate(self, level: Level, periods: Periods, leaves: frozenset[str]) -> _Candidate:
        areas = holders(self.snapshot.geography, leaves, level)
        is_whole = all(self.snapshot.geography.leaves(area) <= leaves for area in areas)
        grid = Grid(periods, areas, self.people, None if is_whole else leaves)
        deaths = self.snapshot.cube("deaths", grid).values
        target, known = periods.year_slice(*self.years), known_cells(deaths)
        with_deaths = known.sum(axis=1) > 0
        # Where revised codes end, a coarser level goes on with the new ones.
        geography = self.snapshot.geography
        retired = {code for recoding in geography.recodings for code in recoding.old}
        is_retired = [not retired.isdisjoint(geography.lineage(area)) for area in areas]
        if any(is_retired):
            with_deaths = known[:, is_retired].sum(axis=1) > 0
        return _Candidate(
            level,
            grid,
            leaves,
            last_day=periods.ends[with_deaths].max(initial=periods.starts[0]).item(),
            target_days=int(with_deaths[target].sum()) * periods.days,
            target_deaths=float(np.nansum(deaths[target])),
            population_counts=len(whole_counts(self.snapshot, grid).dates),
        )


def _pick(geography: Geography, candidates: list[_Candidate]) -> tuple[_Candidate, list[str]]:
    """Take the finest candidate that loses no deaths, and then no population."""
    shortfalls: dict[str, Callable[[_Candidate, _Candidate], bool]] = {
        "they lack some areas": partial(_lacks_areas, geography),
        "they end sooner": _ends_sooner,
        "they cover less of these years": _lacks_deaths,
        "they lack population": _lacks_population,
    }
    finest, notes = candidates[0], []
    level, grain = finest.level, finest.grid.periods.grain
    for reason, falls_short in shortfalls.items():
        kept = [one for one in candidates if not any(falls_short(one, c) for c in candidates)]
        if kept and candidates[0] is finest and kept[0] is not finest:
            notes.append(
                f"There are {wording.GRAIN_ADJECTIVE[grain]} deaths by "
                f"{wording.level_noun(level)}, but {reason}; "
                f"`--level {home().level_name(level)} --grain {grain}` uses them."
            )
        candidates = kept or candidates
    return candidates[0], notes


def _lacks_areas(geography: Geography, one: _Candidate, other: _Candidate) -> bool:
    """Ignore other countries: a small neighbour's data must not make the run coarser."""
    countries = {geography.lineage(area)[-1] for area in one.grid.areas}
    return any(geography.lineage(leaf)[-1] in countries for leaf in other.leaves - one.leaves)


def _ends_sooner(one: _Candidate, other: _Candidate) -> bool:
    # Years of days and years of weeks end apart, by less than a week.
    return (other.last_day - one.last_day).days >= 7


def _lacks_deaths(one: _Candidate, other: _Candidate) -> bool:
    with_one_more_week = one.target_deaths * (1 + 7 / max(one.target_days, 1))
    return with_one_more_week < NEARLY_ALL * other.target_deaths


def _lacks_population(one: _Candidate, other: _Candidate) -> bool:
    return one.population_counts < min(other.population_counts, MIN_POPULATION_COUNTS)
