"""The influenza term: activity at lags of 0 to 2 weeks, with a coefficient for each season.

    log risk[week] = coefficient[season] * sum over lag of  weight[lag] * activity[week - lag]
    coefficient[season] = max(0, b),  b ~ N(mean, sd²)

Strains differ, so seasons do; they are pooled through `mean` and `sd`. A coefficient is never
negative, and can be exactly 0, as in a season that kills nobody.

After FluMOMO: Nielsen, Krause and Mølbak (2018), doi:10.1111/irv.12564.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp, softmax

from models.arrays import Floats, Ints

LAG_WEEKS = 2
_SWEEPS = 20
"""Of the Gibbs sampler. The seasons' estimates are only weakly correlated, so few are needed."""


def lagged(activity: Floats) -> Floats:
    """Turn activity (2 + week, ...) into its lags (week, ..., lag)."""
    lags = [activity[LAG_WEEKS - lag : len(activity) - lag] for lag in range(LAG_WEEKS + 1)]
    return np.stack(lags, axis=-1)


@dataclass(frozen=True)
class Influenza:
    """The fitted term of one age band. Coefficients are log risks per unit of activity."""

    lag_weights: Floats
    """(lag,); they add up to 1."""
    seasons: Ints
    """The year in which each starts."""
    coefficients: Floats
    """(season, draw)."""
    pooled_mean: Floats
    pooled_sd: Floats
    """(draw,): the distribution of b."""
    new_season: Floats
    """(draw,): the coefficient of a season that has not been seen."""

    def exposure(self, activity: Floats) -> Floats:
        """Turn activity (2 + week, ...) into what a coefficient multiplies, shape (week, ...)."""
        return lagged(activity) @ self.lag_weights

    def coefficient(self, season: int) -> Floats:
        """Return a season's draws, or those of a new season if it was not studied."""
        found = np.flatnonzero(self.seasons == season)
        return self.coefficients[found[0]] if len(found) else self.new_season

    def learn(self, estimate: float, variance: float, rng: np.random.Generator) -> Floats:
        """Return draws of a new season's coefficient, given a normal estimate from its weeks."""
        if not np.isfinite(variance):
            return self.new_season
        # The season also says how much seasons differ. Otherwise a few mild ones in the study would
        # rule out a deadly one, whatever its deaths show.
        evidence = _log_evidence(estimate, variance, self.pooled_mean, self.pooled_sd)
        draws = len(self.pooled_sd)
        chosen = rng.choice(draws, draws, p=softmax(np.logaddexp(*evidence)))
        return _draw(estimate, variance, self.pooled_mean[chosen], self.pooled_sd[chosen], rng)


def pool_seasons(
    lag_weights: Floats, seasons: Ints, free: Floats, scale: float, rng: np.random.Generator
) -> Influenza:
    """Return the pooled term, from draws (season, draw) of unconstrained, unpooled coefficients.

    `scale` is the size of a large coefficient. The priors are mean ~ N(0, scale²) and
    sd ~ half-N(0, scale²), and their posterior is taken on a grid.
    """
    estimates, covariance, draws = free.mean(axis=1), np.atleast_2d(np.cov(free)), free.shape[1]
    steps = np.linspace(0, 3**0.5, 61)[1:] ** 2 * scale
    mean, sd = (axis.ravel() for axis in np.meshgrid(np.r_[-steps[::-1], steps], steps))
    evidence = _log_evidence(estimates[:, None], covariance.diagonal()[:, None], mean, sd)
    # The grid is denser near 0, so each point is weighted by the size of its cell.
    log_prior = 0.5 * np.log(np.abs(mean) * sd) - 0.5 * (mean**2 + sd**2) / scale**2
    chosen = rng.choice(len(sd), draws, p=softmax(np.logaddexp(*evidence).sum(axis=0) + log_prior))
    mean, sd = mean[chosen], sd[chosen]

    precision, found = np.linalg.inv(covariance), np.tile(estimates[:, None], draws)
    for _ in range(_SWEEPS):
        for s, row in enumerate(precision):
            given_others = found[s] - row @ (found - estimates[:, None]) / row[s]
            found[s] = _draw(given_others, 1 / row[s], mean, sd, rng)
    return Influenza(lag_weights, seasons, found, mean, sd, rng.normal(mean, sd).clip(min=0))


def _if_positive(
    estimate: Floats | float, variance: Floats | float, mean: Floats, sd: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and sd of b given the estimate, before it is cut off at 0."""
    share = sd**2 / (sd**2 + variance)
    return mean + share * (estimate - mean), np.sqrt(share * variance)


def _log_evidence(
    estimate: Floats | float, variance: Floats | float, mean: Floats, sd: Floats
) -> tuple[Floats, Floats]:
    """Return the log density of the estimate jointly with b <= 0, and with b > 0."""
    centre, spread = _if_positive(estimate, variance, mean, sd)
    total = variance + sd**2
    zero = log_ndtr(-mean / sd) - 0.5 * (estimate**2 / variance + np.log(variance))
    return zero, log_ndtr(centre / spread) - 0.5 * ((estimate - mean) ** 2 / total + np.log(total))


def _draw(
    estimate: Floats | float, variance: float, mean: Floats, sd: Floats, rng: np.random.Generator
) -> Floats:
    """Draw a coefficient from its posterior, once for each `mean` and `sd`."""
    zero, positive = _log_evidence(estimate, variance, mean, sd)
    centre, spread = _if_positive(estimate, variance, mean, sd)
    cut_normal = centre - spread * ndtri_exp(
        log_ndtr(centre / spread) - rng.exponential(size=len(sd))
    )
    return np.where(rng.logistic(size=len(sd)) < positive - zero, cut_normal.clip(min=0), 0.0)
