"""A declared model as a PyMC model.

A direction with prior sd s, about which the data have information i, is sampled in units of
1 / √(1/s² + i). That is the non-centred form where the data are weak and the centred one where
they are strong, so that neither a stratum of ten deaths nor a census has a funnel.
"""

from collections.abc import Mapping
from typing import Any, assert_never

import numpy as np

from models.latent.model import (
    AR1,
    AR2,
    BYM2,
    Family,
    Gaussian,
    Model,
    NegativeBinomial,
    Poisson,
    RandomTerm,
)
from models.nuts.data import Z_GRID, quantiles_of, random_terms
from models.nuts.libraries import pm, pt
from models.nuts.sampler import Data

Tensor = Any
Tensors = Mapping[str, Tensor]


def form_of(model: Model) -> tuple[object, ...]:
    """Return all that `build` reads of a model: neither sizes nor priors nor fixed effects."""
    return model.family.kind, *((term.kind, bool(term.times)) for term in random_terms(model))


def build(model: Model, example: Data) -> tuple[Any, Tensor]:
    """Return it, and its coefficients, random terms' levels and hyperparameters in one vector."""
    with pm.Model(check_bounds=False) as built:
        data = {name: pm.Data(name, values) for name, values in example.items()}
        names = list(quantiles_of(model))
        values = _hyperparameters(data["quantiles"], len(names)) if names else pt.zeros(0)
        hyperparameters: dict[str, dict[str, Tensor]] = {}
        for i, (owner, _, name) in enumerate(full.rpartition(".") for full in names):
            hyperparameters.setdefault(owner, {})[name] = values[i]

        white, predictor, effects = pm.Flat("white", shape=data["centre"].shape), data["offset"], []
        for i, term in enumerate(random_terms(model)):
            own = {n.partition(".")[0]: x for n, x in data.items() if n.endswith(f".{i}")}
            effects.append(_effect(f"term{i}", term, own | hyperparameters[term.name]))
            predictor += effects[-1][own["levels"]] * own.get("times", 1)
            # The coefficients give way as the effect moves, which takes out their common ridge.
            white -= own["overlap"] @ effects[-1]
        fixed = data["centre"] + data["root"] @ white
        pm.Potential("fixed", -0.5 * (data["precisions"] * fixed**2).sum())
        predictor += fixed @ data["covariates"]

        family = hyperparameters.get("family", {})
        pm.Potential("likelihood", _likelihood(model.family, data["outcome"], predictor, family))
    return built, pt.concatenate([fixed, *effects, values])


def _hyperparameters(quantiles: Tensor, count: int) -> Tensor:
    z = pm.Normal("z", shape=count)
    place = pt.clip((z - Z_GRID[0]) / (Z_GRID[1] - Z_GRID[0]), 0, len(Z_GRID) - 2)
    below = place.astype("int64")
    left, right = (quantiles[np.arange(count) * len(Z_GRID) + below + i] for i in (0, 1))
    return left + (right - left) * (place - below)


def _effect(name: str, term: RandomTerm, own: Tensors) -> Tensor:
    size = own["variances"].shape[0]
    if isinstance(term, AR2):
        return own["sd"] * _second_order(pm.Normal(name, shape=size), own["pacf1"], own["pacf2"])
    relative = own["variances"]
    if isinstance(term, BYM2):
        relative = 1 - own["phi"] + own["phi"] * relative
    elif isinstance(term, AR1):
        relative = _spectrum(size, own["rho"])
    variances = own["sd"] ** 2 * relative
    spread = pt.sqrt(1 + own["information"] * variances)
    unit = pt.sqrt(variances) / spread

    if isinstance(term, AR1):
        # Cosines only nearly separate an autoregression, so its density is given in full.
        effect = own["vectors"] @ (unit * pm.Flat(name, shape=size))
        density = _first_order(effect, own["sd"], own["rho"])
        pm.Potential(f"{name}_prior", density + pt.log(unit).sum())
        return effect
    along = unit * pm.Normal(name, 0, spread, shape=size)
    return own["vectors"] @ along if "vectors" in own else along


def _spectrum(size: Tensor, rho: Tensor) -> Tensor:
    """Return about the variance along each cosine; a short series blunts the peak."""
    rho = rho * size / (size + 1)
    return (1 - rho**2) / (1 + rho**2 - 2 * rho * pt.cos(np.pi * pt.arange(size) / size))


def _first_order(x: Tensor, sd: Tensor, rho: Tensor) -> Tensor:
    """Return the log density of a stationary AR1."""
    steps = pm.logp(pm.Normal.dist(rho * x[:-1], sd * pt.sqrt(1 - rho**2)), x[1:])
    return pm.logp(pm.Normal.dist(0, sd), x[0]) + steps.sum()


def _second_order(noise: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """Turn white noise into a stationary AR2 of variance 1 with these partial correlations."""
    size = noise.shape[0]
    order = pt.arange(size)
    lag1, lag2 = first * (order > 0), second * (order > 1)
    filters = pt.eye(size) - (lag1 * (1 - lag2))[:, None] * pt.eye(size, k=-1)
    filters -= second * pt.eye(size, k=-2)
    innovations = noise * pt.sqrt((1 - lag1**2) * (1 - lag2**2))
    return pt.linalg.solve_triangular(filters, innovations, lower=True, b_ndim=1)


def _likelihood(family: Family, outcome: Tensor, predictor: Tensor, own: Tensors) -> Tensor:
    """Written out, since counts need not be whole and their factorials would double the cost."""
    match family:
        case Poisson():
            return (outcome * predictor - pt.exp(predictor)).sum()
        case NegativeBinomial():
            size = own["size"]
            odds = predictor - pt.log(size)
            ways = pt.gammaln(outcome + size) - pt.gammaln(size)
            return (ways + outcome * odds - (outcome + size) * pt.softplus(odds)).sum()
        case Gaussian():
            return pm.logp(pm.Normal.dist(predictor, own["sd"]), outcome).sum()
    assert_never(family)
