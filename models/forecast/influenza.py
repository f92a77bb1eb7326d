"""The forecast's influenza covariates, and draws of how the wave under way goes on.

The logarithm of activity, less its usual value for the time of year, is an AR(2) process. So a
wave that is rising goes on rising for a while, and every wave ends with the winter.
"""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from models.arrays import Bools, Floats
from models.attribution.influenza import LAG_WEEKS, lagged
from models.forecast.seasons import seasonal_mean
from models.periods import Periods

# Two winters, even of a series that pauses in summer.
_MIN_WEEKS = 60
# A series that ends longer than this before the deaths says nothing about the wave under way.
MAX_WEEKS_BEHIND = 2
# Added before the logarithm, in units of the series' sd, so that summer's few cases do not count.
_FLOOR = 0.5
# The share of a week's activity that acts on deaths 0, 1 and 2 weeks later.
_LAG_WEIGHTS = np.array([0.4, 0.3, 0.3])
PRIOR_SD = np.array([0.05, 0.02])
"""Of the relative excess for one sd of activity: in all seasons, and this season's difference."""


@dataclass(frozen=True)
class Influenza:
    """Arrays are (week,), and activity is in units of its sd."""

    weeks: Periods
    activity: Floats
    """NaN where unknown."""
    usual: Floats
    usual_log: Floats
    autoregression: Floats
    """The weights of the week before, and of the week before that."""
    innovations: Floats
    """The errors of the autoregression in earlier years."""

    @classmethod
    def learn(cls, weeks: Periods, activity: Floats | None, learn_from: Bools) -> Self | None:
        """Return None if the weeks `learn_from` have too little influenza."""
        if activity is None:
            return None
        known = learn_from & np.isfinite(activity)
        in_a_row = lagged(known.astype(float)).all(axis=1)
        if in_a_row.sum() < _MIN_WEEKS or not np.ptp(activity[known]):
            return None
        activity, past = activity / activity[known].std(), np.flatnonzero(known)
        log = np.log(activity + _FLOOR)
        usual = np.nan_to_num(seasonal_mean(activity, weeks.middles, past))
        usual_log = np.nan_to_num(seasonal_mean(log, weeks.middles, past), nan=np.log(_FLOOR))
        lags = lagged(log - usual_log)[in_a_row]
        slopes = np.linalg.lstsq(lags[:, 1:], lags[:, 0])[0].astype(float)
        return cls(weeks, activity, usual, usual_log, slopes, lags[:, 0] - lags[:, 1:] @ slopes)

    def is_current(self, week: int, day: date) -> bool:
        """Return whether the series, as it was on `day`, nearly reaches the position `week`."""
        return bool(np.isfinite(self._known_on(day)[week - MAX_WEEKS_BEHIND :]).any())

    def covariates(self) -> Floats:
        """Return (week, covariate). A gap in the series is filled from what led up to it."""
        return self._covariates(self._filled(self.activity[:, None], 0), 0)[:, 0]

    def draw(self, weeks: range, day: date, draws: int, rng: np.random.Generator) -> Floats:
        """Return the covariates of `weeks`, (week, draw, covariate), as foreseen on `day`."""
        first = weeks.start - LAG_WEEKS - MAX_WEEKS_BEHIND - len(self.autoregression)
        known = self._known_on(day)[first : weeks.stop, None]
        drawn = self._filled(np.tile(known, draws), first, rng)
        return self._covariates(drawn, first)[-len(weeks) :]

    def _known_on(self, day: date) -> Floats:
        return np.where(self.weeks.ends <= np.datetime64(day), self.activity, np.nan)

    def _filled(
        self, activity: Floats, first: int, rng: np.random.Generator | None = None
    ) -> Floats:
        """Fill the unknown weeks of (week, draw), which starts at the position `first`."""
        usual_log = self.usual_log[first : first + len(activity), None]
        anomaly = np.pad(np.log(activity + _FLOOR) - usual_log, [(2, 0), (0, 0)])
        for week in np.flatnonzero(np.isnan(anomaly[:, 0])):
            anomaly[week] = self.autoregression @ anomaly[[week - 1, week - 2]]
            if rng:
                anomaly[week] += rng.choice(self.innovations, anomaly.shape[1])
        return (np.exp(anomaly[2:] + usual_log) - _FLOOR).clip(0)

    def _covariates(self, activity: Floats, first: int) -> Floats:
        """The baseline holds a usual wave, so the effect that all seasons share is beyond that."""
        usual = self.usual[first : first + len(activity), None]
        both = np.stack([activity - usual, activity], axis=-1)
        return lagged(np.pad(both, [(LAG_WEEKS, 0), (0, 0), (0, 0)], mode="edge")) @ _LAG_WEIGHTS
