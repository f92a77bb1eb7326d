"""A sparse Cholesky factorisation, with the selected inverse that marginal variances need.

SciPy has neither, and CHOLMOD needs a system library. The variables are ordered by nested
dissection, which keeps the factor sparse (George 1973). `Pattern` does this once for a model; each
`Factor` is then a few dense BLAS calls per separator (the multifrontal method, Duff and Reid 1983).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk, dtrsm
from scipy.linalg.lapack import dpotrf, dpotri, dtrtrs
from scipy.sparse.csgraph import connected_components, shortest_path

from models.arrays import Bools, Floats, Ints
from models.latent.design import distinct

# These five bear on speed only, never on a result.
# Below this size dense algebra costs less than the bookkeeping that would avoid it.
_LEAF_SIZE = 128
_DENSE_CORE_SIZE = 400
_DIAGONAL_SIZE = 4096
_LEAST_FRONT_SIZE = 24
_HUB_REACH = 1 / 8
"""A hub is a variable that is linked to more than this share of the others."""


@dataclass
class Separator:
    """Variables that are eliminated together, after the subtrees that they keep apart."""

    variables: Ints
    children: list["Separator"] = field(default_factory=list)
    diagonal: bool = False
    """A leaf in which no two variables are linked."""


def dissect(graph: sparse.csr_array, variables: Ints | None = None) -> list[Separator]:
    """Return the trees of separators of a graph: a symmetric sparse matrix without a diagonal.

    `variables` are the numbers that the graph's nodes have in the whole matrix.
    """
    if variables is None:
        variables = np.arange(graph.shape[0])
    if len(variables) <= _LEAF_SIZE:
        return [Separator(variables)] if len(variables) else []
    count, component = connected_components(graph, directed=False)
    if count > 1:
        return _components(graph, variables, component)
    cut = _cut(graph)
    rest = np.flatnonzero(~cut)
    own, children = [variables[cut]], []
    for child in dissect(graph[rest][:, rest], variables[rest]):
        # A small front would spend its time on handing its boundary to its parent.
        if len(child.variables) < _LEAST_FRONT_SIZE:
            own.append(child.variables)
            children += child.children
        else:
            children.append(child)
    return [Separator(np.concatenate(own), children)]


def _components(graph: sparse.csr_array, variables: Ints, component: Ints) -> list[Separator]:
    """Dissect each connected component; small ones are batched into leaves."""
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
    """Greedily choose nodes of which no two are linked, those with few links first."""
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


@dataclass(frozen=True)
class _Front:
    """A separator's own variables, and the later ones (its boundary) that they are linked to.

    Its matrix is square over both, and stored by columns. That of a diagonal front is only
    (1 + boundary, own), with the diagonal in the first row.
    """

    own: slice
    boundary: Ints
    diagonal: bool
    entries: Ints
    """Which of the pattern's entries belong to this front."""
    places: Ints
    """Where each of them lies in the front's flattened matrix."""
    children: list[tuple[int, Ints]]
    """Each child front, and where its boundary lies among this front's variables."""

    @property
    def size(self) -> int:
        return self.own.stop - self.own.start


class Pattern:
    """The elimination order and the fronts of a symmetric matrix with `size` variables.

    Its non-zero entries lie at (`rows`, `columns`), given for one triangle.
    """

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        apart = rows != columns
        graph = sparse.csr_array(
            (np.ones(apart.sum()), (rows[apart], columns[apart])), shape=(size, size)
        )
        separators: list[tuple[Separator, list[int]]] = []

        def visit(separator: Separator) -> int:
            separators.append((separator, [visit(child) for child in separator.children]))
            return len(separators) - 1

        for root in dissect((graph + graph.T).tocsr()):
            visit(root)
        self.order = np.concatenate([separator.variables for separator, _ in separators])
        self.position = np.argsort(self.order)
        self.entry_count = len(rows)
        self.fronts: list[_Front] = []

        ends = self.position[rows], self.position[columns]
        early, late = np.minimum(*ends), np.maximum(*ends)
        by_early = np.argsort(early, kind="stable")
        edges = np.cumsum([0, *(len(separator.variables) for separator, _ in separators)])
        cuts = np.searchsorted(early[by_early], edges)
        for i, (separator, children) in enumerate(separators):
            entries = by_early[cuts[i] : cuts[i + 1]]
            own = slice(int(edges[i]), int(edges[i + 1]))
            self._add_front(own, separator, children, entries, early[entries], late[entries])
        self.factor_size = sum(
            front.size * (len(front.boundary) + (1 if front.diagonal else front.size))
            for front in self.fronts
        )

    def _add_front(
        self,
        own: slice,
        separator: Separator,
        children: list[int],
        entries: Ints,
        early: Ints,
        late: Ints,
    ) -> None:
        inherited = [self.fronts[child].boundary for child in children]
        linked = np.concatenate([late, np.arange(own.start, own.stop), *inherited])
        variables, rank = distinct(linked, len(self.order))
        size, width, row = own.stop - own.start, len(variables), rank[: len(late)]
        if separator.diagonal:
            row, width = np.maximum(row - size + 1, 0), width - size + 1
        inside = [np.searchsorted(variables, boundary) for boundary in inherited]
        self.fronts.append(
            _Front(
                own,
                variables[size:],
                separator.diagonal,
                entries,
                (early - own.start) * width + row,
                list(zip(children, inside, strict=True)),
            )
        )


def cholesky(matrix: Floats) -> Floats:
    """Return the lower factor of a dense matrix, of which only the lower triangle is read."""
    root, failed = dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the precision matrix is not positive definite")
    return np.asarray(root)


def _divide(root: Floats, values: Floats, transposed: bool = False) -> Floats:
    """Solve with a lower triangular matrix, or with a diagonal one held as a vector."""
    if root.ndim == 1:
        return (values.T / root).T
    solved: Floats = dtrtrs(root, values, lower=True, trans=transposed)[0]
    return solved


def _add_child(matrix: Floats, inside: Ints, update: Floats) -> None:
    """Add the lower triangle of `update` at the rows and columns `inside`.

    Most of them are the matrix's last ones, where slices are several times as fast as indices.
    """
    width = len(matrix)
    apart = int(np.count_nonzero(inside < np.arange(width - len(inside), width)))
    first, last = inside[:apart], slice(width - len(inside) + apart, None)
    matrix[last, last] += update[apart:, apart:]
    if apart:
        matrix[last, first] += update[apart:, :apart]
        matrix[first[:, None], first] += update[:apart, :apart]


class Factor:
    """The factorisation L L' of the matrix that has these `values` at the pattern's entries."""

    def __init__(self, pattern: Pattern, values: Floats) -> None:
        self._pattern = pattern
        self._blocks: list[tuple[Floats, Floats]] = []
        self.log_det = 0.0
        updates: dict[int, Floats] = {}  # what each front adds to its parent's matrix
        for i, front in enumerate(pattern.fronts):
            size, width = front.size, front.size + len(front.boundary)
            shape = (width - size + 1, size) if front.diagonal else (width, width)
            matrix = np.zeros(shape, order="F")
            matrix.ravel("F")[front.places] = values.take(front.entries)
            for child, inside in front.children:
                if len(inside):
                    _add_child(matrix, inside, updates.pop(child))
            if front.diagonal:
                root = pivots = np.sqrt(matrix[0])
                below, rest = matrix[1:] * (1 / root), None
            else:
                root = cholesky(matrix[:size, :size])
                pivots, rest = root.diagonal(), matrix[size:, size:]
                below = dtrsm(1.0, root, matrix[size:, :size], side=1, lower=True, trans_a=True)
            if len(below):
                updates[i] = dsyrk(-1.0, below, beta=1.0, c=rest, lower=True, overwrite_c=True)
            self.log_det += 2 * float(np.log(pivots).sum())
            self._blocks.append((root, below))

    def whiten(self, right: Floats) -> Floats:
        """Return L⁻¹ `right`, which is (variable,) or (variable, column); `colour` ends a solve."""
        work = right.take(self._pattern.order, axis=0)
        for front, (root, below) in zip(self._pattern.fronts, self._blocks, strict=True):
            work[front.own] = _divide(root, work[front.own])
            if len(below):
                work[front.boundary] -= below @ work[front.own]
        return work

    def colour(self, noise: Floats) -> Floats:
        """Return L'⁻¹ `noise`, overwriting it: white noise gets the inverse as its covariance."""
        for front, (root, below) in zip(
            self._pattern.fronts[::-1], self._blocks[::-1], strict=True
        ):
            if len(below):
                noise[front.own] -= below.T @ noise.take(front.boundary, axis=0)
            noise[front.own] = _divide(root, noise[front.own], transposed=True)
        return noise.take(self._pattern.position, axis=0)

    def selected_inverse(self) -> Floats:
        """Return the inverse matrix at the pattern's entries only, by Takahashi's recursion."""
        result = np.empty(self._pattern.entry_count)
        outer: dict[int, Floats] = {}
        for i in reversed(range(len(self._blocks))):
            front, (root, below) = self._pattern.fronts[i], self._blocks[i]
            boundary = outer.pop(i, np.zeros((0, 0)))
            width = front.size + len(front.boundary)
            if front.diagonal:
                regression = below.T * (-1 / root[:, None])
                cross = regression @ boundary
                own = root**-2 + np.einsum("ij,ij->i", regression, cross)
                matrix = np.column_stack([own, cross])  # transposed, so by columns
            else:
                lower = dpotri(root, lower=True)[0]
                matrix = own = lower + lower.T
                np.fill_diagonal(own, lower.diagonal())
                if len(boundary):
                    regression = dtrsm(-1.0, root, below, side=1, lower=True)
                    cross = boundary @ regression
                    matrix = np.block([[own + regression.T @ cross, cross.T], [cross, boundary]])
            result[front.entries] = matrix.take(front.places)
            for child, inside in front.children:
                is_whole = len(inside) == width
                outer[child] = matrix if is_whole else matrix[inside].take(inside, axis=1)
        return result
