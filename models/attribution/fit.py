"""Fit heat, cold, influenza and COVID-19 to the deaths of one age band, in all areas at once.

The model is that of `regression` in each area, with coefficients pooled as in `pooling`. Unlike the
usual two stages, no area is ever fitted alone: every step is taken at the pooled estimate, so an
area with a death every third day can take part.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit, logsumexp

from models.arrays import Floats
from models.attribution.basis import KNOT_PERCENTILES, lag_basis
from models.attribution.curve import Curve
from models.attribution.influenza import Influenza, pool_seasons
from models.attribution.pooling import (
    PRIOR_VARIANCE,
    area_coefficients,
    declare,
    departures,
)
from models.attribution.regression import AreaRegression, Likelihood
from models.attribution.series import Series
from models.attribution.shared_error import shared_error
from models.draws import subseed
from models.latent.model import Fitter
from models.periods import season_year

_MAX_PILOT_STEPS, _MAX_ROUNDS = 25, 5
_TOLERANCE = 0.005
"""How far a step may move the log of the fitted deaths, as a root mean square, for it to be the
last. The error that it leaves is about the square of that."""
_LARGE_WAVE = 0.3
"""The log risk at the peak of a severe influenza season: the scale of the coefficients' prior."""
_FORM_SD = 0.05
"""The relative error of the influenza term's form, in all seasons and ages at once. On simulated
deaths, taking the lags' weights as known costs 3%, and a log risk that is linear in activity 3%."""


@dataclass(frozen=True)
class FittedAttribution:
    """Joint draws of one age band's terms."""

    curves: list[Curve]
    p_flat: float
    """The probability that temperature has no effect. That share of the draws has none."""
    influenza: Influenza | None
    covid: Floats | None
    """(draw,): deaths of this age for each reported COVID-19 death."""
    dispersion: float
    """The variance of a count over that of a Poisson's, averaged over the areas' deaths."""
    fits: int
    converged: bool


def fit_attribution(
    series: Series, fit: Fitter, seed: int = 0, label: str = "", p_flat: float | None = None
) -> FittedAttribution:
    """Return each area's curve, and the influenza and COVID-19 terms where there are data.

    `label` names the age band. Bands with one `seed` share only the draws of the shared error,
    since what hits all areas at once hits all ages too. Give a part of a series the `p_flat` of the
    whole: on its fewer deaths the curve would be shrunk, which could pass for adaptation.
    """
    areas = [AreaRegression(series, area) for area in range(len(series.bases))]
    step_days, seasons, own_seed = series.bases[0].step_days, series.seasons, subseed(seed, label)
    curve_size = len(KNOT_PERCENTILES) * lag_basis(step_days).shape[1]
    by_lag, peak = _scaled_activity(series)
    start, lag_weights = _pilot(series, areas, by_lag, curve_size)
    in_season = season_year(series.periods.starts)[:, None] == seasons

    def by_season(area: int) -> Floats:
        return (by_lag[:, area] @ lag_weights)[:, None] * in_season

    fields = departures(step_days, len(start))
    likelihoods = [area.approximate(start, by_season(a)) for a, area in enumerate(areas)]
    fits, moved = 0, np.inf
    while moved > _TOLERANCE and fits < _MAX_ROUNDS:
        (posterior,) = fit([declare(likelihoods, fields, own_seed)], f"curves {label}".strip())
        draws, fits = area_coefficients(posterior, fields), fits + 1
        likelihoods, moved = _step(areas, draws.mean(axis=2), by_season)
    error = shared_error(series, areas, _total(likelihoods).information, draws.shape[2], seed)
    draws += error - error.mean(axis=1, keepdims=True)

    rng, influenza = np.random.default_rng(own_seed), None
    if len(seasons):
        free = draws[0, curve_size : curve_size + len(seasons)] / peak
        influenza = pool_seasons(lag_weights, seasons, free, _LARGE_WAVE / peak, rng)
        draws = _given(draws, free, influenza.coefficients)
        form = np.random.default_rng(subseed(seed, "form")).normal(1, _FORM_SD, free.shape[1])
        influenza = replace(influenza, coefficients=influenza.coefficients * form)
    if p_flat is None:
        p_flat = probability_flat(draws[:, :curve_size].mean(axis=0))
    # A doubtful curve is mostly noise, so its mean is shrunk; its spread stays.
    curves = draws[:, :curve_size] - p_flat * draws[:, :curve_size].mean(axis=2, keepdims=True)
    curves *= rng.random(draws.shape[2]) >= p_flat
    return FittedAttribution(
        [Curve.of(basis, own) for basis, own in zip(series.bases, curves, strict=True)],
        p_flat,
        influenza,
        None if series.covid_deaths is None else draws[0, -1].clip(min=0),
        float(np.average([a.dispersion for a in areas], weights=[a.mean.sum() for a in areas])),
        fits,
        posterior.converged and moved <= _TOLERANCE,
    )


def probability_flat(draws: Floats) -> float:
    """Return the probability that all coefficients (coefficient, draw) are 0, from even odds.

    Deaths are counted from a curve's lowest point, so noise about a flat curve would give many. The
    Bayes factor is that of the hyper-g prior with a = 4: Liang et al. (2008),
    doi:10.1198/016214507000001337. Where the effect is clear, the result is 0.
    """
    mean, shrinkage = draws.mean(axis=1), (np.arange(200) + 0.5) / 200
    wald = mean @ np.linalg.solve(np.cov(draws), mean)
    log_factors = 0.5 * (len(mean) * np.log1p(-shrinkage) + shrinkage * wald)
    return float(expit(-logsumexp(log_factors, b=1 / len(shrinkage))))


def _scaled_activity(series: Series) -> tuple[Floats, float]:
    """Return activity (period, area, lag) over the peak of a usual season, and that peak."""
    if series.activity is None or not len(series.seasons):
        return np.zeros((*series.deaths.shape, 0)), 1.0
    activity, season = np.nan_to_num(series.activity), season_year(series.periods.starts)
    peaks = np.array([activity[season == one].max() for one in series.seasons])
    peak = float(np.median(peaks[peaks > 0])) if peaks.any() else 1.0
    return activity / peak, peak


def _pilot(
    series: Series, areas: Sequence[AreaRegression], by_lag: Floats, curve_size: int
) -> tuple[Floats, Floats]:
    """Return a start for the shared coefficients, and the weights of the influenza lags.

    The pilot has one curve for all areas, and for influenza one coefficient for each lag.
    """
    lags = slice(curve_size, curve_size + by_lag.shape[2])
    found = np.zeros(lags.stop + (series.covid_deaths is not None))
    likelihoods = [area.approximate(found, by_lag[:, a]) for a, area in enumerate(areas)]
    for _ in range(_MAX_PILOT_STEPS):
        information, pull = _total(likelihoods)
        found = np.linalg.solve(information, pull)
        likelihoods, moved = _step(areas, np.tile(found, (len(areas), 1)), lambda a: by_lag[:, a])
        if moved < _TOLERANCE:
            break
    if not len(series.seasons):
        return found, np.ones(0)
    root = np.linalg.cholesky(np.linalg.inv(np.linalg.inv(information)[lags, lags])).T
    weights = nnls(root, root @ found[lags])[0] + 1e-9
    each_season = np.full(len(series.seasons), found[lags].sum())
    return np.r_[found[:curve_size], each_season, found[lags.stop :]], weights / weights.sum()


def _step(
    areas: Sequence[AreaRegression], shared: Floats, influenza: Callable[[int], Floats]
) -> tuple[list[Likelihood], float]:
    """Move each area to its row of `shared`; return the likelihoods there, and the step's size."""
    before, likelihoods = np.concatenate([area.mean for area in areas]), []
    for a, area in enumerate(areas):
        area.move_to(shared[a])
        likelihoods.append(area.approximate(shared[a], influenza(a)))
    after = np.concatenate([area.mean for area in areas])
    return likelihoods, float(np.average(np.log(after / before) ** 2, weights=after) ** 0.5)


def _total(likelihoods: Sequence[Likelihood]) -> Likelihood:
    """Return the sum over the areas, with the prior."""
    information, pull = (np.sum(parts, axis=0) for parts in zip(*likelihoods, strict=True))
    return Likelihood(information + np.eye(len(pull)) / PRIOR_VARIANCE, pull)


def _given(draws: Floats, free: Floats, pooled: Floats) -> Floats:
    """Move the draws (..., draw) as the influenza coefficients move from `free` to `pooled`.

    Influenza comes with the cold, so deaths that are taken from one go partly to the other.
    """
    slopes = draws @ np.linalg.pinv(free - free.mean(axis=1, keepdims=True))
    return draws + slopes @ (pooled - free)
