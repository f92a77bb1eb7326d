"""What is usual at a time of year, and a year's baseline carried into other years."""

import numpy as np

from models.arrays import Dates, Floats, Ints
from models.periods import DAYS_PER_YEAR, Periods, year_fraction

_SEASONS = 52
# The usual value of a week is the mean of this many weeks either side, in all earlier years.
_REACH_WEEKS = 2


def seasonal_mean(values: Floats, days: Dates, learn_from: Ints) -> Floats:
    """Return the usual value at each period's time of year; NaN where none was ever known.

    values: (period, ...), NaN where unknown. days: (period,). learn_from: positions of periods.
    """
    season = (year_fraction(days) * _SEASONS).astype(np.int64)
    apart = (np.arange(_SEASONS)[:, None] - season[learn_from] + _REACH_WEEKS) % _SEASONS
    near, past = (apart <= 2 * _REACH_WEEKS).astype(float), values[learn_from]
    total, count = (np.tensordot(near, x, axes=1) for x in (np.nan_to_num(past), ~np.isnan(past)))
    return (total / np.where(count > 0, count, np.nan))[season]


def same_time_of_year(periods: Periods, year: Periods) -> tuple[Ints, Ints]:
    """Map each of `periods` to the period of `year` at that time of year, on the same weekday.

    Return its position in `year`, and how many years later than `year` the period lies.
    """
    later = periods.years - year.years[0]
    position = year.index(periods.starts - np.rint(later * DAYS_PER_YEAR / 7).astype(np.int64) * 7)
    week = 7 // year.days
    return position + week * (position < 0) - week * (position >= len(year)), later
