"""The heat rules, and how they find episodes of heat in one area's daily mean temperatures."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.alerts.alert import HeatRuleName
from app.geography.profile import home
from models.arrays import Bools, Floats
from models.periods import Periods

GAP_DAYS = 2
"""Hot days with at most this many cooler days between them form one episode."""
MAX_DURATION_DAYS = 7
REFERENCE_YEARS = 15
"""Percentiles are of this many years at most, so that they describe today's climate."""
MIN_SUMMERS = 3
"""With fewer, the 99th percentile would be little more than the hottest day."""
_MIN_SUMMER_DAYS = 80


class HeatThreshold(NamedTuple):
    """Met when the daily mean reaches `temp_c` on `duration_days` consecutive days."""

    temp_c: float
    duration_days: int
    level: int | None = None

    def __str__(self) -> str:
        days = "a day" if self.duration_days == 1 else f"{self.duration_days} days running"
        return f"{round(self.temp_c, 2):g} °C or more on {days}"

    @classmethod
    def parse(cls, text: str) -> "HeatThreshold":
        """Read what `str` wrote, which is the `subject` of a subscriber's own alerts."""
        temp_c, *_, days = text.removesuffix(" day").removesuffix(" days running").split()
        return cls(float(temp_c), 1 if days == "a" else int(days))


@dataclass(frozen=True)
class HeatRule:
    """A day is hot if it meets any of the thresholds."""

    name: HeatRuleName
    thresholds: tuple[HeatThreshold, ...]
    summers: tuple[int, int] | None = None
    """The first and the last summer of which the thresholds are percentiles, if they are."""

    @property
    def subject(self) -> str | None:
        """The text that tells one subscriber's own rule from another's; None for other rules."""
        return str(self.thresholds[0]) if self.name == "custom" else None


def level_rule(hot_c: float, very_hot_c: float, summers: tuple[int, int] | None = None) -> HeatRule:
    levels = HeatThreshold(hot_c, 1, 2), HeatThreshold(hot_c, 3, 3), HeatThreshold(very_hot_c, 3, 4)
    return HeatRule(home().heat.rule, levels, summers)


def percentile_rule(days: Periods, temp_c: Floats, year: int) -> HeatRule | None:
    """Return an area's levels for `year`, from its daily means, (day,), in the summers before.

    None if too few of those summers are known.
    """
    known = days.in_summer & np.isfinite(temp_c)
    years, counts = np.unique(days.years[known], return_counts=True)
    years = years[(counts >= _MIN_SUMMER_DAYS) & (year - REFERENCE_YEARS <= years) & (years < year)]
    if len(years) < MIN_SUMMERS:
        return None
    reference_c = temp_c[known & np.isin(days.years, years)]
    hot_c, very_hot_c = np.percentile(reference_c, home().heat.percentiles).round(1).tolist()
    return level_rule(hot_c, very_hot_c, (int(years[0]), int(years[-1])))


def learned_rule(temp_c_by_duration: Mapping[int, float]) -> HeatRule:
    pairs = sorted(temp_c_by_duration.items())
    return HeatRule("learned", tuple(HeatThreshold(temp_c, days) for days, temp_c in pairs))


class Episode(NamedTuple):
    """A spell of heat at its highest level. `first` and `last` index the days, inclusively."""

    first: int
    last: int
    level: int | None


def spans(marked: Bools, gap: int = 0) -> list[tuple[int, int]]:
    """Return the first and last index of each run of True, bridging up to `gap` False values."""
    positions = np.flatnonzero(marked)
    parts = np.split(positions, np.flatnonzero(np.diff(positions) > gap + 1) + 1)
    return [(int(part[0]), int(part[-1])) for part in parts if len(part)]


def find_episodes(
    rule: HeatRule, temp_c: Floats, allowance_c: Floats | float = 0.0
) -> list[Episode]:
    """Return the episodes in daily mean temperatures, (day,), in order of time.

    A day also counts if it misses a threshold by less than `allowance_c`. NaN never counts.
    """
    hot, level = np.zeros(len(temp_c), dtype=bool), np.zeros(len(temp_c), dtype=int)
    for threshold in rule.thresholds:
        # Rounded, so that a mean of several values of 25.0 is not 24.999...
        shortfall_c = np.round(threshold.temp_c - temp_c, 6)
        for first, last in spans((shortfall_c <= 0) | (shortfall_c < allowance_c)):
            if last - first + 1 >= threshold.duration_days:
                run = slice(first, last + 1)
                hot[run], level[run] = True, np.maximum(level[run], threshold.level or 0)
    return [
        Episode(first, last, int(level[first : last + 1].max()) or None)
        for first, last in spans(hot, GAP_DAYS)
    ]


def daily_levels(rule: HeatRule, temp_c: Floats) -> list[int | None]:
    """Return the level of the episode that each day lies in: 1 outside any, None if unknown."""
    levels: list[int | None] = [1 if known else None for known in np.isfinite(temp_c)]
    for first, last, level in find_episodes(rule, temp_c):
        levels[first : last + 1] = [level] * (last - first + 1)
    return levels
