"""Pool the areas' likelihoods on the engine.

An area's curve is the overall one plus five random effects, one for the rise around each knot.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from models.arrays import Floats
from models.attribution.basis import KNOT_PERCENTILES, lag_basis
from models.attribution.regression import Likelihood
from models.latent.model import IID, Fixed, Gaussian, Model, Posterior, Problem
from models.latent.priors import SdPrior

PRIOR_VARIANCE = 25.0
"""Of each shared coefficient: nearly flat, as they are log relative risks."""
_FIELDS = tuple(f"area_p{percentile}" for percentile in KNOT_PERCENTILES)
_FADING_DAYS = np.array([7.0, 7.0, 7.0, 2.0, 2.0])
"""How fast an area's departure fades with the lag, at each knot: cold lingers, heat does not."""
_FIELD_SD = SdPrior(0.3)
_RESIDUAL_ROWS = 2000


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
