"""A made-up Switzerland that ends today: ageing, seasons, influenza, a pandemic and heatwaves."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from scipy.signal import lfilter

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
_FIRST_YEAR = 2016
_LAG_DAYS = 4
# Peak day, sd in days, and the peak's rise in deaths of the old.
_PANDEMIC = (
    (date(2020, 4, 3), 11, 0.4),
    (date(2020, 11, 28), 26, 0.75),
    (date(2021, 12, 10), 20, 0.25),
)
_CONFIRMED_SHARE = 0.75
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


def simulate(today: date, seed: int = 0) -> World:
    rng = np.random.default_rng(seed)
    first = date.fromisocalendar(max(_FIRST_YEAR, today.year - 11), 1, 1)
    weeks = Periods.spanning("week", first, today - timedelta(today.isoweekday()))
    days = Periods.spanning("day", first, today + timedelta(FORECAST_DAYS - 1))
    temp_c = _weather(days, today, rng)

    past = weeks.daily()
    old = (np.array([age.start for age in AGES]) / 90)[:, None] ** 2
    usual = _people(past.starts) * _death_rate(past.starts) / DAYS_PER_YEAR
    pandemic = sum(_wave(past, *wave) for wave in _PANDEMIC) * rng.gamma(12, 1 / 12, len(CANTONS))
    ordinary = _winter(past, today, rng) + _heat(temp_c)[: len(past)]
    mean = usual * (1 + (ordinary + pandemic)[..., None, None] * old)
    covid = _CONFIRMED_SHARE * pandemic * (usual * old).sum(axis=(2, 3))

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


def _weather(days: Periods, today: date, rng: np.random.Generator) -> Floats:
    """Each summer has a hot spell, the last a severe one; so has the forecast, in any season."""
    spells = lfilter([1.5], [1, -0.8], rng.standard_normal(len(days)))
    national = 9.5 - 9 * np.cos(2 * np.pi * (year_fraction(days.starts) - 0.04)) + spells
    temp_c = national[:, None]
    for year in range(days.first.year, today.year + 1):
        peak = date(year, 7, 1) + timedelta(int(rng.integers(45)))
        peak_c = 26.5 if year == last_summer(today) else rng.uniform(20.5, 23.5)
        temp_c = temp_c + np.minimum(_wave(days, peak, 5, 1.3), 1) * (peak_c - temp_c)
    ahead = (days.starts - np.datetime64(today)).astype(float)[:, None]
    pull = np.interp(ahead, [-1, 2, 6, FORECAST_DAYS + 2], [0, 1, 1, 0])
    temp_c = temp_c + pull * (25.5 - temp_c)
    warmth = np.array([offset for _, offset in CANTONS.values()])
    return (temp_c + warmth + rng.normal(0, 0.4, (len(days), len(CANTONS)))).round(1)


def _heat(temp_c: Floats) -> Floats:
    felt = lfilter(np.ones(_LAG_DAYS) / _LAG_DAYS, [1], temp_c, axis=0)
    return 0.007 * np.maximum(felt - 18, 0) ** 2


def _winter(days: Periods, today: date, rng: np.random.Generator) -> Floats:
    """Influenza comes each winter, badly in the last but one; an outbreak is under way."""
    rise = 0.13 * np.cos(2 * np.pi * (year_fraction(days.starts) - 0.06))[:, None]
    for year in range(days.first.year, today.year + 1):
        peak = date(year, 1, 10) + timedelta(int(rng.integers(40)))
        rise = rise + _wave(days, peak, 18, 0.4 if year == today.year - 1 else rng.uniform(0, 0.15))
    outbreak = _wave(days, today - timedelta(12), 11, 0.75)
    return rise + outbreak * np.isin(list(CANTONS), _OUTBREAK_CANTONS)
