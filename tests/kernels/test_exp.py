import numba
import numpy as np
import pytest

from plnetworks._kernels.exp import exp, exp32


@pytest.mark.parametrize(
    ("function", "kind", "end", "error"), [(exp, np.float64, 200, 1e-15), (exp32, np.float32, 80, 2e-7)]
)
def test_exp_matches_numpy_in_python_and_inside_a_kernel_that_may_reassociate(function, kind, end, error):
    @numba.njit(fastmath={"contract", "reassoc", "nsz"})
    def each(values):
        out = np.empty_like(values)
        for i in range(len(values)):
            out[i] = function(values[i])
        return out

    values = np.random.default_rng(0).uniform(-1.25 * end, 1.25 * end, 100_000)
    values = np.append(values, [0, np.inf, -np.inf, np.nan]).astype(kind)
    expected = np.exp(values.astype(float).clip(-end, end))
    np.testing.assert_allclose(each(values), expected, rtol=error)
    np.testing.assert_allclose([function(value) for value in values[-500:]], expected[-500:], rtol=error)
