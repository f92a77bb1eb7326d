"""Priors of hyperparameters: standard deviations, correlations and the like.

Each prior is given as a function `quantile(z)` that turns a standard normal z into the
hyperparameter. The engine works on z, where every hyperparameter is unbounded and N(0, 1) a priori.

Penalised-complexity (PC) priors shrink a term towards the simpler model without it: Simpson et al.
(2017), doi:10.1214/16-STS576. The defaults are those of the papers whose models we fit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, exprel, gammaincinv, log_ndtr, ndtr, ndtri

from models.arrays import Floats

Quantile = Callable[[float], float]

# Precision matrices are singular at a correlation or a mixing share of exactly 1.
_MAX_CORRELATION = 0.999
_MIXING_LOGITS = np.linspace(-12, 10, 881)
_MIXING_RATES = np.linspace(-50, 500, 20_001)


@dataclass(frozen=True)
class SdPrior:
    """The PC prior of a standard deviation: exponential, with P(sd > above) = probability."""

    above: float = 1.0
    probability: float = 0.01

    def quantile(self, z: float) -> float:
        return float(log_ndtr(-z)) * self.above / math.log(self.probability)


@dataclass(frozen=True)
class CorrelationPrior:
    """The PC prior that shrinks to no correlation, with P(|rho| > above) = probability."""

    above: float = 0.5
    probability: float = 0.5

    def quantile(self, z: float) -> float:
        rate = -math.log(self.probability) / math.sqrt(-math.log1p(-(self.above**2)))
        distance = -(math.log(2) + float(log_ndtr(-abs(z)))) / rate
        return math.copysign(_MAX_CORRELATION * math.sqrt(-math.expm1(-(distance**2))), z)


@dataclass(frozen=True)
class MixingPrior:
    """The PC prior of BYM2's structured share, with P(phi < below) = probability.

    Source: Riebler et al. (2016), doi:10.1177/0962280216660421.
    """

    below: float = 0.5
    probability: float = 0.5

    def quantile_for(self, variances: Floats) -> Quantile:
        """Return `quantile` for a map whose ICAR covariance has the eigenvalues `variances`."""
        if np.allclose(variances, 1):
            # Islands only: phi has no effect.
            return lambda z: _MAX_CORRELATION * float(ndtr(z))

        def distance(phi: Floats) -> Floats:
            """The distance from phi = 0: the root of twice the Kullback-Leibler divergence."""
            change = np.outer(phi, variances - 1)
            return np.sqrt((change - np.log1p(change)).sum(axis=1))

        distances = distance(expit(_MIXING_LOGITS))
        pivot = distance(np.array([self.below]))[0] / distances[-1]

        def cdf(share: Floats | float, rate: Floats) -> Floats:
            """An exponential distribution, cut off at the largest distance."""
            return share * exprel(-rate * share) / exprel(-rate)

        rate = np.interp([self.probability], cdf(pivot, _MIXING_RATES), _MIXING_RATES)
        z_grid = ndtri(np.minimum(cdf(distances / distances[-1], rate), 1 - 1e-9))
        z_grid, first = np.unique(z_grid, return_index=True)
        logits = _MIXING_LOGITS[first]
        return lambda z: float(expit(np.interp(z, z_grid, logits)))


@dataclass(frozen=True)
class GammaPrior:
    """A gamma prior, for the negative binomial's size."""

    shape: float = 1.0
    rate: float = 0.1

    def quantile(self, z: float) -> float:
        return float(gammaincinv(self.shape, min(ndtr(z), 1 - 1e-15))) / self.rate
