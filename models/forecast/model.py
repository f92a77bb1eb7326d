"""Forecast deaths by area and stratum, from how they have departed from the baseline so far.

    deaths[t, area, stratum] ~ Poisson(baseline (1 + x[t, area]) a[t, area] s[t, stratum])

x is the relative excess that all share: the effects of the area's weather and of influenza, a slow
level and a shock. a and s say how one area or stratum departs from that, and average to 1. Each of
the three has a Kalman filter of its own, since few places have enough deaths to show an effect of
weather or influenza alone.

`forecast` is the way into the package. The constants of all its modules were chosen on one
country's weeks of 2004 to 2014.
"""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from itertools import islice
from typing import NamedTuple

import numpy as np

from models.arrays import Floats
from models.forecast import HORIZONS, influenza, weather
from models.forecast.influenza import Influenza
from models.forecast.kalman import State, StateSpace
from models.forecast.record import Record
from models.forecast.seasons import seasonal_mean
from models.forecast.weather import Weather
from models.periods import season_year, year_fraction

# Prior sd of how far earlier years drift from the carried baseline, in a year.
_TREND_SD = 0.01
# The baseline damps bad winters, so its season is a little too flat. Harmonics make up for that.
_HARMONICS = 4
_HARMONIC_SD = 0.01
# Prior sd of how much more, or less, than the total an area or stratum responds to the excess.
_RESPONSE_SD = 0.4
# Areas and strata are followed from this many weeks before the year of the baseline.
_DEPARTURE_WEEKS = 3 * 52
_WEATHER_SCENARIOS = 50
# Keeps a drawn death rate positive.
_LOWEST_FACTOR = 0.05
_TINY = 1e-9


class Forecast(NamedTuple):
    """Joint draws of the factors by which the baseline of the next four weeks is multiplied."""

    week: int
    """The position in the record of the newest week with deaths."""
    by_area: Floats
    """(horizon, area, draw)."""
    by_stratum: Floats
    """(horizon, stratum, draw)."""
    has_weather: bool
    has_influenza: bool

    def mean_deaths(self, record: Record, area: int) -> Floats:
        """Return (horizon, stratum, draw): an area's deaths before Poisson noise."""
        baseline = record.baseline[self.week + 1 : self.week + 1 + HORIZONS, area]
        return baseline[..., None] * self.by_stratum * self.by_area[:, area, None]


def forecast(
    record: Record, days: Mapping[int, date], draws: int, rng: np.random.Generator
) -> Iterator[Forecast]:
    """Yield one forecast for each entry of `days`, in no fixed order.

    `days` maps the position of the newest week with deaths to the day on which the forecast is
    made. It sees no later deaths, no influenza after that day, and no temperature after that day
    but for 16 days that count as a weather forecast. Influenza that is out of date is left out.
    """
    climate = Weather.learn(record.weeks, record.temp_c, record.learn_from)
    waves = Influenza.learn(record.weeks, record.influenza, record.learn_from)
    current = {week for week, day in days.items() if waves and waves.is_current(week, day)}
    for weeks, used in ((current, waves), (days.keys() - current, None)):
        if weeks:
            model = _Model(record, climate, used)
            for week, states in model.states(weeks):
                yield model.draw(week, days[week], states, draws, rng)


class _Model:
    """The three filters: for the total, for areas and for strata."""

    def __init__(self, record: Record, climate: Weather | None, waves: Influenza | None) -> None:
        self.record, self.climate, self.waves = record, climate, waves
        weeks, total = record.weeks, record.baseline.sum(axis=(1, 2))
        self.area_shares, self.stratum_shares = (
            record.baseline.sum(axis) / total[:, None] for axis in (2, 1)
        )
        season = seasonal_mean(total, weeks.middles, np.arange(len(weeks)))
        self.season = season / season.mean()
        angles = 2 * np.pi * np.outer(year_fraction(weeks.middles), np.arange(1, _HARMONICS + 1))
        self.calendar = np.column_stack([record.years_later, np.cos(angles), np.sin(angles)])

        local = climate.covariates() if climate else np.zeros((*self.area_shares.shape, 0))
        shared = np.einsum("wa,wac->wc", self.area_shares, local)
        start = self.calendar.shape[1]
        self.weather_terms = slice(start, start + shared.shape[1])
        self.total = self._total(shared).fitted(record.learn_from)
        self.total_states = list(self.total.filter())

        coefficients = np.array([state.mean[0] for state in self.total_states])
        predicted = np.array([state.predicted[0] for state in self.total_states])
        excess = predicted - coefficients[:, 0] * record.years_later
        own_weather = np.vecdot(local - shared[:, None], coefficients[:, None, self.weather_terms])
        self.first = max(int(np.argmax(record.years_later >= 0)) - _DEPARTURE_WEEKS, 0)
        self.areas = self._departures(2, excess, np.maximum(1 + own_weather, _LOWEST_FACTOR))
        self.strata = self._departures(1, excess, 1.0)

    def _total(self, weather_covariates: Floats) -> StateSpace:
        """The coefficients are those of the calendar, weather, influenza and late registrations.

        The last is the error of the projection, in sds. All incomplete weeks share it.
        """
        record, season = self.record, season_year(self.record.weeks.starts)
        blocks = [(self.calendar, np.array([_TREND_SD] + 2 * _HARMONICS * [_HARMONIC_SD]))]
        blocks += [(weather_covariates, weather.PRIOR_SD)] if self.climate else []
        blocks += [(self.waves.covariates(), influenza.PRIOR_SD)] if self.waves else []
        blocks += [(record.late_sd[:, None], np.ones(1))]
        covariates, prior_sd = map(np.hstack, zip(*blocks, strict=True))
        renewed = np.zeros(covariates.shape, dtype=bool)
        if self.waves:
            renewed[1:, -2] = np.diff(season) > 0
        deaths, expected = (
            cells.sum(axis=(1, 2))[:, None] for cells in (record.deaths, record.registered_baseline)
        )
        excess = deaths / (expected + _TINY) - 1
        return StateSpace(
            excess, expected, covariates[:, None], prior_sd, renewed, self.season, record.masked
        )

    def _departures(self, summed_axis: int, excess: Floats, factor: Floats | float) -> StateSpace:
        """Model how each area or stratum differs from all the others, given the week's total.

        Each has a trend, and a response to the shared `excess`. `factor` is what is already known.
        """
        record, recent = self.record, slice(self.first, None)
        deaths = record.deaths.sum(summed_axis)[recent]
        shares = (record.registered_baseline.sum(summed_axis) * factor)[recent]
        shares /= shares.sum(axis=1, keepdims=True) + _TINY
        expected = shares * deaths.sum(axis=1, keepdims=True)
        variance = expected * (1 - shares).round(6)
        covariates = np.column_stack([record.years_later, excess])[recent]
        return StateSpace(
            excess=(deaths - expected) / (variance + _TINY),
            precision=variance,
            covariates=np.broadcast_to(covariates[:, None], (*deaths.shape, 2)),
            prior_sd=np.array([_TREND_SD, _RESPONSE_SD]),
            renewed=np.zeros(covariates.shape, dtype=bool),
            season=self.season[recent],
            masked=record.masked[recent],
        ).fitted(record.learn_from[recent])

    def states(self, weeks: Iterable[int]) -> Iterator[tuple[int, tuple[State, State, State]]]:
        """Yield each of `weeks` with the three filters' states after it."""
        wanted = set(weeks)
        filters = self.total_states[self.first :], self.areas.filter(), self.strata.filter()
        states = islice(
            enumerate(zip(*filters, strict=True), self.first), max(wanted) + 1 - self.first
        )
        return ((week, found) for week, found in states if week in wanted)

    def draw(
        self,
        week: int,
        day: date,
        states: tuple[State, State, State],
        draws: int,
        rng: np.random.Generator,
    ) -> Forecast:
        ahead = range(week + 1, week + 1 + HORIZONS)
        coefficients, rest = (x[:, 0] for x in self.total.simulate(states[0], ahead, draws, rng))
        calendar, by_weather, by_influenza, _ = np.split(
            coefficients, [self.weather_terms.start, self.weather_terms.stop, -1], axis=1
        )
        shared = rest + np.einsum("hc,hcd->hd", self.calendar[ahead], calendar)
        if self.waves:
            shared += np.einsum(
                "hdc,hcd->hd", self.waves.draw(ahead, day, draws, rng), by_influenza
            )
        local = np.repeat(shared[:, None], self.area_shares.shape[1], axis=1)
        if self.climate:
            scenarios = self.climate.draw(ahead, day, _WEATHER_SCENARIOS, rng)
            for scenario in range(_WEATHER_SCENARIOS):
                some = slice(scenario, None, _WEATHER_SCENARIOS)
                local[..., some] += scenarios[:, scenario] @ by_weather[..., some]

        years_later = self.record.years_later[ahead, None]
        excess = (self.area_shares[ahead, None] @ local)[:, 0] - calendar[:, 0] * years_later

        def departures(model: StateSpace, state: State, shares: Floats) -> Floats:
            weeks = range(ahead.start - self.first, ahead.stop - self.first)
            found, own = model.simulate(state, weeks, draws, rng)
            own += found[:, :, 0] * years_later[:, None] + found[:, :, 1] * excess[:, None]
            factor = np.maximum(1 + (1 - shares[..., None]) * own, _LOWEST_FACTOR)
            return factor / (shares[:, None] @ factor)

        by_area = departures(self.areas, states[1], self.area_shares[ahead])
        by_area *= np.maximum(1 + local, _LOWEST_FACTOR)
        by_stratum = departures(self.strata, states[2], self.stratum_shares[ahead])
        return Forecast(week, by_area, by_stratum, bool(self.climate), bool(self.waves))
