"""Made-up deaths with known causes, none of them in the model's own shapes.

The curve is two parabolas and the lags are exponential. Influenza adds deaths, where the model
multiplies. All areas share a shock that lasts for weeks, and counts are overdispersed.
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from scipy.signal import lfilter

from models.attribution.basis import CrossBasis
from models.attribution.burden import group_matrix, influenza_deaths, temperature_deaths
from models.attribution.influenza import lagged
from models.attribution.series import Series
from models.latent.laplace import fit
from models.periods import Periods, season_year, year_fraction

FIRST = date(2010, 1, 4)
_LAGS = np.arange(22)


def in_turn(problems, _step):
    return [fit(problem) for problem in problems]


@dataclass(frozen=True)
class World:
    """Arrays are (day, area); `temp_c` starts 21 days earlier, and `ili` (week,) two weeks."""

    days: Periods
    temp_c: np.ndarray
    ili: np.ndarray
    deaths: np.ndarray
    truth: dict
    """By cause: the deaths that would not have occurred without it."""

    def series(self, grain="week", influenza=True, step_days=1):
        periods = Periods.spanning(grain, self.days.first, self.days.last_day)
        deaths = self.days.sum_weeks(self.deaths) if grain == "week" else self.deaths
        temp_c = self.temp_c.reshape(-1, step_days, deaths.shape[1]).mean(axis=1)
        activity = lagged(np.tile(self.ili[:, None], deaths.shape[1]))
        return Series(
            periods,
            deaths.astype(float),
            temp_c,
            tuple(CrossBasis.over(own_c, step_days) for own_c in temp_c.T),
            np.zeros(deaths.shape),
            activity.repeat(7 // periods.days, axis=0) if influenza else None,
        )

    def with_unrelated_exposures(self, how, seed=0):
        """`shuffled` mixes the weeks. `shifted` takes the weather of two years before.

        Influenza moves half a year further, since any winter's wave overlaps the true one.
        """
        weeks = self.temp_c.reshape(-1, 7, self.temp_c.shape[1])
        if how == "shifted":
            weeks, ili = np.roll(weeks, 104, axis=0), np.roll(self.ili, 130)
        else:
            weeks, ili = map(np.random.default_rng(seed).permutation, (weeks, self.ili))
        return replace(self, temp_c=weeks.reshape(self.temp_c.shape), ili=ili)


def _ar1(rng, shape, rho, sd):
    return lfilter([sd * (1 - rho**2) ** 0.5], [1, -rho], rng.standard_normal(shape), axis=0)


def _over_lags(log_risk, weights):
    return lfilter(weights, 1, log_risk, axis=0)[21:]


def simulate(
    seed,
    years=8,
    areas=5,
    heat=1.0,
    cold=1.0,
    influenza=1.0,
    displaced=0.0,
    adapted=0.0,
    shock_sd=0.02,
):
    """`displaced` is the share of heat deaths that are missing again from day 4 to day 21.

    `adapted` is the share of the heat effect that is gone in the second half of the years.
    """
    rng, days = np.random.default_rng(seed), Periods("day", FIRST, 7 * round(years * 52.18))
    earlier = np.arange(-21, len(days)) + days.starts[0]
    winter = np.cos(2 * np.pi * (year_fraction(earlier) - 0.05))[:, None]
    anomaly_c = _ar1(rng, (len(earlier), 1), 0.8, 3) + _ar1(rng, (len(earlier), areas), 0.6, 1)
    local_c = rng.normal(0, 1.5, areas)
    temp_c = 10 + local_c - 9 * winter + anomaly_c

    above_c = temp_c - 17 - local_c
    remaining = 1 - adapted * (np.arange(len(earlier)) > len(earlier) / 2)[:, None]
    hot = heat * 0.004 * above_c.clip(min=0) ** 2 * rng.lognormal(0, 0.2, areas) * remaining
    cool = cold * 0.0006 * above_c.clip(max=0) ** 2 * rng.lognormal(0, 0.2, areas)
    quick, slow = np.exp(-_LAGS / 1.2) * (_LAGS < 4), _LAGS * np.exp(-_LAGS / 3)
    risk = {
        "heat": _over_lags(hot, quick / quick.sum() - displaced * (_LAGS >= 4) / 18),
        "cold": _over_lags(cool, slow / slow.sum()),
    }

    weeks = np.arange(-2, len(days) // 7)
    peaks = np.arange(years + 1) * 52.18 + rng.normal(4, 3, years + 1)
    waves = rng.uniform(100, 500, years + 1) * np.exp(-0.5 * ((weeks[:, None] - peaks) / 3) ** 2)
    deadly = waves @ (influenza * rng.normal(5e-4, 4e-4, years + 1).clip(min=0))
    size = rng.uniform(10, 50, areas)
    by_influenza = (lagged(deadly) @ [0.5, 0.3, 0.2]).repeat(7)[:, None] * size

    trend = -0.01 * np.arange(len(days))[:, None] / 365
    shock = _ar1(rng, (len(days), 1), 0.93, shock_sd)
    others = size * np.exp(0.04 * winter[21:] + trend + shock + risk["heat"] + risk["cold"])
    truth = {f"{cause}_deaths": others * (1 - np.exp(-log)) for cause, log in risk.items()}
    deaths = rng.poisson((others + by_influenza) * rng.gamma(200, 1 / 200, others.shape))
    return World(
        days, temp_c, waves.sum(axis=1), deaths, truth | {"influenza_deaths": by_influenza}
    )


def total_deaths(series, fitted):
    """Return draws of each cause's deaths, summed over all periods and areas."""
    sums, found = group_matrix([range(len(series.periods))], len(series.periods)), []
    for area, curve in enumerate(fitted.curves):
        deaths = series.deaths[:, area]
        found.append(temperature_deaths(curve, series.temp_c[curve.lags :, area], deaths, sums))
        if term := fitted.influenza:
            exposure = series.activity[:, area] @ term.lag_weights
            seasons = season_year(series.periods.starts)
            found[-1]["influenza_deaths"] = influenza_deaths(term, exposure, seasons, deaths, sums)
    return {name: sum(one[name][0] for one in found) for name in found[0]}
