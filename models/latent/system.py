"""A declared model and its data, assembled for the Laplace engine.

All effects are stacked into one vector of latent variables: the fixed effects, then each random
term. `System` gives the prior of that vector, and `Normal` a Gaussian over it.
"""

import hashlib
from collections.abc import Callable, Hashable, Iterable
from copy import copy
from dataclasses import dataclass
from threading import Lock

import numpy as np
from cachetools import LRUCache, cached
from scipy import sparse
from scipy.linalg.lapack import dtrtri

from models.arrays import Floats, Ints
from models.latent.cholesky import Factor, Pattern, cholesky
from models.latent.design import Design, IndexedColumn
from models.latent.likelihoods import likelihood_of
from models.latent.model import FIXED_VARIANCE, INTERCEPT, RW2, Fixed, Problem
from models.latent.priors import Quantile
from models.latent.structures import RandomField, centred_levels, field_of

_STEP = 1e-5
# Enough for an ensemble's members, in at most 50 MB.
_SHARED_SYSTEMS, _MAX_SHARED_ROWS = 8, 20_000


@dataclass(frozen=True)
class _PlacedField:
    """Where a field lies among the variables, the hyperparameters and the prior's matrices."""

    field: RandomField
    start: int
    hyperparameters: slice
    matrices: slice

    def weights(self, z: Iterable[float]) -> Floats:
        quantiles = self.field.hyperparameters.values()
        return np.array(self.field.weights(*(q(at) for q, at in zip(quantiles, z, strict=True))))


def derivative(function: Callable[[Floats], Floats], z: Floats) -> Floats:
    """Return (input, output) central differences of a cheap, smooth function."""
    steps = _STEP * np.eye(len(z))
    return np.array([(function(z + step) - function(z - step)) / (2 * _STEP) for step in steps])


def _sums(groups: Ints, values: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(groups, values, minlength=count), dtype=float)


class System:
    """The likelihood, design, prior and constraints of a problem's latent variables.

    z are the hyperparameters on the standard normal scale (see `priors`): those of the random terms
    in order, then the family's. The prior precision is a weighted sum of fixed sparse matrices.
    """

    def __init__(self, problem: Problem) -> None:
        _check(problem)
        self.problem = problem
        self.likelihood = likelihood_of(problem.model.family, problem.outcome)
        self.quantiles: dict[str, Quantile] = {}
        self._effects: dict[str, slice] = {}
        self._slopes: dict[str, int] = {}
        self._placed: list[_PlacedField] = []

        fixed, variances = self._place_fixed()
        size, matrix_count, indexed = len(variances), 1, []
        for term in problem.model.terms:
            if isinstance(term, Fixed):
                continue
            field, first = field_of(term), len(self.quantiles)
            self.quantiles |= {f"{term.name}.{n}": q for n, q in field.hyperparameters.items()}
            matrices = slice(matrix_count, matrix_count + len(field.matrices))
            self._placed.append(
                _PlacedField(field, size, slice(first, len(self.quantiles)), matrices)
            )
            self._effects[term.name] = slice(size, size + term.size)
            levels = term.levels(problem.columns)
            multiplier = term.multiplier(problem.columns) if term.times else None
            indexed.append(IndexedColumn(term.index or term.name, levels, size, multiplier))
            size, matrix_count = size + field.size, matrices.stop
        self.family = slice(len(self.quantiles), None)
        self.quantiles |= {f"family.{n}": q for n, q in self.likelihood.hyperparameters.items()}
        self.is_sd = np.array([name.endswith(".sd") for name in self.quantiles], dtype=bool)

        self.size, self._matrix_count = size, matrix_count
        self._stack_matrices(variances)
        lower = self._rows >= self._columns
        keys = (self._rows * size + self._columns)[lower]
        random = self._matrix[lower] > 0
        self.design = Design(fixed, indexed, size, keys[random])
        self._entries = self.design.entries(keys)
        # The fixed effects' diagonal lies in the triangle with which the entries start.
        self._entries[~random] = np.cumsum(np.arange(1, len(variances) + 1)) - 1
        self._lower = lower
        self.pattern = Pattern(size, self.design.rows, self.design.columns)
        self.constraints = self._stack_constraints()

    def _place_fixed(self) -> tuple[Floats, Floats]:
        """Return the fixed effects' covariates (row, effect) and prior variances (effect,)."""
        columns = self.problem.columns
        blocks, variances = [np.ones((len(self.problem.outcome), 1))], [FIXED_VARIANCE]
        self._effects[INTERCEPT] = slice(0, 1)
        for term in self.problem.model.terms:
            if isinstance(term, Fixed):
                blocks.append(term.covariates(columns))
                count = blocks[-1].shape[1]
                self._effects[term.name] = slice(len(variances), len(variances) + count)
                variances += [term.variance] * count
            elif isinstance(term, RW2):
                line = centred_levels(term.size)[term.levels(columns)] * term.multiplier(columns)
                blocks.append(line[:, None])
                self._slopes[term.name] = len(variances)
                variances.append(FIXED_VARIANCE)
        return np.hstack(blocks), np.array(variances)

    def _stack_matrices(self, fixed_variances: Floats) -> None:
        """List the entries of all the prior's matrices; the first is that of the fixed effects."""
        parts = [(0, sparse.diags_array(1 / fixed_variances).tocoo())]
        parts += [(at.start, matrix.tocoo()) for at in self._placed for matrix in at.field.matrices]
        self._rows = np.concatenate([start + part.row for start, part in parts]).astype(np.int64)
        self._columns = np.concatenate([start + part.col for start, part in parts]).astype(np.int64)
        self._values = np.concatenate([part.data for _, part in parts])
        self._matrix = np.repeat(np.arange(len(parts)), [part.nnz for _, part in parts])

    def _stack_constraints(self) -> Floats:
        blocks = [np.zeros((0, self.size))]
        for at in self._placed:
            after = self.size - at.start - at.field.size
            blocks.append(np.pad(at.field.constraints, [(0, 0), (at.start, after)]))
        return np.vstack(blocks)

    def values(self, z: Floats, part: slice = slice(None)) -> list[float]:
        """Return the hyperparameters on their own scales; `z` is that of the `part` alone."""
        return [q(at) for q, at in zip(list(self.quantiles.values())[part], z, strict=True)]

    def prior_weights(self, z: Floats) -> tuple[Floats, float]:
        """Return the weight of each of the prior's matrices, and its log determinant."""
        weights, log_det = np.ones(self._matrix_count), 0.0
        for at in self._placed:
            *weights[at.matrices], field_log_det = at.weights(z[at.hyperparameters])
            log_det += field_log_det
        return weights, log_det

    def prior_slopes(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of `prior_weights` by each z: (z, matrix) and (z,)."""
        weights, log_det = np.zeros((len(z), self._matrix_count)), np.zeros(len(z))
        for at in self._placed:
            slopes = derivative(at.weights, z[at.hyperparameters])
            weights[at.hyperparameters, at.matrices] = slopes[:, :-1]
            log_det[at.hyperparameters] = slopes[:, -1]
        return weights, log_det

    def prior_entries(self, weights: Floats) -> Floats:
        """Return the weighted sum of the prior's matrices, on the design's entries."""
        values = (self._values * weights[self._matrix])[self._lower]
        return _sums(self._entries, values, len(self.design.rows))

    def prior_times(self, weights: Floats, latent: Floats) -> Floats:
        """Return the weighted sum of the prior's matrices, times `latent`."""
        values = self._values * weights[self._matrix] * latent[self._columns]
        return _sums(self._rows, values, self.size)

    def prior_moments(self, left: Floats, right: Floats, covariance: Floats) -> Floats:
        """Return left' M right + trace(M covariance) for each of the prior's matrices M."""
        moments = left[self._rows] * right[self._columns]
        moments[self._lower] += covariance[self._entries] * self.design.multiplicity[self._entries]
        return _sums(self._matrix, self._values * moments, self._matrix_count)

    def effects(self, latent: Floats) -> dict[str, Floats]:
        """Split draws (draw, variable) by term, and give each RW2 its straight part."""
        effects = {name: latent[:, part] for name, part in self._effects.items()}
        for name, slope in self._slopes.items():
            line = centred_levels(effects[name].shape[1])
            effects[name] = effects[name] + np.outer(latent[:, slope], line)
        return {name: draws for name, draws in effects.items() if name not in self.problem.discard}


def system_of(problem: Problem) -> System:
    """Return `System(problem)`, but analyse the same model and columns only once.

    The strata of an ensemble differ in nothing but their outcomes and offsets.
    """
    if len(problem.outcome) > _MAX_SHARED_ROWS:
        return System(problem)
    _check(problem)
    system = copy(analysed(problem))
    system.problem = problem
    system.likelihood = likelihood_of(problem.model.family, problem.outcome)
    return system


def _shape(problem: Problem) -> Hashable:
    digest = hashlib.sha256()
    for name in sorted(problem.model.reads()):
        column = np.ascontiguousarray(problem.columns[name])
        digest.update(f"{column.dtype}{column.shape}".encode())
        digest.update(column.data)
    return repr(problem.model), len(problem.outcome), digest.digest()


@cached(LRUCache(_SHARED_SYSTEMS), _shape, Lock())
def analysed(problem: Problem) -> System:
    return System(problem)


class Normal:
    """A zero-mean Gaussian with the given precision, conditioned on the system's constraints.

    The constraints are imposed by kriging: Rue and Held (2005), Gaussian Markov Random Fields.
    """

    def __init__(self, system: System, precision: Floats) -> None:
        self._system = system
        self._factor = Factor(system.pattern, precision)
        self.log_det = self._factor.log_det
        # Orthonormal columns: the directions of white noise that would break a constraint.
        self._forbidden = system.constraints.T
        if len(system.constraints):
            whitened = self._factor.whiten(system.constraints.T)
            root = cholesky(whitened.T @ whitened)
            self._forbidden = whitened @ dtrtri(root, lower=True)[0].T
            self.log_det += 2 * float(np.log(root.diagonal()).sum())

    def _colour(self, white: Floats) -> Floats:
        return self._factor.colour(white - self._forbidden @ (self._forbidden.T @ white))

    def covariance_times(self, right: Floats) -> Floats:
        return self._colour(self._factor.whiten(right))

    def covariance_entries(self) -> Floats:
        """Return the covariance at the entries that the design lists."""
        design = self._system.design
        covariance = self._factor.selected_inverse()
        for correction in np.ascontiguousarray(self._factor.colour(self._forbidden.copy()).T):
            covariance -= correction.take(design.rows) * correction.take(design.columns)
        return covariance

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return `count` draws, shape (draw, variable)."""
        return self._colour(rng.standard_normal((self._system.size, count))).T


def _check(problem: Problem) -> None:
    rows = len(problem.outcome)
    if rows == 0:
        raise ValueError("a fit needs at least one row")
    arrays = {name: problem.columns[name] for name in problem.model.reads()}
    for name, values in {**arrays, "outcome": problem.outcome, "offset": problem.offset}.items():
        if len(values) != rows:
            raise ValueError(f"{name} must have {rows} rows, got {len(values)}")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite")
