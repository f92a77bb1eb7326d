"""The COVID-19 term of the summer models."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from models.arrays import Bools, Floats
from models.latent.model import FIXED_VARIANCE, Fixed

MIN_DEATHS = 10
_RATE_VARIANCE = 9.0
"""The rate is in units of the usual death rate: at 1, each COVID-19 death is one more death."""


@dataclass(frozen=True)
class CovidTerm:
    deaths: Floats
    """(period, area, stratum): the confirmed deaths behind the covariate; 0 where unknown."""
    covariate: Floats
    variance: float

    @classmethod
    def indicator(cls, deaths: Floats) -> Self:
        """The paper's: whether anyone of the stratum died of COVID-19 on that day, in that area."""
        return cls(deaths, (deaths > 0).astype(float), FIXED_VARIANCE)

    @classmethod
    def rate(cls, deaths: Floats, usual: Floats, strata: int) -> Self:
        """Give all strata their area's rate: `deaths` (period, area) over `usual` (area,)."""
        shape = (*deaths.shape, strata)
        parts = (np.broadcast_to(part[..., None], shape) for part in (deaths, deaths / usual))
        return cls(next(parts), next(parts), _RATE_VARIANCE)

    @property
    def term(self) -> Fixed:
        return Fixed("covid", variance=self.variance)

    def learnable(self, periods: slice, cells: Bools) -> Bools:
        """Return (stratum,): whether these cells of `periods` hold enough such deaths."""
        return np.sum(self.deaths[periods], axis=(0, 1), where=cells) >= MIN_DEATHS
