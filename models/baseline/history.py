"""The data behind a baseline, and the part of it that may train one year."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.baseline.exposure import Population
from models.baseline.weather import Weather
from models.periods import DAYS_PER_YEAR, Periods, monday, year_fraction

MAX_TRAINING_YEARS = 10
MIN_TRAINING_YEARS = 3
_GAPS_ALLOWED_YEARS = 0.5


@dataclass(frozen=True)
class History:
    """Arrays are (period, area, stratum) unless they say otherwise."""

    periods: Periods
    """Whole years."""
    deaths: Floats
    """As registered so far; NaN where unknown."""
    completeness: Floats
    settled: Bools
    """Old enough to train."""
    masked: Bools
    """(period,): named shocks, which never train."""
    holidays: Floats
    """(period, area): the share of days."""
    temperature: Floats | None
    """(period, area), in °C; NaN where unknown."""
    borders: tuple[tuple[int, int], ...]
    population: Population | None

    @cached_property
    def trainable(self) -> Bools:
        return ~np.isnan(self.deaths) & self.settled & ~self.masked[:, None, None]

    def training_years(self, year: int) -> float:
        """Return how many years' worth of periods can train `year`, in the poorest stratum."""
        before = self.periods.year_slice(year - MAX_TRAINING_YEARS, year - 1)
        periods = self.trainable[before].any(axis=1).sum(axis=0).min()
        return float(periods * self.periods.days / DAYS_PER_YEAR)

    def can_predict(self, year: int) -> bool:
        return self.training_years(year) >= MIN_TRAINING_YEARS - _GAPS_ALLOWED_YEARS

    def held_out_years(self, year: int, count: int) -> list[int]:
        """Return the last training years that hold no shock and can themselves be predicted."""
        found = []
        for earlier in range(year - 1, year - MAX_TRAINING_YEARS, -1):
            part = self.periods.year_slice(earlier, earlier)
            if self.can_predict(earlier) and not self.masked[part].any():
                reported = self.trainable[part].any(axis=1).mean(axis=0)
                found += [earlier] if reported.min() > 0.5 else []
        return found[:count]


class Fold:
    """One target year and the years before it. Only `target_exposure` sees its deaths."""

    def __init__(self, history: History, year: int) -> None:
        self.history, self.year = history, year
        window = history.periods.year_slice(year - MAX_TRAINING_YEARS, year)
        first = window.start + int(history.trainable[window].any(axis=(1, 2)).argmax())
        self.window = slice(first, window.stop)
        self.periods = history.periods[self.window]
        self.target = self.periods.year_slice(year, year)
        self.past = slice(0, self.target.start)

        self.trains = history.trainable[self.window][self.past]
        self.deaths = np.where(self.trains, history.deaths[self.window][self.past], 0)
        self.holidays = history.holidays[self.window]
        self.weather = None
        if history.temperature is not None:
            self.weather = Weather.of(self.periods, history.temperature[self.window], self.past)
        completeness = history.completeness[self.window][self.past]
        self.exposure = self._exposure(self.past)[self.past] * np.where(
            self.trains, completeness, 1
        )

    def _exposure(self, seen: slice) -> Floats:
        history, window = self.history, self.window
        if history.population is None:
            return np.ones_like(history.deaths[window])
        deaths = np.full_like(history.deaths[window], np.nan)
        deaths[seen] = (history.deaths[window] / history.completeness[window])[seen]
        return history.population.exposure(self.periods, deaths, ~history.masked[window])

    @cached_property
    def target_exposure(self) -> Floats:
        return self._exposure(slice(None))[self.target]

    @cached_property
    def weeks(self) -> Ints:
        """(period,): the number of its ISO week, counted from the fold's first."""
        mondays = monday(self.periods.starts)
        return (mondays - mondays[0]).astype(np.int64) // 7

    @property
    def week_seasons(self) -> Floats:
        """(week,): how far into the year it lies."""
        return year_fraction(self.periods.middles[self.periods.week_firsts])

    def by_week(self, values: Floats) -> Floats:
        """Sum the past periods to ISO weeks."""
        return self.periods[self.past].sum_weeks(values)
