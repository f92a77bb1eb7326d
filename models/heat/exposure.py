"""The temperature that a heat curve reads, and the spline over it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import BSpline

from models.arrays import Floats

LAG_DAYS = 3
_KNOT_PERCENTILES = (0, 10, 75, 90, 100)
_REFERENCE_C = 12.0


def lagged_mean(temp_c: Floats) -> Floats:
    """Return (day, ...), the mean of each day and the three before, from (3 + day, ...).

    A day needs its own temperature; of those before it, the known ones count.
    """
    lags = [temp_c[LAG_DAYS - lag : len(temp_c) - lag] for lag in range(LAG_DAYS + 1)]
    total = lags[0] + sum(np.nan_to_num(lag) for lag in lags[1:])
    return total / (1 + sum(np.isfinite(lag) for lag in lags[1:]))


def can_bend(exposure_c: Floats) -> bool:
    """Return whether these temperatures vary enough to give a spline distinct knots."""
    return bool(np.diff(np.percentile(exposure_c, _KNOT_PERCENTILES)).min() >= 0.05)


@dataclass(frozen=True)
class HeatSpline:
    """A natural cubic spline that is 0 at `reference_c`, and straight beyond its outer knots.

    Each coefficient gets a spatial prior of its own, so the basis matters. This one is that of
    R's `ns`, as in Chen et al.
    """

    knots: tuple[float, ...]
    reference_c: float

    @classmethod
    def over(cls, exposure_c: Floats) -> Self:
        knots = np.percentile(exposure_c, _KNOT_PERCENTILES)
        if not can_bend(exposure_c):
            raise ValueError(f"temperature must vary, got the knots {knots.round(1).tolist()}")
        # In a climate that never sees 12 °C, the nearest common temperature serves.
        reference_c = np.clip(_REFERENCE_C, *np.percentile(exposure_c, [1, 75]))
        return cls(tuple(knots.tolist()), float(reference_c))

    @cached_property
    def _spline(self) -> BSpline:
        padded = np.pad(self.knots, 3, mode="edge")
        without_intercept = np.eye(len(padded) - 4)[:, 1:]
        bends = BSpline(padded, without_intercept, 3)(padded[[0, -1]], nu=2)
        straight_at_the_ends = np.linalg.qr(bends.T, mode="complete").Q[:, 2:]
        return BSpline(padded, without_intercept @ straight_at_the_ends, 3)

    def basis(self, temp_c: Floats) -> Floats:
        """Return (..., coefficient); the log relative risk is this times the coefficients."""
        inside = np.clip(temp_c, self.knots[0], self.knots[-1])
        values = self._spline(inside) - self._spline(self.reference_c)
        if (beyond := np.abs(temp_c - inside) > 0).any():
            values[beyond] += self._spline(inside[beyond], nu=1) * (temp_c - inside)[beyond, None]
        return values
