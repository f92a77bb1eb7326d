"""The store keeps changes, not copies: work out a table's changes, and replay them.

A release holds only the cells that differ from the value stored last, in order of import. What
it said is therefore the replay of all changes up to its id, cut to its coverage. No later import
can alter that.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from app.inputs.release import Coverage
from app.inputs.tidy import COUNTS, Measure, Table
from models.arrays import Dates, Floats, Ints
from models.periods import Grain

NO_LAG = -1
"""The lag of a value that has no day of registration."""
_LAGS = 2**22

SeriesKey = tuple[str, str, str]
"""Area, age and sex."""


class Stream(NamedTuple):
    """The series whose changes are read together."""

    measure: Measure
    source: str
    grain: Grain


class Entries(NamedTuple):
    """Values by cell and day of registration."""

    cell: Ints
    """The flat position in a coverage's (period, area, stratum)."""
    lag_days: Ints
    value: Floats

    def keyed(self) -> pd.Series:
        return pd.Series(self.value, index=self.cell * _LAGS + (self.lag_days - NO_LAG))


def _unkeyed(values: pd.Series) -> Entries:
    cell, lag = np.divmod(values.index.to_numpy(np.int64), _LAGS)
    return Entries(cell, lag + NO_LAG, values.to_numpy(np.float64))


def absent_value(measure: Measure) -> float:
    return 0.0 if measure in COUNTS else np.nan


def series_keys(coverage: Coverage) -> list[SeriesKey]:
    strata = [(str(age), sex) for age, sex in coverage.strata.each]
    return [(area, age, sex) for area in coverage.areas for age, sex in strata]


def positions(wanted: Ints | Dates, among: Ints | Dates) -> Ints:
    """Return where each of `wanted` is in the distinct `among`; -1 where it is not."""
    return pd.Index(among.astype(np.int64)).get_indexer(wanted.astype(np.int64))


@dataclass(frozen=True)
class ChangeLog:
    """The stored rows of one stream, by day and then by release."""

    series_ids: Mapping[SeriesKey, int]
    series: Ints
    day: Ints
    lag_days: Ints
    release: Ints
    value: Floats

    def replay(self, coverage: Coverage, release: int) -> Entries:
        """Return the last value stored up to `release` for each entry of `coverage`."""
        days = coverage.starts.astype(np.int64)
        rows = slice(*np.searchsorted(self.day, [days[0], days[-1] + 1]))
        ids = np.array([self.series_ids[key] for key in series_keys(coverage)])
        period, column = positions(self.day[rows], days), positions(self.series[rows], ids)
        inside = (period >= 0) & (column >= 0) & (self.release[rows] <= release)
        cell = (period * len(ids) + column)[inside]
        history = Entries(cell, self.lag_days[rows][inside], self.value[rows][inside]).keyed()
        return _unkeyed(history[~history.index.duplicated(keep="last")])


def changes(table: Table, before: Entries) -> Entries:
    """Return the entries that turn `before` into the table."""
    old, new = before.keyed(), _entries(table).keyed()
    keys, absent = old.index.union(new.index), absent_value(table.measure)
    old, new = old.reindex(keys, fill_value=absent), new.reindex(keys, fill_value=absent)
    return _unkeyed(new[(old != new) & (old.notna() | new.notna())])


def _entries(table: Table) -> Entries:
    period, area, stratum = (
        table.rows[axis].to_numpy(np.int64) for axis in ("period", "area", "stratum")
    )
    lag_days = np.full(len(period), NO_LAG)
    if "registered" in table.rows:
        lag = table.rows["registered"].to_numpy().astype("datetime64[D]") - table.starts[period]
        lag_days = np.where(np.isnat(lag), NO_LAG, lag.astype(np.int64))
    cell = np.ravel_multi_index((period, area, stratum), Coverage.of(table).shape)
    return Entries(cell, lag_days, table.rows["value"].to_numpy(np.float64))
