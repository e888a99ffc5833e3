"""The sparse products, against NumPy's dense ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from plnetworks._kernels import sampled
from plnetworks._kernels.runtime import threads

SIZES = st.sampled_from([1, 15, 64, 131])


@pytest.mark.parametrize("speed", [-1, 3], ids=["dense", "sparse"])
@given(st.integers(0, 2**32), SIZES, SIZES, st.sampled_from([0, 0.05, 1]), st.sampled_from([np.float32, np.float64]))
def test_both_products_are_numpys_for_any_shape_and_order(speed, seed, cells, genes, share, real):
    rng = np.random.default_rng(seed)
    left, right = (rng.normal(size=(genes, cells)).astype(real) for _ in range(2))
    matrix = rng.normal(size=(genes, genes)) * (rng.random((genes, genes)) < share)
    with pytest.MonkeyPatch.context() as patch, threads.limit(2):
        patch.setattr(sampled, "SPEED", speed)
        found = sampled.times(left.T, sparse.csr_matrix(matrix)), sampled.dots(*matrix.nonzero(), left, right)
    for ours, expected in zip(found, (left.T @ matrix.T, (left @ right.T)[matrix != 0]), strict=True):
        assert ours.dtype == real
        np.testing.assert_allclose(ours, expected, atol=1000 * np.finfo(real).eps)
