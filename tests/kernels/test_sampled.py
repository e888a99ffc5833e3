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
    compressed = rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data
    outer, found = np.atleast_2d(np.corrcoef(np.c_[left, right])).astype(real), np.zeros_like(rows.data)
    for first in range(0, genes, sampled.PANEL):
        sampled.sandwich(*compressed, outer, found, first)
    close = {"atol": 1000 * np.finfo(real).eps}
    np.testing.assert_allclose(found, np.triu(outer @ matrix @ outer)[matrix != 0], **close, rtol=close["atol"])
    np.testing.assert_allclose(sampled.gram(*ends, values), (values.T @ values)[matrix != 0], **close)
    found = sampled.dots(*ends, left, right)
    assert found.dtype == real
    np.testing.assert_allclose(found, (left @ right.T)[matrix != 0], **close)
