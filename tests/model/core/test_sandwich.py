import numpy as np
import pytest
from reference import glasso as reference

from plnetworks._kernels.runtime import threads
from plnetworks._model.core.scoring import sandwich
from plnetworks._model.tuning import BAND_ROWS

REALS = pytest.mark.parametrize("real", [np.float32, np.float64])


def matrices(genes, real):
    """An A that is not symmetric, an M that is, and an output in which an entry left out shows."""
    outer, inner = np.random.default_rng(genes).normal(size=(2, genes, genes))
    return (outer / genes**0.5).astype(real), (inner + inner.T).astype(real), np.full((genes, genes), np.nan, real)


def check(out, outer, inner):
    np.testing.assert_allclose(out, reference.sandwich(outer, inner), rtol=0, atol=100 * np.finfo(out.dtype).eps)
    np.testing.assert_array_equal(out, out.T)


@REALS
@pytest.mark.parametrize("genes", [1, 2, 17, BAND_ROWS - 1, BAND_ROWS, BAND_ROWS + 1, 9 * BAND_ROWS + 3])
def test_it_matches_a_plain_version_to_the_same_digit_on_one_and_two_threads(genes, real):
    outer, inner, out = matrices(genes, real)
    with threads.limit(1):
        alone = sandwich(outer, inner)
    with threads.limit(2):
        assert sandwich(outer, inner, out) is out
    assert alone.dtype == real
    check(alone, outer, inner)
    np.testing.assert_array_equal(out, alone)
