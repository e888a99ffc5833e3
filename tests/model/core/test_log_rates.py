"""The cells' log rates under a given network, beside Newton's method with each cell's whole Hessian."""

import numpy as np
import pytest
from fitting import network, random_precision
from hypothesis import given
from hypothesis import strategies as st
from reference import estep
from scipy import sparse

from plnetworks._model import tuning
from plnetworks._model.core.estep import posterior_residuals


@pytest.fixture(params=[1000, 0], ids=["dense", "sparse"], autouse=True, scope="module")
def matrices(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "SPARSE_GENES", request.param)
        yield


def errors(counts, means, precision):
    found = posterior_residuals(counts.astype(np.float32), means, sparse.csr_matrix(precision))
    return abs(found - estep.posterior(counts, means, precision)[0])


def drawn(rng, precision, level, cells=20):
    means = rng.normal(level, 1, (cells, len(precision)))
    latent = rng.multivariate_normal(np.zeros(len(precision)), np.linalg.inv(precision), cells, method="cholesky")
    return rng.poisson(np.exp(means + latent).clip(max=1e6)), means


@given(st.integers(0, 10**6), st.floats(-4, 8), st.floats(0.2, 20))
def test_at_any_depth_and_spread(seed, level, scale):
    rng = np.random.default_rng(seed)
    precision = scale * random_precision(rng, 8)
    assert errors(*drawn(rng, precision, level), precision).max() < 2e-3


@pytest.mark.parametrize("level", [-2, 1])
def test_along_a_strong_programme_as_in_a_mix_of_cell_types(level):
    rng = np.random.default_rng(0)
    loadings = rng.normal(0, 1, (80, 3))
    precision = np.linalg.inv(loadings @ loadings.T + 0.1 * np.eye(80))
    assert errors(*drawn(rng, precision, level), precision).max() < 0.01


def test_in_a_sparse_network_of_more_cells_than_are_solved_at_once():
    precision = network(40, {(j, j + 1): 0.4 for j in range(39)})
    assert errors(*drawn(np.random.default_rng(0), precision, 0, cells=150), precision).max() < 1e-3


def test_with_a_burst_in_a_gene_of_huge_variance_and_with_a_count_far_from_the_prior():
    precision, means = network(4, {(1, 2): 0.5}), np.tile([-9.0, 0, 0, 12], (3, 1))
    precision[0, 0] = 0.04
    assert errors(np.array([[500, 0, 0, 0], [0, 100_000, 0, 1], [1, 0, 3, 10**6]]), means, precision).max() < 2e-3
