"""Recent and forecast daily temperatures by area, and the heat outlook that follows from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from sqlalchemy import Connection

from app.alerts.episodes import (
    MIN_SUMMERS,
    HeatRule,
    daily_levels,
    find_episodes,
    level_rule,
    percentile_rule,
)
from app.alerts.heat_lifecycle import AreaTemperatures
from app.geography.profile import home
from app.geography.tree import Level
from app.inputs.cube import Cube, Grid
from app.inputs.snapshot import Snapshot
from app.inputs.temperature import area_temperature
from app.inputs.tidy import Measure
from app.results.rows import Row, plain
from app.results.run import Run
from app.studies.heat_curves.outlook import heat_death_draws
from app.studies.heat_curves.queries import load_heat
from app.studies.heat_curves.results import Heat
from app.wording import span_label
from models.arrays import Bools, Dates, Floats
from models.draws import summarise
from models.heat_curves.exposure import LAG_DAYS, lagged_mean
from models.periods import Periods
from models.strata import Strata

_DAYS_BACK, _DAYS_AHEAD = 120, 45
_FRESH_DAYS = 2
"""A forecast older than this may raise an alert, but not lower or end one."""
_RECENT_DAYS = 7
"""An area without a forecast is watched if it was measured within this many days."""
_HISTORY = timedelta(days=20 * 365)
_MEASURED_LEVELS: tuple[Level, ...] = ("canton", "region", "municipality", "country")


@dataclass(frozen=True)
class Weather:
    """Daily mean temperatures around `today`. Arrays are (day, area), and NaN where unknown."""

    snapshot: Snapshot
    today: date
    warned: frozenset[str] = frozenset()
    """Areas to watch even if their temperatures have stopped."""

    @cached_property
    def days(self) -> Periods:
        return Periods("day", self.today - timedelta(_DAYS_BACK), _DAYS_BACK + 1 + _DAYS_AHEAD)

    def position(self, day: date) -> int:
        return (day - self.days.first).days

    def day(self, position: int) -> date:
        return self.days.first + timedelta(position)

    @cached_property
    def areas(self) -> tuple[str, ...]:
        """The areas to watch: those of the forecast and, elsewhere, those measured recently."""
        geography = self.snapshot.geography
        chosen = self._areas_with("forecast_c", self.today - timedelta(1))
        measured = self._areas_with("temp_c", self.today - timedelta(_RECENT_DAYS))
        for level in _MEASURED_LEVELS:
            taken = {up for area in chosen for up in geography.lineage(area)}
            chosen |= {
                area
                for area in measured - taken
                if geography.level(area) == level and chosen.isdisjoint(geography.lineage(area))
            }
        return tuple(sorted(chosen | (self.warned & geography.areas.keys())))

    def _areas_with(self, measure: Measure, since: date) -> set[str]:
        tables = (t for t in self.snapshot.layouts(measure) if t.grain == "day")
        reaching = (t for t in tables if t.span.touching(since, self.days.last_day).any())
        return {area for table in reaching for area in table.areas}

    @cached_property
    def _forecast(self) -> Cube:
        return self.snapshot.cube("forecast_c", Grid(self.days, self.areas, Strata()))

    @property
    def forecast_c(self) -> Floats:
        return self._forecast.values[..., 0]

    @property
    def has_forecast(self) -> bool:
        return bool(np.isfinite(self.forecast_c[_DAYS_BACK:]).any())

    @property
    def forecast_on(self) -> Dates:
        """The date of the release that each forecast value comes from."""
        return self._forecast.known_on[..., 0]

    @cached_property
    def _measured_c(self) -> Floats:
        is_known = bool(self._areas_with("temp_c", self.days.first))
        found = area_temperature(self.snapshot, self.days, self.areas).values if is_known else None
        return np.full(self.forecast_c.shape, np.nan) if found is None else found

    @cached_property
    def temp_c(self) -> Floats:
        """The measurement, or else the forecast; unadjusted, as fixed thresholds are absolute."""
        return np.where(np.isnan(self._measured_c), self.forecast_c, self._measured_c)

    @cached_property
    def _history(self) -> tuple[Periods, Floats | None]:
        """Twenty years and the forecast, all on the scale of the source that covers them best."""
        span = Periods.spanning("day", self.today - _HISTORY, self.days.last_day)
        return span, area_temperature(self.snapshot, span, self.areas, with_forecast=True).values

    def level_rule(self, column: int) -> HeatRule | None:
        """Return an area's heat levels; None if they are percentiles, and it lacks the history."""
        if fixed_c := home().heat.temp_c:
            return level_rule(*fixed_c)
        span, found = self._history
        return None if found is None else percentile_rule(span, found[:, column], self.today.year)

    @cached_property
    def study_c(self) -> Floats:
        """Like `temp_c`, but corrected to the scale of the history that the studies were fitted to.

        Where the sources overlap too little to estimate their difference, it equals `temp_c`.
        """
        _, found = self._history
        joined_c = self.temp_c if found is None else found[-len(self.days) :]
        return np.where(np.isnan(joined_c), self.temp_c, joined_c)

    @cached_property
    def _trusted(self) -> Bools:
        """Whether a day was measured, or has a forecast that is still fresh."""
        needed_on = np.minimum(self.days.starts, np.datetime64(self.today))[:, None]
        is_fresh = self.forecast_on >= needed_on - _FRESH_DAYS
        return np.isfinite(self._measured_c) | (is_fresh & np.isfinite(self.forecast_c))

    def series(self, column: int, rule: HeatRule) -> AreaTemperatures:
        """Thresholds that come from the history are compared with temperatures on its scale."""
        temp_c = self.study_c if rule.name in ("learned", "percentile") else self.temp_c
        return AreaTemperatures(temp_c[:, column], self._trusted[:, column], _DAYS_BACK)

    def is_measured(self, column: int, first: int, last: int) -> Bools:
        return np.isfinite(self._measured_c[max(first, 0) : last + 1, column])


class HeatSpell(NamedTuple):
    area: str
    level: int
    start: date
    end: date


@cached(
    LRUCache(16),
    key=lambda weather, until: (
        weather.snapshot.database,
        weather.snapshot.version,
        weather.snapshot.as_of,
        weather.today,
        until,
    ),
    lock=Lock(),
)
def heat_spells(weather: Weather, until: date) -> tuple[HeatSpell, ...]:
    """Return every area's episodes under the rule that has levels, from the days up to `until`."""
    found = []
    for column, area in enumerate(weather.areas):
        if rule := weather.level_rule(column):
            temp_c = weather.series(column, rule).temp_c[: weather.position(until) + 1]
            for first, last, level in find_episodes(rule, temp_c):
                found.append(HeatSpell(area, level or 1, weather.day(first), weather.day(last)))
    return tuple(found)


def extrapolated_days(heat: Heat, area: str, temp_c: Floats) -> Bools:
    """Mark the days, (day,), whose heat goes beyond any that the area's curve was fitted to.

    Like the curve, this reads the mean temperature of each day and the three before.
    """
    exposure_c = lagged_mean(np.pad(temp_c, (LAG_DAYS, 0), constant_values=np.nan))
    return exposure_c.round(1) > heat.curve([area]).seen_c[1]


@cached(
    LRUCache(2),
    key=lambda db, weather, study: (
        weather.snapshot.database,
        weather.snapshot.version,
        weather.snapshot.as_of,
        weather.today,
        study and study.detail.id,
    ),
    lock=Lock(),
)
def outlook_rows(db: Connection, weather: Weather, study: Run | None) -> list[Row]:
    """Return each area's forecast days with their level and heat deaths, ordered by day.

    The rows are cached and shared between requests: do not change them.
    """
    heat = load_heat(db, study) if study else None
    rows = (row for column in range(len(weather.areas)) for row in _of_area(weather, column, heat))
    return sorted(rows, key=lambda row: row["date"])


def _of_area(weather: Weather, column: int, heat: Heat | None) -> Iterator[Row]:
    today, forecast_c = weather.position(weather.today), weather.forecast_c[:, column]
    ahead = (today + np.flatnonzero(np.isfinite(forecast_c[today:]))).tolist()
    if not ahead:
        return
    rule = weather.level_rule(column)
    levels = daily_levels(rule, weather.series(column, rule).temp_c) if rule else None
    area, draws, extrapolated = weather.areas[column], np.full((len(forecast_c), 1), np.nan), None
    if heat and area in heat.frame.nodes:
        temp_c = weather.study_c[:, column]
        draws = heat_death_draws(heat, area, temp_c[today - LAG_DAYS : ahead[-1] + 1])
        extrapolated = extrapolated_days(heat, area, temp_c).tolist()
    deaths = {k: plain(v.round(4) + 0.0) for k, v in summarise("heat_deaths", draws).items()}
    for day in ahead:
        yield {
            "date": weather.day(day),
            "area": area,
            "forecast_c": round(float(forecast_c[day]), 4),
            "level": levels[day] if levels else None,
            **{name: by_day[day - today] for name, by_day in deaths.items()},
            "forecast_on": weather.forecast_on[day, column].item(),
            "extrapolated": extrapolated[day] if extrapolated else None,
            **({} if home().heat.temp_c else _percentile_columns(weather, rule, day, column)),
        }


def _percentile_columns(weather: Weather, rule: HeatRule | None, day: int, column: int) -> Row:
    """Return what a level rests on, in a country whose levels are each area's percentiles."""
    lower, upper = home().heat.percentiles
    basis = f"unknown: the area needs daily temperatures of {MIN_SUMMERS} earlier summers"
    if rule and rule.summers:
        years = span_label(*rule.summers)
        basis = f"the area's own percentiles {lower:g} and {upper:g} of June to August, {years}"
    return {
        "corrected_c": round(float(weather.study_c[day, column]), 4),
        "threshold_c": rule.thresholds[0].temp_c if rule else None,
        "level_4_threshold_c": rule.thresholds[-1].temp_c if rule else None,
        "level_basis": basis,
    }
