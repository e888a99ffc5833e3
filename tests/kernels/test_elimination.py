"""Sparse elimination, against NumPy's inverse of the whole matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plnetworks._kernels.elimination import Elimination

SHAPES = st.integers(0, 2**32), st.integers(1, 90), st.sampled_from([0, 0.03, 0.08, 1])


def drawn(seed, genes, share, least):
    """The plan, the entries, and their positions in a matrix with this least eigenvalue."""
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.normal(size=(genes, genes)) * (rng.random((genes, genes)) < share), 1)
    matrix = upper + upper.T + np.diag(rng.random(genes))
    matrix += (least - np.linalg.eigvalsh(matrix)[0]) * np.eye(genes)
    return Elimination(genes, *upper.nonzero()), matrix, tuple(np.r_[end, :genes] for end in upper.nonzero())


@given(*SHAPES, st.sampled_from([(np.float32, 1e-4), (np.float64, 1e-8)]))
def test_the_determinant_and_the_inverse_on_the_entries_are_the_whole_matrixs(seed, genes, share, kind):
    (plan, matrix, places), (real, error) = drawn(seed, genes, share, 0.3), kind
    values, determinant = matrix[places].astype(real), pytest.approx(np.linalg.slogdet(matrix)[1], abs=genes * error)
    assert plan.factorise(values.copy(), invert=False) == determinant
    assert plan.factorise(values, invert=True) == determinant
    np.testing.assert_allclose(values, np.linalg.inv(matrix)[places], atol=error)


@given(*SHAPES)
def test_a_matrix_that_is_not_positive_definite_gives_nan(seed, genes, share):
    plan, matrix, places = drawn(seed, genes, share, -0.01)
    assert np.isnan(plan.factorise(values := matrix[places], invert=True))
    assert np.isnan(values).all()


def test_a_tree_leaves_next_to_no_core_and_a_clique_stays_in_it():
    children, clique = np.arange(1, 500), np.triu_indices(60, 1)
    assert Elimination(500, children // 2, children).core < 10
    assert Elimination(500, np.r_[clique[0], children[59:] // 2], np.r_[clique[1], children[59:]]).core == 60
