"""An elimination order that keeps a Cholesky factor sparse: nested dissection."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from models.arrays import Bools, Ints

# Below this size dense algebra costs less than the bookkeeping that would avoid it.
_LEAF_SIZE = 128
_DENSE_CORE_SIZE = 400
_DIAGONAL_SIZE = 4096
_HUB_REACH = 1 / 8


@dataclass
class Separator:
    """Variables that are eliminated together, after the subtrees that they keep apart."""

    variables: Ints
    children: list["Separator"] = field(default_factory=list)
    diagonal: bool = False
    """A leaf in which no two variables are linked."""


def dissect(graph: sparse.csr_array, variables: Ints | None = None) -> list[Separator]:
    """Return the elimination forest of a symmetric pattern that has no diagonal."""
    if variables is None:
        variables = np.arange(graph.shape[0])
    if len(variables) <= _LEAF_SIZE:
        return [Separator(variables)] if len(variables) else []
    count, component = connected_components(graph, directed=False)
    if count > 1:
        return _components(graph, variables, component)
    cut = _cut(graph)
    rest = np.flatnonzero(~cut)
    return [Separator(variables[cut], dissect(graph[rest][:, rest], variables[rest]))]


def _components(graph: sparse.csr_array, variables: Ints, component: Ints) -> list[Separator]:
    sizes = np.bincount(component)
    lone = variables[sizes[component] == 1]
    forest = [
        Separator(lone[start : start + _DIAGONAL_SIZE], diagonal=True)
        for start in range(0, len(lone), _DIAGONAL_SIZE)
    ]
    batch = np.zeros(0, dtype=np.int64)
    for label in np.flatnonzero(sizes > 1):
        members = np.flatnonzero(component == label)
        if len(members) > _LEAF_SIZE:
            forest += dissect(graph[members][:, members], variables[members])
            continue
        if len(batch) + len(members) > _LEAF_SIZE:
            forest.append(Separator(batch))
            batch = batch[:0]
        batch = np.concatenate([batch, variables[members]])
    return [*forest, Separator(batch)] if len(batch) else forest


def _cut(graph: sparse.csr_array) -> Bools:
    """Choose the variables of a connected graph to eliminate last."""
    size, degree = graph.shape[0], np.diff(graph.indptr)
    # A long iid term around a small core: the usual shape of a time series model.
    core = ~_independent_set(graph, degree)
    fills_in = degree[~core].mean() > core.sum() * _HUB_REACH
    if core.sum() <= min(_DENSE_CORE_SIZE, size * (2 / 3 if fills_in else 1 / 3)):
        return core
    hubs = degree > size * _HUB_REACH
    return hubs if hubs.any() else _middle_level(graph)


def _independent_set(graph: sparse.csr_array, degree: Ints) -> Bools:
    chosen = np.ones(len(degree), dtype=bool)
    for node in np.argsort(degree, kind="stable").tolist():
        if chosen[node]:
            chosen[graph.indices[graph.indptr[node] : graph.indptr[node + 1]]] = False
    return chosen


def _middle_level(graph: sparse.csr_array) -> Bools:
    """Return a narrow level near the middle of a breadth-first search from the graph's rim."""
    start = 0
    for _ in range(3):
        level = shortest_path(graph, unweighted=True, indices=start).astype(np.int64)
        start = int(level.argmax())
    deepest_neighbour = np.maximum.reduceat(level[graph.indices], graph.indptr[:-1])
    leads_on = deepest_neighbour > level
    width = np.bincount(level[leads_on])
    after = len(level) - np.cumsum(np.bincount(level))[:-1]
    smaller_side = np.minimum(after, len(level) - after - width)
    return leads_on & (level == np.argmin(width / (smaller_side + 1e-9)))
