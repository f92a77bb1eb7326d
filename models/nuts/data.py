"""A problem as the arrays that its compiled model reads.

Beside the data they hold a rough measure of what the data say about each parameter. It sets the
coordinates in which the sampler moves, and so its speed, but has no bearing on the posterior.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from models.arrays import Floats
from models.latent.fields import field_of
from models.latent.likelihoods import likelihood_of
from models.latent.model import (
    FIXED_VARIANCE,
    INTERCEPT,
    RW2,
    Fixed,
    Gaussian,
    Model,
    NegativeBinomial,
    Problem,
    RandomTerm,
)
from models.latent.priors import Quantile
from models.latent.structures import centred_levels
from models.nuts.bases import basis_of

Z_GRID = np.linspace(-8, 8, 1601)
"""Where each prior's quantile function is tabulated; the model joins the points by lines."""
_TYPICAL_SIZE = 10.0


def random_terms(model: Model) -> list[RandomTerm]:
    return [term for term in model.terms if not isinstance(term, Fixed)]


def quantiles_of(model: Model) -> dict[str, Quantile]:
    """Return each hyperparameter's prior, by names like `area.sd`."""
    owners = {term.name: field_of(term).hyperparameters for term in random_terms(model)}
    owners["family"] = likelihood_of(model.family, np.zeros(1)).hyperparameters
    return {f"{owner}.{name}": q for owner, own in owners.items() for name, q in own.items()}


def fixed_blocks(problem: Problem) -> dict[str, tuple[Floats, float]]:
    """Return covariates and prior variance by term; an RW2's are those of its straight part."""
    columns = problem.columns
    blocks = {INTERCEPT: (np.ones((len(problem.outcome), 1)), FIXED_VARIANCE)}
    for term in problem.model.terms:
        if isinstance(term, Fixed):
            blocks[term.name] = term.covariates(columns), term.variance
        elif isinstance(term, RW2):
            line = centred_levels(term.size)[term.levels(columns)] * term.multiplier(columns)
            blocks[term.name] = line[:, None], FIXED_VARIANCE
    return blocks


def data_of(problem: Problem) -> dict[str, NDArray[Any]]:
    """The arrays of the random terms end in the term's number."""
    blocks = fixed_blocks(problem).values()
    fixed = np.hstack([covariates for covariates, _ in blocks])
    precisions = np.concatenate([np.full(x.shape[1], 1 / variance) for x, variance in blocks])
    first = likelihood_of(problem.model.family, problem.outcome).first_intercept(problem.offset)
    weights = _row_information(problem, first)
    weighted = fixed * weights[:, None]
    root = np.linalg.inv(np.linalg.cholesky(fixed.T @ weighted + np.diag(precisions))).T

    data: dict[str, NDArray[Any]] = {
        "outcome": problem.outcome.astype(float),
        "offset": problem.offset.astype(float),
        "covariates": fixed.T,
        "precisions": precisions,
        "centre": np.eye(len(root))[0] * first,
        "root": root,
        "quantiles": np.ravel([[*map(q, Z_GRID)] for q in quantiles_of(problem.model).values()]),
    }
    rows = np.arange(len(weights))
    for i, term in enumerate(random_terms(problem.model)):
        basis, times = basis_of(term), term.multiplier(problem.columns).astype(float)
        levels = term.levels(problem.columns).astype(np.int64)
        design = sparse.csr_array((times, (levels, rows)), shape=(term.size, len(rows)))
        overlap = (design @ weighted @ root).T
        own = {"levels": levels, "overlap": overlap, "variances": basis.variances}
        own |= {"times": times} if term.times else {}
        alone, shared = design.power(2) @ weights, overlap
        if basis.vectors is not None:
            own["vectors"] = basis.vectors
            alone, shared = alone @ basis.vectors**2, shared @ basis.vectors
        own["information"] = np.maximum(alone - (shared**2).sum(axis=0), 0)
        data |= {f"{name}.{i}": values for name, values in own.items()}
    return data


def _row_information(problem: Problem, intercept: float) -> Floats:
    if isinstance(problem.model.family, Gaussian):
        spread = np.var(problem.outcome - problem.offset)
        return np.full(len(problem.outcome), 1 / (spread or 1))
    counts = problem.outcome + 0.01 * np.exp(intercept + problem.offset)
    if isinstance(problem.model.family, NegativeBinomial):
        return counts / (1 + counts / _TYPICAL_SIZE)
    return counts
