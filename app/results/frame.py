"""The periods, areas and strata that a run has figures for, and the larger areas that hold them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np

from app.geography.profile import home
from app.geography.tree import Area, Geography, Level
from app.inputs.cube import Grid
from models.arrays import Bools
from models.periods import Periods
from models.strata import AgeBand, Strata


@dataclass(frozen=True)
class Frame:
    grid: Grid
    geography: Geography
    covid_strata: tuple[Strata, ...]
    """How each array of COVID-19 deaths is split, coarsest first."""
    observed_to: date | None
    summers_only: bool = False
    has_population: bool | None = None
    """None in a run from before its population was kept."""

    @property
    def level(self) -> Level:
        return self.geography.level(self.grid.areas[0])

    @cached_property
    def covered(self) -> Bools:
        """Which of the grid's periods the run has figures for."""
        periods = self.grid.periods
        return periods.in_summer if self.summers_only else np.ones(len(periods), dtype=bool)

    def periods_of(self, year: int) -> slice:
        """Return the periods of the grid that a year's tallies hold."""
        periods = self.grid.periods
        return periods.summer_slice(year) if self.summers_only else periods.year_slice(year, year)

    @cached_property
    def nodes(self) -> Counter[str]:
        """The grid's areas and all their ancestors, each with the number of grid areas in it."""
        return self._count_up(self.grid.areas)

    def _count_up(self, areas: Iterable[str]) -> Counter[str]:
        return Counter(up for area in areas for up in self.geography.lineage(area))

    def cover(self, members: Iterable[int]) -> list[str]:
        """Return the fewest nodes that together are exactly these areas of the grid."""
        areas = [self.grid.areas[member] for member in members]
        whole = {node for node, held in self._count_up(areas).items() if held == self.nodes[node]}
        return sorted(node for node in whole if self.geography.areas[node].parent not in whole)

    def to_json(self) -> dict[str, Any]:
        """Imported areas are kept too, so that a later areas file cannot change the run."""
        periods = self.grid.periods
        imported = (self.geography.areas[n] for n in self.nodes if n not in home().geography.areas)
        return {
            "grain": periods.grain,
            "first_day": periods.first.isoformat(),
            "periods": periods.count,
            "summers_only": self.summers_only,
            "has_population": self.has_population,
            "areas": self.grid.areas,
            "strata": strata_to_json(self.grid.strata),
            "covid_strata": list(map(strata_to_json, self.covid_strata)),
            "imported_areas": [(a.code, a.name, a.parent, a.aliases) for a in imported],
        }

    @classmethod
    def from_json(cls, saved: Mapping[str, Any], observed_to: date | None) -> Self:
        periods = Periods(saved["grain"], date.fromisoformat(saved["first_day"]), saved["periods"])
        imported = (
            Area(code, name, parent, aliases=tuple(aliases))
            for code, name, parent, aliases in saved["imported_areas"]
        )
        return cls(
            Grid(periods, tuple(saved["areas"]), strata_from_json(saved["strata"])),
            home().geography.extended(imported),
            tuple(map(strata_from_json, saved["covid_strata"])),
            observed_to,
            summers_only=saved.get("summers_only", False),
            has_population=saved.get("has_population"),
        )


def strata_to_json(strata: Strata) -> dict[str, list[str]]:
    return {"ages": list(map(str, strata.ages)), "sexes": list(strata.sexes)}


def strata_from_json(saved: Mapping[str, list[str]]) -> Strata:
    return Strata(tuple(map(AgeBand.parse, saved["ages"])), tuple(saved["sexes"]))
