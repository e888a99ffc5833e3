import numpy as np
import pytest
from fitting import random_precision
from hypothesis import given
from hypothesis import strategies as st
from reference import glasso as reference

from plnetworks._kernels import dense
from plnetworks._kernels.dense import factorise
from plnetworks._kernels.runtime import threads


@pytest.fixture(params=[2500, 0], ids=["whole", "in bands"], autouse=True, scope="module")
def bands(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dense, "_WHOLE", request.param)
        patch.setattr(dense, "_BAND", 256 if request.param else 16)
        dense._above.cache_clear()
        yield
    dense._above.cache_clear()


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


@given(st.integers(0, 2**32), st.integers(1, 150))
def test_a_leading_block_is_inverted_in_place_with_the_same_digits_on_two_threads(seed, genes):
    matrix = random_precision(np.random.default_rng(seed), genes)
    larger = np.pad(matrix, (0, 3), constant_values=7)
    with threads.limit(2):
        determinant = factorise(larger[:genes, :genes], invert=True)
    with threads.limit(1):
        assert factorise(matrix, invert=True) == determinant
    np.testing.assert_array_equal(larger, np.pad(matrix, (0, 3), constant_values=7))


@given(st.integers(0, 2**32), st.integers(1, 9), st.integers(1, 150))
def test_a_gram_matrix_is_numpys_and_scales_on_both_sides(seed, cells, genes):
    values = np.random.default_rng(seed).normal(size=(cells, genes))
    np.testing.assert_allclose(dense.gram(values), values.T @ values, atol=1e-12)
    np.testing.assert_allclose(dense.scaled(values.T @ values, values[0]), dense.gram(values * values[0]), atol=1e-10)
