import numba
import numpy as np

from plnetworks._kernels.runtime.jit import exp


def test_exp_matches_numpy_even_inside_a_kernel_that_may_reassociate():
    @numba.njit(fastmath={"contract", "reassoc", "nsz"})
    def each(values):
        out = np.empty_like(values)
        for i in range(len(values)):
            out[i] = exp(values[i])
        return out

    values = np.append(np.random.default_rng(0).uniform(-250, 250, 100_000), [0, np.inf, -np.inf, np.nan])
    np.testing.assert_allclose(each(values), np.exp(values.clip(-200, 200)), rtol=1e-15)
