"""What a reader makes of a file, and what the store takes."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd

from app.geography.boundary import Boundary
from app.geography.tree import Area
from models.arrays import Dates, Floats
from models.periods import Grain
from models.strata import Strata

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
]

COUNTS: frozenset[Measure] = frozenset({"deaths", "covid_deaths", "influenza_cases"})
"""Measures whose absent cells are 0 within a table's coverage. Elsewhere absent is unknown."""


@dataclass(frozen=True)
class Table:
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
    rows: pd.DataFrame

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
    """What it is, for people: "FSO weekly deaths"."""
    source: str
    """`table` for a user's tidy table, else the publisher: `fso`, `eurostat`, `foph`, ..."""
    tables: list[Table] = field(default_factory=list)
    areas: list[Area] = field(default_factory=list)
    borders: list[tuple[str, str]] = field(default_factory=list)
    boundaries: list[Boundary] = field(default_factory=list)
    released: date | None = None
    """The release date that the content implies; a date given from outside comes first."""
    notes: list[str] = field(default_factory=list)
    """What the user should know, such as rows that were set aside."""
