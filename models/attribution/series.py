"""What an attribution model is fitted to, and the terms that stand for time and the calendar."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import BSpline

from models.arrays import Bools, Floats, Ints
from models.attribution.basis import CrossBasis
from models.periods import DAYS_PER_YEAR, Periods, season_year, weekday, year_fraction

# Degrees of freedom a year of the time spline. The usual 8 would follow an influenza wave, so where
# activity is known there is one, and harmonics give the seasonal course that all years share.
_DF, _DF_WITH_INFLUENZA = 8, 1
_HARMONICS = 3


@dataclass(frozen=True)
class Series:
    """The deaths of one age band, with their exposures."""

    periods: Periods
    deaths: Floats
    """(period, area); NaN where a count is unknown, or is not to be learnt from."""
    temp_c: Floats
    """(lags + step, area), where a period has one step or seven."""
    bases: tuple[CrossBasis, ...]
    holidays: Floats
    """(period, area)."""
    activity: Floats | None = None
    """(period, area, lag): influenza activity; NaN where unknown."""
    covid_deaths: Floats | None = None
    """(period, area); 0 where unknown."""

    @property
    def steps(self) -> int:
        """How many steps of temperature a period has."""
        return self.periods.days // self.bases[0].step_days

    def during(self, part: slice) -> Self:
        """Return a stretch of the periods, with the same bases."""
        steps = slice(part.start * self.steps, part.stop * self.steps + self.bases[0].lags)
        by_period = {
            name: values[part]
            for name in ("periods", "deaths", "holidays", "activity", "covid_deaths")
            if (values := getattr(self, name)) is not None
        }
        return replace(self, temp_c=self.temp_c[steps], **by_period)

    @cached_property
    def has_activity(self) -> Bools:
        """(period,): whether influenza activity is known for any of the period's deaths."""
        if self.activity is None:
            return np.zeros(len(self.periods), dtype=bool)
        return np.asarray(np.isfinite(self.activity.sum(axis=2) + self.deaths).any(axis=1))

    @cached_property
    def seasons(self) -> Ints:
        """The seasons that get an influenza coefficient."""
        return np.unique(season_year(self.periods.starts[self.has_activity]))

    @cached_property
    def time_spline(self) -> Floats:
        """(period, column): a cubic B-spline, whose columns add up to 1."""
        df = np.cumsum(np.where(self.has_activity, _DF_WITH_INFLUENZA, _DF))
        pieces = max(round(df[-1] * self.periods.days / DAYS_PER_YEAR), 1)
        times = np.arange(len(df), dtype=float)
        knots = np.interp(np.linspace(df[0], df[-1], pieces + 1), df, times)
        return BSpline.design_matrix(times, np.pad(knots, 3, "edge"), 3).toarray()

    @cached_property
    def calendar(self) -> Floats:
        """(period, column): the weekdays of daily deaths, and the harmonics if they are needed."""
        days = self.periods.middles
        orders = np.arange(1, 1 + _HARMONICS * self.has_activity.any())
        angles = 2 * np.pi * np.outer(year_fraction(days), orders)
        weekdays = weekday(days)[:, None] == np.arange(self.periods.days == 1 and 6)
        return np.hstack([weekdays, np.sin(angles), np.cos(angles)])
