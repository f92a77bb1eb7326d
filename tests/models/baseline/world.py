"""A made-up country whose death rates are known."""

from dataclasses import replace

import numpy as np

from models.baseline.exposure import Population
from models.baseline.history import History
from models.latent.laplace import fit
from models.periods import Periods, year_fraction


def fit_each(problems, step):
    return [fit(problem) for problem in problems]


def make_world(first, last, *, grain="week", areas=3, strata=1, shock_sd=0.0, size=1.0, seed=0):
    """Return the history, and the mean deaths without shocks."""
    rng = np.random.default_rng(seed)
    periods = Periods.of_years(grain, first, last)
    winter = np.cos(2 * np.pi * year_fraction(periods.middles))[:, None]
    temperature = 10 - 9 * winter + rng.normal(0, 3, (len(periods), 1)) + np.arange(areas) % 3
    years = np.arange(len(periods))[:, None] * periods.days / 365.25
    log_rate = 0.12 * winter - 0.015 * years + 0.03 * np.maximum(temperature - 21, 0)
    people = 1e5 * size * np.outer(1 + np.arange(areas) % 2, np.ones(strata))
    mean = np.exp(log_rate)[..., None] * people * 0.05 * periods.days / 365.25

    shock = np.zeros(len(periods))
    for t in range(1, len(periods)):
        shock[t] = 0.8 * shock[t - 1] + 0.6 * rng.normal()
    shock *= shock_sd * (1 + 0.5 * winter[:, 0])
    deaths = rng.poisson(mean * np.exp(shock)[:, None, None]).astype(float)

    dates = np.array([f"{year}-12-31" for year in range(first - 1, last + 2)], "datetime64[D]")
    counts = np.tile(people, (len(dates), 1, 1))
    history = History(
        periods=periods,
        deaths=deaths,
        completeness=np.ones_like(deaths),
        settled=np.ones(deaths.shape, dtype=bool),
        masked=np.zeros(len(periods), dtype=bool),
        holidays=np.zeros((len(periods), areas)),
        temperature=temperature,
        borders=((0, 1),) if areas > 1 else (),
        population=Population(dates, counts, np.ones((0, areas, strata, 1)), np.ones_like(counts)),
    )
    return history, mean


def with_deaths(history, periods, factor):
    deaths = history.deaths.copy()
    deaths[periods] = np.rint(deaths[periods] * factor)
    return replace(history, deaths=deaths)
