"""A Kalman filter for many series of relative excess deaths at once.

    excess[t] = covariates[t] . coefficients + level[t] + shock[t] + Poisson noise

The level and the shock are AR(1) processes: the level lasts a year or two, the shock a few weeks. A
large shock also changes fast, as in an epidemic wave, so its innovations grow with its size.

Source: Durbin and Koopman (2012), Time Series Analysis by State Space Methods, chapter 4.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats

# Weekly autocorrelations.
_LEVEL_CORRELATION = 0.99
_SHOCK_CORRELATION = 0.8
# The sd of the shock's weekly change gains this share of the shock itself.
_SHOCK_GROWTH = 0.3
# Deaths this many sds above their prediction are a jump of the shock, as at the start of an
# epidemic. More jumps are then likely, by a variance that decays at this rate a week.
_JUMP_Z = 2.5
_UNREST_DECAY = 0.5
# In a shock period the shock is this many times as large, so it teaches the coefficients little.
_MASKED_FACTOR = 3
# Values tried for the sd of both level and shock, as a share of the baseline.
_SHOCK_SD_GRID = np.geomspace(0.004, 0.13, 16)
# Shocks are largest in the season with most deaths, the more so where influenza is not known.
_SEASON_POWER_GRID = (2.0, 5.0, 8.0)
# A weak log-normal prior on the sd (median, sd of its log), for where noise hides the shocks.
_SHOCK_SD_PRIOR = (0.02, 1.0)
# The sd is learnt from the largest series only. The others add time, and little information.
_SERIES_TO_LEARN_FROM = 15
_TINY = 1e-12


class State(NamedTuple):
    """What is known after a week. The state is the coefficients, then the level and the shock."""

    mean: Floats
    """(series, state)."""
    covariance: Floats
    """(series, state, state)."""
    unrest: Floats
    """(series,): the variance that recent jumps add to the shock's weekly change."""
    predicted: Floats
    """(series,): the week's excess, as predicted before its deaths were seen."""
    log_likelihood: Floats
    """(series,): of this week's excess, up to a constant."""


@dataclass(frozen=True)
class StateSpace:
    excess: Floats
    """(week, series): deaths / baseline - 1. Ignored where `precision` is 0."""
    precision: Floats
    """(week, series): one over the Poisson variance of `excess` at the baseline; 0 if unknown."""
    covariates: Floats
    """(week, series, coefficient)."""
    prior_sd: Floats
    """(coefficient,): each has a normal prior with mean 0."""
    renewed: Bools
    """(week, coefficient): where a coefficient is drawn anew from its prior."""
    season: Floats
    """(week,): the baseline's season, with mean 1."""
    masked: Bools
    """(week,): the shock periods."""
    shock_sd: Floats | float = _SHOCK_SD_PRIOR[0]
    season_power: Floats | float = 0.0
    """For all series or for each: the shock's sd is shock_sd * season ** season_power."""

    def filter(self) -> Iterator[State]:
        """Yield the state after each week, given the deaths up to that week."""
        series, size = self.excess.shape[1], len(self.prior_sd) + 2
        mean, covariance = np.zeros((series, size)), np.zeros((series, size, size))
        design, diagonal = np.ones((series, size)), np.arange(size)
        unrest = np.zeros(series)
        for week, (excess, precision) in enumerate(zip(self.excess, self.precision, strict=True)):
            carry, innovation = self._carry[week], self._innovation_variance(week)
            innovation[:, -1] += (_SHOCK_GROWTH * mean[:, -1]) ** 2 + unrest
            mean, covariance = mean * carry, covariance * (carry[:, None] * carry)
            covariance[:, diagonal, diagonal] += innovation

            design[:, :-2] = self.covariates[week]
            predicted, spread = np.vecdot(design, mean), np.vecdot(covariance, design[:, None])
            # Poisson noise grows with the excess. In an unknown week it is infinite.
            noise = (1 + np.maximum(predicted, 0)) / np.maximum(precision, _TINY)
            error, variance = excess - predicted, np.vecdot(design, spread) + noise
            fit = -(np.log(variance) + error**2 / variance) / 2

            jump = np.maximum(np.maximum(error, 0) ** 2 - _JUMP_Z**2 * variance, 0)
            covariance[:, -1, -1] += jump
            spread[:, -1] += jump
            unrest = _UNREST_DECAY * unrest + jump
            gain = spread / (variance + jump)[:, None]
            mean = mean + gain * error[:, None]
            covariance -= gain[:, :, None] * spread[:, None]
            yield State(mean, covariance, unrest, predicted, fit)

    def fitted(self, learn_from: Bools) -> "StateSpace":
        """Return the model with the most probable size of shocks, given the weeks `learn_from`."""
        weeks = slice(np.flatnonzero(learn_from).max(initial=0) + 1)
        largest = np.argsort(-self.precision[weeks].sum(axis=0))[:_SERIES_TO_LEARN_FROM]
        sd, power = (axis.ravel() for axis in np.meshgrid(_SHOCK_SD_GRID, _SEASON_POWER_GRID))
        tried = np.tile(largest, len(sd))
        trials = replace(
            self,
            excess=self.excess[weeks, tried],
            precision=self.precision[weeks, tried],
            covariates=self.covariates[weeks, tried],
            shock_sd=np.repeat(sd, len(largest)),
            season_power=np.repeat(power, len(largest)),
        )
        fit = learn_from[weeks] @ np.array([state.log_likelihood for state in trials.filter()])
        median, log_sd = _SHOCK_SD_PRIOR
        log_prior = -((np.log(sd / median) / log_sd) ** 2) / 2
        best = np.argmax(fit.reshape(len(sd), -1).sum(axis=1) + log_prior)
        return replace(self, shock_sd=sd[best], season_power=power[best])

    def simulate(
        self, state: State, weeks: range, draws: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw the `weeks` that follow `state`.

        Return the coefficients (week, series, coefficient, draw), and the sum of level and shock
        (week, series, draw).
        """
        variances, axes = np.linalg.eigh(state.covariance)
        root = axes * np.sqrt(variances.clip(0))[:, None]
        drawn = state.mean[..., None] + root @ _balanced_normal((*state.mean.shape, draws), rng)
        coefficients, rest = [], []
        for ahead, week in enumerate(weeks):
            carry, variance = self._carry[week], self._innovation_variance(week)
            variance[:, -1] += state.unrest * _UNREST_DECAY**ahead
            sd = np.sqrt(variance)
            growth = _SHOCK_GROWTH * drawn[:, -1] * _balanced_normal(drawn[:, -1].shape, rng)
            drawn, moving = drawn * carry[:, None], carry < 1
            drawn[:, moving] += sd[:, moving, None] * _balanced_normal(drawn[:, moving].shape, rng)
            drawn[:, -1] += growth
            coefficients.append(drawn[:, :-2].copy())
            rest.append(drawn[:, -2:].sum(axis=1))
        return np.array(coefficients), np.array(rest)

    @cached_property
    def _carry(self) -> Floats:
        """(week, state): the share of each state that carries over from the week before."""
        correlations = np.tile([_LEVEL_CORRELATION, _SHOCK_CORRELATION], (len(self.renewed), 1))
        carry = np.hstack([~self.renewed, correlations])
        carry[0] = 0
        return carry

    def _innovation_variance(self, week: int) -> Floats:
        """Return (series, state): what keeps each state at its prior variance."""
        sd = np.empty((self.excess.shape[1], len(self.prior_sd) + 2))
        sd[:, :-2] = self.prior_sd
        sd[:, -2] = self.shock_sd
        sd[:, -1] = self.shock_sd * self.season[week] ** self.season_power
        sd[:, -1] *= _MASKED_FACTOR if self.masked[week] else 1
        return sd**2 * (1 - self._carry[week] ** 2)


def _balanced_normal(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draw standard normals with a mean of exactly 0 over the last axis, to keep means steady."""
    drawn = rng.standard_normal(shape)
    return drawn - drawn.mean(axis=-1, keepdims=True)
