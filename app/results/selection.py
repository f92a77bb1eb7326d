"""Apply a request's filters and `by` to a grid: find the cells that each row of the reply sums."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from math import prod
from typing import Any

import numpy as np

from app.errors import ParameterError
from app.geography.profile import home
from app.geography.tree import Geography, Level
from app.inputs.cube import Grid
from app.results.filters import AREA_WORDS, Filters
from app.results.rows import LazyRows, Row, plain
from app.wording import listed
from models.arrays import Bools, Floats, Ints
from models.periods import Periods, season_label, week_label
from models.strata import ALL, Strata

_TIME_COLUMNS: dict[str, tuple[str, Callable[[date], Any]]] = {
    "day": ("date", lambda day: day),
    "week": ("week", week_label),
    "month": ("month", lambda day: day.isoformat()[:7]),
    "year": ("year", lambda day: day.year),
    "season": ("season", season_label),
}


@dataclass(frozen=True)
class Group:
    """Positions on one axis of a grid that are summed, and the columns that name the sum."""

    columns: Mapping[str, Any]
    members: list[int]


@dataclass(frozen=True)
class Selection:
    """One row for each group of periods x areas x strata; periods vary slowest."""

    periods: list[Group]
    areas: list[Group]
    strata: list[Group]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.periods), len(self.areas), len(self.strata)

    def __len__(self) -> int:
        return prod(self.shape)

    def positions(self, rows: range) -> tuple[Ints, ...]:
        """Return each row's group of periods, of areas and of strata."""
        return np.unravel_index(np.arange(rows.start, rows.stop), self.shape)

    def columns(self, rows: range) -> list[Row]:
        """Return what names each row: a column for each word of `by`, then `from` and `to`."""
        named = []
        for t, a, s in zip(*(axis.tolist() for axis in self.positions(rows)), strict=True):
            row = {**self.periods[t].columns, **self.areas[a].columns, **self.strata[s].columns}
            row["from"], row["to"] = row.pop("from"), row.pop("to")
            named.append(row)
        return named

    def sum(self, values: Floats) -> Floats:
        """Sum (period, area, stratum) to `shape`. A sum with a NaN in it is NaN."""
        if not len(self):
            return np.zeros(self.shape)
        for axis, groups in enumerate((self.periods, self.areas, self.strata)):
            values = np.stack([values.take(g.members, axis).sum(axis) for g in groups], axis)
        return values

    def counts(self, **cells: Floats) -> LazyRows:
        """Return rows with each of `cells` summed into a whole number; None where unknown."""
        sums = {name: self.sum(values).ravel() for name, values in cells.items()}

        def make(rows: range) -> list[Row]:
            made = self.columns(rows)
            for name, values in sums.items():
                numbers = plain(values[rows.start : rows.stop], whole=True)
                for row, number in zip(made, numbers, strict=True):
                    row[name] = number
            return made

        return LazyRows(len(self), make)


def select(
    filters: Filters,
    grid: Grid,
    geography: Geography,
    covered: Bools | None = None,
    phases: Sequence[date] = (),
) -> Selection:
    """Group the cells that pass `filters`. Periods outside the grid or `covered` give no rows."""
    return Selection(
        group_periods(filters, grid.periods, covered, phases),
        group_areas(filters, grid.areas, geography),
        group_strata(filters, grid.strata),
    )


def _gather(members: Iterable[int], columns_of: Callable[[int], Row]) -> list[Group]:
    groups: dict[tuple[Any, ...], Group] = {}
    for member in members:
        columns = columns_of(member)
        groups.setdefault(tuple(columns.values()), Group(columns, [])).members.append(member)
    return list(groups.values())


def group_periods(
    filters: Filters, periods: Periods, covered: Bools | None = None, phases: Sequence[date] = ()
) -> list[Group]:
    """Group the periods within the filters' dates by the time words in `by`.

    A week belongs to the month and the year of its Thursday. Periods that are not `covered` are
    left out. `phases` are the first days of phase 1, 2 and so on.
    """
    if "phase" in filters.by and not phases:
        raise ParameterError("by", "only a pandemic study has phases; use week, month or year")
    if "day" in filters.by and periods.grain == "week":
        raise ParameterError(
            "by", "these deaths are counted by week, not by day; use week, month, year or total"
        )
    inside = (periods.ends >= np.datetime64(filters.first_day or date.min)) & (
        periods.starts <= np.datetime64(filters.last_day or date.max)
    )
    if covered is not None:
        inside &= covered
    kept = [column for word, column in _TIME_COLUMNS.items() if word in filters.by]
    if "phase" in filters.by:
        kept.append(("phase", partial(bisect_right, phases)))
    middles, starts, ends = periods.middles.tolist(), periods.starts.tolist(), periods.ends.tolist()
    groups = _gather(
        np.flatnonzero(inside).tolist(), lambda i: {name: of(middles[i]) for name, of in kept}
    )
    return [
        Group({**g.columns, "from": starts[g.members[0]], "to": ends[g.members[-1]]}, g.members)
        for g in groups
    ]


def group_areas(filters: Filters, areas: Sequence[str], geography: Geography) -> list[Group]:
    words = [word for word in (*AREA_WORDS[1:], "area") if word in filters.by]

    def columns_of(member: int) -> Row:
        return {word: _holder(areas[member], word, geography) for word in words}

    members = _area_members(resolve_areas(filters.areas, geography), areas, geography)
    groups = _gather(members, columns_of)
    return groups if "area" in filters.by else sorted(groups, key=lambda g: [*g.columns.values()])


def level_of(word: str, geography: Geography) -> Level:
    """Return the level that a word of `by` other than `area` stands for.

    Regions are NUTS 1, or NUTS 2 where NUTS 1 is the whole country and so ends in 0, as in DK0.
    """
    if word != "region":
        return home().level(word)
    return home().level("nuts2") if f"{home().root}0" in geography.areas else "region"


def _holder(area: str, word: str, geography: Geography) -> str:
    holder = area if word == "area" else geography.ancestor(area, level_of(word, geography))
    if holder is None:
        raise ParameterError("by", f"these deaths are for {area} as a whole, not by {word}")
    return holder


def resolve_areas(names: Iterable[str], geography: Geography) -> list[str]:
    """Return the codes. Commas separate areas, unless they are part of a name."""
    codes = []
    for name in names:
        try:
            codes.append(geography.resolve(name))
        except ValueError as error:
            if "," not in name:
                raise ParameterError("area", str(error)) from None
            codes += resolve_areas(name.split(","), geography)
    return codes


def _area_members(wanted: Sequence[str], areas: Sequence[str], geography: Geography) -> list[int]:
    if not wanted:
        return list(range(len(areas)))
    # Asking for all the parts of an area also matches data for the area. This is inferred only
    # in the built-in tree, since an imported one may not list every part of an area.
    built_in = home().geography
    leaves = {leaf for code in wanted if code in built_in.areas for leaf in built_in.leaves(code)}
    whole = {*wanted, *(code for code in built_in.areas if built_in.leaves(code) <= leaves)}
    members = [i for i, area in enumerate(areas) if not whole.isdisjoint(geography.lineage(area))]
    chosen = {areas[i] for i in members}
    reached = {up for area in chosen for up in geography.lineage(area)}
    for code in wanted:
        if code not in reached and chosen.isdisjoint(geography.lineage(code)):
            holder = next((up for up in geography.lineage(code) if up in areas), None)
            cause = f"is counted only as part of {holder}" if holder else "has no data here"
            raise ParameterError(
                "area", f"{code} {cause}; use {listed(areas)}, or an area made of them"
            )
    return members


def group_strata(filters: Filters, strata: Strata) -> list[Group]:
    for age in filters.ages:
        if age.parts(strata.ages) is None:
            bands = ", ".join(map(str, strata.ages))
            allowed = f"use a union of {bands}" if bands != ALL else "these deaths have no ages"
            raise ParameterError("age", f"{age} cannot be told apart; {allowed}")
    if filters.sex != ALL and filters.sex not in strata.sexes:
        raise ParameterError(
            "sex", f"{filters.sex} cannot be told apart; use {' or '.join(strata.sexes)}"
        )
    each = strata.each
    members = (
        i
        for i, (age, sex) in enumerate(each)
        if filters.sex in (ALL, sex)
        and (not filters.ages or any(wanted.contains(age) for wanted in filters.ages))
    )
    kept = [word for word in ("age", "sex") if word in filters.by]
    return _gather(members, lambda i: {word: str(getattr(each[i], word)) for word in kept})
