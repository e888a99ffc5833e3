"""The sparse products, against NumPy's dense ones."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from plnetworks._kernels import sampled

SIZES = st.sampled_from([1, 15, 64, 131])


@given(st.integers(0, 2**32), SIZES, SIZES, st.sampled_from([0, 0.05, 1]), st.sampled_from([np.float32, np.float64]))
def test_the_products_are_numpys_for_any_shape(seed, cells, genes, share, real):
    rng = np.random.default_rng(seed)
    values, (left, right) = (
        rng.normal(size=(cells, genes)).astype(real),
        rng.normal(size=(2, genes, cells)).astype(real),
    )
    matrix = np.triu(rng.normal(size=(genes, genes)) * (rng.random((genes, genes)) < share)).astype(real)
    rows, ends = sparse.csr_matrix(matrix := matrix + matrix.T), [own.astype(np.uint32) for own in matrix.nonzero()]
    product, close = np.full_like(values, np.nan), {"atol": 1000 * np.finfo(real).eps}
    sampled.times_rows(rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data, values, product)
    np.testing.assert_allclose(product, values @ matrix, **close)
    np.testing.assert_allclose(sampled.gram(*ends, values), (values.T @ values)[matrix != 0], **close)
    found = sampled.dots(*ends, left, right, 1, cells)
    assert found.dtype == real
    np.testing.assert_allclose(found, (left[:, 1:] @ right[:, 1:].T)[matrix != 0], **close)
