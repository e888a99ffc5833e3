"""Each routine against NumPy, both compiled and as plain Python."""

from functools import cache

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plnetworks._kernels import linalg


@cache
def compiled(function):
    return numba.njit(lambda *args: function(*args))


ways = pytest.mark.parametrize("way", [compiled, lambda function: function], ids=["compiled", "python"])
kinds = pytest.mark.parametrize(("kind", "error"), [(np.float64, 1e-12), (np.float32, 1e-4)])


@ways
@kinds
@given(st.tuples(*[st.integers(1, 6)] * 3), st.integers(0, 2))
def test_products(way, kind, error, shape, spare):
    (rows, inner, width), rng = shape, np.random.default_rng(0)
    shapes = (rows + spare, inner), (inner, width), (rows, width)
    left, right, out = (rng.normal(size=size).astype(kind) for size in shapes)
    expected = 2 * left[:rows] @ right - 0.5 * out
    way(linalg.product)(left, right, out, 2.0, -0.5)
    np.testing.assert_allclose(out, expected, atol=error)
    crossed = np.empty((width, inner), kind)
    way(linalg.cross_product)(out, left, crossed)
    np.testing.assert_allclose(crossed, out.T @ left[:rows], atol=error)


@ways
@kinds
def test_symmetric_routines(way, kind, error):
    rng = np.random.default_rng(0)
    data, vector = rng.normal(size=(60, 20)).astype(kind), rng.normal(size=20).astype(kind)
    expected, gram = data[:50].T @ data[:50] + 3 * np.eye(20), np.eye(20, dtype=kind)
    way(linalg.add_gram)(data[:50], 3.0, gram)
    np.testing.assert_allclose(np.tril(gram), np.tril(expected), atol=error)

    for size in (1, 7, 20):
        solution = vector.copy()
        assert way(linalg.solve)(gram.copy(), size, solution)
        np.testing.assert_allclose(expected[:size, :size] @ solution[:size], vector[:size], atol=error)
        np.testing.assert_array_equal(solution[size:], vector[size:])
    for unfit in (-gram, np.ones_like(gram), gram * np.nan):
        assert not way(linalg.solve)(unfit, 7, solution)

    way(linalg.mirror)(gram)
    np.testing.assert_allclose(gram, expected, atol=error)


@ways
@pytest.mark.parametrize("shape", [(1, 1), (128, 70)], ids=str)
def test_a_gram_matrix_replaces_or_adds_to_its_output(way, shape):
    data = np.random.default_rng(0).normal(size=shape)
    gram = np.full((shape[1],) * 2, np.nan)
    for keep in (0.0, 1.0):
        way(linalg.add_gram)(data, keep, gram)
    np.testing.assert_allclose(np.tril(gram), np.tril(2 * data.T @ data), atol=1e-11)


def test_mixed_precisions_do_not_compile():
    with pytest.raises(numba.TypingError):
        compiled(linalg.add_gram)(np.ones((2, 2), np.float32), 0.0, np.ones((2, 2)))
