"""Predict the population as if there had been no pandemic, by the best of six Poisson models.

    log mean = intercept + trend x year + b[age, year, area]

The models differ in the random effects b. Each sex is fitted by itself: the paper's one coefficient
for sex cannot follow the share of women as it rises with age.

Source: Riou et al. (2023), doi:10.1038/s41467-022-35770-9, supplement S1.1.
"""

from collections.abc import Sequence
from itertools import product
from math import prod

import numpy as np

from models.arrays import Dates, Floats
from models.baseline.population import EXTRAPOLATION, Census, PopulationForecast, extrapolate
from models.draws import subseed
from models.latent.model import IID, Fitter, Fixed, Model, Poisson, Problem, Term
from models.latent.priors import SdPrior
from models.scores import pooled, score_draws

_MAIN = ("age", "year", "area")
_PAIRS = ("age year", "age area", "year area")
_CELL = "age year area"
_SLOPES = "age area trend"
# The paper's names: OV is overdispersion, INT interactions, VC varying coefficients. Each term is
# iid over the product of the axes that it names; the word `trend` makes it a slope in time.
MODELS = {
    "BASE": _MAIN,
    "OV": (*_MAIN, _CELL),
    "OV_INT": (*_MAIN, *_PAIRS, _CELL),
    "VC": (*_MAIN, _SLOPES),
    "VC_OV": (*_MAIN, _CELL, _SLOPES),
    "VC_OV_INT": (*_MAIN, *_PAIRS, _CELL, _SLOPES),
}

# As in the paper, ten yearly counts train, and the last three choose the model. At least four must
# remain to estimate a trend.
HELD_OUT_COUNTS = 3
MIN_COUNTS = HELD_OUT_COUNTS + 4
_TRAINING_COUNTS = 10
_DRAWS = 200
# Vague, since areas and age bands differ in size by orders of magnitude.
_PRIOR = SdPrior(10, 0.1)


def counterfactual_population(
    census: Census, sexes: int, dates: Dates, fit: Fitter, seed: int
) -> PopulationForecast:
    """Predict the population on `dates`, as draws (date, area, stratum, draw).

    Each model predicts the last three counts from the earlier ones, and the one with the best
    interval score is fitted again to all counts. With too few counts, the last growth is continued.
    `sexes` is how many sexes the census tells apart; within its strata, sex varies fastest.
    """
    census = census.part(slice(-_TRAINING_COUNTS, None))
    if len(census.dates) < MIN_COUNTS:
        return PopulationForecast(EXTRAPOLATION, extrapolate(census, dates, seed), {}, {}, [])

    earlier, last = census.part(slice(-HELD_OUT_COUNTS)), census.part(slice(-HELD_OUT_COUNTS, None))
    held_out, converged = _predict(earlier, sexes, last.dates, [*MODELS], fit, seed)
    held_out[EXTRAPOLATION] = extrapolate(earlier, last.dates, seed)
    scores = {
        name: [score_draws(last.counts[..., s], draws[..., s, :]) for s in range(draws.shape[2])]
        for name, draws in held_out.items()
    }
    best = min(MODELS, key=lambda name: pooled(scores[name]).interval_score)
    found, also_converged = _predict(census, sexes, dates, [best], fit, seed)
    weights = {name: float(name == best) for name in scores}
    return PopulationForecast(best, found[best], scores, weights, converged + also_converged)


def _predict(
    census: Census, sexes: int, dates: Dates, names: Sequence[str], fit: Fitter, seed: int
) -> tuple[dict[str, Floats], list[bool]]:
    """Return each model's draws (date, area, stratum, draw), and whether each fit converged."""
    known, areas, strata = census.counts.shape
    time = census.years_since_last(np.concatenate([census.dates, dates]))
    sizes = {"year": len(time), "area": areas, "age": strata // sexes}
    axes = dict(zip(sizes, np.indices([*sizes.values()]).reshape(len(sizes), -1), strict=True))
    columns = {"trend": (time - time[:known].mean())[axes["year"]] / 10}

    def terms_of(name: str) -> tuple[Term, ...]:
        terms: dict[str, Term] = {"trend": Fixed("trend")}
        for words in map(str.split, MODELS[name]):
            # With one area or one age, a term may vanish or repeat another.
            if own := [axis for axis in sizes if axis in words and sizes[axis] > 1]:
                shape, times = [sizes[axis] for axis in own], "trend" if "trend" in words else None
                label = "_".join([*own, *filter(None, [times])])
                columns[label] = np.ravel_multi_index([axes[axis] for axis in own], shape)
                terms[label] = IID(label, prod(shape), times=times, sd=_PRIOR)
        return tuple(terms.values())

    models = {name: Model(Poisson(), terms_of(name)) for name in names}
    past = {name: column[axes["year"] < known] for name, column in columns.items()}
    future = {name: column[axes["year"] >= known] for name, column in columns.items()}
    problems = [
        Problem(
            models[name],
            past,
            census.counts[..., sex::sexes].ravel(),
            np.zeros(len(past["trend"])),
            subseed(seed, "pandemic population", name, sex),
            _DRAWS,
        )
        for name, sex in product(names, range(sexes))
    ]
    posteriors = fit(problems, "population" if len(names) == 1 else "population models")
    logs = [p.predict(q.model.terms, future) for p, q in zip(posteriors, problems, strict=True)]
    # A vague prior and few counts can give a draw of more people than a Poisson can count.
    means = np.exp(np.minimum(logs, np.log(10 * census.counts.max() + 1)))
    counts = np.random.default_rng(subseed(seed, "pandemic population")).poisson(means)
    by_model = counts.reshape(len(names), sexes, _DRAWS, len(dates), areas, -1).astype(float)
    draws = by_model.transpose(0, 3, 4, 5, 1, 2).reshape(len(names), len(dates), areas, strata, -1)
    return dict(zip(names, draws, strict=True)), [posterior.converged for posterior in posteriors]
