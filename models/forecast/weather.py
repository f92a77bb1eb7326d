"""The forecast's weather covariates: heat and cold beyond what is usual for the time of year."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.arrays import Bools, Floats
from models.forecast.seasons import seasonal_mean
from models.periods import DAYS_PER_YEAR, Periods

# With less temperature than this, its effect cannot be told from the season. Summers will do.
_MIN_DAYS = 240
# Heat counts from two percentiles of an area's daily means. Cold is anything below the first.
_PERCENTILES = (85, 97)
# Each covariate: which degrees it averages (see `_degrees`), and over which lags in days. Heat
# kills within days and cold for weeks. The last column is the prior sd of the effect of 1 °C.
_COVARIATES = (
    (0, range(3), 0.01),
    (0, range(3, 10), 0.005),
    (1, range(3), 0.03),
    (2, range(3), 0.005),
    (2, range(3, 10), 0.005),
    (2, range(10, 21), 0.005),
)
PRIOR_SD = np.array([sd for *_, sd in _COVARIATES])
_LAG_WEEKS = 3
# No weather service forecasts further.
FORECAST_DAYS = 16
# A weather forecast's correlation with the outcome is taken as exp(-(lead / this)²): 0.8 at a week.
_SKILL_DAYS = 14.0
# Typical weather is that of earlier years, shifted by up to a week.
_SHIFT_DAYS = 7


@dataclass(frozen=True)
class Weather:
    first_day: date
    temp_c: Floats
    """(day, area), in whole weeks; NaN where unknown."""
    thresholds_c: Floats
    """(percentile, area)."""
    usual: list[Floats]
    """The usual value of each of `_degrees`, (day, area)."""

    @classmethod
    def learn(cls, weeks: Periods, temp_c: Floats | None, learn_from: Bools) -> Self | None:
        """Return None if the weeks `learn_from` have too little temperature."""
        if temp_c is None:
            return None
        days, past = weeks.daily().starts, np.flatnonzero(np.repeat(learn_from, 7))
        enough = np.isfinite(temp_c[past]).sum(axis=0) >= _MIN_DAYS
        if not enough.any():
            return None
        thresholds_c = np.full((len(_PERCENTILES), len(enough)), np.nan)
        thresholds_c[:, enough] = np.nanpercentile(temp_c[past][:, enough], _PERCENTILES, axis=0)
        usual = [seasonal_mean(own, days, past) for own in _degrees(temp_c, thresholds_c)]
        return cls(weeks.first, temp_c, thresholds_c, usual)

    def covariates(self) -> Floats:
        """Return (week, area, covariate), in °C. Unknown days count as usual ones."""
        return self._covariates(self.temp_c[:, None], slice(None))[:, 0]

    def draw(self, weeks: range, day: date, draws: int, rng: np.random.Generator) -> Floats:
        """Return the covariates of `weeks`, (week, draw, area, covariate).

        Temperatures up to `day` are measured, and those of the next 16 days are a weather
        forecast. A forecast is pulled towards the usual, and gains noise, as its lead grows:

            drawn = usual + skill (forecast - usual) + sqrt(1 - skill²) (analogue - usual)

        An analogue is the same days of an earlier year. Days without a value have no skill.
        """
        days = np.arange(7 * (weeks.start - _LAG_WEEKS), 7 * weeks.stop)
        lead = (days - (day - self.first_day).days).clip(0)[:, None, None]
        given = np.where(lead <= FORECAST_DAYS, self.temp_c[days, None], np.nan)
        skill = np.exp(-((lead / _SKILL_DAYS) ** 2)) * np.isfinite(given)

        known = np.isfinite(self.temp_c[: days[0]]).any(axis=1)
        years = max(int((days[0] - known.argmax() - _SHIFT_DAYS) / DAYS_PER_YEAR), 1)
        back = np.rint(np.resize(np.arange(1, years + 1), draws) * DAYS_PER_YEAR).astype(np.int64)
        back += rng.integers(-_SHIFT_DAYS, _SHIFT_DAYS + 1, draws)
        analogues = self.temp_c[(days[:, None] - back).clip(0)]
        count = np.isfinite(analogues).sum(axis=1, keepdims=True)
        usual = np.nansum(analogues, axis=1, keepdims=True) / np.where(count, count, np.nan)
        noise = np.sqrt(1 - skill**2) * np.nan_to_num(analogues - usual)
        drawn = np.where(skill == 1, given, usual + skill * np.nan_to_num(given - usual) + noise)
        span = slice(days[0], days[-1] + 1)
        return self._covariates(drawn, span)[_LAG_WEEKS:]

    def _covariates(self, temp_c: Floats, span: slice) -> Floats:
        """Turn (day, draw, area), for the days of `span`, into (week, draw, area, covariate)."""
        degrees = zip(_degrees(temp_c, self.thresholds_c), self.usual, strict=True)
        anomalies = [np.nan_to_num(own - usual[span, None]) for own, usual in degrees]
        weekly = []
        for kind, lags, _ in _COVARIATES:
            kernel = np.convolve(np.isin(range(lags.stop), lags) / len(lags), np.ones(7) / 7)
            padded = np.pad(anomalies[kind], [(len(kernel) - 7, 0), (0, 0), (0, 0)])
            weekly.append(sliding_window_view(padded, len(kernel), axis=0)[::7] @ kernel[::-1])
        return np.stack(weekly, axis=-1)


def _degrees(temp_c: Floats, thresholds_c: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the degrees of warmth, of heat and of cold."""
    warm, hot = thresholds_c
    return (temp_c - warm).clip(0), (temp_c - hot).clip(0), (warm - temp_c).clip(0)
