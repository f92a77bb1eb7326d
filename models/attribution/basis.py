"""The cross-basis of a distributed lag non-linear model: a spline in temperature times one in lag.

    log risk[t] = sum over lag, j, k of  coefficient[j, k] * B_j(temperature[t - lag]) * C_k(lag)

Time runs in steps of a day or, where temperature is known only by week, of a week. The knots and
lags are those of Gasparrini et al. (2015), doi:10.1016/S0140-6736(14)62114-0, and for weeks the
lags of Ballester et al. (2023), doi:10.1038/s41591-023-02419-z.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BSpline, make_interp_spline

from models.arrays import Floats
from models.splines import natural_spline

LAG_DAYS = 21
PERCENTILES = np.arange(201) / 2
"""A climate is the temperature at each of these percentiles."""
KNOT_PERCENTILES = np.array([1, 10, 75, 90, 99])


def varies_enough(temp_c: Floats) -> bool:
    """Return whether these temperatures give the spline distinct knots."""
    return bool(np.diff(np.percentile(temp_c, KNOT_PERCENTILES)).min() >= 0.05)


@cache
def lag_basis(step_days: int) -> Floats:
    """Return C, shape (lag, k). Each column is scaled to add up to about 1 over the lags.

    For days it is a natural spline with three knots on the log scale; weeks are unconstrained.
    """
    lags = np.arange(LAG_DAYS // step_days + 1.0)
    if step_days > 1:
        return np.eye(len(lags))
    # The knots of `logknots` in R's dlnm: 1.0, 2.8 and 7.6 days.
    inner = np.exp((1 + np.log(LAG_DAYS)) * np.arange(1, 4) / 4 - 1)
    later = natural_spline(lags, np.array([0, *inner, LAG_DAYS]))
    columns = np.column_stack([1 - later.sum(axis=1), later])
    return columns / np.abs(columns).sum(axis=0)


@dataclass(frozen=True)
class CrossBasis:
    """The cross-basis of one area. Its knots are percentiles, so areas can share coefficients."""

    climate_c: Floats
    """The temperature at each of `PERCENTILES`."""
    step_days: int

    @classmethod
    def over(cls, temp_c: Floats, step_days: int) -> Self:
        """Return the basis for an area's temperatures, of which NaN are ignored."""
        known_c = temp_c[np.isfinite(temp_c)]
        if not varies_enough(known_c):
            raise ValueError(f"temperature must vary, got {known_c.min()} to {known_c.max()}")
        return cls(np.percentile(known_c, PERCENTILES), step_days)

    @property
    def lags(self) -> int:
        """The longest lag, in steps."""
        return LAG_DAYS // self.step_days

    def temperature(self, percentile: Floats | float) -> Floats:
        return np.asarray(np.interp(percentile, PERCENTILES, self.climate_c))

    def percentile(self, temp_c: Floats | float) -> Floats:
        return np.asarray(np.interp(temp_c, self.climate_c, PERCENTILES))

    @cached_property
    def _spline(self) -> BSpline:
        knots_c = self.temperature(KNOT_PERCENTILES)
        spline = make_interp_spline(knots_c, np.eye(len(knots_c)), k=1).antiderivative()
        spline.c = spline.c / spline(knots_c[-1])
        return spline

    def of_temperature(self, temp_c: Floats) -> Floats:
        """Return B, shape (..., j): a quadratic spline, straight beyond the temperatures seen.

        It spans the same curves as the usual B-spline with knots at the 10th, 75th and 90th
        percentile. Column j rises from 0 to 1 around knot j, so an area can differ on hot days
        without differing on mild ones.
        """
        inside = np.clip(temp_c, self.climate_c[0], self.climate_c[-1])
        return self._spline(inside) + self._spline(inside, 1) * (temp_c - inside)[..., None]

    def over_lags(self, values: Floats) -> Floats:
        """Turn B (lags + step, j) into the cross-basis (step, j * k); NaN where any lag is."""
        history = sliding_window_view(values, self.lags + 1, axis=0)
        return (history @ lag_basis(self.step_days)[::-1]).reshape(len(history), -1)
