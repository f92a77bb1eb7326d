"""The store keeps changes, not copies: work out a table's changes, and replay them.

A release holds only the cells that differ from the value stored last, in order of import. What
it said is therefore the replay of all changes up to its id, cut to its coverage. No later import
can alter that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from app.inputs.tidy import COUNTS, Coverage, Measure, TidyTable
from models.arrays import Bools, Dates, Floats, Ints
from models.periods import Grain

# pandas is imported where it is used, so that a run and its readers need not load it.
if TYPE_CHECKING:
    import pandas as pd

NO_LAG = -1
"""The lag of a value that has no day of registration."""
_KEY = ["series_id", "day", "lag_days"]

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


def absent_value(measure: Measure) -> float:
    return 0.0 if measure in COUNTS else np.nan


def series_keys(coverage: Coverage) -> list[SeriesKey]:
    strata = [(str(age), sex) for age, sex in coverage.strata.each]
    return [(area, age, sex) for area in coverage.areas for age, sex in strata]


def positions(wanted: Ints | Dates, among: Ints | Dates) -> Ints:
    """Return where each of `wanted` is in the distinct `among`; -1 where it is not."""
    if not len(among):
        return np.full(len(wanted), -1)
    # Days and ids lie close together, so a table is quickest. Its two ends stand for all beyond.
    codes = among.astype(np.int64)
    below = codes.min() - 1
    table = np.full(codes.max() - below + 2, -1)
    table[codes - below] = np.arange(len(codes))
    return table.take(wanted.astype(np.int64) - below, mode="clip")


def _is_last(codes: Ints) -> Bools:
    """Return whether each of these small, non-negative codes occurs for the last time."""
    last, order = np.zeros(codes.max(initial=0) + 1, dtype=np.int64), np.arange(len(codes))
    np.maximum.at(last, codes, order)
    return np.equal(last[codes], order)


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
        days, ids = coverage.starts.astype(np.int64), self._ids(coverage)
        rows = slice(*np.searchsorted(self.day, [days[0], days[-1] + 1]))
        period, column = positions(self.day[rows], days), positions(self.series[rows], ids)
        inside = (period >= 0) & (column >= 0) & (self.release[rows] <= release)
        cell, lag_days = (period * len(ids) + column)[inside], self.lag_days[rows][inside]
        key = cell
        if (lag_days != NO_LAG).any():
            with_lag = cell + np.prod(coverage.shape) * (lag_days - NO_LAG)
            key = np.unique(with_lag, return_inverse=True)[1]
        last = _is_last(key)
        return Entries(cell[last], lag_days[last], self.value[rows][inside][last])

    def changes(self, tables: Sequence[TidyTable], release: int) -> "pd.DataFrame":
        """Return the rows that turn the log into these tables: series_id, day, lag_days, value.

        Tables of one file may overlap. A value stated in any of them then holds for all.
        """
        import pandas as pd

        old, new = [], []
        for table in tables:
            coverage = Coverage.of(table)
            old.append(self._rows(coverage, self.replay(coverage, release)))
            new.append(self._rows(coverage, _entries(table)))
        before, after = (pd.concat(rows).drop_duplicates(_KEY) for rows in (old, new))
        both = after.merge(before, "outer", _KEY, suffixes=("", "_before"), indicator="side")
        both.loc[both["side"] == "right_only", "value"] = absent_value(tables[0].measure)
        both.loc[both["side"] == "left_only", "value_before"] = absent_value(tables[0].measure)
        value, value_before = both["value"], both["value_before"]
        changed = (value != value_before) & (value.notna() | value_before.notna())
        return both.loc[changed, [*_KEY, "value"]]

    def extended(self, changes: "pd.DataFrame", release: int) -> "ChangeLog":
        """Return the log with the `changes` of a release that is newer than any in it."""
        old = self.series, self.day, self.lag_days, self.release, self.value
        new = changes.assign(release=release)[[*_KEY, "release", "value"]]
        joined = [np.concatenate([rows, new[name]]) for rows, name in zip(old, new, strict=True)]
        order = np.argsort(joined[1], kind="stable")
        columns: list[Any] = [column[order] for column in joined]
        return ChangeLog(self.series_ids, *columns)

    def _ids(self, coverage: Coverage) -> Ints:
        return np.array([self.series_ids[key] for key in series_keys(coverage)])

    def _rows(self, coverage: Coverage, entries: Entries) -> "pd.DataFrame":
        import pandas as pd

        ids = self._ids(coverage)
        period, column = np.divmod(entries.cell, len(ids))
        key = (ids[column], coverage.starts[period].astype(np.int64), entries.lag_days)
        return pd.DataFrame(dict(zip(_KEY, key, strict=True))).assign(value=entries.value)


def _entries(table: TidyTable) -> Entries:
    period, area, stratum = (
        table.rows[axis].to_numpy(np.int64) for axis in ("period", "area", "stratum")
    )
    lag_days = np.full(len(period), NO_LAG)
    if "registered" in table.rows:
        lag = table.rows["registered"].to_numpy().astype("datetime64[D]") - table.starts[period]
        lag_days = np.where(np.isnat(lag), NO_LAG, lag.astype(np.int64))
    cell = np.ravel_multi_index((period, area, stratum), Coverage.of(table).shape)
    return Entries(cell, lag_days, table.rows["value"].to_numpy(np.float64))
