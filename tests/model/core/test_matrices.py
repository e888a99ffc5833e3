"""Both kinds of matrix on some pairs, against plain dense algebra."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plnetworks._model import tuning
from plnetworks._model.consensus.groups import loosened
from plnetworks._model.core.matrices import Dense, Sparse
from plnetworks._model.core.pairs import Pairs

KINDS = pytest.mark.parametrize("kind", [Dense, Sparse])
SHAPES = st.integers(0, 2**32), st.sampled_from([2, 9, 64, 140]), st.sampled_from([0, 0.1, 1])


def drawn(rng, genes, share):
    """Pairs, and a positive definite matrix with a unit diagonal that is zero elsewhere."""
    upper = np.triu(rng.normal(size=(genes, genes)) * (rng.random((genes, genes)) < share), 1)
    matrix = upper + upper.T
    return Pairs(genes, np.flatnonzero(upper)), np.eye(genes) + matrix / (0.1 - 1.1 * np.linalg.eigvalsh(matrix)[0])


def vector(pairs, matrix):
    return np.r_[pairs.at(matrix), matrix.diagonal()]


@KINDS
@given(*SHAPES, st.sampled_from([np.float32, np.float64]))
def test_the_sandwich_is_the_dense_product(kind, seed, genes, share, real):
    rng = np.random.default_rng(seed)
    (pairs, inner), outer = drawn(rng, genes, share), drawn(rng, genes, 1)[1]
    found = pickle.loads(pickle.dumps(kind(pairs))).sandwich(outer.astype(real))(vector(pairs, inner).astype(real))
    assert found.dtype == real
    np.testing.assert_allclose(found, vector(pairs, outer @ inner @ outer), atol=100 * np.finfo(real).eps)


@KINDS
@given(*SHAPES)
def test_loosened_genes_have_their_covariances_scaled_and_keep_their_variances(kind, seed, genes, share):
    rng = np.random.default_rng(seed)
    (pairs, unit), root = drawn(rng, genes, share), rng.uniform(0.5, 2, genes)
    precision, kept, matrices = unit * np.outer(root, root), rng.choice([0, 0.3, 0.99, 1], genes), kind(pairs)
    variances = np.linalg.inv(precision).diagonal()
    found = loosened(matrices, matrices.of(pairs.at(precision), root**2), variances, kept)
    covariance = np.where(np.eye(genes), variances, np.linalg.inv(precision) * np.outer(kept, kept))
    expected = vector(pairs, np.linalg.inv(covariance))
    np.testing.assert_allclose(np.r_[matrices.at(found), matrices.diagonal(found)], expected, atol=0.01)


@given(*SHAPES, st.sampled_from([0.15, 0.6]))
def test_richardsons_steps_leave_no_more_than_the_stated_error_in_any_direction(seed, genes, share, step):
    pairs, unit = drawn(np.random.default_rng(seed), genes, share)
    found = Sparse(pairs).solver(vector(pairs, unit), step)
    np.testing.assert_array_equal(found.unit.toarray(), unit)
    left = np.prod(1 - np.outer(np.linalg.eigvalsh(unit) + step, found.lengths), 1)
    assert abs(left).max() <= tuning.SOLVER_ERROR + 1e-9


@given(*SHAPES)
def test_the_sparse_curvature_is_positive_definite_and_has_the_variances_of_all_cells(seed, genes, share):
    rng = np.random.default_rng(seed)
    pairs, cells = drawn(rng, genes, share)[0], rng.normal(size=(300, genes)) + 3 * rng.normal(size=(300, 1))
    matrices, rest = Sparse(pairs), vector(pairs, 0.1 * np.eye(genes))
    found = matrices.whole(matrices.gram(cells) / 300, [cells[:150:2], cells[150::2]], rest)
    np.testing.assert_allclose(found.diagonal(), np.square(cells).mean(0) + 0.1)
    np.testing.assert_allclose(found, cells.T @ cells / 300, atol=1)
    assert np.linalg.eigvalsh(found)[0] > 0.099


def test_the_sparse_preconditioner_takes_out_a_programme():
    rng, pairs = np.random.default_rng(0), Pairs.every(40)
    loadings, matrices = rng.normal(size=(40, 2)), Sparse(pairs)
    curvature = loadings @ loadings.T + np.eye(40)
    forward, back = matrices.sandwich(curvature), matrices.preconditioner(curvature, 0.0)
    values = np.linalg.eigvals(np.array([back(forward(row)) for row in np.eye(len(pairs) + 40)])).real
    assert np.linalg.cond(curvature) ** 2 > 1000
    assert 0 < values.max() / values.min() < 30
