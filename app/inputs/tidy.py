"""The tidy tables that every reader produces from a file, and that a release stores."""

from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from app.geography.tree import Area, Boundary
from models.arrays import Dates, Floats
from models.periods import DAYS_PER_PERIOD, Grain, Periods
from models.strata import AgeBand, Strata

if TYPE_CHECKING:
    import pandas as pd

Measure = Literal[
    "deaths",
    "covid_deaths",
    "influenza_cases",
    "population",
    "temp_c",
    "forecast_c",
    "holiday",
    "monitor_deaths",
    "monitor_expected",
    "monitor_lower",
    "monitor_upper",
    "monitor_excess",
    "ili",
]

COUNTS: frozenset[Measure] = frozenset({"deaths", "covid_deaths", "influenza_cases"})
"""Measures whose absent cells are 0 within a table's coverage. Elsewhere absent is unknown."""


@dataclass(frozen=True)
class TidyTable:
    """One measure over a rectangle of periods x areas x strata.

    All areas are of one level, and no cell is a total of others. `rows` has at most one row for
    each cell (and day of registration), in these columns:

    period      position in `starts`
    area        position in `areas`
    stratum     position in `strata.each`
    value       NaN where the file leaves it blank
    registered  only where the file has it: the day on which these deaths were registered

    Population is of grain `day`, dated the day at whose end it was counted (31 December).
    """

    measure: Measure
    grain: Grain
    starts: Dates
    """The first days of the periods covered, ascending; there may be gaps."""
    areas: tuple[str, ...]
    strata: Strata
    rows: "pd.DataFrame"

    def dense(self, absent: float) -> Floats:
        """Return (period, area, stratum), summed over days of registration."""
        shape = len(self.starts), len(self.areas), len(self.strata)
        axes = tuple(self.rows[axis].to_numpy(np.int64) for axis in ("period", "area", "stratum"))
        values = np.full(shape, absent, dtype=np.float64)
        values[axes] = 0
        np.add.at(values, axes, self.rows["value"].to_numpy(np.float64))
        return values


@dataclass(frozen=True)
class Contents:
    """All that one file holds."""

    kind: str
    """The kind of file, as users see it: "FSO weekly deaths"."""
    source: str
    """`table` for a user's tidy table, else the publisher: `fso`, `eurostat`, `foph`, ..."""
    tables: list[TidyTable] = field(default_factory=list)
    areas: list[Area] = field(default_factory=list)
    borders: list[tuple[str, str]] = field(default_factory=list)
    boundaries: list[Boundary] = field(default_factory=list)
    released: date | None = None
    """The release date that the content implies; a date given from outside comes first."""
    notes: list[str] = field(default_factory=list)
    """What the user should know, such as rows that were set aside."""
    is_personal: bool = False
    """Whether the file holds records of single people, so that its bytes must not be stored."""


@dataclass(frozen=True, eq=False)
class Coverage:
    """The periods, areas and strata that one table covers, without its values."""

    measure: Measure
    grain: Grain
    starts: Dates
    areas: tuple[str, ...]
    strata: Strata
    has_registration: bool

    @classmethod
    def of(cls, table: TidyTable) -> Self:
        registered = "registered" in table.rows
        return cls(table.measure, table.grain, table.starts, table.areas, table.strata, registered)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.starts), len(self.areas), len(self.strata)

    @property
    def ends(self) -> Dates:
        return self.starts + (DAYS_PER_PERIOD[self.grain] - 1)

    @property
    def span(self) -> Periods:
        """From the first period to the last, gaps included."""
        return Periods.spanning(self.grain, self.starts[0].item(), self.starts[-1].item())

    def to_json(self) -> dict[str, Any]:
        gaps = np.flatnonzero(np.diff(self.starts).astype(int) != DAYS_PER_PERIOD[self.grain])
        return {
            "measure": self.measure,
            "grain": self.grain,
            "periods": [[str(run[0]), len(run)] for run in np.split(self.starts, gaps + 1)],
            "areas": list(self.areas),
            "ages": [str(age) for age in self.strata.ages],
            "sexes": list(self.strata.sexes),
            "has_registration": self.has_registration,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        grain = stored["grain"]
        runs = [Periods(grain, date.fromisoformat(day), count) for day, count in stored["periods"]]
        return cls(
            stored["measure"],
            grain,
            np.concatenate([run.starts for run in runs]),
            tuple(stored["areas"]),
            Strata(tuple(map(AgeBand.parse, stored["ages"])), tuple(stored["sexes"])),
            stored["has_registration"],
        )
