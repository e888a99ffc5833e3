"""Arrays on some pairs of genes, against the dense matrices that they stand for."""

import pickle

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from plnetworks._model.core.pairs import Pairs

SHAPES = st.integers(0, 2**32), st.integers(1, 12), st.sampled_from([0, 0.3, 1])


def drawn(rng, genes, share):
    """Pairs, values on them, and the symmetric matrix of those values."""
    upper = np.triu(rng.normal(size=(genes, genes)) * (rng.random((genes, genes)) < share), 1)
    return Pairs(genes, np.flatnonzero(upper)), upper[upper != 0], upper + upper.T


@given(*SHAPES)
def test_values_go_to_a_matrix_and_back(seed, genes, share):
    rng = np.random.default_rng(seed)
    (pairs, values, matrix), diagonal = drawn(rng, genes, share), rng.normal(size=genes)
    np.testing.assert_array_equal(pairs.dense(values, diagonal), matrix + np.diag(diagonal))
    np.testing.assert_array_equal(pairs.sparse(values, diagonal).toarray(), matrix + np.diag(diagonal))
    np.testing.assert_array_equal(pairs.at(matrix), values)
    np.testing.assert_array_equal(pairs.outer(diagonal), pairs.at(np.outer(diagonal, diagonal)))
    np.testing.assert_allclose(pairs.by_gene(values), matrix.sum(1), atol=1e-12)
    again, found = Pairs.of(sparse.csr_matrix(matrix + np.diag(diagonal)))
    assert again.keys.tolist() == pickle.loads(pickle.dumps(pairs)).keys.tolist() == pairs.keys.tolist()
    np.testing.assert_array_equal(found, values)
    assert pairs.sparse(values * (values > 0)).nnz == np.count_nonzero(matrix > 0)
    np.testing.assert_array_equal(Pairs.every(genes).ends, np.triu_indices(genes, 1))


@given(*SHAPES)
def test_values_are_carried_over_to_other_pairs(seed, genes, share):
    rng = np.random.default_rng(seed)
    (first, values, matrix), (second, _, other) = drawn(rng, genes, share), drawn(rng, genes, 0.5)
    np.testing.assert_array_equal(second.taken(first, values, 7), second.at(np.where(matrix != 0, matrix, 7)))
    np.testing.assert_array_equal((first | second).keys, np.flatnonzero(np.triu(abs(matrix) + abs(other))))
