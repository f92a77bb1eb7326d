"""The map A from latent variables to rows, and the products with it that Newton's method needs."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from models.arrays import Floats, Ints

Slot = tuple[Ints, Floats]
"""One indexed term: the latent variable that each row reads, and its multiplier."""


def _rows_of(columns: NDArray[np.int32], values: Floats, width: int) -> sparse.csr_array:
    """Build a matrix with the same number of entries in each row."""
    rows, per_row = columns.shape
    starts = np.arange(rows + 1, dtype=np.int32 if columns.size < 2**31 else np.int64) * per_row
    return sparse.csr_array((values.reshape(-1), columns.reshape(-1), starts), shape=(rows, width))


class Design:
    """The fixed effects are the first latent variables. Only their covariates are dense.

    Symmetric matrices are vectors over the entries (`rows`, `columns`): first every variable with
    every fixed effect, then the pairs of random variables that meet in a row or in the prior.
    """

    def __init__(self, fixed: Floats, slots: Sequence[Slot], size: int, prior_keys: Ints) -> None:
        """`prior_keys` are row * size + column of the random terms' prior, lower triangle."""
        self.size, self._fixed = size, fixed
        count, self._fixed_count = fixed.shape
        variables = np.empty((count, len(slots)), dtype=np.int32)
        multipliers = np.empty((count, len(slots)))
        for i, slot in enumerate(slots):
            variables[:, i], multipliers[:, i] = slot
        self._random = _rows_of(variables, multipliers, size)
        self._random_transposed = self._random.T

        pairs = list(combinations_with_replacement(slots, 2))
        places = np.empty((count, len(pairs)), dtype=np.int32)
        products = np.empty((count, len(pairs)))
        met = []
        for i, ((first, first_times), (second, second_times)) in enumerate(pairs):
            keys, places[:, i] = np.unique(second * size + first, return_inverse=True)
            products[:, i] = first_times * second_times
            met.append(keys)
        self._keys = np.unique(np.concatenate([prior_keys, *met]))
        for i, keys in enumerate(met):
            places[:, i] = np.searchsorted(self._keys, keys)[places[:, i]]
        self._pairs = _rows_of(places, products, len(self._keys))
        self._pairs_transposed = self._pairs.T

        self._lower = np.tri(size, self._fixed_count, dtype=bool)
        with_fixed = np.nonzero(self._lower)
        self._split = len(with_fixed[0])
        self.rows = np.concatenate([with_fixed[0], self._keys // size])
        self.columns = np.concatenate([with_fixed[1], self._keys % size])
        self.multiplicity = np.where(self.rows == self.columns, 1.0, 2.0)

    def entries(self, keys: Ints) -> Ints:
        """Return where the given `prior_keys` lie among the entries."""
        return self._split + np.searchsorted(self._keys, keys)

    def predict(self, latent: Floats) -> Floats:
        """A x."""
        return self._fixed @ latent[: self._fixed_count] + self._random @ latent

    def gather(self, by_row: Floats) -> Floats:
        """A' r, for r of shape (row,) or (row, column)."""
        total = self._random_transposed @ by_row
        total[: self._fixed_count] = self._fixed.T @ by_row
        return total

    def information(self, weights: Floats) -> Floats:
        """A' diag(weights) A, on the entries."""
        with_fixed = self.gather(self._fixed * weights[:, None])
        return np.concatenate([with_fixed[self._lower], self._pairs_transposed @ weights])

    def row_variances(self, covariance: Floats) -> Floats:
        """diag(A Σ A'), from Σ on the entries."""
        counted = covariance * self.multiplicity
        with_fixed = np.zeros(self._lower.shape)
        with_fixed[self._lower] = counted[: self._split]
        variances = self._pairs @ counted[self._split :]
        # One at a time: each product is as large as the fixed effects' covariates.
        for part in (self._fixed, self._random):
            variances += np.einsum("ij,ij->i", part @ with_fixed[: part.shape[1]], self._fixed)
        return variances
