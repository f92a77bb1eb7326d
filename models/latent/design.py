"""The design matrix A of a latent model, and the products with it that Newton's method needs.

A maps the latent variables x to each row's linear predictor. It is never formed densely.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from models.arrays import Floats, Ints

# Products with the fixed effects' covariates go by blocks of rows, to bound their memory.
_BLOCK_ROWS = 1 << 15
_MANY_ROWS = 1 << 20


class IndexedColumn(NamedTuple):
    """One random term: each row reads the latent variable `start + level`, times a multiplier."""

    column: str
    """Names the levels, which several terms can share."""
    levels: Ints
    start: int
    multiplier: Floats | None


class _Pair(NamedTuple):
    """Two random terms, or one with itself. A cell is a pair of levels that meet in a row."""

    cells: Ints
    """(row,)."""
    keys: Ints
    """(cell,): its two latent variables, as row * size + column."""
    multipliers: list[Floats]

    def times(self, by_row: Floats) -> Floats:
        for multiplier in self.multipliers:
            by_row = by_row * multiplier
        return by_row


def distinct(codes: Ints, limit: int) -> tuple[Ints, Ints]:
    """Return the sorted distinct `codes`, which are below `limit`, and each code's rank in them."""
    if limit > 20 * len(codes):
        return np.unique(codes, return_inverse=True)
    seen = np.zeros(limit, dtype=bool)  # A table is quicker than sorting.
    seen[codes] = True
    values, rank = np.flatnonzero(seen), np.empty(limit, dtype=np.int64)
    rank[values] = np.arange(len(values))
    return values, rank[codes]


def _pairs(indexed: Sequence[IndexedColumn], size: int) -> list[_Pair]:
    pairs, shared = [], {}
    for first, second in combinations_with_replacement(indexed, 2):
        width, indices = int(first.levels.max()) + 1, (first.column, second.column)
        if indices not in shared:
            codes = second.levels.astype(np.int64) * width + first.levels
            codes, ranks = distinct(codes, int(codes.max()) + 1)
            # NumPy widens narrow indices at each use, so they pay only where memory counts.
            shared[indices] = codes, ranks.astype(np.int32 if len(ranks) > _MANY_ROWS else int)
        codes, cells = shared[indices]
        keys = (second.start + codes // width) * size + first.start + codes % width
        multipliers = [term.multiplier for term in (first, second) if term.multiplier is not None]
        pairs.append(_Pair(cells, keys, multipliers))
    return pairs


def _sparse_part(indexed: Sequence[IndexedColumn], rows: slice, size: int) -> sparse.csr_array:
    """Return these rows of A, with zeros for the fixed effects."""
    shape = rows.stop - rows.start, len(indexed)
    variables, multipliers = np.empty(shape, dtype=np.int32), np.ones(shape)
    for i, term in enumerate(indexed):
        variables[:, i] = term.start + term.levels[rows].astype(np.int32)
        if term.multiplier is not None:
            multipliers[:, i] = term.multiplier[rows]
    starts = np.arange(shape[0] + 1, dtype=np.int32) * shape[1]
    return sparse.csr_array((multipliers.ravel(), variables.ravel(), starts), (shape[0], size))


class Design:
    """A, held as dense covariates for the fixed effects, which come first, and a sparse rest.

    A symmetric matrix over the latent variables, such as the Hessian, is held as a vector of the
    "entries" of its lower triangle that can be non-zero. Entry i lies at (`rows[i]`, `columns[i]`).
    First comes every variable with every fixed effect, then the pairs of random variables that meet
    in a row of the data or in the prior.
    """

    def __init__(
        self, fixed: Floats, indexed: Sequence[IndexedColumn], size: int, prior_keys: Ints
    ) -> None:
        """Find the entries for `size` latent variables and covariates `fixed` (row, fixed effect).

        prior_keys: row * size + column, for the lower triangle of the random terms' prior.
        """
        self.size = size
        count, self._fixed_count = fixed.shape
        self._blocks = []
        for start in range(0, count, _BLOCK_ROWS):
            rows = slice(start, min(start + _BLOCK_ROWS, count))
            random = _sparse_part(indexed, rows, size)
            self._blocks.append((rows, fixed[rows], random, random.T))

        pairs = _pairs(indexed, size)
        self._keys, _ = distinct(np.concatenate([prior_keys, *(p.keys for p in pairs)]), size**2)
        self._lower = np.tri(size, self._fixed_count, dtype=bool)
        with_fixed = np.nonzero(self._lower)
        self._split = len(with_fixed[0])
        self.rows = np.concatenate([with_fixed[0], self._keys // size])
        self.columns = np.concatenate([with_fixed[1], self._keys % size])
        self._pairs = [(pair, self.entries(pair.keys)) for pair in pairs]
        # An entry off the diagonal stands for two cells of the full matrix.
        self.multiplicity = np.where(self.rows == self.columns, 1.0, 2.0)

    def entries(self, keys: Ints) -> Ints:
        """Return the positions among the entries of keys written as row * size + column."""
        return self._split + np.searchsorted(self._keys, keys)

    def predict(self, latent: Floats) -> Floats:
        """Return A x, shape (row,): the linear predictor without its offset."""
        effects = latent[: self._fixed_count]
        return np.concatenate(
            [fixed @ effects + random @ latent for _, fixed, random, _ in self._blocks]
        )

    def gather(self, by_row: Floats) -> Floats:
        """Return A' r, for r of shape (row,)."""
        total = np.zeros(self.size)
        for rows, fixed, _, transposed in self._blocks:
            total += transposed @ by_row[rows]
            total[: self._fixed_count] += by_row[rows] @ fixed
        return total

    def information(self, weights: Floats) -> Floats:
        """Return the entries of A' diag(weights) A, the likelihood's part of the precision."""
        with_fixed, values = np.zeros(self._lower.shape), np.zeros(len(self.rows))
        for rows, fixed, _, transposed in self._blocks:
            weighted = fixed * weights[rows, None]
            with_fixed += transposed @ weighted
            with_fixed[: self._fixed_count] += fixed.T @ weighted
        values[: self._split] = with_fixed[self._lower]
        for pair, entries in self._pairs:
            values[entries] = np.bincount(pair.cells, pair.times(weights))
        return values

    def row_variances(self, covariance: Floats) -> Floats:
        """Return diag(A Σ A'), each row's predictor variance, from the entries of Σ."""
        counted = covariance * self.multiplicity
        with_fixed = np.zeros(self._lower.shape)
        with_fixed[self._lower] = counted[: self._split]
        among_fixed = with_fixed[: self._fixed_count]
        variances = np.concatenate(
            [
                np.einsum("ij,ij->i", fixed @ among_fixed + random @ with_fixed, fixed)
                for _, fixed, random, _ in self._blocks
            ]
        )
        for pair, entries in self._pairs:
            variances += pair.times(counted[entries].take(pair.cells))
        return variances
