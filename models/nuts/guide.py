"""A first look at a posterior, by the Laplace engine, to choose the sampler's coordinates.

They decide how fast the chains mix, and have no bearing on what they converge to.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.arrays import Floats
from models.latent import laplace
from models.latent.likelihoods import likelihood_of
from models.latent.model import IID, Problem

_DRAWS = 100
_LEAST_SIGNAL = 10.0
"""A level's prior variance over the variance that its rows alone would leave."""
_WIDEST_SD_RANGE = 6.0
_MOST_CENTRED_LEVELS = 3000


@dataclass(frozen=True)
class Guide:
    """The likelihood as a weighted regression, near the posterior mean."""

    weights: Floats
    pull: Floats
    """(row,): the weight times the working response."""
    centred: dict[IID, float]
    """The iid terms that the data pin down, each with its sd. They act like fixed effects."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        found = laplace.fit(replace(problem, draws=_DRAWS, discard=()))
        mean, model = found.mean(), problem.model
        predictor = np.broadcast_to(
            mean.predict(model.terms, problem.columns)[0], problem.offset.shape
        )
        likelihood = likelihood_of(model.family, problem.outcome)
        family = (mean.hyperparameters[f"family.{n}"].item() for n in likelihood.hyperparameters)
        _, slope, weights, _ = likelihood.expand(predictor + problem.offset, *family)

        centred: dict[IID, float] = {}
        for term in sorted((t for t in model.terms if isinstance(t, IID)), key=lambda t: t.size):
            low, sd, high = np.quantile(found.hyperparameters[f"{term.name}.sd"], [0.05, 0.5, 0.95])
            signal = sd**2 * weights @ term.multiplier(problem.columns) ** 2 / term.size
            has_room = sum(t.size for t in (*centred, term)) <= _MOST_CENTRED_LEVELS
            if signal > _LEAST_SIGNAL and high < _WIDEST_SD_RANGE * low and has_room:
                centred[term] = float(sd)
        return cls(weights, weights * predictor + slope, centred)
