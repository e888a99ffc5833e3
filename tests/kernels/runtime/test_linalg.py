"""Each routine against NumPy, both compiled and as plain Python."""

from functools import cache

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plnetworks._kernels.runtime import jit, linalg


@cache
def compiled(function):
    return numba.njit(lambda *args: function(*args))


ways = pytest.mark.parametrize("way", [compiled, lambda function: function], ids=["compiled", "python"])
kinds = pytest.mark.parametrize(("kind", "error"), [(np.float64, 1e-12), (np.float32, 1e-4)])


@ways
@kinds
@given(st.tuples(*[st.integers(0, 6)] * 3), st.booleans(), st.booleans(), st.integers(0, 2))
def test_product_of_blocks(way, kind, error, shape, transpose_left, transpose_right, margin):
    (rows, inner, width), rng = shape, np.random.default_rng(0)
    shapes = (rows, inner)[:: -1 if transpose_left else 1], (inner, width)[:: -1 if transpose_right else 1], shape[::2]
    wholes = [rng.normal(size=(n + margin, m + margin)).astype(kind) for n, m in shapes]
    left, right, out = (whole[margin:, margin:] for whole in wholes)
    expected = wholes[2].copy()
    term = (left.T if transpose_left else left) @ (right.T if transpose_right else right)
    expected[margin:, margin:] = 2 * term - 0.5 * out
    way(product_of_blocks)(*wholes, margin, transpose_left, transpose_right)
    np.testing.assert_allclose(wholes[2], expected, atol=error)


@jit.helper
def product_of_blocks(left, right, out, m, transpose_left, transpose_right):
    linalg.product(left[m:, m:], right[m:, m:], out[m:, m:], 2, -0.5, transpose_left, transpose_right)


@ways
@kinds
def test_symmetric_routines(way, kind, error):
    rng = np.random.default_rng(0)
    data, vector = rng.normal(size=(60, 20)).astype(kind), rng.normal(size=20).astype(kind)
    expected, gram = data[:50].T @ data[:50] + 3 * np.eye(20), np.eye(20, dtype=kind)
    way(linalg.add_gram)(data, 50, 3.0, gram)
    np.testing.assert_allclose(np.tril(gram), np.tril(expected), atol=error)

    solution = vector.copy()
    assert way(linalg.solve)(gram.copy(), 7, solution)
    np.testing.assert_allclose(expected[:7, :7] @ solution[:7], vector[:7], atol=error)
    assert not way(linalg.solve)(-gram, 7, solution)

    assert np.isnan(way(linalg.invert)(-gram))
    assert way(linalg.invert)(gram) == pytest.approx(np.linalg.slogdet(expected)[1], abs=error)
    way(linalg.mirror)(gram)
    np.testing.assert_allclose(gram @ expected, np.eye(20), atol=error)


def test_mixed_precisions_do_not_compile():
    with pytest.raises(numba.TypingError):
        compiled(linalg.multiply)(np.ones((2, 2), np.float32), 2, np.ones((2, 2)), np.ones((2, 2)))


@ways
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_add_lanes(way, kind):
    out, vector = np.ones(20, kind), np.arange(20, dtype=kind)
    way(jit.add_lanes)(out, 0.5, vector, 3)
    np.testing.assert_array_equal(out, 1 + 0.5 * vector * ((vector >= 3) & (vector < 3 + jit.LANES)))
