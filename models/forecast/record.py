"""The weeks that a forecast learns from: deaths beside the baseline, weather and influenza."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from models.arrays import Bools, Floats
from models.baseline.history import MAX_TRAINING_YEARS, History
from models.forecast import HORIZONS
from models.forecast.seasons import same_time_of_year
from models.periods import Periods


class Series(NamedTuple):
    periods: Periods
    values: NDArray[Any]
    """(period, ...); NaN where unknown."""

    def on(self, periods: Periods) -> Floats:
        """Return the value of the period that holds each of `periods`; NaN if none does."""
        position = self.periods.index(periods.starts)
        inside = (position >= 0) & (position < len(self.periods))
        found = np.full((len(periods), *self.values.shape[1:]), np.nan)
        found[inside] = self.values[position[inside]]
        return found

    def until(self, day: date) -> "Series":
        """Return the periods that were over on `day`."""
        over = slice(np.count_nonzero(self.periods.ends <= np.datetime64(day)))
        return Series(self.periods[over], self.values[over])


@dataclass(frozen=True)
class Record:
    """Up to ten years of weeks, then one `year`, then four weeks. Deaths are (week, area, stratum).

    Only that year's baseline is needed. It is carried into the other years by the time of year.
    """

    weeks: Periods
    baseline: Floats
    deaths: Floats
    """As registered so far; 0 where unknown."""
    registered_baseline: Floats
    """The baseline of the known counts, times the share of their deaths that is registered."""
    years_later: Floats
    """(week,): 0 in the year of the baseline, -1 in the year before."""
    masked: Bools
    """(week,): the shock periods, such as a pandemic."""
    late_sd: Floats
    """(week,): the sd of the deaths still to be registered, as a share of the baseline."""
    temp_c: Floats | None
    """(day, area); NaN where unknown."""
    influenza: Floats | None
    """(week,): the activity in all areas together, in any unit; NaN where unknown."""

    @property
    def learn_from(self) -> Bools:
        """(week,): the weeks of earlier years, outside the shock periods."""
        return (self.years_later <= -1) & ~self.masked

    @classmethod
    def of(
        cls,
        history: History,
        baseline: Series,
        growth: float,
        temp_c: Series | None = None,
        influenza: Series | None = None,
        late_sd: Series | None = None,
    ) -> Self:
        """Sum the history to weeks.

        baseline: one year's expected deaths under typical weather, (period, area, stratum).
        growth: the factor by which they change in a year.
        temp_c, influenza: (period, area), by day or week. late_sd: (week,), in deaths.
        """
        weeks = record_weeks(history, int(baseline.periods.years[0]))
        periods = weeks if history.periods.grain == "week" else weeks.daily()
        position, later = same_time_of_year(periods, baseline.periods)
        expected = baseline.values[position] * growth ** later[:, None, None]
        deaths, share, masked = (
            Series(history.periods, values).on(periods)
            for values in (history.deaths, history.completeness, history.masked)
        )
        weekly = periods.sum_weeks(expected)
        by_area = weekly.sum(axis=2)
        return cls(
            weeks=weeks,
            baseline=weekly,
            deaths=periods.sum_weeks(np.nan_to_num(deaths)),
            registered_baseline=periods.sum_weeks(np.where(np.isnan(deaths), 0, expected * share)),
            years_later=periods.sum_weeks(later) * periods.days / 7,
            masked=periods.sum_weeks(masked == 1) > 0,
            late_sd=np.nan_to_num(late_sd.on(weeks) if late_sd else 0) / by_area.sum(axis=1),
            temp_c=temp_c.on(weeks.daily()) if temp_c else None,
            influenza=_mean_of_areas(influenza.on(weeks), by_area) if influenza else None,
        )


def record_weeks(history: History, first_year: int, last_year: int | None = None) -> Periods:
    """Return the weeks that forecasts made in these years need."""
    years = history.periods.year_slice(first_year - MAX_TRAINING_YEARS, last_year or first_year)
    start = years.start + int(np.isfinite(history.deaths[years]).any(axis=(1, 2)).argmax())
    periods = history.periods[start : years.stop]
    return Periods.spanning("week", periods.first, periods.last_day + timedelta(weeks=HORIZONS))


def _mean_of_areas(values: Floats, weights: Floats) -> Floats:
    """Average (week, area) over the areas that are known; NaN where none is."""
    known = np.sum(weights * np.isfinite(values), axis=1)
    return np.nansum(weights * values, axis=1) / np.where(known > 0, known, np.nan)
