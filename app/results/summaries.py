"""The common sums of a run, which are stored with it and outlast its draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

from app.geography.profile import home
from app.geography.tree import Level
from app.results.estimate import Loader, estimate, plain_figures, stratum_labels
from app.results.filters import Filters
from app.results.frame import Frame
from app.results.selection import Group, group_periods, group_strata
from app.wording import level_noun
from models.arrays import Floats
from models.strata import AgeBand, Strata
from models.threads import in_threads

BROAD_AGES = (AgeBand(0, 65), AgeBand(65))


def describe_kept() -> str:
    small = home().small_level
    exception = f"; a {level_noun(small)} only in total" if small else ""
    return (
        "weeks and years of single areas, for all ages, each band, 0-64, 65+ or one sex "
        f"(a country also by age and sex{exception})"
    )


@dataclass(frozen=True)
class Summary:
    """One node's figures, (group of periods, group of strata, figure)."""

    area: str
    periods: list[tuple[str, str, str]]
    """Label, first day and last day."""
    strata: list[tuple[str, str]]
    """Age and sex."""
    figures: Floats

    def rows(self) -> Iterator[tuple[object, ...]]:
        for position, stratum in enumerate(self.strata):
            figures = plain_figures(self.figures[:, position])
            for period, values in zip(self.periods, figures, strict=True):
                yield self.area, *stratum, *period, *values


def summarise(frame: Frame, load: Loader) -> Iterator[Summary]:
    periods = [*_kept_periods(frame, "week"), *_kept_periods(frame, "year")]
    labels = [tuple(map(str, group.columns.values())) for group in periods]

    def of(node: str) -> Summary:
        strata = kept_strata(frame.grid.strata, frame.geography.level(node))
        figures = estimate(frame, cache(load), [node], periods, list(strata.values()))
        return Summary(node, [(a, b, c) for a, b, c in labels], list(strata), figures)

    return in_threads(of, frame.nodes)


def _kept_periods(frame: Frame, word: str) -> list[Group]:
    """A year under way ends with its last deaths, as it does in a reply."""
    periods, last = frame.grid.periods, frame.observed_to
    so_far = group_periods(Filters(by=(word,), last_day=last), periods, frame.covered)
    return so_far + group_periods(Filters(by=(word,)), periods, frame.covered)[len(so_far) :]


def kept_strata(strata: Strata, level: Level) -> dict[tuple[str, str], Group]:
    wanted = [Filters()]
    if level != home().small_level:
        wanted += [Filters(ages=(age,)) for age in BROAD_AGES if age.parts(strata.ages)]
        wanted += [Filters(by=("age",))]
        by_sex = wanted if level == "country" else wanted[:1]
        wanted += [replace(filters, by=(*filters.by, "sex")) for filters in by_sex]
    groups = (group for filters in wanted for group in group_strata(filters, strata))
    return {stratum_labels(strata, group.members): group for group in groups}
