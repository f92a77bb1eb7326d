"""Draw one year's expected deaths from the members' fits, under any weights.

A draw combines a member's posterior, a year of weather, a predicted population, shared shocks and
Poisson noise. Draw k is joint across periods, areas and strata, so any sum has a valid interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from models.arrays import Floats, Ints
from models.baseline.members import DRAWS, MEMBERS, Members
from models.baseline.shocks import Shocks
from models.choices import WeatherMode
from models.draws import Counts, poisson_at, subseed
from models.latent.model import Posterior
from models.latent.structures import extend_second_order_walk

# Effects are capped at e² times their median. In a stratum with a handful of deaths the tails are
# so long that one draw would otherwise decide the mean.
_MAX_LOG_SPREAD = 2.0
# Enough to give a year's mean deaths to within a few tenths of a percent.
_DRAWS_FOR_MEAN = 100


# Fits are stored in single precision, in which `exp` is also several times as fast.
_Singles = NDArray[np.float32]


class _WeatherDraws(NamedTuple):
    """One area's weather in the target year, as (period, draw)."""

    places: Ints
    """Positions in the flattened temperature effect, (bin, draw)."""
    fortnight: _Singles


@dataclass(frozen=True)
class _Effects:
    """The terms of one stratum's log death rate; the last axis is the draw."""

    in_time: _Singles
    holiday: _Singles
    temperature: _Singles
    """Extended beyond the training range."""
    fortnight: _Singles
    area: _Singles
    covid: _Singles

    def take(self, draws: Ints) -> Self:
        return type(self)(*(term.take(draws, axis=1) for term in vars(self).values()))

    def rate(
        self, area: int, holidays: Floats, weather: _WeatherDraws, covid: Floats | None
    ) -> _Singles:
        """Return (period, draw). `covid` is (period, area)."""
        log_rate = self.in_time + self.area[area]
        with_holiday = np.flatnonzero(holidays)
        log_rate[with_holiday] += holidays[with_holiday, None] * self.holiday
        log_rate += self.temperature.take(weather.places)
        log_rate += weather.fortnight * self.fortnight
        if covid is not None:
            log_rate += covid[:, area, None] * self.covid
        return np.exp(log_rate, out=log_rate)


def _cap(draws: Floats) -> Floats:
    if np.ptp(draws, axis=-1).max() <= _MAX_LOG_SPREAD:
        return draws
    return np.minimum(draws, np.median(draws, axis=-1, keepdims=True) + _MAX_LOG_SPREAD)


class Prediction:
    """All members' fits for one target year."""

    def __init__(
        self, members: Members, posteriors: Sequence[Posterior], seed: int, draws: int
    ) -> None:
        """`posteriors` are in the order of `Members.problems`."""
        self.fold, self._members, self._seed, self.draws = members.fold, members, seed, draws
        count = len(MEMBERS)
        self._posteriors = [posteriors[i : i + count] for i in range(0, len(posteriors), count)]
        self.periods = self.fold.periods[self.fold.target]
        self.areas, self.strata = self.fold.deaths.shape[1:]
        self.converged = np.array([[p.converged for p in row] for row in self._posteriors])
        """(stratum, member)."""

        covid = map(members.covid, range(self.strata))
        self.covid = [None if column is None else column[self.fold.target] for column in covid]
        """Each stratum's COVID-19 covariate, (period, area); None without that term."""

        weather, self._coldest, self._hottest = self.fold.weather, 0, 0
        if weather:
            self._coldest, self._hottest = min(weather.bins.min(), 0), weather.bins.max()
            self._analogues = weather.analogues(self.fold.target, draws, self.rng("weather"))

    def rng(self, *purpose: object) -> np.random.Generator:
        return np.random.default_rng(subseed(self._seed, self.fold.year, *purpose))

    def weather(self, area: int, mode: WeatherMode, draws: Ints) -> _WeatherDraws:
        """Return the weather of these draws, for effects that have as many."""
        columns = np.arange(len(draws))
        if (weather := self.fold.weather) is None:
            return _WeatherDraws(columns[None], np.zeros((1, len(draws)), dtype=np.float32))
        source = weather.sources(self.fold.target, area, self._analogues[:, draws], mode)
        rows = (weather.bins[:, area] - self._coldest) * len(draws)
        fortnight = weather.fortnight[:, area].astype(np.float32)
        return _WeatherDraws(rows.take(source) + columns, fortnight.take(source))

    @cached_property
    def _effects(self) -> list[_Effects]:
        """Each stratum's effects, with all members' draws laid end to end."""
        by_stratum = []
        for stratum in range(self.strata):
            members = (self._member_effects(stratum, member) for member in range(len(MEMBERS)))
            terms = (np.hstack(term, dtype=np.float32) for term in zip(*members, strict=True))
            by_stratum.append(_Effects(*terms))
        return by_stratum

    def _member_effects(self, stratum: int, member: int) -> tuple[Floats, ...]:
        """Return the fields of `_Effects`."""
        posterior, name = self._posteriors[stratum][member], MEMBERS[member]
        nothing = np.zeros((DRAWS, 1))
        temperature = posterior.effects.get("temperature", nothing)
        if self.fold.weather:
            temperature = extend_second_order_walk(
                temperature,
                posterior.hyperparameters["temperature.sd"],
                below=-self._coldest,
                above=max(self._hottest + 1 - self.fold.weather.size, 0),
                rng=self.rng("extremes", stratum),
            )
        return (
            _cap(self._members.predict_in_time(name, posterior).T),
            _cap(posterior.effects.get("holiday", nothing).T),
            _cap(temperature.T),
            posterior.effects.get("fortnight", nothing).T,
            posterior.effects.get("area", nothing).T,
            _cap(posterior.effects.get("covid", nothing).T),
        )

    @cached_property
    def _shocks(self) -> Shocks:
        """Draw shocks like the linear member's residuals: its trend cannot absorb a bad year."""
        fold, members, linear = self.fold, self._members, MEMBERS.index("linear")
        cells = np.repeat(fold.in_season[fold.past, None], self.areas, axis=1)
        columns, terms = members.training_columns(cells), members.local + members.in_time["linear"]
        fitted = np.zeros(fold.deaths.shape)
        for stratum, row in enumerate(self._posteriors):
            mean = row[linear].mean()
            log_rate = mean.predict(terms, columns)[0]
            if (covid := members.covid(stratum)) is not None:
                log_rate += mean.effects["covid"].item() * covid[fold.past][cells]
            fitted[cells, stratum] = np.exp(log_rate) * fold.exposure[cells, stratum]
        weeks = fold.weeks[fold.target]
        return Shocks.draw(
            fold.by_week(fold.deaths),
            fold.by_week(fitted * fold.trains),
            fold.week_seasons,
            slice(weeks[0], weeks[-1] + 1),
            self.draws,
            self.rng("shocks"),
            int(fold.history.season_days // 7),
            level_sd=fold.aftermath.target_sd,
        )

    def yearly_growth(self) -> float:
        """Return the factor by which population and the linear trend move deaths in a year."""
        exposure = self.fold.target_exposure.sum(axis=1)
        linear = (row[MEMBERS.index("linear")] for row in self._posteriors)
        trend = np.exp([fit.effects["decades"].mean() / 10 for fit in linear])
        deaths = self.fold.deaths.sum(axis=(0, 1)) + 0.5
        return float(np.average(trend * exposure[-1] / exposure[0], weights=deaths))

    def shock_factor(self, area: int | None) -> _Singles:
        """Return multipliers of mean 1, (period, stratum, draw), for an area or (None) for all."""
        shock = self._shocks.by_stratum
        shock = shock if area is None else shock + self._shocks.by_area[:, area, None]
        factor = np.exp(shock, dtype=np.float32)
        weeks = self.fold.weeks[self.fold.target]
        return (factor / factor.mean(axis=-1, keepdims=True))[weeks - weeks[0]]

    def choose(self, weights: Floats) -> Ints:
        """Return (stratum, draw): the member that each draw comes from.

        A draw takes the same member in all strata, as far as their weights (stratum, member) allow:
        a trend that is wrong for women over 80 is likely wrong for men too.
        """
        position = (self.rng("members").permutation(self.draws) + 0.5) / self.draws
        return np.array([np.searchsorted(np.cumsum(w) / w.sum(), position) for w in weights])

    def member_totals(self, mode: WeatherMode, cells: Floats) -> Floats:
        """Return mean deaths summed over areas, as (period, stratum, member, member's draw).

        `cells` (period, area, stratum) multiplies each cell before the sum; 0 leaves it out.
        """
        exposure = (self.fold.target_exposure * cells).astype(np.float32)
        holidays = self.fold.holidays[self.fold.target]
        draws = np.tile(np.arange(DRAWS), len(MEMBERS))
        totals = np.zeros((self.strata, len(self.periods), len(draws)), dtype=np.float32)
        for area in range(self.areas):
            weather = self.weather(area, mode, draws)
            for s, effects in enumerate(self._effects):
                deaths = effects.rate(area, holidays[:, area], weather, self.covid[s])
                deaths *= exposure[:, area, s, None]
                totals[s] += deaths
        by_member = totals.reshape(self.strata, len(self.periods), len(MEMBERS), DRAWS)
        return by_member.swapaxes(0, 1).astype(float)

    def total_counts(self, member_totals: Floats) -> Counts:
        """Return (period, stratum, member, draw): the deaths in all areas together."""
        shocks, own = self.shock_factor(None), np.arange(self.draws) % DRAWS
        rng = self.rng("totals")
        # The members share their Poisson noise, so that it hardly bears on their weights.
        scores = rng.standard_normal(shocks.shape, dtype=np.float32)
        by_member = [
            poisson_at(means.astype(np.float32).take(own, axis=-1) * shocks, scores, rng)
            for means in np.moveaxis(member_totals, 2, 0)
        ]
        return np.stack(by_member, axis=2)

    def pool(self, weights: Floats, mode: WeatherMode) -> "Pool":
        """Mix the members' draws in the proportions `weights`, (stratum, member)."""
        chosen = self.choose(weights) * DRAWS + np.arange(self.draws) % DRAWS
        return Pool(self, list(map(_Effects.take, self._effects, chosen)), mode)


@dataclass(frozen=True)
class Pool:
    """The ensemble's draws, made area by area so that a large map fits in memory."""

    prediction: Prediction
    effects: list[_Effects]
    mode: WeatherMode

    def expected(self, area: int) -> tuple[Floats, Ints]:
        """Return the mean (period, stratum), and counts (period, stratum, draw)."""
        prediction, fold = self.prediction, self.prediction.fold
        holidays = fold.holidays[fold.target, area]
        weather = prediction.weather(area, self.mode, np.arange(prediction.draws))
        strata = zip(self.effects, prediction.covid, strict=True)
        rates = np.stack(
            [own.rate(area, holidays, weather, covid) for own, covid in strata], axis=1
        )
        means = rates * fold.target_exposure[:, area, :, None]
        if population := fold.history.population:
            relative = population.relative_draws(prediction.periods, area)
            drawn = prediction.rng("population").permutation(prediction.draws) % relative.shape[-1]
            means *= relative.take(drawn, axis=-1)
        counts = prediction.rng("counts", area).poisson(means * prediction.shock_factor(area))
        return means.mean(axis=-1), counts

    def mean_total(self) -> Floats:
        """Return (period,): the mean deaths in all areas and strata, quickly, from a few draws."""
        prediction, fold = self.prediction, self.prediction.fold
        draws = np.arange(min(_DRAWS_FOR_MEAN, prediction.draws))
        few, total = [own.take(draws) for own in self.effects], np.zeros(len(prediction.periods))
        for area in range(prediction.areas):
            weather = prediction.weather(area, self.mode, draws)
            for s, effects in enumerate(few):
                rate = effects.rate(
                    area, fold.holidays[fold.target, area], weather, prediction.covid[s]
                )
                total += rate.mean(axis=1) * fold.target_exposure[:, area, s]
        return total
