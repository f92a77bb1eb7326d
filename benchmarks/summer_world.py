"""Twelve simulated years of daily deaths, in which heat kills only where it is planted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from workers.demo.world import CANTONS

LAST_YEAR = 2019
PERCENTILE, DURATION = 85, 3
# Share of the people, and deaths per person and year.
STRATA = {
    (age, sex): (share / 2, rate * risk)
    for age, share, rate in (
        ("0-39", 0.47, 0.0004),
        ("40-59", 0.29, 0.002),
        ("60-69", 0.11, 0.008),
        ("70-79", 0.08, 0.02),
        ("80+", 0.05, 0.095),
    )
    for sex, risk in (("F", 0.85), ("M", 1.15))
}


@dataclass(frozen=True)
class World:
    days: pd.DatetimeIndex
    cantons: Sequence[str]
    temp_c: np.ndarray
    people: np.ndarray
    """(canton, stratum)."""
    deaths: np.ndarray
    planted: np.ndarray
    """(day, canton): the heat days whose risk was raised."""

    def files(self, by_stratum: bool = True) -> Iterator[tuple[str, bytes]]:
        days = self.days.strftime("%Y-%m-%d")
        counted = [f"{year}-12-31" for year in range(self.days[0].year - 1, LAST_YEAR + 1)]
        people = np.broadcast_to(self.people, (len(counted), *self.people.shape))
        for name, dates, values in (
            ("temp_c", days, self.temp_c),
            ("population", counted, people),
            ("deaths", days, self.deaths),
        ):
            values = values if by_stratum or values.ndim == 2 else values.sum(axis=2)
            axes = (dates, self.cantons, range(len(STRATA)))[: values.ndim]
            index = pd.MultiIndex.from_product(axes, names=["date", "area", "s"][: values.ndim])
            rows = pd.DataFrame({name: values.ravel()}, index).reset_index()
            if "s" in rows:
                rows[["age", "sex"]] = np.array(list(STRATA))[rows.pop("s")]
            yield f"{name}.csv", rows.to_csv(index=False).encode()


def simulate(
    risk: float, seed: int, years: int = 12, cantons: Sequence[str] = tuple(CANTONS)
) -> World:
    rng = np.random.default_rng(seed)
    days = pd.date_range(f"{LAST_YEAR + 1 - years}-01-01", f"{LAST_YEAR}-12-31")
    thousands, warmth = np.array([CANTONS[canton] for canton in cantons]).T
    winter = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 15) / 365.25)
    spells = lfilter([1.8], [1, -0.8], rng.standard_normal(len(days)))
    # The last July is warm, so that there is a heatwave to study.
    spells += 3 * ((days.year == LAST_YEAR) & (days.month == 7))
    local = warmth + rng.normal(0, 0.5, (len(days), len(cantons)))
    temp_c = ((9.5 - 9 * winter + spells)[:, None] + local).round(1)

    share, rate = np.array(list(STRATA.values())).T
    people = np.rint(1000 * np.outer(thousands, share)).astype(int)
    shock = lfilter([0.006], [1, -0.93], rng.standard_normal(len(days)))
    in_time = np.exp(0.12 * winter - 0.012 * np.arange(len(days)) / 365.25 + shock)
    planted = _heat_days(days, temp_c)
    raised = in_time[:, None] * np.where(planted, risk, 1)
    deaths = rng.poisson(raised[..., None] * people * rate / 365.25)
    return World(days, cantons, temp_c, people, deaths, planted)


def _heat_days(days: pd.DatetimeIndex, temp_c: np.ndarray) -> np.ndarray:
    """Counted day by day, apart from the code that is checked against it."""
    summer = days.month.isin([6, 7, 8])
    training = summer & (days.year < LAST_YEAR) & (days.year >= LAST_YEAR - 10)
    threshold_c = np.percentile(temp_c[training], PERCENTILE).round(2)
    heat = np.zeros(temp_c.shape, dtype=bool)
    run, since = np.zeros(temp_c.shape[1]), np.full(temp_c.shape[1], np.inf)
    for day in np.flatnonzero(summer & (days.year == LAST_YEAR)):
        run = np.where(temp_c[day] >= threshold_c, run + 1, 0)
        since = np.where(run >= DURATION, 0, since + 1)
        heat[day] = since <= 3
    return heat
