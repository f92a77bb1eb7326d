"""The prior of each random term, in the one form that the Laplace engine needs.

A field's precision is a weighted sum of fixed sparse matrices, and only the weights and the
log determinant depend on its hyperparameters.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from models.arrays import Floats
from models.latent.model import AR1, AR2, BYM2, IID, RW1, RW2, RandomTerm
from models.latent.priors import Quantile
from models.latent.structures import Structure, first_order_walk, icar, second_order_walk


@dataclass(frozen=True)
class Field:
    """The term's levels come first among the field's variables; the rest are auxiliary."""

    hyperparameters: dict[str, Quantile]
    matrices: Sequence[sparse.sparray]
    weights: Callable[..., tuple[float, ...]]
    """From the hyperparameters to a weight for each matrix, then the log determinant."""
    constraints: Floats
    """(constraint, variable)."""

    @property
    def size(self) -> int:
        return self.constraints.shape[1]


@lru_cache(maxsize=64)
def field_of(term: RandomTerm) -> Field:
    match term:
        case IID():
            free = np.zeros((0, term.size))
            return _scaled(term, Structure(sparse.eye_array(term.size), free, np.ones(term.size)))
        case RW1():
            return _scaled(term, first_order_walk(term.size, term.cyclic))
        case RW2():
            return _scaled(term, second_order_walk(term.size))
        case AR1():
            return _autoregression(term, {"rho": term.rho.quantile})
        case AR2():
            return _autoregression(term, dict.fromkeys(["pacf1", "pacf2"], term.partial.quantile))
        case BYM2():
            return _bym2(term)


def _scaled(term: RandomTerm, structure: Structure) -> Field:
    rank = term.size - len(structure.constraints)
    return Field(
        {"sd": term.sd.quantile},
        [structure.precision],
        lambda sd: (sd**-2, -2 * rank * math.log(sd)),
        structure.constraints,
    )


def _autoregression(term: AR1 | AR2, partials: dict[str, Quantile]) -> Field:
    """Write x'Qx as a sum of squared innovations; the first few come from shorter regressions."""
    size, order = term.size, len(partials)
    if size <= order:
        raise ValueError(f"{term.name} needs more than {order} levels, got {size}")
    times = [np.arange(k, k + 1 if k < order else size) for k in range(order + 1)]
    lag_pairs = [(k, i, j) for k in range(order + 1) for i in range(k + 1) for j in range(i + 1)]
    matrices = []
    for k, i, j in lag_pairs:
        product = sparse.coo_array(
            (np.ones(len(times[k])), (times[k] - i, times[k] - j)), shape=(size, size)
        )
        matrices.append(product if i == j else product + product.T)

    def weights(sd: float, *pacf: float) -> tuple[float, ...]:
        filters, variances = [[1.0]], [sd**2]
        for partial in pacf:  # the Durbin-Levinson recursion
            padded = [*filters[-1], 0.0]
            filters.append([a - partial * b for a, b in zip(padded, padded[::-1], strict=True)])
            variances.append(variances[-1] * (1 - partial**2))
        log_det = -sum(len(t) * math.log(v) for t, v in zip(times, variances, strict=True))
        return *(filters[k][i] * filters[k][j] / variances[k] for k, i, j in lag_pairs), log_det

    return Field({"sd": term.sd.quantile, **partials}, matrices, weights, np.zeros((0, size)))


def _bym2(term: BYM2) -> Field:
    """The effect b and its ICAR part u, as b | u ~ N(sd √phi u, sd² (1 - phi)): sparse."""
    structure = icar(term.size, term.borders)
    one = sparse.eye_array(term.size)

    def weights(sd: float, phi: float) -> tuple[float, ...]:
        precision, loading = 1 / (sd**2 * (1 - phi)), sd * math.sqrt(phi)
        log_det = term.size * math.log(precision)
        return precision, -precision * loading, precision * loading**2, 1.0, log_det

    return Field(
        {"sd": term.sd.quantile, "phi": term.phi.quantile_for(structure.variances)},
        [
            sparse.kron([[1, 0], [0, 0]], one, format="coo"),
            sparse.kron([[0, 1], [1, 0]], one, format="coo"),
            sparse.kron([[0, 0], [0, 1]], one, format="coo"),
            sparse.kron([[0, 0], [0, 1]], structure.precision, format="coo"),
        ],
        weights,
        np.hstack([np.zeros_like(structure.constraints), structure.constraints]),
    )
