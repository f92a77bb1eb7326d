"""Choose the age bands and sexes of a run: the finest that its deaths and population both have."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from app import wording
from app.errors import ParameterError
from app.inputs.bands import can_cut, extent, recut
from app.inputs.cube import Grid
from app.inputs.population import whole_counts
from app.inputs.snapshot import Snapshot
from models.arrays import Bools, Floats
from models.baseline.history import MAX_TRAINING_YEARS, MIN_TRAINING_YEARS
from models.periods import Periods
from models.strata import ALL, ALL_AGES, SEXES, AgeBand, Strata

Years = tuple[int, int]

# A finer grid is preferred only if it keeps this share of the deaths, or of the training periods.
NEARLY_ALL = 0.9
# Where age bands are cut, most wanted first: the FSO's method needs 65.
AGE_EDGES = (65, 80, 70, 60, 40)
# Fewer population counts than this show no trend.
MIN_POPULATION_COUNTS = 3
# Twelve weeks, so that a file of summers counts as a year of training and a stray week does not.
_MIN_DAYS_IN_YEAR = 84


def check_bands(offered: Sequence[Strata], bands: Sequence[AgeBand], years: Years) -> None:
    """Refuse bands that leave deaths out, or that no files of these years can be summed to."""
    whole = extent(*offered).ages
    if recut(bands) != whole:
        spans = ", ".join(map(str, whole)) if whole != (ALL_AGES,) else "0 and over"
        raise ParameterError("age-bands", f"the bands must cover the ages of the deaths: {spans}")
    for band in bands:
        if band.parts(recut(a for s in offered for a in s.ages if band.contains(a))) is None:
            finest = max((strata.ages for strata in offered), key=len)
            have = f"the ages {', '.join(map(str, finest))}" if finest[1:] else "no age bands"
            raise ParameterError(
                "age-bands",
                f"{band} cannot be told apart, as the deaths of {wording.span_label(*years)} have "
                f"{have}: join whole bands of those, or import finer ones",
            )


def known_cells(values: Floats) -> Bools:
    """Return (period, area): whether every stratum is known."""
    return np.isfinite(values.sum(axis=2))


def can_train(known: Bools, periods: Periods, years: Years) -> Bools:
    """Return (area,): whether it has deaths in the target years and enough earlier ones."""
    earlier = range(int(periods.years[0]), years[0])
    days = np.zeros((len(earlier), known.shape[1]))
    for row, year in enumerate(earlier):
        days[row] = known[periods.year_slice(year, year)].sum(axis=0) * periods.days
    full = days >= np.maximum(days.max(axis=0, initial=0) / 2, _MIN_DAYS_IN_YEAR)
    return (full.sum(axis=0) >= MIN_TRAINING_YEARS) & known[periods.year_slice(*years)].any(axis=0)


def split_grid(snapshot: Snapshot, grid: Grid, years: Years, choose_ages: bool) -> Grid:
    """Cut the grid's people into strata, and drop its years before the first deaths."""
    splitter = _Splitter(snapshot, grid, years)
    strata = grid.strata
    if choose_ages:
        # A split that costs training years is still better than none at all.
        edges = splitter.edges(keep_history=True) or splitter.edges(keep_history=False)
        strata = replace(strata, ages=recut(strata.ages, edges))
    by_sex = replace(strata, sexes=SEXES)
    if ALL in strata.sexes and splitter.carries(by_sex, keep_history=False):
        strata = by_sex
    first_year = int(grid.periods.years[splitter.known(strata).sum(axis=1) > 0][0])
    periods = Periods.of_years(grid.periods.grain, first_year, years[1])
    return replace(grid, periods=periods, strata=strata)


class _Splitter:
    """Tests which splits by age and sex both the deaths and the population support."""

    def __init__(self, snapshot: Snapshot, grid: Grid, years: Years) -> None:
        self._snapshot, self._grid, self._years = snapshot, grid, years
        self.known = cache(self._known)
        self._counts = cache(lambda strata: len(whole_counts(snapshot, grid, strata).dates))

    def _known(self, strata: Strata) -> Bools:
        return known_cells(self._snapshot.cube("deaths", replace(self._grid, strata=strata)).values)

    def carries(self, strata: Strata, keep_history: bool) -> bool:
        """Return whether both split so; with `keep_history`, also in nearly all training years."""
        periods, years, whole = self._grid.periods, self._years, self._grid.strata
        counts = self._counts(whole)
        needed = max(min(counts, MIN_POPULATION_COUNTS), counts / 2 if keep_history else 0)
        if self._counts(strata) < needed:
            return False
        split, unsplit = self.known(strata), self.known(whole)
        target = periods.year_slice(*years)
        training = periods.year_slice(years[0] - MAX_TRAINING_YEARS, years[0] - 1)
        everywhere = [known[training].all(axis=1).sum() for known in (split, unsplit)]
        return bool(
            can_train(split, periods, years).sum() == can_train(unsplit, periods, years).sum()
            and self._covers(strata, target)
            and (everywhere[0] >= NEARLY_ALL * everywhere[1] or not keep_history)
        )

    def _covers(self, strata: Strata, target: slice) -> bool:
        return not (self.known(self._grid.strata)[target] & ~self.known(strata)[target]).any()

    def edges(self, keep_history: bool) -> tuple[int, ...]:
        """Return the largest set of age edges that the files support together."""
        people = self._grid.strata

        def work(edges: Sequence[int]) -> bool:
            return self.carries(replace(people, ages=recut(people.ages, edges)), keep_history)

        inside = [edge for edge in AGE_EDGES if not can_cut(people.ages, edge)]
        if work(inside):
            return tuple(inside)
        alone = [edge for edge in inside if work([edge])]
        subsets = (s for size in range(len(alone), 0, -1) for s in combinations(alone, size))
        return next(filter(work, subsets), ())
