import numpy as np
import pytest
from scipy import sparse

from models.latent.cholesky import Factor, Pattern


def lattice(side):
    line = sparse.diags_array([1.0], offsets=[1], shape=(side, side))
    return sparse.kronsum(line, line)


def arrow(long, core, rng):
    links = sparse.random_array((long, core), density=0.1, rng=rng)
    return sparse.block_array([[sparse.eye_array(long), links], [None, np.ones((core, core))]])


def with_hubs(graph, count):
    return sparse.block_array([[graph, np.ones((graph.shape[0], count))], [None, np.eye(count)]])


SHAPES = {
    "dense": lambda rng: sparse.csr_array(np.ones((9, 9))),
    "diagonal": lambda rng: sparse.eye_array(300),
    "iid around a core": lambda rng: arrow(500, 40, rng),
    "map with hubs": lambda rng: with_hubs(lattice(32), 5),
    "clique": lambda rng: sparse.csr_array(np.ones((150, 150))),
    "islands": lambda rng: sparse.block_diag([lattice(side) for side in (1, 3, 9, 9, 14, 1)]),
    "random": lambda rng: sparse.random_array((1200, 1200), density=0.002, rng=rng),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_agrees_with_dense_algebra(shape):
    rng = np.random.default_rng(1)
    linked = SHAPES[shape](rng).toarray() != 0
    matrix = linked * rng.normal(size=linked.shape)
    matrix += matrix.T
    np.fill_diagonal(matrix, np.abs(matrix).sum(axis=1) + 1)
    rows, columns = np.nonzero(np.tril(matrix))
    inverse, right = np.linalg.inv(matrix), rng.normal(size=(len(matrix), 2))

    factor = Factor(Pattern(len(matrix), rows, columns), matrix[rows, columns])

    assert factor.log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(factor.colour(factor.whiten(right)), inverse @ right, atol=1e-12)
    one = factor.colour(factor.whiten(right[:, 0]))
    np.testing.assert_allclose(one, inverse @ right[:, 0], atol=1e-12)
    np.testing.assert_allclose(factor.selected_inverse(), inverse[rows, columns], atol=1e-12)
    root = factor.colour(np.eye(len(matrix)))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-12)


def test_a_large_map_stays_sparse():
    graph = sparse.tril((lattice(100) + lattice(100).T) + sparse.eye_array(10_000)).tocoo()

    pattern = Pattern(10_000, graph.row, graph.col)

    assert max(front.size + len(front.boundary) for front in pattern.fronts) < 400
