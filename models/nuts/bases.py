"""For each random term, directions along which its prior is independent, or nearly so."""

from dataclasses import dataclass
from functools import lru_cache
from typing import assert_never

import numpy as np
from scipy import sparse
from scipy.fft import dct
from scipy.linalg import null_space, orth

from models.arrays import Floats
from models.latent.model import AR1, AR2, BYM2, IID, RW1, RW2, RandomTerm
from models.latent.structures import Structure, first_order_walk, icar, second_order_walk


@dataclass(frozen=True)
class Basis:
    vectors: sparse.csr_array
    """(level, direction), orthonormal."""
    variances: Floats
    """(direction,): of the structured part at sd = 1."""


@lru_cache(maxsize=32)
def basis_of(term: RandomTerm) -> Basis:
    vectors, variances = _directions(term)
    return Basis(sparse.csr_array(vectors), variances)


def _directions(term: RandomTerm) -> tuple[Floats | sparse.sparray, Floats]:
    match term:
        case IID() | AR2():
            return sparse.eye_array(term.size), np.ones(term.size)
        case RW1():
            return _eigen(first_order_walk(term.size, term.cyclic))
        case RW2():
            return _eigen(second_order_walk(term.size))
        case AR1():
            return dct(np.eye(term.size), norm="ortho", axis=0).T, np.ones(term.size)
        case BYM2():
            structure = icar(term.size, term.borders)
            vectors, variances = _eigen(structure)
            # Only the iid part may move a connected component as a whole.
            whole = orth(structure.constraints.T)
            return np.hstack([vectors, whole]), np.pad(variances, (0, whole.shape[1]))
    assert_never(term)


def _eigen(structure: Structure) -> tuple[Floats, Floats]:
    """Return the directions that the constraints leave free, and the variance along each."""
    free = null_space(structure.constraints)
    precisions, vectors = np.linalg.eigh(free.T @ (structure.precision @ free))
    return free @ vectors, 1 / precisions
