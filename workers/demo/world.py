"""A made-up Switzerland that ends today: ageing, cold, heatwaves, influenza and a pandemic.

What is under way suits the time of year: influenza in winter, and heat in summer. The newest
published week always brings news: a heatwave in summer, and otherwise an outbreak in three cantons.
"""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from scipy.signal import lfilter
from scipy.stats import gamma

from models.arrays import Dates, Floats, Ints
from models.periods import DAYS_PER_YEAR, Periods, year_fraction
from models.strata import bands_from_edges

# Round figures of the right size: thousands of people, and °C above the national mean.
CANTONS = {
    "AG": (650, 0.5), "AI": (15, -3.0), "AR": (55, -2.0), "BE": (1000, -0.5), "BL": (280, 0.5),
    "BS": (200, 1.5), "FR": (300, -0.5), "GE": (480, 2.0), "GL": (40, -1.5), "GR": (200, -2.5),
    "JU": (70, -1.0), "LU": (400, 0.0), "NE": (180, -0.5), "NW": (40, -0.5), "OW": (35, -1.0),
    "SG": (500, -0.5), "SH": (80, 0.0), "SO": (260, 0.0), "SZ": (150, -1.0), "TG": (260, 0.0),
    "TI": (350, 2.5), "UR": (35, -1.0), "VD": (770, 1.0), "VS": (330, 0.5), "ZG": (120, 0.0),
    "ZH": (1450, 0.5),
}  # fmt: skip
AGES = bands_from_edges(range(5, 95, 5))
FORECAST_DAYS = 10
# The FSO publishes on Tuesday, up to the Sunday nine days before.
_TUESDAY, RELEASE_DELAY_DAYS = 1, 9
_FIRST_YEAR = 2016
# The share of an effect at each lag: heat kills within days, cold and influenza over weeks.
_HEAT_LAGS = np.array([0.35, 0.35, 0.2, 0.1])
_COLD_LAGS = gamma.pdf(np.arange(22), 2.5, scale=2.5)
_INFLUENZA_LAGS = np.repeat([0.45, 0.4, 0.15], 7) / 7
# Month and day between which the newest deaths show influenza or a heatwave, and heat is forecast.
_INFLUENZA_NOW, _HEAT_NOW, _HEAT_AHEAD = ((12, 15), (3, 15)), ((7, 10), (8, 31)), ((6, 10), (8, 20))
# Peak day, sd in days, and the peak's rise in deaths of the old.
_PANDEMIC = (
    (date(2020, 4, 3), 11, 0.4),
    (date(2020, 11, 28), 26, 0.75),
    (date(2021, 12, 10), 20, 0.25),
)
_CONFIRMED_SHARE = 0.75
# Consultations per 100,000 in a week without influenza.
_OTHER_ILLNESS = 5
_OUTBREAK_CANTONS = ("GE", "VD", "VS")


@dataclass(frozen=True)
class World:
    """Axes are (day or week, canton, age, sex), with women first."""

    today: date
    days: Periods
    """Up to the end of the forecast."""
    temp_c: Floats
    counted_on: Dates
    population: Ints
    weeks: Periods
    """Up to the last week that is over."""
    deaths: Ints
    """Once all are registered."""
    covid_deaths: Ints
    """(day, canton)."""
    ili: Floats
    """(week,): consultations for influenza-like illness per 100,000."""
    influenza_cases: Ints
    """(week, canton)."""


def simulate(today: date, seed: int = 0) -> World:
    rng = np.random.default_rng(seed)
    first = date.fromisocalendar(_FIRST_YEAR, 1, 1)
    weeks = Periods.spanning("week", first, today - timedelta(today.isoweekday()))
    days = Periods.spanning("day", first, today + timedelta(FORECAST_DAYS - 1))
    temp_c = _weather(days, today, rng)

    past = weeks.daily()
    old = (np.array([age.start for age in AGES]) / 90)[:, None] ** 2
    usual = _people(past.starts) * _death_rate(past.starts) / DAYS_PER_YEAR
    pandemic = sum(_wave(past, *wave) for wave in _PANDEMIC) * rng.gamma(12, 1 / 12, len(CANTONS))
    illness, influenza = _influenza(past, today, rng)
    ordinary = _season(past) + _heat_and_cold(temp_c)[: len(past)] + influenza
    ordinary += _outbreak(past, today)
    mean = usual * (1 + (ordinary + pandemic)[..., None, None] * old)
    covid = _CONFIRMED_SHARE * pandemic * (usual * old).sum(axis=(2, 3))
    ill = past.sum_weeks(illness) / 7
    thousands = np.array([size for size, _ in CANTONS.values()])

    # The last count is 6 to 18 months old, like the real one.
    years = range(first.year - 1, (today - timedelta(183)).year)
    counted_on = np.array([date(year, 12, 31) for year in years], dtype="datetime64[D]")
    return World(
        today=today,
        days=days,
        temp_c=temp_c,
        counted_on=counted_on,
        population=np.rint(_people(counted_on)).astype(np.int64),
        weeks=weeks,
        deaths=rng.poisson(past.sum_weeks(mean)),
        covid_deaths=rng.poisson(covid),
        ili=((ill[:, 0] + _OTHER_ILLNESS) * rng.gamma(150, 1 / 150, len(weeks))).round(1),
        influenza_cases=rng.poisson(ill * thousands / 1500),
    )


def registered(world: World, releases: list[date], seed: int = 0) -> list[Ints]:
    """Return the deaths known on each of these days: 86% after 9 days, and 97% after 40."""
    rng = np.random.default_rng(seed)
    known, share, counts = np.zeros_like(world.deaths), np.zeros(len(world.weeks)), []
    for day in releases:
        delay = np.maximum((np.datetime64(day) - world.weeks.ends).astype(float), 0)
        now = np.where(delay > 365, 1, 1 - 1 / (1 + delay / 1.8) ** 1.1)
        chance = np.divide(now - share, 1 - share, out=np.zeros_like(now), where=share < 1)
        known, share = known + rng.binomial(world.deaths - known, chance[:, None, None, None]), now
        counts.append(known)
    return counts


def release_day(today: date, weeks_back: int = 0) -> date:
    """Return the day of the newest release of deaths, or of an earlier one."""
    return today - timedelta((today.weekday() - _TUESDAY) % 7, weeks=weeks_back)


def _newest_thursday(today: date) -> date:
    """Return the middle of the newest week whose deaths are published."""
    return release_day(today) - timedelta(RELEASE_DELAY_DAYS + 3)


def last_summer(today: date) -> int:
    """Return the last year whose summer's deaths have been published."""
    return today.year - (today < date(today.year, 9, 25))


def _years_on(days: Dates) -> Floats:
    return ((days - np.datetime64("2020")).astype(float) / DAYS_PER_YEAR)[:, None, None, None]


def _people(days: Dates) -> Floats:
    """The old grow faster than the young, and women outlive men."""
    age = np.array([band.start + 2.5 for band in AGES])[:, None]
    pyramid = 1 / (1 + np.exp((age - np.array([81, 77])) / 8))
    thousands = np.array([size for size, _ in CANTONS.values()])[:, None, None]
    growth = 0.004 + 0.018 * (age / 90) ** 3
    return 1000 * thousands * pyramid / pyramid.sum() * np.exp(growth * _years_on(days))


def _death_rate(days: Dates) -> Floats:
    age = np.array([band.start + 2.5 for band in AGES])[:, None]
    return np.array([0.85, 1.2]) * np.exp(0.105 * (age - 112) - 0.012 * _years_on(days))


def _wave(days: Periods, peak: date, sd_days: float, height: float) -> Floats:
    distance = (days.starts - np.datetime64(peak)).astype(float)
    return height * np.exp(-0.5 * (distance[:, None] / sd_days) ** 2)


def _is_between(today: date, first: tuple[int, int], last: tuple[int, int]) -> bool:
    day = today.month, today.day
    return first <= day <= last if first <= last else day >= first or day <= last


def _weather(days: Periods, today: date, rng: np.random.Generator) -> Floats:
    """Each summer has a hot spell, the last a severe one; in high summer, so has the forecast."""
    spells = lfilter([1.3], [1, -0.8], rng.standard_normal(len(days)))
    national = 9.5 - 9 * np.cos(2 * np.pi * (year_fraction(days.starts) - 0.04)) + spells
    temp_c = national[:, None]
    for year in range(days.first.year, today.year + 1):
        peak = date(year, 7, 1) + timedelta(int(rng.integers(45)))
        peak_c = 26.5 if year == last_summer(today) else rng.uniform(20.5, 24.5)
        if year == today.year and _is_between(today, *_HEAT_NOW):
            peak, peak_c = _newest_thursday(today) - timedelta(1), 26.5
        temp_c = temp_c + np.minimum(_wave(days, peak, 5, 1.3), 1) * (peak_c - temp_c)
    if _is_between(today, *_HEAT_AHEAD):
        ahead = (days.starts - np.datetime64(today)).astype(float)[:, None]
        pull = np.interp(ahead, [-1, 2, 6, FORECAST_DAYS + 2], [0, 1, 1, 0])
        temp_c = temp_c + pull * (25.5 - temp_c)
    warmth = np.array([offset for _, offset in CANTONS.values()])
    return (temp_c + warmth + rng.normal(0, 0.4, (len(days), len(CANTONS)))).round(1)


def _season(periods: Periods) -> Floats:
    """Return the winter's rise that is due to neither cold nor influenza."""
    return 0.04 * np.cos(2 * np.pi * (year_fraction(periods.starts) - 0.06))[:, None]


def _heat_and_cold(temp_c: Floats) -> Floats:
    heat = 0.005 * np.maximum(temp_c - 18, 0) ** 2
    cold = 0.004 * np.maximum(16 - temp_c, 0) + 0.02 * np.maximum(3 - temp_c, 0)
    return lfilter(_HEAT_LAGS, [1], heat, axis=0) + lfilter(_COLD_LAGS, [1], cold, axis=0)


def _influenza(days: Periods, today: date, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return weekly consultations per 100,000, and the rise in deaths of the old, each (day, 1).

    Waves differ in size and in how deadly they are. The newest is severe, and 2020/21 had none.
    """
    newest = today.year + ((today.month, today.day) >= _INFLUENZA_NOW[0])
    illness, rise = np.zeros((2, len(days), 1))
    for year in sorted(set(range(days.first.year, newest + 1)) - {2021}):
        peak = date(year, 1, 10) + timedelta(int(rng.integers(40)))
        consultations, deadliness = rng.uniform(150, 450), rng.choice([0.02, 0.06, 0.12, 0.22])
        if year == newest:
            consultations, deadliness = 500, 0.4
            if _is_between(today, *_INFLUENZA_NOW):
                peak = max(_newest_thursday(today), date(year - 1, 12, 20))
        illness += _wave(days, peak, 19, consultations)
        rise += _wave(days, peak, 19, deadliness)
    return illness, lfilter(_INFLUENZA_LAGS, [1], rise, axis=0)


def _outbreak(days: Periods, today: date) -> Floats:
    height = 0 if _is_between(today, *_HEAT_NOW) else 0.8
    wave = _wave(days, _newest_thursday(today) + timedelta(3), 6, height)
    return wave * np.isin(list(CANTONS), _OUTBREAK_CANTONS)
