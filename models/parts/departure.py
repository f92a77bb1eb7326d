"""How far each cause's risk departs from what the baseline expects, and the deaths that this adds.

Cold and influenza kill every winter, so the baseline holds their usual toll. With r a cause's log
relative risk in a period, and r0 its mean at that time of year in the baseline's training:

    departure = r - r0
    part = expected * departure * (exp(total) - 1) / total,  total = the sum of the departures

The parts then add up to expected * (exp(total) - 1). They rest on expected and not on observed
deaths, so a cause gets no share of an excess just for being present. The factor is the logarithmic
mean of Ang (2005), doi:10.1016/j.enpol.2003.10.010.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import exprel

from models.arrays import Floats, Ints
from models.periods import Periods, year_fraction

# The same time of year: the same week and the two beside it, as in the baseline's typical weather.
_REACH = 10.5 / 366


@dataclass(frozen=True)
class Usual:
    """For each target period, the training periods at the same time of year."""

    target: slice
    analogues: csr_array
    """(target period, period)."""

    @classmethod
    def of(cls, periods: Periods, target: slice, first_training_years: Ints) -> Self:
        """`first_training_years` has one entry for each target period."""
        years, time = periods.years, year_fraction(periods.middles)
        apart = np.abs(time[target, None] - time)
        trains = (years >= first_training_years[:, None]) & (years < years[target, None])
        return cls(target, csr_array(trains & (np.minimum(apart, 1 - apart) < _REACH), dtype=float))

    def mean(self, values: Floats) -> Floats:
        """Return the usual values (target period, column) of (period, column); NaN without any."""
        is_known = np.isfinite(values).all(axis=1, keepdims=True)
        counts = self.analogues @ is_known
        return self.analogues @ np.where(is_known, values, 0) / np.where(counts, counts, np.nan)

    def departure(self, values: Floats) -> Floats:
        return values[self.target] - self.mean(values)


def relative_parts(departures: Floats) -> Floats:
    """Turn departures (period, cause, draw) into parts per expected death. NaN stays NaN."""
    return departures * exprel(np.nansum(departures, axis=1, keepdims=True))
