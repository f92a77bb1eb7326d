"""Pool the areas' likelihoods on the engine, and add the error that all areas share."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from models.arrays import Floats
from models.attribution.basis import KNOT_PERCENTILES, lag_basis
from models.attribution.regression import AreaRegression, Likelihood
from models.latent.model import IID, Fixed, Gaussian, Model, Posterior, Problem
from models.latent.priors import SdPrior

PRIOR_VARIANCE = 25.0
"""Of each shared coefficient: nearly flat, as they are log relative risks."""
_FIELDS = tuple(f"area_p{percentile}" for percentile in KNOT_PERCENTILES)
_FADING_DAYS = np.array([7.0, 7.0, 7.0, 2.0, 2.0])
"""How fast an area's departure fades with the lag, at each knot: cold lingers, heat does not."""
_FIELD_SD = SdPrior(0.3)
_RESIDUAL_ROWS = 2000
_MIN_BAND = 12
"""A band of frequencies with fewer would give too noisy a variance."""


def departures(step_days: int, size: int) -> Floats:
    """Return (coefficient, field): what a unit of each field adds to an area's coefficients."""
    columns = lag_basis(step_days)
    shapes = np.exp(-np.arange(len(columns))[:, None] * step_days / _FADING_DAYS)
    by_field = np.linalg.lstsq(columns, shapes / shapes.sum(axis=0))[0]
    blocks = (np.eye(len(_FIELDS))[:, None] * by_field).reshape(-1, len(_FIELDS))
    return np.pad(blocks, [(0, size - len(blocks)), (0, 0)])


def declare(likelihoods: Sequence[Likelihood], fields: Floats, seed: int) -> Problem:
    """Return a Gaussian regression with the same likelihood as all the areas' rows.

    An area's coefficients are the overall ones plus `fields` times its own random effects. Five
    rows hold all that the area says about those; the rest of all areas is summed into one block.
    """
    areas, (size, count) = len(likelihoods), fields.shape
    rows, rest = [], np.zeros((size, size + 1))
    for information, pull in likelihoods:
        both = np.column_stack([information, pull])
        rows.append(_whiten(fields.T @ information @ fields, fields.T @ both))
        rest += both - rows[-1][:, :-1].T @ rows[-1]
    by_area = np.vstack(rows)
    # The engine estimates an intercept and a variance. Many rows without covariates and with an
    # outcome of ±1 hold them at 0 and 1; a row's sign means nothing else, so all signs alternate.
    residuals = np.tile(np.eye(size + 1)[-1], (_RESIDUAL_ROWS, 1))
    stacked = np.vstack([by_area, _whiten(rest[:, :-1], rest), residuals])
    stacked *= (-1) ** np.arange(len(stacked))[:, None]

    in_area = np.arange(len(stacked)) < len(by_area)
    columns = {"overall": stacked[:, :-1], "area": np.arange(len(stacked)) // count * in_area}
    columns |= dict(zip(_FIELDS, (stacked[:, :-1] @ fields).T * in_area, strict=True))
    random = [IID(name, areas, index="area", times=name, sd=_FIELD_SD) for name in _FIELDS]
    terms = (Fixed("overall", variance=PRIOR_VARIANCE), *(random if areas > 1 else ()))
    model = Model(Gaussian(sd=SdPrior(5.0)), terms)
    return Problem(model, columns, stacked[:, -1], np.zeros(len(stacked)), seed)


def _whiten(information: Floats, right: Floats) -> Floats:
    """Return L⁻¹ right, where L L' is the information, plus a little in case it is singular."""
    jitter = 1e-9 * (information.diagonal().max() + 1) * np.eye(len(information))
    return solve_triangular(np.linalg.cholesky(information + jitter), right, lower=True)


def area_coefficients(posterior: Posterior, fields: Floats) -> Floats:
    """Return the draws of each area's coefficients, shape (area, coefficient, draw)."""
    overall = posterior.effects["overall"].T[None].astype(float)
    if _FIELDS[0] not in posterior.effects:
        return overall
    return overall + fields @ np.stack([posterior.effects[name].T for name in _FIELDS], axis=1)


def shared_error(
    areas: Sequence[AreaRegression], information: Floats, noise: Floats, spline_columns: int
) -> Floats:
    """Return draws of the error that the areas' likelihoods miss, shape (coefficient, draw).

    They take every count as independent. But what a model lacks, such as another epidemic, hits all
    areas at once and lasts for weeks. So the residuals are summed over areas, and whatever their
    spectrum has above that of independent counts is drawn anew, from `noise` (period, draw), and
    passed through the fit. `information` is that of all areas.
    """
    count = len(noise)
    residuals, variances = np.zeros(count), np.zeros(count)
    sensitivity = np.zeros((count, len(information)))
    for area in areas:
        residuals[area.rows] += (area.deaths - area.mean) / area.dispersion
        variances[area.rows] += area.mean / area.dispersion
        sensitivity[area.rows] += area.sensitivity
    scale = np.where(variances > 0, variances, 1) ** -0.5
    power = np.abs(np.fft.rfft(residuals * scale)) ** 2 / np.count_nonzero(variances)
    # The time spline has emptied the slowest frequencies, which take the level of the next octave.
    first = min(round(0.6 * spline_columns), len(power) // 2)
    edges = [first]
    while (edge := edges[-1] + max(edges[-1], _MIN_BAND)) + _MIN_BAND < len(power):
        edges.append(edge)
    levels = np.add.reduceat(power, edges) / np.diff([*edges, len(power)])
    surplus = np.repeat(levels - 1, np.diff([0, *edges[1:], len(power)])).clip(min=0)
    filtered = np.fft.rfft(sensitivity * scale[:, None], axis=0) * np.sqrt(surplus)[:, None]
    return np.linalg.solve(information, np.fft.irfft(filtered, count, axis=0).T @ noise)
