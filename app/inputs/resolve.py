"""Find the winning value of each cell among tables of any resolution.

Tables are painted at their own resolution, then summed one axis at a time: strata, days, areas.
After each step, what has come to the same resolution is merged by priority. A sum is unknown
unless all of its parts are known, and it ranks as its best part.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from app.geography.tree import Geography, Level
from app.inputs.changes import positions
from app.inputs.layout import Layout
from app.inputs.priority import IMPLIED, UNCOVERED
from app.inputs.tidy import COUNTS
from models.arrays import Bools, Dates, Floats, Ints
from models.periods import Grain
from models.strata import ALL, SEXES, AgeBand, Strata, bands_from_edges

# Other measures, such as temperature or a limit, are found only as they were imported.
_SUMMED = COUNTS | {"population"}


class Layer(NamedTuple):
    """Values, each with its rank in the order of priority; the lowest rank wins."""

    values: Floats
    rank: Ints

    @classmethod
    def uncovered(cls, *shape: int) -> "Layer":
        return cls(np.full(shape, np.nan), np.full(shape, UNCOVERED))

    @classmethod
    def stack(cls, layers: Iterable["Layer"], axis: int) -> "Layer":
        values, rank = zip(*layers, strict=True)
        return cls(np.stack(values, axis), np.stack(rank, axis))

    def at(self, index: Any) -> "Layer":
        return Layer(self.values[index], self.rank[index])

    def sum(self, axis: int) -> "Layer":
        if self.rank.shape[axis] == 1:
            return Layer(self.values.squeeze(axis), self.rank.squeeze(axis))
        covered = self.rank.max(axis) != UNCOVERED
        return Layer(self.values.sum(axis), np.where(covered, self.rank.min(axis), UNCOVERED))

    def merge(self, other: "Layer") -> "Layer":
        """A blank in one source, or in one part of a whole, does not hide what another knows."""
        blank, other_blank = np.isnan(self.values), np.isnan(other.values)
        take = np.where(blank == other_blank, other.rank < self.rank, blank)
        return Layer(
            np.where(take, other.values, self.values), np.where(take, other.rank, self.rank)
        )


@dataclass(frozen=True)
class Request:
    """Like a grid, but its periods need not follow one another."""

    grain: Grain
    starts: Dates
    areas: Sequence[str]
    strata: Strata
    footprint: frozenset[str] | None


@dataclass
class _Family:
    """Tables of one source that can be painted on one canvas."""

    ages: set[AgeBand] = field(default_factory=set)
    tables: list[Layout] = field(default_factory=list)
    """Best first."""

    def admits(self, layout: Layout) -> bool:
        new = set(layout.strata.ages) - self.ages
        return not any(age.overlaps(known) for age in new for known in self.ages)


@dataclass(frozen=True)
class Resolver:
    """Answers one request from `layouts`: the tables of one measure, best first."""

    layouts: Sequence[Layout]
    read: Callable[[Layout], Layer]
    geography: Geography
    request: Request

    def resolve(self) -> Layer:
        """Return (period, area, stratum)."""
        request = self.request
        known = self._may_be_known()
        if known.size and known.all() and request.areas:
            return self._resolve_all()
        whole = Layer.uncovered(len(request.starts), len(request.areas), len(request.strata))
        if known.any() and request.areas:
            some = replace(self, request=replace(request, starts=request.starts[known]))
            whole.values[known], whole.rank[known] = some.resolve()
        return whole

    def _may_be_known(self) -> Bools:
        """Return (period,). Often most are not: earlier years, or a summer file's winters."""
        starts = self.request.starts
        if any(layout.measure == "covid_deaths" for layout in self.layouts):
            return np.ones(len(starts), dtype=bool)  # Its zeros are implied.
        return np.isin(starts, np.concatenate([starts[:0], *(t.starts for t in self.layouts)]))

    def _resolve_all(self) -> Layer:
        request = self.request
        by_grain: dict[tuple[str, Grain], Layer] = {}
        for family in self._families():
            for key, layer in self._by_area(family):
                by_grain[key] = by_grain[key].merge(layer) if key in by_grain else layer
        own: dict[str, list[Layer]] = defaultdict(list)
        for (area, grain), layer in by_grain.items():
            own[area].append(layer if grain == request.grain else _weekly(layer))
        return Layer.stack(self._gather(own), axis=1)

    def _families(self) -> list[_Family]:
        alike: dict[tuple[str, Grain, Level, bool], list[_Family]] = defaultdict(list)
        for layout in self.layouts:
            sums_to_weeks = layout.measure in COUNTS and self.request.grain == "week"
            if layout.grain != self.request.grain and not sums_to_weeks:
                continue
            families = alike[layout.source, layout.grain, layout.level, ALL in layout.strata.sexes]
            family = next((family for family in families if family.admits(layout)), None)
            if family is None:
                families.append(family := _Family())
            family.ages.update(layout.strata.ages)
            family.tables.append(layout)
        return [family for families in alike.values() for family in families]

    def _by_area(self, family: _Family) -> Iterator[tuple[tuple[str, Grain], Layer]]:
        """Yield each area's (period, stratum), in the family's grain and the strata asked for."""
        first = family.tables[0]
        sparse = first.measure == "covid_deaths"
        ages = _padded(family.ages, self.request.strata) if sparse else family.ages
        strata = Strata(tuple(sorted(ages)), (ALL,) if ALL in first.strata.sexes else SEXES)
        parts = [strata.select(*stratum) or [] for stratum in self.request.strata.each]
        if first.measure not in _SUMMED:
            parts = [part if len(part) == 1 else [] for part in parts]
        listed = {area for table in family.tables for area in table.areas}
        areas = self._of_use(self._peers(listed) if sparse else listed)
        if not (areas and any(parts)):
            return
        starts = self.request.starts
        if first.grain != self.request.grain:
            starts = (starts[:, None] + np.arange(7)).ravel()
        canvas = self._paint(family, starts, areas, strata)
        if sparse:
            self._imply_zeros(family, starts, canvas)
        nothing = Layer.uncovered(len(starts), len(areas))
        sums = (canvas.at((..., part)).sum(axis=-1) if part else nothing for part in parts)
        summed = Layer.stack(sums, axis=-1)
        for column, area in enumerate(areas):
            yield (area, first.grain), summed.at((slice(None), column))

    def _peers(self, areas: set[str]) -> list[str]:
        """Return all areas of the same level in the same countries."""

        def kind(area: str) -> tuple[str, Level]:
            return self.geography.lineage(area)[-1], self.geography.level(area)

        kinds = set(map(kind, areas))
        return [area for area in self.geography.areas if kind(area) in kinds]

    def _of_use(self, areas: Iterable[str]) -> list[str]:
        wanted, footprint = set(self.request.areas), self.request.footprint
        if self.layouts[0].measure not in _SUMMED:
            return sorted(wanted.intersection(areas))
        return sorted(
            area
            for area in areas
            if not wanted.isdisjoint(self.geography.lineage(area))
            and (footprint is None or self.geography.leaves(area) <= footprint)
        )

    def _paint(self, family: _Family, starts: Dates, areas: list[str], strata: Strata) -> Layer:
        canvas = Layer.uncovered(len(starts), len(areas), len(strata))
        for table in family.tables:
            places = (
                positions(table.starts, starts),
                _places(table.areas, areas),
                _places(table.strata.each, strata.each),
            )
            source = np.ix_(*(place >= 0 for place in places))
            target = np.ix_(*(place[place >= 0] for place in places))
            under = canvas.at(target)
            if not (table.best_rank < under.rank).any():
                continue  # Wholly superseded, so never read.
            own = self.read(table).at(source)
            wins = own.rank < under.rank
            if table.measure not in COUNTS:
                wins &= ~np.isnan(own.values)
            canvas.values[target] = np.where(wins, own.values, under.values)
            canvas.rank[target] = np.where(wins, own.rank, under.rank)
        return canvas

    def _imply_zeros(self, family: _Family, starts: Dates, canvas: Layer) -> None:
        """Fill in the zeros that sparse tables leave out, up to the last period that any has."""
        last = max(table.starts[-1] for table in family.tables)
        furthest = (table for table in family.tables if table.starts[-1] == last)
        absent = (canvas.rank == UNCOVERED) & (starts <= last)[:, None, None]
        canvas.values[absent] = 0
        canvas.rank[absent] = IMPLIED + min(self.read(t).rank[-1].min() for t in furthest)

    def _gather(self, own: dict[str, list[Layer]]) -> Iterator[Layer]:
        """Yield each area asked for: its own values, merged with the sum of its children."""
        geography, footprint = self.geography, self.request.footprint
        above_data = {up for area in own for up in geography.lineage(area)[1:]}
        children = defaultdict(list)
        for code, area in geography.areas.items():
            if area.parent in above_data and (
                footprint is None
                or not footprint.isdisjoint(leaves := geography.leaves(code))
                or not leaves
            ):
                children[area.parent].append(code)
        nothing = Layer.uncovered(len(self.request.starts), len(self.request.strata))

        def whole(area: str) -> Layer:
            layers = list(own.get(area, ()))
            if area in children and self.layouts[0].measure in _SUMMED:
                layers.append(_total(parts(area)))
            return reduce(Layer.merge, layers) if layers else nothing

        def parts(area: str) -> list[Layer]:
            """Of two sets of codes for the same ground, count only one in each period."""
            found = {child: whole(child) for child in children[area]}
            for recoding in geography.recodings:
                stand_ins = [found.pop(code) for code in recoding.stand_ins if code in found]
                leaves = frozenset().union(*map(geography.leaves, recoding.in_use))
                if stand_ins and (footprint is None or leaves <= footprint):
                    in_use = _total([found.pop(code) for code in recoding.in_use])
                    found[recoding.in_use[0]] = in_use.merge(_total(stand_ins))
            return list(found.values()) or [nothing]

        return map(whole, self.request.areas)


def _total(parts: list[Layer]) -> Layer:
    return Layer.stack(parts, axis=0).sum(axis=0)


def _places(items: Sequence[Any], among: Sequence[Any]) -> Ints:
    place = {item: i for i, item in enumerate(among)}
    return np.array([place.get(item, -1) for item in items])


def _weekly(days: Layer) -> Layer:
    shape = (-1, 7, days.values.shape[1])
    return Layer(days.values.reshape(shape), days.rank.reshape(shape)).sum(axis=1)


def _padded(ages: set[AgeBand], wanted: Strata) -> set[AgeBand]:
    """Add the bands that a sparse file leaves out because nobody in them died."""
    pieces = bands_from_edges(
        edge for age in (*ages, *wanted.ages) for edge in (age.start, age.stop)
    )
    return ages | {piece for piece in pieces if not any(map(piece.overlaps, ages))}
