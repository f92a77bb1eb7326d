"""One area's quasi-Poisson regression, reduced to the coefficients that areas share.

    mean[t] = exp(own[t] . g + influenza[t] . b) * (sum over steps of exp(cross-basis . c))
              + k * COVID-19 deaths[t]

The shared coefficients are (c, b, k). The area's own, g, are those of time, weekday and holiday:
about eight a year, and of no interest. Each step of Fisher scoring eliminates them exactly, by a
Schur complement, so the pooled fit never sees more than a small matrix for each area.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from models.arrays import Floats
from models.attribution.series import Series
from models.heat_curves.curves import linearise

_OWN_VARIANCE = 4.0
"""A weak prior on g. It keeps g finite in a gap, or in a small area's month without deaths."""
_MAX_STEP = 1.0


class Likelihood(NamedTuple):
    """The log likelihood of shared coefficients x, as  pull . x - x' information x / 2."""

    information: Floats
    pull: Floats


class AreaRegression:
    """Alternate `approximate` and `move_to` until the coefficients settle."""

    def __init__(self, series: Series, area: int) -> None:
        basis, self._series, self._area = series.bases[area], series, area
        cross = basis.over_lags(basis.of_temperature(series.temp_c[:, area]))
        cross = cross.reshape(len(series.periods), series.steps, -1)
        self.rows = np.flatnonzero(np.isfinite(series.deaths[:, area] + cross.sum(axis=(1, 2))))
        self.deaths, cross = series.deaths[self.rows, area], cross[self.rows]
        steps = max(len(self.rows) * series.steps, 1)
        self._cross = cross - cross.sum(axis=(0, 1)) / steps
        self._level = np.log((self.deaths.sum() + 0.5) / steps)
        covid = series.covid_deaths
        self._covid = (
            np.empty((len(self.rows), 0)) if covid is None else covid[self.rows, area, None]
        )
        self._own = np.zeros(self._own_columns().shape[1])
        self.dispersion = 1.0

    def _own_columns(self) -> Floats:
        """Built when needed: kept for every area, they would take most of the memory."""
        series, rows = self._series, self.rows
        holidays = series.holidays[rows, self._area, None]
        return np.hstack([series.time_spline[rows], series.calendar[rows], holidays])

    def approximate(self, shared: Floats, influenza: Floats) -> Likelihood:
        """Return the quadratic approximation at `shared`; `influenza` is (period, column)."""
        own, influenza = self._own_columns(), influenza[self.rows]
        c, b, k = np.split(shared, np.cumsum([self._cross.shape[2], influenza.shape[1]]))
        cross, offset = linearise(self._cross, c[None])
        others = np.exp(self._level + own @ self._own + cross @ c + offset + influenza @ b)
        self.mean = others + self._covid @ k.clip(min=0)
        residuals = self.deaths - others - self._covid @ k
        spare_rows = max(len(own) - own.any(axis=0).sum(), 1)
        self.dispersion = max(np.sum((self.deaths - self.mean) ** 2 / self.mean) / spare_rows, 1)

        scale = (self.dispersion * self.mean)[:, None] ** -0.5
        own *= others[:, None] * scale
        slopes = np.hstack([others[:, None] * np.hstack([cross, influenza]), self._covid]) * scale
        # The last column is the working outcome, so one solve eliminates g from both.
        working = residuals * scale[:, 0] + own @ self._own + slopes @ shared
        both = np.column_stack([slopes, working])
        factor = cho_factor(own.T @ own + np.eye(own.shape[1]) / _OWN_VARIANCE)
        self._own_given_shared = cho_solve(factor, own.T @ both)
        unexplained = both - own @ self._own_given_shared
        products = slopes.T @ unexplained
        # How the score moves when the log mean of a row does.
        self.sensitivity = unexplained[:, :-1] * self.mean[:, None] * scale
        return Likelihood(products[:, :-1], products[:, -1])

    def move_to(self, shared: Floats) -> None:
        """Take the area's own coefficients to their best values, given these shared ones."""
        step = self._own_given_shared @ np.append(-shared, 1) - self._own
        self._own += step.clip(-_MAX_STEP, _MAX_STEP)
