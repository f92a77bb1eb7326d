"""The time axis of all arrays: consecutive days or ISO weeks, each named by its first day."""

import re
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from models.arrays import Bools, Dates, Floats, Ints

Grain = Literal["day", "week"]
DAYS_PER_PERIOD: dict[Grain, int] = {"day": 1, "week": 7}
DAYS_PER_YEAR = 365.2425
SUMMER_PERIODS: dict[Grain, int] = {"day": 92, "week": 14}
"""The length of a summer: June to August, or ISO weeks 22 to 35."""
SEASON_FIRST_WEEK = 27
"""A season runs from this ISO week to the week before it, so that it holds one whole winter."""

_WEEK = re.compile(r"(\d{4})-?W(\d{1,2})", re.IGNORECASE | re.ASCII)


def parse_week(text: str) -> date:
    """Return the Monday of an ISO week written like 2022-W29."""
    match = _WEEK.fullmatch(text.strip())
    if not match:
        raise ValueError(f"{text!r} is not a week like 2022-W29")
    year, week = int(match[1]), int(match[2])
    try:
        return date.fromisocalendar(year, week, 1)
    except ValueError:
        raise ValueError(f"{text!r} does not exist: {year} has no ISO week {week}") from None


def week_label(day: date) -> str:
    """Return the ISO week that holds this day, written like 2022-W29."""
    year, week, _ = day.isocalendar()
    return f"{year}-W{week:02d}"


def season_label(day: date) -> str:
    """Return the season that holds this day, written like 2014/2015."""
    year, week, _ = day.isocalendar()
    year -= week < SEASON_FIRST_WEEK
    return f"{year}/{year + 1}"


def weekday(days: Dates) -> Ints:
    """Return 0 for Monday to 6 for Sunday."""
    # Day 0, 1970-01-01, was a Thursday.
    return (days.astype(np.int64) + 3) % 7


def monday(days: Dates) -> Dates:
    """Return the Monday of each day's week."""
    return days - weekday(days)


def calendar_year(days: Dates) -> Ints:
    return days.astype("datetime64[Y]").astype(np.int64) + 1970


def iso_year(days: Dates) -> Ints:
    """Return the ISO year of each day: the calendar year of its week's Thursday."""
    return calendar_year(monday(days) + 3)


def iso_week(days: Dates) -> Ints:
    thursday = monday(days) + 3
    return (thursday - thursday.astype("datetime64[Y]")).astype(np.int64) // 7 + 1


def season_year(days: Dates) -> Ints:
    """Return the year in which each day's season starts."""
    return iso_year(days) - (iso_week(days) < SEASON_FIRST_WEEK)


@dataclass(frozen=True)
class Periods:
    """`count` consecutive days or ISO weeks, the first of which starts on `first`."""

    grain: Grain
    first: date
    count: int

    def __post_init__(self) -> None:
        if self.grain == "week" and self.first.weekday() != 0:
            raise ValueError(f"a week starts on a Monday, got {self.first}")

    @classmethod
    def spanning(cls, grain: Grain, first_day: date, last_day: date) -> Self:
        """Return the periods that hold any day from `first_day` to `last_day`."""
        if grain == "week":
            first_day = date.fromordinal(first_day.toordinal() - first_day.weekday())
        count = (last_day - first_day).days // DAYS_PER_PERIOD[grain] + 1
        return cls(grain, first_day, max(count, 0))

    @classmethod
    def of_years(cls, grain: Grain, first_year: int, last_year: int) -> Self:
        """Return whole calendar years of days, or whole ISO years of weeks."""
        if grain == "day":
            return cls.spanning(grain, date(first_year, 1, 1), date(last_year, 12, 31))
        # 4 January is always in the first ISO week, and 28 December in the last.
        return cls.spanning(grain, date(first_year, 1, 4), date(last_year, 12, 28))

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, part: slice) -> "Periods":
        start, stop, _ = part.indices(self.count)
        first = date.fromordinal(self.first.toordinal() + start * self.days)
        return Periods(self.grain, first, max(stop - start, 0))

    @property
    def days(self) -> int:
        """Days in one period."""
        return DAYS_PER_PERIOD[self.grain]

    @property
    def last_day(self) -> date:
        return date.fromordinal(self.first.toordinal() + self.count * self.days - 1)

    @cached_property
    def starts(self) -> Dates:
        return np.datetime64(self.first, "D") + np.arange(self.count) * self.days

    @property
    def ends(self) -> Dates:
        return self.starts + (self.days - 1)

    @property
    def middles(self) -> Dates:
        return self.starts + self.days // 2

    @cached_property
    def years(self) -> Ints:
        """The calendar year of each day, or the ISO year of each week."""
        return calendar_year(self.middles)

    @cached_property
    def in_summer(self) -> Bools:
        """Which periods lie in June to August, or in ISO weeks 22 to 35."""
        if self.grain == "week":
            return np.isin(iso_week(self.starts), range(22, 36))
        return np.isin(self.starts.astype("datetime64[M]").astype(np.int64) % 12 + 1, (6, 7, 8))

    def summer_slice(self, year: int) -> slice:
        """Return the positions of this year's summer; empty if none lies in these periods."""
        inside = np.flatnonzero(self.in_summer & (self.years == year))
        return slice(int(inside[0]), int(inside[-1]) + 1) if len(inside) else slice(0, 0)

    @property
    def labels(self) -> list[str]:
        starts = self.starts.tolist()
        return [week_label(day) if self.grain == "week" else day.isoformat() for day in starts]

    def index(self, days: Dates) -> Ints:
        """Return the position of the period that holds each day; out of range if none does."""
        return (days - np.datetime64(self.first, "D")).astype(np.int64) // self.days

    def touching(self, first_day: date, last_day: date) -> Bools:
        """Return which periods hold any day from `first_day` to `last_day`."""
        return (self.ends >= np.datetime64(first_day)) & (self.starts <= np.datetime64(last_day))

    def year_slice(self, first_year: int, last_year: int) -> slice:
        """Return the positions of these years, both included."""
        start, stop = np.searchsorted(self.years, [first_year, last_year + 1])
        return slice(int(start), int(stop))

    @property
    def week_firsts(self) -> Ints:
        """The position of the first period in each ISO week."""
        return np.unique(monday(self.starts), return_index=True)[1]

    def sum_weeks(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum values of shape (period, ...) to (ISO week, ...)."""
        return np.add.reduceat(values, self.week_firsts)

    def daily(self) -> "Periods":
        """Return the same span of time, day by day."""
        return Periods("day", self.first, self.count * self.days)


def year_fraction(days: Dates) -> Floats:
    """Return how far into its calendar year each day lies, from 0 to 1."""
    return ((days - days.astype("datetime64[Y]")).astype(float) + 0.5) / 366
