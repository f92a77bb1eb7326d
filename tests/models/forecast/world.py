"""Six years of deaths in four areas and two ages, with known effects of heat, cold and influenza.

The effects are multiplicative and curved, and the old feel them more. The model assumes otherwise.
"""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from models.forecast import HORIZONS
from models.forecast.model import forecast
from models.forecast.record import Record
from models.periods import Periods, season_year, year_fraction

WEEKS = Periods("week", Periods.of_years("week", 2011, 2011).first, 6 * 52 + 1 + HORIZONS)
LAST_YEAR = np.flatnonzero(WEEKS.years == 2016)
SIZES = np.outer([900, 400, 150, 3], [0.15, 0.85])


def world(seed, effects=1.0, sizes=SIZES):
    rng = np.random.default_rng(seed)
    winter = np.cos(2 * np.pi * (year_fraction(WEEKS.daily().starts) - 0.04))[:, None]

    def temperature():
        noise = lfilter([2], [1, -0.8], rng.normal(size=(len(winter), 1 + len(sizes))), axis=0)
        return 10 - 9 * winter + noise[:, :1] + noise[:, 1:] / 2

    def influenza():
        season = season_year(WEEKS.starts) - 2010
        peak = season * 52.18 + rng.normal(5, 3, season.max() + 1)[season]
        return 5 + 300 * np.exp(-(((np.arange(len(WEEKS)) - peak) / 4) ** 2)), season

    def risk(temp_c, activity, season):
        cold = lfilter(np.full(14, 0.006 / 14), 1, np.maximum(15 - temp_c, 0), axis=0)
        daily = cold + 0.004 * np.maximum(temp_c - 20, 0) ** 2
        wave = np.roll(activity, 1) / 300 * rng.uniform(0.05, 0.3, season.max() + 1)[season]
        log_risk = daily.reshape(len(WEEKS), 7, -1).mean(axis=1) + wave[:, None]
        return np.exp(effects * log_risk[..., None] * [0.3, 1.1])

    baseline = sizes * np.mean([risk(temperature(), *influenza()) for _ in range(20)], axis=0)
    temp_c, (activity, season) = temperature(), influenza()
    shock = lfilter([0.012 * effects], [1, -0.7], rng.normal(size=(len(WEEKS), 1, 1)), axis=0)
    return Record(
        weeks=WEEKS,
        baseline=baseline,
        deaths=rng.poisson(sizes * risk(temp_c, activity, season) * np.exp(shock)).astype(float),
        registered_baseline=baseline,
        years_later=WEEKS.years - 2016.0,
        masked=np.zeros(len(WEEKS), bool),
        late_sd=np.zeros(len(WEEKS)),
        temp_c=temp_c,
        influenza=activity,
    )


def day_after(week):
    return (WEEKS.ends[week] + 9).item()


def forecasts(record, weeks, draws=200):
    days = {int(week): day_after(week) for week in weeks}
    return list(forecast(record, days, draws, np.random.default_rng(0)))


def mean_deaths(record, found):
    """Return (horizon, area, stratum, draw)."""
    return np.stack([found.mean_deaths(record, a) for a in range(record.deaths.shape[1])], axis=1)


def totals(record, week, **changes):
    """Return (horizon, draw): the forecast of all deaths, before Poisson noise."""
    record = replace(record, **changes)
    return mean_deaths(record, *forecasts(record, [week], 1000)).sum(axis=(1, 2))
