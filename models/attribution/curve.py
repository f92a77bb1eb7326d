"""One area's temperature curve: its minimum, and its relative risks over all lags or by lag.

The reference is the minimum mortality temperature (MMT) of the mean curve, in every draw. Measured
from its own lowest point, each draw of a flat curve would show harm. The draw is the last axis.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from models.arrays import Bools, Floats
from models.attribution.basis import KNOT_PERCENTILES, LAG_DAYS, CrossBasis, lag_basis

MMT_PERCENTILES = np.arange(2, 199) / 2
"""Where the MMT is sought: from the 1st to the 99th percentile."""


@dataclass(frozen=True)
class Curve:
    basis: CrossBasis
    coefficients: Floats
    """(coefficient, draw)."""
    mmt_c: float

    @classmethod
    def of(cls, basis: CrossBasis, coefficients: Floats) -> Self:
        """Return the curve that is centred on the minimum of its mean."""
        return cls(basis, coefficients, cls(basis, coefficients, 0.0).mean()._minima_c().item())

    @property
    def step_days(self) -> int:
        return self.basis.step_days

    @property
    def lags(self) -> int:
        return self.basis.lags

    def mean(self) -> Self:
        """Return the posterior mean as a single draw."""
        return replace(self, coefficients=self.coefficients.mean(axis=1, keepdims=True))

    def thinned(self, draws: int) -> Self:
        return replace(self, coefficients=self.coefficients[:, :draws])

    @cached_property
    def is_flat(self) -> Bools:
        """(draw,): where temperature has no effect."""
        return np.asarray(~self.coefficients.any(axis=0))

    def _minima_c(self) -> Floats:
        searched_c = self.basis.temperature(MMT_PERCENTILES)
        return searched_c[self.log_risk(searched_c).argmin(axis=0)]

    @property
    def mmt_draws_c(self) -> Floats:
        """The MMT of each draw that is not flat. They give the interval of `mmt_c`."""
        return self._minima_c()[~self.is_flat]

    @property
    def mmt_bound(self) -> str | None:
        """`lower` or `upper` if the MMT lies on that bound of the search, and may lie beyond."""
        lowest_c, highest_c = self.basis.temperature(MMT_PERCENTILES[[0, -1]])
        return "lower" if self.mmt_c <= lowest_c else "upper" if self.mmt_c >= highest_c else None

    @cached_property
    def _by_lag(self) -> Floats:
        """(lag, j, draw): the coefficients of the temperature spline at each lag."""
        columns, draws = lag_basis(self.step_days), self.coefficients.shape[1]
        coefficients = self.coefficients.reshape(len(KNOT_PERCENTILES), columns.shape[1], draws)
        return (columns @ coefficients).swapaxes(0, 1)

    def _centred(self, temp_c: Floats) -> Floats:
        return self.basis.of_temperature(temp_c) - self.basis.of_temperature(np.array(self.mmt_c))

    def log_risk(self, temp_c: Floats, last_lag: int = LAG_DAYS) -> Floats:
        """Return the log risk of one step at each temperature, summed over lags: (temp, draw)."""
        return self._centred(temp_c) @ self._by_lag[: last_lag + 1].sum(axis=0)

    def log_risk_of_each(self, temp_c: Floats, last_lag: int) -> Floats:
        """Return the same at one temperature for each draw, shape (draw,)."""
        return np.sum(self._centred(temp_c).T * self._by_lag[: last_lag + 1].sum(axis=0), axis=0)

    def log_risk_by_lag(self, temp_c: Floats) -> Floats:
        """Return the log risk at each lag, shape (lag, temp, draw)."""
        return self._centred(temp_c) @ self._by_lag

    def log_risks(self, temp_c: Floats) -> tuple[Floats, Floats]:
        """Return the log risks that heat and cold leave on each step, each of shape (step, draw).

        `temp_c` starts `lags` steps earlier. A step is NaN if any of its lags is.
        """
        centred, is_hot = self._centred(temp_c), temp_c[:, None] > self.mmt_c
        heat, cold = (self.basis.over_lags(centred * side) for side in (is_hot, ~is_hot))
        return heat @ self.coefficients, cold @ self.coefficients
