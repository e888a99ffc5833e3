import numpy as np
import pytest
from fitting import random_precision
from hypothesis import given
from hypothesis import strategies as st
from reference import glasso as reference

from plnetworks._kernels.dense import factorise


@given(st.integers(0, 2**32), st.integers(1, 150), st.sampled_from([(np.float32, 2e-5), (np.float64, 1e-9)]))
def test_the_inverse_and_the_determinant_match_a_plain_version(seed, genes, kind):
    (real, error), matrix = kind, random_precision(np.random.default_rng(seed), genes)
    ours, (inverse, determinant) = matrix.astype(real), reference.inverse(matrix)
    assert factorise(ours.copy(), invert=False) == pytest.approx(determinant, abs=genes * error)
    assert factorise(ours, invert=True) == pytest.approx(determinant, abs=genes * error)
    np.testing.assert_allclose(ours, inverse, atol=error)
    np.testing.assert_array_equal(ours, ours.T)


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("entry", [1.5, np.nan, np.inf])
def test_a_matrix_that_is_not_positive_definite_gives_nan(entry, real):
    matrix = np.array([[1, 0, 0], [0, 1, entry], [0, entry, 1]], real)
    assert np.isnan(factorise(matrix.copy(), invert=False))
    assert np.isnan(factorise(matrix, invert=True))
    assert np.isnan(matrix[0, 0])
