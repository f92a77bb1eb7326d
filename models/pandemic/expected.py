"""Expected deaths had there been no pandemic, by the paper's weekly Poisson model.

    log rate = age x sex + holiday + trend + temperature (RW2) + season (cyclic RW1)
               + week (iid) + area (BYM2)

The paper has no term for sex. One fit serves all strata and all the years predicted. This is
`--baseline paper`; the default, in `robust.py`, builds on it.

Source: Riou et al. (2023), doi:10.1038/s41467-022-35770-9, supplement S1.2.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.arrays import Floats, Ints
from models.baseline.exposure import Population
from models.baseline.history import MAX_TRAINING_YEARS, History
from models.baseline.shocks import volatility
from models.baseline.weather import Weather
from models.draws import subseed
from models.latent.model import (
    BYM2,
    IID,
    RW1,
    RW2,
    Fixed,
    Model,
    Poisson,
    Posterior,
    Problem,
    Term,
)
from models.latent.structures import extend_second_order_walk
from models.periods import DAYS_PER_YEAR, monday, weekday, year_fraction
from models.scores import Scores, pooled, score_draws

DRAWS = 1000
_SEASONS = 52
# Keeps a tiny stratum's population positive when excess deaths are taken out of it.
_MIN_SURVIVING_SHARE = 0.01


class Baseline:
    """The model that trains on the years before `years[0]`, and predicts up to `years[1]`.

    volatility: (past week,), the relative sd of each week's random effect. A week with a large one
    has little weight in the fit. By default all weeks weigh the same.
    """

    TRAINING_YEARS = MAX_TRAINING_YEARS

    def __init__(
        self,
        history: History,
        years: tuple[int, int],
        seed: int,
        training_years: int | None = None,
        volatility: Floats | None = None,
    ) -> None:
        first_year, last_year = years
        earliest = first_year - (training_years or self.TRAINING_YEARS)
        self.history, self.seed = history, subseed(seed, "pandemic", first_year)
        self.target = history.periods.year_slice(first_year, last_year)
        past = self.past = history.periods.year_slice(earliest, first_year - 1)
        self.trains = np.zeros_like(history.trainable)
        self.trains[past] = history.trainable[past]
        self.weather = None
        if history.temperature is not None:
            seen, before = np.asarray(self.trains.any(axis=(1, 2))), slice(0, past.stop)
            self.weather = Weather.of(
                history.periods, history.temperature, before, seen, DAYS_PER_YEAR
            )

        periods, areas = history.periods, history.deaths.shape[1]
        days = periods.middles
        self.by_period: dict[str, NDArray[Any]] = {
            "decades": (days - days[past.stop - 1]).astype(float) / (10 * DAYS_PER_YEAR),
            "season": (year_fraction(days) * _SEASONS).astype(np.int64),
            "week": (monday(days) - monday(days[past.start : past.start + 1])).astype(int) // 7,
            "weekday": weekday(days),
        }
        weeks, scale = int(self.by_period["week"][self.target.stop - 1]) + 1, None
        if volatility is not None:
            scale, week = "volatility", self.by_period["week"][past]
            self.by_period[scale] = np.ones(len(periods))
            self.by_period[scale][past] = volatility[week]
        self.in_time: tuple[Term, ...] = (
            Fixed("decades"),
            RW1("season", _SEASONS, cyclic=True),
            IID("week", weeks, times=scale),
            *([IID("weekday", 7)] if periods.grain == "day" else []),
        )
        self.local: tuple[Term, ...] = (
            *([Fixed("stratum")] if history.deaths.shape[2] > 1 else []),
            *([Fixed("holiday")] if np.ptp(history.holidays[past]) else []),
            *([RW2("temperature", self.weather.size)] if self.weather else []),
            *([BYM2("area", areas, history.borders)] if areas > 1 else []),
        )

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.local + self.in_time

    @property
    def trained_years(self) -> list[int]:
        """The years that have deaths to train on, ascending."""
        return np.unique(self.history.periods.years[self.trains.any(axis=(1, 2))]).tolist()

    @property
    def week_seasons(self) -> Floats:
        """(week,): the time of year from 0 to 1, from the first past week to the last target."""
        span = self.history.periods[self.past.start : self.target.stop]
        return year_fraction(span.middles[span.week_firsts])

    @cached_property
    def people(self) -> Floats:
        """(period, area, stratum): the offset, each person weighted by the risk of their age."""
        return self._exposure(self.history.population)

    @cached_property
    def frailty(self) -> Floats:
        """(period, area, stratum): one person's mean weight in `people`."""
        counted = self.history.population
        heads = counted and replace(counted, frailty=np.ones_like(counted.frailty))
        return self.people / self._exposure(heads)

    def _exposure(self, population: Population | None) -> Floats:
        """Interpolate between the counts without the deaths, which must not move the baseline."""
        history = self.history
        if population is None:
            return np.ones_like(history.deaths)
        unseen = np.full_like(history.deaths, np.nan)
        return population.exposure(history.periods, unseen, ~history.masked)

    def columns(self, period: Ints, area: Ints, stratum: Ints) -> dict[str, NDArray[Any]]:
        """Return what the terms read, with a row for each of these cells."""
        columns = {name: column[period] for name, column in self.by_period.items()}
        columns |= {"area": area, "holiday": self.history.holidays[period, area]}
        columns["stratum"] = np.eye(self.trains.shape[2])[stratum, :-1]
        if self.weather:
            columns["temperature"] = self.weather.bins[period, area]
        return columns

    def problem(self) -> Problem:
        """Return the model with its training data, for either engine to fit."""
        history, trains = self.history, self.trains
        model, columns = Model(Poisson(), self.terms), self.columns(*np.nonzero(trains))
        offset = np.log((self.people * history.completeness)[trains])
        return Problem(model, columns, history.deaths[trains], offset, self.seed, DRAWS)

    def predict(self, posterior: Posterior) -> "Prediction":
        """Turn the fit of `problem()` into draws for the target years."""
        return Prediction(self, posterior)


class Prediction:
    """Draws for a baseline's target years under the observed weather, made area by area."""

    def __init__(self, baseline: Baseline, posterior: Posterior) -> None:
        self.baseline, self.posterior = baseline, posterior
        target = baseline.target
        columns = {name: column[target] for name, column in baseline.by_period.items()}
        self._in_time = posterior.predict(baseline.in_time, columns).T
        nothing = np.zeros((DRAWS, 1))
        self._holiday = posterior.effects.get("holiday", nothing).T
        self._area = posterior.effects.get("area", nothing).T
        others = posterior.effects.get("stratum", nothing[:, :0])
        self._strata = np.exp(np.hstack([others, nothing])).T

        self._bins, self._curve = np.zeros_like(baseline.history.holidays[target], int), nothing.T
        if weather := baseline.weather:
            coldest = min(weather.bins[target].min(), 0)
            self._bins = weather.bins[target] - coldest
            self._curve = extend_second_order_walk(
                posterior.effects["temperature"],
                posterior.hyperparameters["temperature.sd"],
                below=-coldest,
                above=max(weather.bins[target].max() + 1 - weather.size, 0),
                rng=self._rng("extremes"),
            ).T

    def _rng(self, *purpose: object) -> np.random.Generator:
        return np.random.default_rng(subseed(self.baseline.seed, *purpose))

    def training_deaths(self) -> tuple[Floats, Floats]:
        """Return observed and fitted deaths, (past week, area, stratum); 0 where none trained.

        The fitted deaths leave out the week effects, so the difference holds the past shocks.
        """
        baseline, past, problem = self.baseline, self.baseline.past, self.baseline.problem()
        observed = np.where(baseline.trains, baseline.history.deaths, 0)[past]
        terms = tuple(term for term in baseline.terms if term.name != "week")
        log_rate = self.posterior.mean().predict(terms, problem.columns)[0]
        fitted = np.zeros_like(observed)
        fitted[baseline.trains[past]] = np.exp(log_rate + problem.offset)
        periods = baseline.history.periods[past]
        return periods.sum_weeks(observed), periods.sum_weeks(fitted)

    def volatility(self) -> Floats:
        """Return (past week,): the weekly run's weighting, which damps episodes of excess."""
        observed, fitted = (deaths.sum(axis=(1, 2)) for deaths in self.training_deaths())
        return volatility(observed, fitted, self.baseline.week_seasons[: len(observed)])

    def rates(self, area: int) -> Floats:
        """Return an area's expected deaths per unit of `people`, (period, stratum, draw)."""
        log_rate = self._in_time + self._curve[self._bins[:, area]] + self._area[area]
        log_rate += self.baseline.history.holidays[self.baseline.target, area, None] * self._holiday
        return np.exp(log_rate)[:, None] * self._strata

    def means(self, area: int, deaths: Floats | None = None) -> Floats:
        """Return an area's expected deaths (period, stratum, draw), without Poisson noise.

        Given observed `deaths` (period, stratum), each period's excess is taken out of the later
        population. Nothing is taken out for a period whose deaths are NaN.
        """
        baseline, history, target = self.baseline, self.baseline.history, self.baseline.target
        rates, people = self.rates(area), baseline.people[target, area, :, None]
        if history.population:
            relative = history.population.relative_draws(history.periods[target], area)
            people = people * relative[..., np.arange(DRAWS) % relative.shape[-1]]
        if deaths is None:
            return rates * people
        frailty = baseline.frailty[target, area, :, None]
        return after_losses(rates * frailty, people / frailty, deaths)

    def counts(self, area: int, means: Floats) -> NDArray[np.int32]:
        """Add Poisson noise to an area's `means`; the same on every call."""
        return self._rng("counts", area).poisson(means).astype(np.int32)


def after_losses(rates: Floats, people: Floats, deaths: Floats) -> Floats:
    """Return rate[t] x (people[t] - the excess deaths before t); the first axis is time."""
    means, lost = np.empty_like(rates), np.zeros_like(rates[0])
    for t in range(len(rates)):
        means[t] = rates[t] * np.maximum(people[t] - lost, _MIN_SURVIVING_SHARE * people[t])
        lost += np.nan_to_num(deaths[t, :, None] - means[t])
    return means


@dataclass(frozen=True)
class Validation:
    """How well a prediction matched the deaths of years that were left out of its training."""

    scores: list[Scores]
    """For each stratum, over periods and areas."""
    predicted: Floats
    """(stratum,): predicted deaths, summed over periods and areas like `observed`."""
    observed: Floats


def validate(prediction: Prediction) -> Validation:
    """Score a prediction against those deaths of its target years that are final."""
    history, target = prediction.baseline.history, prediction.baseline.target
    final = history.trainable & (history.completeness == 1)
    deaths = np.where(final, history.deaths, np.nan)[target]
    known, predicted = ~np.isnan(deaths), np.zeros(deaths.shape[2])
    parts: list[list[Scores]] = [[] for _ in predicted]
    for area in range(deaths.shape[1]):
        means = prediction.means(area)
        predicted += means.mean(axis=-1).sum(axis=0, where=known[:, area])
        counts = prediction.counts(area, means)
        for s in np.flatnonzero(known[:, area].any(axis=0)):
            parts[s].append(score_draws(deaths[:, area, s], counts[:, s]))
    return Validation(list(map(pooled, parts)), predicted, np.nansum(deaths, axis=(0, 1)))
