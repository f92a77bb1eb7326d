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
    Family,
    Gaussian,
    Model,
    NegativeBinomial,
    Poisson,
)
from models.nuts.data import Z_GRID, autoregressions
from models.nuts.libraries import pm, pt
from models.nuts.sampler import Data

Tensor = Any
Tensors = Mapping[str, Tensor]


def form_of(model: Model) -> tuple[str, ...]:
    """Return all that `build` reads of a model; the rest is data."""
    return model.family.kind, *(term.kind for term in autoregressions(model))


def build(model: Model, example: Data) -> tuple[Any, Tensor]:
    """Return it, and its latent variables and hyperparameters in one vector."""
    with pm.Model(check_bounds=False) as built:
        data = {name: pm.Data(name, values) for name, values in example.items()}
        values = _hyperparameters(data["quantiles"], data["table_starts"])
        scales = pt.concatenate([values, [1.0]])
        parts = [_plain_effects(data, scales)]
        for i, term in enumerate(autoregressions(model)):
            own = {n.partition(".")[0]: x for n, x in data.items() if n.endswith(f".{i}")}
            effect = _first_order if isinstance(term, AR1) else _second_order
            parts.append(effect(f"series{i}", own, values))
        effects = pt.concatenate(parts)
        block = _block(data, effects, scales)
        latent = pt.concatenate([effects, block])

        fixed = block[: data["covariates"].shape[0]] @ data["covariates"]
        random = latent[data["levels"]].reshape(data["times"].shape) * data["times"]
        predictor = data["offset"] + fixed + random.sum(axis=0)
        pm.Potential("likelihood", _likelihood(model.family, data["outcome"], predictor, values))
    return built, pt.concatenate([latent, values])


def _block(data: Tensors, effects: Tensor, scales: Tensor) -> Tensor:
    """It gives way as the other effects move, which takes out the ridges between them."""
    white = pm.Flat("white", shape=data["centre"].shape) - data["overlap"] @ effects
    block = data["centre"] + data["root"] @ white
    sd = data["block_scales"] * scales[data["block_places"]]
    pm.Potential("block", -(0.5 * (block / sd) ** 2 + pt.log(sd)).sum())
    return block


def _hyperparameters(quantiles: Tensor, starts: Tensor) -> Tensor:
    z = pm.Normal("z", shape=starts.shape)
    place = pt.clip((z - Z_GRID[0]) / (Z_GRID[1] - Z_GRID[0]), 0, len(Z_GRID) - 2)
    below = place.astype("int64")
    left, right = (quantiles[starts + below + i] for i in (0, 1))
    return left + (right - left) * (place - below)


def _plain_effects(data: Tensors, scales: Tensor) -> Tensor:
    sd, phi = scales[data["sd_places"]], scales[data["phi_places"]]
    variances = sd**2 * (1 - phi + phi * data["variances"])
    spread = pt.sqrt(1 + data["information"] * variances)
    along = pm.Normal("plain", 0, spread, shape=spread.shape) * pt.sqrt(variances) / spread
    shares = data["entries"] * along[data["entry_directions"]]
    return data["no_effect"][data["entry_levels"]].inc(shares)


def _spectrum(size: Tensor, rho: Tensor) -> Tensor:
    """Return about the variance along each cosine; a short series blunts the peak."""
    rho = rho * size / (size + 1)
    return (1 - rho**2) / (1 + rho**2 - 2 * rho * pt.cos(np.pi * pt.arange(size) / size))


def _first_order(name: str, own: Tensors, values: Tensor) -> Tensor:
    """A stationary AR1. Cosines only nearly separate it, so its density is given in full."""
    size, (sd, rho) = own["information"].shape[0], (values[own["places"][i]] for i in range(2))
    unit = (own["information"] + 1 / (sd**2 * _spectrum(size, rho))) ** -0.5
    x = own["vectors"] @ (unit * pm.Flat(name, shape=size))
    steps = pm.logp(pm.Normal.dist(rho * x[:-1], sd * pt.sqrt(1 - rho**2)), x[1:])
    density = pm.logp(pm.Normal.dist(0, sd), x[0]) + steps.sum()
    pm.Potential(f"{name}_prior", density + pt.log(unit).sum())
    return x


def _second_order(name: str, own: Tensors, values: Tensor) -> Tensor:
    """A stationary AR2, made from white noise."""
    size = own["information"].shape[0]
    sd, first, second = (values[own["places"][i]] for i in range(3))
    order = pt.arange(size)
    lag1, lag2 = first * (order > 0), second * (order > 1)
    filters = pt.eye(size) - (lag1 * (1 - lag2))[:, None] * pt.eye(size, k=-1)
    filters -= second * pt.eye(size, k=-2)
    innovations = pm.Normal(name, shape=size) * sd * pt.sqrt((1 - lag1**2) * (1 - lag2**2))
    return pt.linalg.solve_triangular(filters, innovations, lower=True, b_ndim=1)


def _likelihood(family: Family, outcome: Tensor, predictor: Tensor, values: Tensor) -> Tensor:
    """Written out, since counts need not be whole and their factorials would double the cost."""
    match family:
        case Poisson():
            return (outcome * predictor - pt.exp(predictor)).sum()
        case NegativeBinomial():
            size = values[-1]
            odds = predictor - pt.log(size)
            ways = pt.gammaln(outcome + size) - pt.gammaln(size)
            return (ways + outcome * odds - (outcome + size) * pt.softplus(odds)).sum()
        case Gaussian():
            return pm.logp(pm.Normal.dist(predictor, values[-1]), outcome).sum()
    assert_never(family)
